// Turns what `map/payload.py` packed into typed arrays and lines.

async function inflated({ packed, bytes: base64 }) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const TypedArray = globalThis[`${packed}Array`];
  return new TypedArray(buffer);
}

// Unpacks every array within a value, in place. What stands under `later` waits until it is asked for.
export async function unpacked(value) {
  if (!value || typeof value !== "object") return value;
  if (value.packed) return inflated(value);
  const keys = Object.keys(value).filter((key) => key !== "later" && typeof value[key] === "object");
  const jobs = keys.map(async (key) => {
    value[key] = await unpacked(value[key]);
  });
  await Promise.all(jobs);
  return value;
}

// Where each of some runs starts, if they lie end to end. The last entry is where they all end.
export function offsetsOf(sizes) {
  const start = new Int32Array(sizes.length + 1);
  for (let place = 0; place < sizes.length; place++) start[place + 1] = start[place] + sizes[place];
  return start;
}

// [left, top, right, bottom] of points that are given as x, y, x, y and so on.
export function boxOf(points) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (let place = 0; place < points.length; place++) {
    const axis = place % 2;
    box[axis] = Math.min(box[axis], points[place]);
    box[2 + axis] = Math.max(box[2 + axis], points[place]);
  }
  return box;
}

// Adds up the steps, in place. A line's points are then points[2 × start[line]] onward.
export function linesOf({ steps: points, sizes }) {
  for (let place = 2; place < points.length; place++) points[place] += points[place - 2];
  const start = offsetsOf(sizes);
  const pointsOf = (line) => points.subarray(2 * start[line], 2 * start[line + 1]);
  const boxes = Array.from(sizes, (_, line) => boxOf(pointsOf(line)));
  return { points, start, boxes };
}
