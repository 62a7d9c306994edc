// Circles for what has a place and a size, such as a count's error or a junction's delay. The largest come first.
import { heading, roundKey, samplesOf } from "./legend.js";
import { distance, figure } from "./numbers.js";
import { drawDisc, INK, WHITE } from "./pen.js";
import { pixel } from "./view.js";

const LEAST_RADIUS = 3; // pixels
const MOST_RADIUS = 15;

const radiusOf = (size, full) => LEAST_RADIUS + (MOST_RADIUS - LEAST_RADIUS) * Math.sqrt(size / full);

function drawSpot(pen, { point, size, colour }, full, rim, rimWidth) {
  drawDisc(pen, pixel(point), radiusOf(size, full), colour, rim, rimWidth);
}

// The chosen one has a dark rim, and lies on top.
export function drawSpots(pen, { places, full }, chosen) {
  for (const spot of places) drawSpot(pen, spot, full, WHITE, 1);
  if (places.includes(chosen)) drawSpot(pen, chosen, full, INK, 3);
}

// The circle on top at a pixel.
export function spotAt({ places, full }, x, y) {
  const holdsPixel = ({ point, size }) => distance(pixel(point), [x, y]) <= radiusOf(size, full) + 2;
  return places.findLast(holdsPixel);
}

export function spotKeys({ colourTitle, shades, sizeTitle, full }) {
  const colours = shades.map(([label, colour]) => roundKey(colour, label));
  const sizes = samplesOf(full).map((size) => roundKey("#777", figure(size), 2 * radiusOf(size, full)));
  return [heading(colourTitle), ...colours, heading(sizeTitle), ...sizes];
}
