// Circles for what has a place and a size, such as a count's error or a junction's delay.
// A turn is a square, and is moved clear of the others at its junction, to which a line then leads.
import { heading, key, samplesOf } from "./legend.js";
import { distance, figure } from "./numbers.js";
import { drawDisc, drawSquare, INK, setLine, WHITE } from "./pen.js";
import { frame, pixel } from "./view.js";

// All in pixels.
const LEAST_RADIUS = 3.5;
const MOST_RADIUS = 15;
const HALF_SQUARE = 6;
const CELL = 2 * HALF_SQUARE + 3; // Squares lie on a grid, one in a cell.
const FURTHEST = 12; // cells

let drawn = []; // each is { spot, middle, radius }, from the bottom to the top

const radiusOf = (size, full) => LEAST_RADIUS + (MOST_RADIUS - LEAST_RADIUS) * Math.sqrt(size / full);

const around = [];
for (let right = -FURTHEST; right <= FURTHEST; right++) {
  for (let down = -FURTHEST; down <= FURTHEST; down++) around.push([right, down]);
}
around.sort((a, b) => Math.hypot(...a) - Math.hypot(...b));

// The middle of the nearest free cell, which it then takes.
function freePlace(point, taken) {
  const [column, row] = point.map((each) => Math.round(each / CELL));
  const [right, down] = around.find(([x, y]) => !taken.has(`${column + x} ${row + y}`)) ?? [0, 0];
  taken.add(`${column + right} ${row + down}`);
  return [(column + right) * CELL, (row + down) * CELL];
}

function isInView([x, y]) {
  return Math.min(x, y, frame.clientWidth - x, frame.clientHeight - y) > -MOST_RADIUS;
}

// The last are on top, and so have the first choice of a place.
function placed({ places, full }) {
  const cellOf = (spot) => pixel(spot.point).map((each) => Math.round(each / CELL)).join(" ");
  const taken = new Set(places.filter((spot) => !spot.nodes).map(cellOf));
  const place = (spot) => {
    if (!spot.nodes) return { spot, middle: pixel(spot.point), radius: radiusOf(spot.size, full) };
    return { spot, middle: freePlace(pixel(spot.point), taken), radius: HALF_SQUARE };
  };
  const all = places.filter((spot) => isInView(pixel(spot.point))).toReversed().map(place).toReversed();
  return [...all.filter(({ spot }) => !spot.nodes), ...all.filter(({ spot }) => spot.nodes)];
}

function drawLeader(pen, { spot, middle }) {
  setLine(pen, 0.7, INK);
  pen.beginPath();
  pen.moveTo(...pixel(spot.point));
  pen.lineTo(...middle);
  pen.stroke();
}

function drawSpot(pen, { spot, middle, radius }, rim, rimWidth) {
  const draw = spot.nodes ? drawSquare : drawDisc;
  draw(pen, middle, radius, spot.colour, rim, rimWidth);
}

// The chosen one has a dark rim, and lies on top.
export function drawSpots(pen, spots, chosen) {
  drawn = placed(spots);
  for (const each of drawn) if (each.spot.nodes) drawLeader(pen, each);
  for (const each of drawn) drawSpot(pen, each, WHITE, 1);
  for (const each of drawn) if (each.spot === chosen) drawSpot(pen, each, INK, 3);
}

export const drawnSpots = () => drawn;

// The one on top at a pixel.
export const spotAt = (x, y) => drawn.findLast(({ middle, radius }) => distance(middle, [x, y]) <= radius + 2)?.spot;

export function spotKeys({ colourTitle, shades, sizeTitle, full, places }) {
  if (!places.length) return [];
  const colours = shades.map(([label, colour]) => key(colour, label, 11, "disc"));
  const turns = places.some((spot) => spot.nodes) ? [key("#777", "a turn", 11, "square")] : [];
  const sizes = samplesOf(full).map((size) => key("#777", figure(size), 2 * radiusOf(size, full), "disc"));
  const hasCircles = places.some((spot) => !spot.nodes);
  return [heading(colourTitle), ...colours, ...turns, ...(hasCircles ? [heading(sizeTitle), ...sizes] : [])];
}
