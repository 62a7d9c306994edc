// Circles for what has a place and a size, such as a count's error or a junction's delay. The largest come first.
import { figure } from "./data.js";
import { heading, key } from "./legend.js";
import { pixel, rounded } from "./view.js";

const SMALLEST = 3, LARGEST = 15; // radii, in pixels
const radiusOf = (size, full) => SMALLEST + (LARGEST - SMALLEST) * Math.sqrt(size / full);

// The chosen one has a dark rim, and lies on top.
export function drawSpots(pen, { places, full }, chosen) {
  const draw = ({ point, size, colour }, strokeStyle, lineWidth) => {
    Object.assign(pen, { fillStyle: colour, strokeStyle, lineWidth });
    pen.beginPath();
    pen.arc(...pixel(point), radiusOf(size, full), 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  };
  for (const spot of places) draw(spot, "#fff", 1);
  if (places.includes(chosen)) draw(chosen, "#1d232a", 3);
}

// The circle on top at a pixel.
export function spotAt({ places, full }, x, y) {
  return places.findLast(({ point, size }) => {
    const [across, down] = pixel(point);
    return Math.hypot(across - x, down - y) <= radiusOf(size, full) + 2;
  });
}

export function spotKeys({ colourTitle, shades, sizeTitle, full }) {
  const sizes = [rounded(full), rounded(full) / 5].map((size) => key("#777", figure(size), 2 * radiusOf(size, full), true));
  return [heading(colourTitle), ...shades.map(([label, colour]) => key(colour, label, 11, true)), heading(sizeTitle), ...sizes];
}
