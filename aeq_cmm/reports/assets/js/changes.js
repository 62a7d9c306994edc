// What a scheme changes: a coloured line on each link, and a ring round it, since many are too short to see.
// The ring of a turn is at its junction.
import { endOf, inView, middleOf, stroke } from "./bands.js";
import { data, everyLink } from "./data.js";
import { heading, key } from "./legend.js";
import { distance } from "./numbers.js";
import { setLine, traceCircle, WHITE } from "./pen.js";

const RING = 14; // its radius, in pixels
const MOST_RINGS = 200;

const linksMarked = (kind) => everyLink.filter((link) => data.mark[link] === kind + 1);
const kinds = data.marks.map((mark, kind) => ({ ...mark, links: linksMarked(kind) }));
let drawnRings = []; // each is { middle, links }

export const changedLinks = kinds.flatMap((kind) => kind.links);
export const changesOf = (link) => data.changes[link] ?? [];

export function changeKeys() {
  const present = kinds.filter((kind) => kind.links.length);
  if (!present.length) return [];
  const keys = present.map(({ label, colour }) => key(colour, label, 4));
  return [heading("The scheme"), ...keys];
}

// Links whose rings would overlap share one.
function ringsOf(links, isAtEnd) {
  if (links.length > MOST_RINGS) return [];
  const rings = [];
  for (const link of links) {
    const middle = isAtEnd ? endOf(link) : middleOf(link);
    const near = rings.find((ring) => distance(ring.middle, middle) < 2 * RING);
    if (near) near.links.push(link);
    else rings.push({ middle, links: [link] });
  }
  return rings;
}

function drawRing(pen, middle, colour) {
  traceCircle(pen, middle, RING);
  setLine(pen, 5, WHITE);
  pen.stroke();
  setLine(pen, 2.5, colour);
  pen.stroke();
}

export function drawChanges(pen) {
  drawnRings = [];
  for (const { links, colour, isAtEnd } of kinds) {
    const seen = inView(links);
    stroke(pen, seen, 0, 5, WHITE);
    stroke(pen, seen, 0, 3, colour);
    const rings = ringsOf(seen, isAtEnd);
    for (const ring of rings) drawRing(pen, ring.middle, colour);
    drawnRings.push(...rings);
  }
}

// The changed links of every ring that holds a pixel.
export function ringedAt(x, y) {
  const rings = drawnRings.filter((ring) => distance(ring.middle, [x, y]) <= RING + 3);
  return rings.flatMap((ring) => ring.links);
}
