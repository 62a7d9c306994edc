// Where the map looks. A point p is at the pixel p × scale + (x, y).
// While the view moves, the last picture is slid and stretched; it is drawn afresh when the view rests.
import { byId, data } from "./data.js";

const REST = 90; // milliseconds
const EQUATOR = 40075017; // metres
export const frame = byId("frame");
export const view = { scale: 1, x: 0, y: 0 };
export const drawn = { ...view };
let timer, density = devicePixelRatio;

export function redraw(dotsInAPixel = devicePixelRatio) {
  clearTimeout(timer);
  density = dotsInAPixel;
  Object.assign(drawn, view);
  byId("layers").style.transform = "";
  frame.dispatchEvent(new Event("draw"));
  showScale();
}

export function move(next) {
  const stretch = Object.assign(view, next).scale / drawn.scale;
  byId("layers").style.transform = `translate(${view.x - drawn.x * stretch}px, ${view.y - drawn.y * stretch}px) scale(${stretch})`;
  byId("tip").hidden = true;
  clearTimeout(timer);
  timer = setTimeout(redraw, REST);
}

export function zoom(factor, x = frame.clientWidth / 2, y = frame.clientHeight / 2) {
  const scale = Math.min(Math.max(view.scale * factor, 512 / data.world), 2), change = scale / view.scale;
  move({ scale, x: x + (view.x - x) * change, y: y + (view.y - y) * change });
}

export function fit(box, margin) {
  const across = frame.clientWidth, down = frame.clientHeight, least = 2500;
  const scale = Math.min(across / Math.max(box[2] - box[0], least), down / Math.max(box[3] - box[1], least)) / margin;
  Object.assign(view, { scale, x: (across - (box[0] + box[2]) * scale) / 2, y: (down - (box[1] + box[3]) * scale) / 2 });
  redraw();
}

// On a phone, the answer covers the lower part of the screen, so the map goes to the top.
export const isPhone = () => matchMedia("(max-width: 760px)").matches;
export const reveal = () => frame.scrollIntoView({ block: isPhone() ? "start" : "nearest" });

export const pixel = ([x, y]) => [x * view.scale + view.x, y * view.scale + view.y];

export function cleared(canvas) {
  canvas.width = frame.clientWidth * density;
  canvas.height = frame.clientHeight * density;
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  pen.lineJoin = "bevel";
  return pen;
}

function showScale() {
  const down = (frame.clientHeight / 2 - view.y) / view.scale / data.world;
  const metres = EQUATOR / data.world / view.scale / Math.cosh(Math.PI * (1 - 2 * down)); // in a pixel
  const length = rounded(120 * metres);
  byId("scale").style.width = `${length / metres}px`;
  byId("scale").textContent = length < 1000 ? `${length} m` : `${length / 1000} km`;
}

// The largest of 1, 2, 5, 10, 20 and so on that is no more than a value.
export function rounded(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((step) => step * power <= value * 1.001) ?? 1);
}
