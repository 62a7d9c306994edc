// What a scheme changes: a coloured line on each link, and a ring round it, since many are too short to see.
// The ring of a turn is at its junction.
import { endOf, inView, middleOf, stroke } from "./bands.js";
import { data, everyLink } from "./data.js";
import { heading, key } from "./legend.js";

const RING = 14, MOST_RINGS = 200; // the first in pixels
const marked = data.marks.map((_, kind) => everyLink.filter((link) => data.mark[link] === kind + 1));
let rings = [];

export const changedLinks = marked.flat();
export const changesOf = (link) => data.changes[link] ?? [];

export function changeKeys() {
  const keys = data.marks.filter((_, kind) => marked[kind].length).map(({ label, colour }) => key(colour, label, 4));
  return keys.length ? [heading("The scheme"), ...keys] : [];
}

export function drawChanges(pen) {
  rings = [];
  marked.forEach((all, kind) => {
    const links = inView(all), { colour, isAtEnd } = data.marks[kind], own = [];
    stroke(pen, links, 0, 5, "#fff");
    stroke(pen, links, 0, 3, colour);
    for (const link of links.length > MOST_RINGS ? [] : links) {
      const [x, y] = (isAtEnd ? endOf : middleOf)(link), near = own.find((ring) => Math.hypot(ring.x - x, ring.y - y) < 2 * RING);
      if (near) near.links.push(link);
      else own.push({ x, y, links: [link] });
    }
    for (const { x, y } of own) {
      pen.beginPath();
      pen.arc(x, y, RING, 0, 2 * Math.PI);
      for (const [lineWidth, strokeStyle] of [[5, "#fff"], [2.5, colour]]) Object.assign(pen, { lineWidth, strokeStyle }).stroke();
    }
    rings.push(...own);
  });
}

// The changed links of every ring that holds a pixel.
export const ringedAt = (x, y) => rings.filter((ring) => Math.hypot(ring.x - x, ring.y - y) <= RING + 3).flatMap((ring) => ring.links);
