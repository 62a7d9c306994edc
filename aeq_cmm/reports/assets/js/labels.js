// Figures beside the widest bands, and street names along the first of some links that has room for each.
// A label's room is { x, y, wide, high }: its middle, and how far it reaches across and down.
import { middleOf, stretches } from "./bands.js";
import { nameOf } from "./data.js";
import { figure, vehicles } from "./numbers.js";
import { FIGURE_FONT, INK, LABEL_FONT, write } from "./pen.js";
import { scene } from "./state.js";
import { frame } from "./view.js";

const MOST_LABELS = 40;
const APART = 420; // pixels between two labels of one street
const MOST_FIGURES = 80;
const MOST_TRIED = 1500;
const LEAST_WIDTH = 0.8; // pixels of a band that may have a figure
const FIGURES_APART = 90; // pixels between two figures that are much alike
const SHORTEST = 4; // pixels of a stretch that may have a label
const PADDING = 9; // pixels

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

function figureOf({ value }) {
  if (Math.abs(value) >= 10 || vehicles(value).includes(".")) return vehicles(value, scene.signed);
  return (scene.signed && value > 0 ? "+" : "") + figure(Number(value.toPrecision(2)));
}

// A figure lies just clear of its band, whichever way that runs.
function figureBeside(pen, band) {
  const text = figureOf(band);
  const [wide, high] = [pen.measureText(text).width / 2 + 2, 7];
  const [[x1, y1], [x2, y2]] = [0, 1].map((offset) => middleOf(band.link, offset));
  const clearance = Math.abs(x2 - x1) * wide + Math.abs(y2 - y1) * high;
  const [x, y] = middleOf(band.link, band.offset + band.width / 2 + clearance);
  return { text, x, y, wide, high, way: [x2 - x1, y2 - y1], value: band.value };
}

// Along one road, the next figure waits until it has something new to say.
function repeats(a, b) {
  const isSameWay = a.way[0] * b.way[0] + a.way[1] * b.way[1] > 0.5;
  const isAlike = Math.abs(a.value - b.value) < 0.25 * Math.abs(a.value);
  return Math.hypot(a.x - b.x, a.y - b.y) < FIGURES_APART * (isSameWay && isAlike ? 1 : 0.3);
}

// Returns the room that they take.
function drawFigures(pen, bands, taken) {
  const placed = [];
  for (const band of bands) {
    if (band.width < LEAST_WIDTH || placed.length === MOST_FIGURES) break;
    pen.font = FIGURE_FONT;
    const label = figureBeside(pen, band);
    const meets = (other) => overlap(other, label);
    const isHidden = taken.some(meets) || placed.some((other) => meets(other) || repeats(other, label));
    if (isHidden || !isWithin(label, frame.clientWidth, frame.clientHeight)) continue;
    write(pen, label.text, label.x, label.y, FIGURE_FONT, INK);
    placed.push(label);
  }
  return placed;
}

// `bands` get figures, and `links` names. `taken` is the room of the labels that are there already.
export function drawLabels(pen, bands, links, taken) {
  drawNames(pen, links, [...taken, ...drawFigures(pen, bands.slice(0, MOST_TRIED), taken)]);
}

function drawNames(pen, links, taken) {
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
