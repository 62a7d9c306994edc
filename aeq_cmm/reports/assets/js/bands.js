// Links as bands on the right of their lines. Widths are in pixels, so they hold at every zoom.
import { data, ids, lines } from "./data.js";
import { frame, pixel, view } from "./view.js";

export const WIDEST = ids.length > 5000 && data.sides.length === 1 ? 11 : 16;
const GAP = 0.5, REACH = 6, FAINTEST = 0.15;

// A band is { link, width, offset, colour }. The widest come first, so that no narrow one is hidden.
export function bandsOf(values, full, colourOf) {
  const bands = [], edge = new Float32Array(values.length);
  values.forEach((value, link) => {
    const width = (Math.abs(value) / full) * WIDEST || 0, inner = edge[data.beside[link]] ?? 0;
    edge[link] = inner + width + (width > FAINTEST ? GAP : 0);
    if (width > FAINTEST) bands.push({ link, width, offset: GAP + inner + width / 2, colour: colourOf(link) });
  });
  return bands.sort((a, b) => b.width - a.width);
}

export function touches(link, left = 0, top = 0, right = frame.clientWidth, bottom = frame.clientHeight) {
  const box = lines.boxes[link], { scale, x, y } = view, edge = 2 * WIDEST + REACH;
  return box[2] * scale + x > left - edge && box[0] * scale + x < right + edge
    && box[3] * scale + y > top - edge && box[1] * scale + y < bottom + edge;
}

export function inView(items, linkOf = (link) => link) {
  const right = frame.clientWidth, bottom = frame.clientHeight;
  return items.filter((item) => touches(linkOf(item), 0, 0, right, bottom));
}

// Calls visit(x1, y1, x2, y2) for each stretch of a link, in pixels, moved to its right by `offset`.
export function stretches(link, offset, visit) {
  const { scale, x, y } = view, { points, start } = lines;
  for (let place = 2 * start[link]; place < 2 * start[link + 1] - 2; place += 2) {
    const dx = (points[place + 2] - points[place]) * scale, dy = (points[place + 3] - points[place + 1]) * scale;
    const push = offset / (Math.sqrt(dx * dx + dy * dy) || Infinity);
    const x1 = points[place] * scale + x - dy * push, y1 = points[place + 1] * scale + y + dx * push;
    visit(x1, y1, x1 + dx, y1 + dy);
  }
}

export function stroke(pen, links, offset, lineWidth, strokeStyle) {
  Object.assign(pen, { lineWidth, strokeStyle });
  pen.beginPath();
  for (const link of links) {
    let started = false;
    stretches(link, offset, (x1, y1, x2, y2) => {
      if (!started) pen.moveTo(x1, y1);
      else if (offset) pen.lineTo(x1, y1);
      pen.lineTo(x2, y2);
      started = true;
    });
  }
  pen.stroke();
}

// The pixel halfway along a link.
export function middleOf(link) {
  const parts = [];
  stretches(link, 0, (x1, y1, x2, y2) => parts.push({ x1, y1, x2, y2, size: Math.hypot(x2 - x1, y2 - y1) }));
  let left = parts.reduce((sum, part) => sum + part.size, 0) / 2;
  const { x1, y1, x2, y2, size } = parts.find((part) => (left -= part.size) <= 0), back = -left / size || 0;
  return [x2 - back * (x2 - x1), y2 - back * (y2 - y1)];
}

export const endOf = (link) => pixel(lines.points.subarray(2 * lines.start[link + 1] - 2));

// The nearest of some items to a pixel, or -1. `bandOf` gives an item's link, and any width and offset.
export function nearest(items, bandOf, x, y, reach) {
  let best = -1, least = reach;
  const right = x + reach, below = y + reach;
  for (const item of items) {
    const { link, width = 0, offset = GAP } = bandOf(item);
    if (!touches(link, x - reach, y - reach, right, below)) continue;
    stretches(link, offset, (x1, y1, x2, y2) => {
      const dx = x2 - x1, dy = y2 - y1;
      const along = Math.min(Math.max(((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      const away = Math.hypot(x1 + along * dx - x, y1 + along * dy - y);
      const distance = Math.max(away - width / 2, 0) + away / 100 + (width ? 0 : 1);
      if (distance < least) [best, least] = [item, distance];
    });
  }
  return best;
}
