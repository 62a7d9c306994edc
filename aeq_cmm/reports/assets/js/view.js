// Moving the view. While it moves, the last picture is slid and stretched. At rest, the frame gets a "draw" event.
import { around, data, lines } from "./data.js";
import { byId } from "./elements.js";
import { clamped, rounded } from "./numbers.js";
import { drawn, view } from "./state.js";
import { boxOf } from "./unpacking.js";

const REST = 90; // milliseconds
const EQUATOR = 40075017; // metres
const LONGEST_BAR = 120; // pixels
const SMALLEST_BOX = 2500; // in the map's coordinates
const LEAST_SCALE = 512 / data.world;
const MOST_SCALE = 2;

export const frame = byId("frame");
let timer;
let density = devicePixelRatio;

export const pixel = ([x, y]) => [x * view.scale + view.x, y * view.scale + view.y];

export function redraw(dotsInAPixel = devicePixelRatio) {
  clearTimeout(timer);
  density = dotsInAPixel;
  Object.assign(drawn, view);
  byId("layers").style.transform = "";
  frame.dispatchEvent(new Event("draw"));
  showScale();
}

export function move(next) {
  Object.assign(view, next);
  const stretch = view.scale / drawn.scale;
  const right = view.x - drawn.x * stretch;
  const down = view.y - drawn.y * stretch;
  byId("layers").style.transform = `translate(${right}px, ${down}px) scale(${stretch})`;
  byId("tip").hidden = true;
  clearTimeout(timer);
  timer = setTimeout(redraw, REST);
}

export const slide = (right, down) => move({ x: view.x + right, y: view.y + down });

// What is at the pixel (x, y) stays there.
export function zoom(factor, x = frame.clientWidth / 2, y = frame.clientHeight / 2) {
  const scale = clamped(view.scale * factor, LEAST_SCALE, MOST_SCALE);
  const change = scale / view.scale;
  move({ scale, x: x + (view.x - x) * change, y: y + (view.y - y) * change });
}

// The pixels at the frame's right that the answer covers.
export function covered() {
  const panel = byId("answer");
  return isPhone() || !panel.offsetWidth ? 0 : frame.getBoundingClientRect().right - panel.getBoundingClientRect().left;
}

// The middle of the view in the map's coordinates, and how far it reaches from north to south.
export function centre() {
  const { clientWidth: across, clientHeight: down } = frame;
  return [(across / 2 - view.x) / view.scale, (down / 2 - view.y) / view.scale, down / view.scale];
}

export function lookAt(x, y, reach) {
  view.scale = clamped(frame.clientHeight / reach, LEAST_SCALE, MOST_SCALE);
  view.x = frame.clientWidth / 2 - x * view.scale;
  view.y = frame.clientHeight / 2 - y * view.scale;
  redraw();
}

// Shows a box clear of the answer, with `margin` times the room that it needs.
export function fit([left, top, right, bottom], margin) {
  const across = frame.clientWidth - covered();
  const down = frame.clientHeight;
  const width = Math.max(right - left, SMALLEST_BOX);
  const height = Math.max(bottom - top, SMALLEST_BOX);
  view.scale = Math.min(across / width, down / height) / margin;
  view.x = (across - (left + right) * view.scale) / 2;
  view.y = (down - (top + bottom) * view.scale) / 2;
  redraw();
}

export const fitNetwork = () => fit(boxOf(lines.points), 1.1);

export function fitOpening() {
  if (data.opening.length) fit(around(data.opening), 1.2);
  else fitNetwork();
}

// A new size of the frame keeps all that was in view.
export function followSize() {
  let across = frame.clientWidth;
  let down = frame.clientHeight;
  const follow = () => {
    const { clientWidth, clientHeight } = frame;
    const isSame = clientWidth === across && clientHeight === down;
    if (isSame || clientWidth < 50) return;
    slide((clientWidth - across) / 2, (clientHeight - down) / 2);
    if (clientWidth !== across) zoom(Math.min(clientWidth / across, clientHeight / down));
    redraw();
    across = clientWidth;
    down = clientHeight;
  };
  new ResizeObserver(follow).observe(frame);
}

export const isPhone = () => matchMedia("(max-width: 760px)").matches;

// On a phone, the legend and the answer follow the map, so that goes to the top.
export function reveal() {
  if (isPhone()) frame.scrollIntoView({ block: "start" });
  else byId("explorer").scrollIntoView({ block: "nearest" });
}

// Empties a canvas, and returns a pen that draws on it in pixels.
export function cleared(canvas) {
  canvas.width = frame.clientWidth * density;
  canvas.height = frame.clientHeight * density;
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  pen.lineJoin = "bevel";
  return pen;
}

// Web Mercator stretches the ground by cosh(π (1 − 2 down)), and `down` runs from 0 in the north to 1 in the south.
function metresInAPixel() {
  const down = (frame.clientHeight / 2 - view.y) / view.scale / data.world;
  const stretch = Math.cosh(Math.PI * (1 - 2 * down));
  return EQUATOR / data.world / view.scale / stretch;
}

function showScale() {
  const metres = metresInAPixel();
  const length = rounded(LONGEST_BAR * metres);
  const bar = byId("scale");
  bar.style.width = `${length / metres}px`;
  bar.textContent = length < 1000 ? `${length} m` : `${length / 1000} km`;
}
