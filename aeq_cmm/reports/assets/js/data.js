// The page's data, unpacked, and how its figures are written.
export const byId = (id) => document.getElementById(id);

// Turns what Python packed into typed arrays. What stands under `later` waits until it is asked for.
export async function unpacked(value) {
  if (value?.packed) {
    const text = atob(value.bytes), bytes = new Uint8Array(text.length);
    for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new globalThis[`${value.packed}Array`](await new Response(stream).arrayBuffer());
  }
  if (value && typeof value === "object") {
    const inner = Object.keys(value).filter((key) => key !== "later" && typeof value[key] === "object");
    await Promise.all(inner.map(async (key) => { value[key] = await unpacked(value[key]); }));
  }
  return value;
}

export function offsetsOf(sizes) {
  const start = new Int32Array(sizes.length + 1);
  for (let place = 0; place < sizes.length; place++) start[place + 1] = start[place] + sizes[place];
  return start;
}

// A line's points are points[2 × start[line]] onward, and its box is [left, top, right, bottom].
export function linesOf({ steps: points, sizes }) {
  for (let place = 2; place < points.length; place++) points[place] += points[place - 2];
  const start = offsetsOf(sizes);
  return { points, start, boxes: Array.from(sizes, (_, line) => boxOf(points.subarray(2 * start[line], 2 * start[line + 1]))) };
}

export function boxOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (let place = 0; place < points.length; place++) {
    box[place % 2] = Math.min(box[place % 2], points[place]);
    box[2 + (place % 2)] = Math.max(box[2 + (place % 2)], points[place]);
  }
  return box;
}

export const data = await unpacked(JSON.parse(byId("data").textContent));
export const lines = linesOf(data.lines);
export const around = (links, points = []) => boxOf([...Array.from(links).flatMap((link) => lines.boxes[link]), ...points]);
export const ids = data.id.split(" "); // negative for BA
export const everyLink = [...ids.keys()];
export const importedIds = data.imported ? data.imported.split("\n") : [];
export const nameOf = (link) => data.names[data.name[link]];
export const titleOf = (link) => `${ids[link].replace("-", "")} ${ids[link][0] === "-" ? "BA" : "AB"} ${nameOf(link)}`.trim();

const small = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const large = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
export const figure = (value) => (Number.isFinite(value) ? (Math.abs(value) < 100 ? small : large).format(value) : "–");

// Users' names only ever become text nodes.
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}
