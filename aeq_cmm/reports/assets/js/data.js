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

// Its name, or else those of the roads at its ends, as `results/road_names.py` words them.
export function roadOf(link) {
  const ends = [...new Set(data.between.subarray(2 * link, 2 * link + 2))].filter((end) => end >= 0);
  if (!ends.length) return nameOf(link);
  return `Road ${ends.length > 1 ? "between" : "off"} ${ends.map((end) => data.names[end]).join(" and ")}`;
}

export const idOf = (link) => `${unsignedId(link)} ${isBackward(link) ? "BA" : "AB"}`;
export const titleOf = (link) => `${idOf(link)} ${roadOf(link)}`.trim();

export function compassOf(link) {
  const [first, last] = [2 * lines.start[link], 2 * lines.start[link + 1] - 2];
  const [east, south] = [0, 1].map((axis) => lines.points[last + axis] - lines.points[first + axis]);
  if (Math.abs(east) > Math.abs(south)) return east > 0 ? "eastbound" : "westbound";
  return south > 0 ? "southbound" : "northbound";
}

let byEnds = null;

// The links from one node to another, by the nodes' ids.
export function linksBetween(tail, head) {
  if (!byEnds) {
    byEnds = new Map();
    for (const link of everyLink) {
      const ends = `${data.ends[2 * link]} ${data.ends[2 * link + 1]}`;
      byEnds.set(ends, [...(byEnds.get(ends) ?? []), link]);
    }
  }
  return byEnds.get(`${tail} ${head}`) ?? [];
}

// The other direction of a link, or -1. It may be a one-way link of its own.
export function oppositeOf(link) {
  const [tail, head] = data.ends.subarray(2 * link);
  const back = linksBetween(head, tail).filter((each) => each !== link);
  const isTwoWay = (each) => linksBetween(tail, head).some((other) => unsignedId(other) === unsignedId(each));
  return back.find((each) => unsignedId(each) === unsignedId(link)) ?? back.find((each) => !isTwoWay(each)) ?? -1;
}

// The box that holds some links, and any further points.
export function around(links, points = []) {
  const corners = Array.from(links).flatMap((link) => lines.boxes[link]);
  return boxOf([...corners, ...points]);
}
