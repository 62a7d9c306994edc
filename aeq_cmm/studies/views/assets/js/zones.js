// Zones: what each gains or loses, as its polygon or a disc, and the dots that can be clicked.
import { data, linesOf } from "./data.js";
import { write } from "./labels.js";
import { frame, pixel } from "./view.js";

export const zones = data.zones, WINS = "#1b7837", LOSES = "#762a83";
export const zoneOf = new Map(zones.id.map((id, zone) => [id, zone]));
const rings = zones.rings && linesOf(zones.rings), DOT = 5;
const outlines = zones.id.map(() => []);
zones.owner?.forEach((zone, ring) => { outlines[zone].push(ring); });

export const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0);

export function disc(pen, zone, radius, fillStyle, strokeStyle = "#fff") {
  Object.assign(pen, { fillStyle, strokeStyle, lineWidth: 1 });
  pen.beginPath();
  pen.arc(...pixel(zones.points[zone]), radius, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}

export function drawGains(pen, { values, good }) {
  const full = largest(values) || 1;
  values.forEach((value, zone) => {
    const strength = Math.sqrt(Math.abs(value) / full) || 0, colour = value * good > 0 ? WINS : LOSES;
    pen.globalAlpha = outlines[zone].length ? 0.65 * strength : 0.65;
    if (!outlines[zone].length) return disc(pen, zone, 26 * strength, colour);
    pen.beginPath();
    for (const ring of outlines[zone]) {
      for (let place = rings.start[ring]; place < rings.start[ring + 1]; place++) {
        pen[place === rings.start[ring] ? "moveTo" : "lineTo"](...pixel(rings.points.subarray(2 * place, 2 * place + 2)));
      }
    }
    Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 1 });
    pen.fill("evenodd");
    pen.globalAlpha = 1;
    return pen.stroke();
  });
  pen.globalAlpha = 1;
}

const within = (zone, left, top, right, bottom) => {
  const [x, y] = pixel(zones.points[zone]);
  return x >= left && x <= right && y >= top && y <= bottom;
};

export function drawDots(pen, chosen) {
  const seen = [...zones.id.keys()].filter((zone) => within(zone, 0, 0, frame.clientWidth, frame.clientHeight));
  for (const zone of seen) {
    const [x, y] = pixel(zones.points[zone]), picked = chosen.includes(zone);
    disc(pen, zone, picked ? 7 : seen.length > 60 ? 2 : 3.5, picked ? "#1d232a" : "#fff", "#59636e");
    if (picked || seen.length <= 60) write(pen, zones.id[zone], x, y - 13);
  }
}

export const zoneAt = (x, y) => zones.id.findIndex((_, zone) => within(zone, x - DOT, y - DOT, x + DOT, y + DOT));
