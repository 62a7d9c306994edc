// Zones: what each gains or loses, as its polygon or a disc, and the dots at their centroids.
import { byId, data, figure, linesOf } from "./data.js";
import { write } from "./labels.js";
import { heading, key } from "./legend.js";
import { frame, pixel } from "./view.js";

export const zones = data.zones;
export const zoneOf = new Map(zones.id.map((id, zone) => [id, zone]));
const WINS = "#1b7837", LOSES = "#762a83", STEADY = "#c9ced4", MOST_NAMED = 60;
const LARGEST_DISC = 26; // its radius, in pixels
const borders = linesOf(zones.rings), outlines = zones.id.map(() => []);
zones.owner.forEach((zone, ring) => { outlines[zone].push(ring); });

export const gains = () => zones.measures[byId("gains")?.value];
const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0);

export function zoneFigures(zone) {
  const outcome = zones.measures.length ? [["worse off", "little change", "better off"][zones.measures[0].outcome[zone] + 1]] : [];
  return [...zones.measures.map(({ label, values }) => `${label}: ${figure(values[zone])}`), ...outcome.map((words) => `In all: ${words}`)];
}

export function gainKeys() {
  if (!gains()) return [];
  const { label, values, outcome } = gains();
  const keyOf = (sign, colour, words) => {
    const own = values.filter((_, zone) => outcome[zone] === sign);
    return own.length ? [key(colour, `${words}, by up to ${figure(largest(own))}`)] : [];
  };
  return [heading(label), ...keyOf(1, WINS, "better off"), key(STEADY, "little change"), ...keyOf(-1, LOSES, "worse off")];
}

export function disc(pen, zone, radius, fillStyle, strokeStyle = "#fff") {
  Object.assign(pen, { fillStyle, strokeStyle, lineWidth: 1 });
  pen.beginPath();
  pen.arc(...pixel(zones.points[zone]), radius, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}

function outlineOf(zone) {
  const path = new Path2D();
  for (const ring of outlines[zone]) {
    for (let place = borders.start[ring]; place < borders.start[ring + 1]; place++) {
      path[place === borders.start[ring] ? "moveTo" : "lineTo"](...pixel(borders.points.subarray(2 * place, 2 * place + 2)));
    }
  }
  return path;
}

// From 0 to 1. A zone with little change has a fixed, faint one.
function strengths({ values, outcome }) {
  const full = largest(values) || 1;
  return Array.from(values, (value, zone) => (outcome[zone] ? Math.max(Math.sqrt(Math.abs(value) / full), 0.25) : 0.25));
}

export function drawGains(pen) {
  strengths(gains()).forEach((strength, zone) => {
    const colour = [LOSES, STEADY, WINS][gains().outcome[zone] + 1];
    pen.globalAlpha = outlines[zone].length && gains().outcome[zone] ? 0.65 * strength : 0.65;
    if (!outlines[zone].length) return disc(pen, zone, LARGEST_DISC * strength, colour);
    const path = outlineOf(zone);
    Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 1 });
    pen.fill(path, "evenodd");
    pen.globalAlpha = 1;
    return pen.stroke(path);
  });
  pen.globalAlpha = 1;
}

// Returns the room that their labels take: the middle of each, and how far it reaches across and down.
export function drawDots(pen, chosen) {
  const seen = [...zones.id.keys()].filter((zone) => {
    const [x, y] = pixel(zones.points[zone]);
    return x >= 0 && x <= frame.clientWidth && y >= 0 && y <= frame.clientHeight;
  });
  for (const zone of chosen) Object.assign(pen, { strokeStyle: "#1d232a", lineWidth: 1.5 }).stroke(outlineOf(zone));
  const labels = [];
  for (const zone of seen) {
    const [x, y] = pixel(zones.points[zone]), picked = chosen.includes(zone);
    disc(pen, zone, picked ? 7 : seen.length > MOST_NAMED ? 2 : 3.5, picked ? "#1d232a" : "#fff", "#59636e");
    if (!picked && seen.length > MOST_NAMED) continue;
    write(pen, zones.id[zone], x, y - 13);
    labels.push({ x, y: y - 10, wide: 2, high: 2 });
  }
  return labels;
}

// The points that a view of a zone must hold.
export const extentOf = (zone) => [...zones.points[zone], ...outlines[zone].flatMap((ring) => borders.boxes[ring])];

function distanceTo(zone, x, y) {
  const [across, down] = pixel(zones.points[zone]);
  return Math.hypot(across - x, down - y);
}

// The nearest dot that is within reach of a pixel, or -1.
export function dotAt(x, y, reach) {
  const distances = zones.id.map((_, zone) => distanceTo(zone, x, y)), least = Math.min(...distances);
  return least <= reach ? distances.indexOf(least) : -1;
}

// The zone whose polygon holds a pixel, or -1.
export function zoneAround(x, y) {
  const pen = document.createElement("canvas").getContext("2d");
  const mayHold = (ring) => {
    const [left, above] = pixel(borders.boxes[ring]), [right, below] = pixel(borders.boxes[ring].slice(2));
    return x >= left && x <= right && y >= above && y <= below;
  };
  return outlines.findIndex((rings, zone) => rings.some(mayHold) && pen.isPointInPath(outlineOf(zone), x, y, "evenodd"));
}

// The zone whose shaded disc holds a pixel, or else whose polygon does, or -1.
export function zoneAt(x, y) {
  const shaded = gains() ? strengths(gains()) : [];
  const inDisc = shaded.findIndex((strength, zone) => !outlines[zone].length && distanceTo(zone, x, y) <= LARGEST_DISC * strength);
  return inDisc < 0 ? zoneAround(x, y) : inDisc;
}
