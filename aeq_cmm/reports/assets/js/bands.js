// Links as bands beside their lines, on the side where traffic drives. Widths are in pixels, at every zoom.
// A band is { link, value, width, offset, colour }, where `offset` runs from the line to the band's middle.
import { data, ids, lines } from "./data.js";
import { clamped, sumOf } from "./numbers.js";
import { setLine } from "./pen.js";
import { view } from "./state.js";
import { frame, pixel } from "./view.js";

export const WIDEST = ids.length > 5000 && data.sides.length === 1 ? 11 : 16;
const FAINTEST = 0.15;
const GAP = 0.5;
const OVERHANG = 2 * WIDEST + 6; // how far from its line a link may be seen or picked

// A value of `full` is the widest. The widest come first, so that no narrow one is hidden.
export function bandsOf(values, full, colourOf) {
  const bands = [];
  const outerEdge = new Float32Array(values.length); // [link]
  values.forEach((value, link) => {
    const width = (Math.abs(value) / full) * WIDEST || 0;
    const inner = outerEdge[data.beside[link]] ?? 0;
    const isSeen = width > FAINTEST;
    outerEdge[link] = inner + width + (isSeen ? GAP : 0);
    if (isSeen) bands.push({ link, value, width, offset: GAP + inner + width / 2, colour: colourOf(link) });
  });
  return bands.sort((a, b) => b.width - a.width);
}

// Whether a link's band may reach into a box of pixels.
function touches(link, left, top, right, bottom) {
  const box = lines.boxes[link];
  const { scale, x, y } = view;
  return (
    box[2] * scale + x > left - OVERHANG &&
    box[0] * scale + x < right + OVERHANG &&
    box[3] * scale + y > top - OVERHANG &&
    box[1] * scale + y < bottom + OVERHANG
  );
}

export function inView(items, linkOf = (link) => link) {
  const { clientWidth, clientHeight } = frame;
  return items.filter((item) => touches(linkOf(item), 0, 0, clientWidth, clientHeight));
}

// Calls visit(x1, y1, x2, y2) for each stretch of a link, in pixels, moved towards its kerb by `offset`.
export function stretches(link, offset, visit) {
  const { scale, x, y } = view;
  const { points, start } = lines;
  const last = 2 * start[link + 1] - 2;
  for (let place = 2 * start[link]; place < last; place += 2) {
    const dx = (points[place + 2] - points[place]) * scale;
    const dy = (points[place + 3] - points[place + 1]) * scale;
    const length = Math.sqrt(dx * dx + dy * dy);
    const push = length ? (data.hand * offset) / length : 0;
    const x1 = points[place] * scale + x - dy * push;
    const y1 = points[place + 1] * scale + y + dx * push;
    visit(x1, y1, x1 + dx, y1 + dy);
  }
}

function trace(pen, link, offset) {
  let isStarted = false;
  stretches(link, offset, (x1, y1, x2, y2) => {
    if (!isStarted) pen.moveTo(x1, y1);
    else if (offset) pen.lineTo(x1, y1);
    pen.lineTo(x2, y2);
    isStarted = true;
  });
}

export function stroke(pen, links, offset, width, colour) {
  setLine(pen, width, colour);
  pen.beginPath();
  for (const link of links) trace(pen, link, offset);
  pen.stroke();
}

// The pixel halfway along a link, and some way towards its kerb.
export function middleOf(link, offset = 0) {
  const parts = [];
  stretches(link, offset, (x1, y1, x2, y2) => parts.push({ x1, y1, x2, y2, size: Math.hypot(x2 - x1, y2 - y1) }));
  let toGo = sumOf(parts.map((part) => part.size)) / 2;
  let place = 0;
  while (toGo > parts[place].size) {
    toGo -= parts[place].size;
    place++;
  }
  const { x1, y1, x2, y2, size } = parts[place];
  const back = (size - toGo) / size || 0;
  return [x2 - back * (x2 - x1), y2 - back * (y2 - y1)];
}

export function endOf(link) {
  const last = 2 * lines.start[link + 1] - 2;
  return pixel(lines.points.subarray(last));
}

function distanceToStretch(x, y, x1, y1, x2, y2) {
  const dx = x2 - x1;
  const dy = y2 - y1;
  const projection = ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1);
  const along = clamped(projection, 0, 1);
  return Math.hypot(x1 + along * dx - x, y1 + along * dy - y);
}

// From a pixel to a band's edge. Among bands that hold the pixel, the nearest middle wins.
// A bare line counts as further off.
function distanceToBand({ link, width = 0, offset = GAP }, x, y) {
  let toMiddle = Infinity;
  stretches(link, offset, (x1, y1, x2, y2) => {
    toMiddle = Math.min(toMiddle, distanceToStretch(x, y, x1, y1, x2, y2));
  });
  const toEdge = Math.max(toMiddle - width / 2, 0);
  return toEdge + toMiddle / 100 + (width ? 0 : 1);
}

// The nearest of some items to a pixel, or -1. `bandOf` gives an item's link, and any width and offset.
export function nearest(items, bandOf, x, y, reach) {
  let best = -1;
  let least = reach;
  for (const item of items) {
    const band = bandOf(item);
    if (!touches(band.link, x - reach, y - reach, x + reach, y + reach)) continue;
    const away = distanceToBand(band, x, y);
    if (away < least) {
      best = item;
      least = away;
    }
  }
  return best;
}
