// Survey routes along the links, and screenlines across them, each in the colour of its mark.
import { nearest, stroke } from "./bands.js";
import { heading, key } from "./legend.js";
import { setLine, WHITE } from "./pen.js";
import { pixel } from "./view.js";

const WIDTH = 4; // pixels
const OFFSET = 3;
const OVERHANG = 16; // how far a screenline runs beyond its outer counts

const isScreenline = (trail) => trail.across.length > 0;

// The pixels of a screenline, which runs on a little at both ends.
function pixelsOf({ across }) {
  const points = across.map(pixel);
  const [first, last] = [points[0], points.at(-1)];
  const length = Math.hypot(last[0] - first[0], last[1] - first[1]);
  const [right, down] = length ? [(last[0] - first[0]) / length, (last[1] - first[1]) / length] : [0, 1];
  const beyond = ([x, y], way) => [x + way * OVERHANG * right, y + way * OVERHANG * down];
  return [beyond(first, -1), ...points, beyond(last, 1)];
}

function drawScreenline(pen, trail) {
  setLine(pen, 2.5, trail.colour);
  pen.setLineDash([7, 4]);
  pen.beginPath();
  for (const point of pixelsOf(trail)) pen.lineTo(...point);
  pen.stroke();
  pen.setLineDash([]);
}

export function drawTrails(pen, trails) {
  for (const trail of trails) {
    if (isScreenline(trail)) {
      drawScreenline(pen, trail);
    } else {
      stroke(pen, trail.links, OFFSET, WIDTH + 2, WHITE);
      stroke(pen, trail.links, OFFSET, WIDTH, trail.colour);
    }
  }
}

// The survey route on top at a pixel.
export function trailAt(trails, x, y) {
  const bandOf = (link) => ({ link, width: WIDTH, offset: OFFSET });
  return trails.findLast((trail) => !isScreenline(trail) && nearest(trail.links, bandOf, x, y, 2) >= 0);
}

export function trailKeys(trails) {
  const keyOf = (trail) => key(trail.colour, trail.label, 3, isScreenline(trail) ? "dashes" : "band");
  const keys = new Map(trails.map((trail) => [trail.label, keyOf(trail)]));
  return keys.size ? [heading("Lines"), ...keys.values()] : [];
}
