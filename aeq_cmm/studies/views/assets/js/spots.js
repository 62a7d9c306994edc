// Circles for what has a place and a size, such as a count's error or a junction's delay. The largest come first.
import { figure } from "./data.js";
import { heading, key } from "./legend.js";
import { pixel, rounded } from "./view.js";

const SMALLEST = 3, LARGEST = 15; // radii, in pixels
const radiusOf = (size, full) => SMALLEST + (LARGEST - SMALLEST) * Math.sqrt(size / full);

export function drawSpots(pen, { places, full }) {
  for (const { point, size, colour } of places) {
    Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 1 });
    pen.beginPath();
    pen.arc(...pixel(point), radiusOf(size, full), 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }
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
