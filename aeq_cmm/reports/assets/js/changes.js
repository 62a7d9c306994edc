// What a scheme changes: a coloured line on each link, and a ring round those that are too short to see.
// The ring of a turn is at its junction.
import { endOf, inView, stroke } from "./bands.js";
import { around, data, everyLink } from "./data.js";
import { heading, key } from "./legend.js";
import { distance } from "./numbers.js";
import { setLine, traceCircle, WHITE } from "./pen.js";
import { pixel } from "./view.js";

const RING = 14; // its radius, in pixels
const LONG = 3 * RING;
const MOST_RINGS = 200;

const linksMarked = (kind) => everyLink.filter((link) => data.mark[link] === kind + 1);
const kinds = data.marks.map((mark, kind) => ({ ...mark, links: linksMarked(kind) }));
let drawnRings = []; // each is { middle, links }

export const changedLinks = kinds.flatMap((kind) => kind.links);
export const changesOf = (link) => data.changes[link] ?? [];

export function changeKeys() {
  const present = kinds.filter((kind) => kind.links.length);
  if (!present.length) return [];
  const keyOf = ({ label, colour, isAtEnd }) => (isAtEnd ? key(colour, label, RING, "ring") : key(colour, label, 3));
  const short = present.find((kind) => !kind.isAtEnd);
  const ringed = short ? [key(short.colour, "one too short to see", RING, "ring")] : [];
  return [heading("The scheme"), ...present.map(keyOf), ...ringed];
}

// The groups of some links that touch each other.
function joined(links) {
  const groups = [];
  for (const link of links) {
    const nodes = [...data.ends.subarray(2 * link, 2 * link + 2)];
    const touched = groups.filter((group) => nodes.some((node) => group.nodes.includes(node)));
    for (const group of touched) groups.splice(groups.indexOf(group), 1);
    const all = [{ nodes, links: [link] }, ...touched];
    groups.push({ nodes: all.flatMap((group) => group.nodes), links: all.flatMap((group) => group.links) });
  }
  return groups.map((group) => group.links);
}

// The ring of a group of links, unless it is long enough to be seen.
function ringAround(links) {
  const box = around(links);
  const [first, last] = [pixel(box), pixel(box.slice(2))];
  const middle = [(first[0] + last[0]) / 2, (first[1] + last[1]) / 2];
  return distance(first, last) < LONG ? [{ middle, links }] : [];
}

// Rings that would overlap become one.
function ringsOf(links, isAtEnd) {
  if (links.length > MOST_RINGS) return [];
  const atEnd = (link) => ({ middle: endOf(link), links: [link] });
  const wanted = isAtEnd ? links.map(atEnd) : joined(links).flatMap(ringAround);
  const rings = [];
  for (const ring of wanted) {
    const near = rings.find((other) => distance(other.middle, ring.middle) < 2 * RING);
    if (near) near.links.push(...ring.links);
    else rings.push(ring);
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
