// Street names, along the first of some links that has room for each, and clear of its band.
// A label's room is { x, y, wide, high }: its middle, and how far it reaches across and down.
import { stretches } from "./bands.js";
import { nameOf } from "./data.js";
import { LABEL_FONT, write } from "./pen.js";
import { scene } from "./state.js";
import { frame } from "./view.js";

const MOST_LABELS = 40;
const APART = 420; // pixels between two labels of one street
const SHORTEST = 14; // pixels of a stretch that may have a label
const PADDING = 14; // pixels

const isStreet = (name) => name && !/^centroid.connector/i.test(name);

// The middle and the angle of a link's longest stretch, beside its band. It is null if all are too short.
function placeBeside(link) {
  const band = scene.byLink.get(link);
  const offset = band ? band.offset + band.width / 2 + 8 : 0;
  let longest = SHORTEST;
  let place = null;
  stretches(link, offset, (x1, y1, x2, y2) => {
    const length = Math.hypot(x2 - x1, y2 - y1);
    if (length <= longest) return;
    longest = length;
    place = { x: (x1 + x2) / 2, y: (y1 + y2) / 2, angle: Math.atan((y2 - y1) / (x2 - x1)) };
  });
  return place;
}

function labelAt(pen, name, place) {
  const half = pen.measureText(name).width / 2;
  const wide = Math.abs(Math.cos(place.angle)) * half + PADDING;
  const high = Math.abs(Math.sin(place.angle)) * half + PADDING;
  return { ...place, name, wide, high };
}

const isNear = (a, b) => Math.hypot(a.x - b.x, a.y - b.y) < APART;
const overlap = (a, b) => Math.abs(a.x - b.x) < a.wide + b.wide && Math.abs(a.y - b.y) < a.high + b.high;

function isWithin({ x, y, wide, high }, right, bottom) {
  return x >= wide && y >= high && x <= right - wide && y <= bottom - high;
}

function drawLabel(pen, { name, x, y, angle }) {
  pen.save();
  pen.translate(x, y);
  pen.rotate(angle);
  write(pen, name, 0, 0);
  pen.restore();
}

// `taken` is the room of the labels that are there already.
export function drawLabels(pen, links, taken) {
  const { clientWidth, clientHeight } = frame;
  const placed = [];
  pen.font = LABEL_FONT;
  for (const link of links) {
    const name = nameOf(link);
    const place = isStreet(name) && placeBeside(link);
    if (!place) continue;
    const isRepeat = placed.some((other) => other.name === name && isNear(other, place));
    if (isRepeat) continue;
    const label = labelAt(pen, name, place);
    if (!isWithin(label, clientWidth, clientHeight)) continue;
    const meets = (other) => overlap(other, label);
    if (placed.some(meets) || taken.some(meets)) continue;
    drawLabel(pen, label);
    placed.push(label);
    if (placed.length === MOST_LABELS) return;
  }
}
