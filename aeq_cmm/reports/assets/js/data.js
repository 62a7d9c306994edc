// The page's data, unpacked. A `link` is one direction of a link, and it and a `zone` are indices, not ids.
import { byId } from "./elements.js";
import { boxOf, linesOf, unpacked } from "./unpacking.js";

export const data = await unpacked(JSON.parse(byId("data").textContent));

export const ids = data.id.split(" "); // [link], negative for BA
export const importedIds = data.imported ? data.imported.split("\n") : []; // [link]
export const everyLink = [...ids.keys()];
export const lines = linesOf(data.lines);

export const zones = data.zones;
export const zoneOf = new Map(zones.id.map((id, zone) => [id, zone]));

const isBackward = (link) => ids[link].startsWith("-");
const unsignedId = (link) => ids[link].replace("-", "");
export const nameOf = (link) => data.names[data.name[link]];

export function titleOf(link) {
  const direction = isBackward(link) ? "BA" : "AB";
  return `${unsignedId(link)} ${direction} ${nameOf(link)}`.trim();
}

// The other direction of a link, or -1.
export function oppositeOf(link) {
  const id = isBackward(link) ? unsignedId(link) : `-${ids[link]}`;
  return ids.indexOf(id);
}

// The box that holds some links, and any further points.
export function around(links, points = []) {
  const corners = Array.from(links).flatMap((link) => lines.boxes[link]);
  return boxOf([...corners, ...points]);
}
