// Zones: what each gains or loses, as its polygon or a disc, and the dots at their centroids.
// A zone's outcome is -1 if it is worse off, 0 if it sees little change, and 1 if it is better off.
import { gains } from "./choices.js";
import { zones } from "./data.js";
import { heading, key } from "./legend.js";
import { distance, figure } from "./numbers.js";
import { drawDisc, INK, setLine, WHITE, write } from "./pen.js";
import { linesOf } from "./unpacking.js";
import { frame, pixel } from "./view.js";

const OUTCOMES = new Map([
  [-1, { colour: "#762a83", words: "worse off" }],
  [0, { colour: "#c9ced4", words: "little change" }],
  [1, { colour: "#1b7837", words: "better off" }],
]);
const OPACITY = 0.65;
const LEAST_STRENGTH = 0.25;
const LARGEST_DISC = 26; // its radius, in pixels
const DOT_RIM = "#59636e";
const MOST_NAMED = 60;

const borders = linesOf(zones.rings);
const ringsOf = zones.id.map(() => []); // [zone]
zones.owner.forEach((zone, ring) => ringsOf[zone].push(ring));

const hasPolygon = (zone) => ringsOf[zone].length > 0;
const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0);
export const centroidOf = (zone) => pixel(zones.points[zone]);

// The first line is the answer.
export function zoneFigures(zone) {
  if (!zones.measures.length) return [];
  if (zones.uncompared[zones.id[zone]]) return [zones.uncompared[zones.id[zone]]];
  const figures = zones.measures.map(({ label, values }) => `${label}: ${figure(values[zone])}`);
  const outcome = zones.measures[0].outcome[zone];
  const answer = `Its travellers ${outcome ? "are" : "see"} ${OUTCOMES.get(outcome).words}.`;
  return [`${answer} ${zones.why[zones.id[zone]] ?? ""}`.trim(), ...figures];
}

export function zoneKeys(chosen) {
  const dot = chosen.length ? [key(INK, "chosen zone", 12, "disc")] : [];
  const outline = chosen.some(hasPolygon) ? [key(DOT_RIM, "its border", 1, "dashes")] : [];
  return [key(DOT_RIM, "zone", 8, "ring"), ...dot, ...outline];
}

function outcomeKeys({ values, outcome }, sign) {
  const { colour, words } = OUTCOMES.get(sign);
  if (sign === 0) return [key(colour, words)];
  const own = values.filter((_, zone) => outcome[zone] === sign);
  return own.length ? [key(colour, `${words}, by up to ${figure(largest(own))}`)] : [];
}

export function gainKeys() {
  const shading = gains();
  if (!shading) return [];
  const keys = [1, 0, -1].flatMap((sign) => outcomeKeys(shading, sign));
  return [heading(shading.label), ...keys];
}

function outlineOf(zone) {
  const path = new Path2D();
  const pixelAt = (place) => pixel(borders.points.subarray(2 * place, 2 * place + 2));
  for (const ring of ringsOf[zone]) {
    const first = borders.start[ring];
    for (let place = first; place < borders.start[ring + 1]; place++) {
      if (place === first) path.moveTo(...pixelAt(place));
      else path.lineTo(...pixelAt(place));
    }
  }
  return path;
}

// How strongly each zone is shaded, from 0 to 1. A zone with little change has a fixed, faint shade.
function strengthsOf({ values, outcome }) {
  const full = largest(values) || 1;
  return Array.from(values, (value, zone) => {
    const strength = outcome[zone] ? Math.sqrt(Math.abs(value) / full) : 0;
    return Math.max(strength, LEAST_STRENGTH);
  });
}

function shadePolygon(pen, zone, colour, opacity) {
  const path = outlineOf(zone);
  pen.fillStyle = colour;
  pen.globalAlpha = opacity;
  pen.fill(path, "evenodd");
  pen.globalAlpha = 1;
  setLine(pen, 1, WHITE);
  pen.stroke(path);
}

function shadeDisc(pen, zone, colour, radius) {
  pen.globalAlpha = OPACITY;
  drawDisc(pen, centroidOf(zone), radius, colour);
  pen.globalAlpha = 1;
}

export function drawGains(pen, shading) {
  strengthsOf(shading).forEach((strength, zone) => {
    const sign = shading.outcome[zone];
    const { colour } = OUTCOMES.get(sign);
    if (hasPolygon(zone)) shadePolygon(pen, zone, colour, sign ? OPACITY * strength : OPACITY);
    else shadeDisc(pen, zone, colour, LARGEST_DISC * strength);
  });
}

function zonesInView() {
  const { clientWidth, clientHeight } = frame;
  return [...zones.id.keys()].filter((zone) => {
    const [x, y] = centroidOf(zone);
    return x >= 0 && x <= clientWidth && y >= 0 && y <= clientHeight;
  });
}

// Returns the room that their labels take, as `labels.js` describes it.
export function drawDots(pen, chosen) {
  setLine(pen, 1, DOT_RIM);
  pen.setLineDash([7, 4]);
  for (const zone of chosen) pen.stroke(outlineOf(zone));
  pen.setLineDash([]);
  const seen = zonesInView();
  const isCrowded = seen.length > MOST_NAMED;
  const taken = [];
  for (const zone of seen) {
    const [x, y] = centroidOf(zone);
    const isChosen = chosen.includes(zone);
    if (isChosen) drawDisc(pen, [x, y], 7, INK, DOT_RIM);
    else drawDisc(pen, [x, y], isCrowded ? 2 : 3.5, WHITE, DOT_RIM);
    if (isCrowded && !isChosen) continue;
    write(pen, zones.id[zone], x, y - 13);
    taken.push({ x, y: y - 8, wide: 7, high: 10 });
  }
  return taken;
}

// The points that a view of a zone must hold.
export function extentOf(zone) {
  const corners = ringsOf[zone].flatMap((ring) => borders.boxes[ring]);
  return [...zones.points[zone], ...corners];
}

const distanceTo = (zone, x, y) => distance(centroidOf(zone), [x, y]);

// The nearest dot that is within reach of a pixel, or -1.
export function dotAt(x, y, reach) {
  const distances = zones.id.map((_, zone) => distanceTo(zone, x, y));
  const least = Math.min(...distances);
  return least <= reach ? distances.indexOf(least) : -1;
}

function boxHolds(box, x, y) {
  const [left, top] = pixel(box);
  const [right, bottom] = pixel(box.slice(2));
  return x >= left && x <= right && y >= top && y <= bottom;
}

// The zone whose polygon holds a pixel, or -1.
export function zoneAround(x, y) {
  const pen = document.createElement("canvas").getContext("2d");
  return ringsOf.findIndex((rings, zone) => {
    const mayHold = rings.some((ring) => boxHolds(borders.boxes[ring], x, y));
    return mayHold && pen.isPointInPath(outlineOf(zone), x, y, "evenodd");
  });
}

// The zone whose shaded disc holds a pixel, or else whose polygon does, or -1.
export function zoneAt(x, y) {
  const strengths = gains() ? strengthsOf(gains()) : [];
  const discHolds = (strength, zone) => !hasPolygon(zone) && distanceTo(zone, x, y) <= LARGEST_DISC * strength;
  const inDisc = strengths.findIndex(discHolds);
  return inDisc < 0 ? zoneAround(x, y) : inDisc;
}
