// Street names, along the first of some links that has room for each, and clear of its band.
import { stretches } from "./bands.js";
import { nameOf } from "./data.js";
import { frame } from "./view.js";

const MOST_LABELS = 40, APART = 420, SHORTEST = 14; // the last two in pixels

export function write(pen, text, x, y) {
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { lineWidth: 3, strokeStyle: "#ffffffdd", fillStyle: "#1d232a" });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

// They keep clear of the labels that are there already, which are `taken`.
export function drawLabels(pen, links, byLink, taken) {
  const placed = [], right = frame.clientWidth, bottom = frame.clientHeight;
  pen.font = "11px system-ui, sans-serif";
  for (const link of links) {
    const name = nameOf(link), band = byLink.get(link), clear = band ? band.offset + band.width / 2 + 8 : 0;
    let longest = SHORTEST, spot;
    if (name && !/^centroid.connector/i.test(name)) stretches(link, clear, (x1, y1, x2, y2) => {
      const length = Math.hypot(x2 - x1, y2 - y1);
      if (length > longest) [longest, spot] = [length, { name, x: (x1 + x2) / 2, y: (y1 + y2) / 2, angle: Math.atan((y2 - y1) / (x2 - x1)) }];
    });
    if (!spot || placed.some((other) => other.name === name && Math.hypot(other.x - spot.x, other.y - spot.y) < APART)) continue;
    const half = pen.measureText(name).width / 2;
    [spot.wide, spot.high] = [Math.cos(spot.angle), Math.sin(spot.angle)].map((part) => Math.abs(part) * half + 14);
    const outside = spot.x < spot.wide || spot.y < spot.high || spot.x > right - spot.wide || spot.y > bottom - spot.high;
    const meets = (other) => Math.abs(other.x - spot.x) < other.wide + spot.wide && Math.abs(other.y - spot.y) < other.high + spot.high;
    if (outside || placed.some(meets) || taken.some(meets)) continue;
    pen.save();
    pen.translate(spot.x, spot.y);
    pen.rotate(spot.angle);
    write(pen, name, 0, 0);
    pen.restore();
    if (placed.push(spot) === MOST_LABELS) return;
  }
}
