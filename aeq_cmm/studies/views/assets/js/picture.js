// What is on the map, and drawing it with its legend.
import { WIDEST, bandsOf, inView, stretches, stroke } from "./bands.js";
import { byId, data, element, figure, ids } from "./data.js";
import { drawLabels } from "./labels.js";
import { drawTiles } from "./tiles.js";
import { cleared, frame, redraw, rounded } from "./view.js";
import { LOSES, WINS, disc, drawDots, drawGains, largest, zones } from "./zones.js";

export const everyLink = [...ids.keys()].slice(0, data.shown);
const marked = data.marks.map((_, kind) => everyLink.filter((link) => data.mark[link] === kind + 1));
// `links` are highlighted, `picked` are zones, and each of `discs` is the arguments of `disc`.
export const scene = { bands: [], byLink: new Map(), links: [], picked: [], discs: [] };

export const swatch = (colour, height = 11) => element("i", { style: `background: ${colour}; height: ${height}px` });
export const key = (colour, label, height) => element("div", {}, swatch(colour, height), label);
export const keyTitle = (text) => element("b", {}, text);
export const gains = () => zones.measures[byId("gains")?.value];

export function widthKeys(title, full) {
  const top = rounded(full);
  return [keyTitle(title), ...[top, top / 5].map((value) => key("#555", figure(value), (value / full) * WIDEST))];
}

export function show(bands, keys, more = {}) {
  const byLink = new Map(bands.map((band) => [band.link, band])), layer = gains();
  Object.assign(scene, { bands, byLink, links: [], picked: [], discs: [] }, more);
  const changes = data.marks.filter((_, kind) => marked[kind].length).map(([label, colour]) => key(colour, `${label} link`, 4));
  const byZone = layer ? [keyTitle(layer.label), key(WINS, "better off"), key(LOSES, "worse off"), `Strongest: ${figure(largest(layer.values))}`] : [];
  byId("legend").replaceChildren(...keys, ...(changes.length ? [keyTitle("The scheme"), ...changes] : []), ...byZone);
  redraw();
}

export function showMeasure(more) {
  const { width, colour, full, shades } = data.measures[byId("measure").value], [title, values] = data.columns[colour];
  const colourOf = (link) => (shades.find((shade) => values[link] <= shade[2]) ?? shades[0])[1];
  const keys = shades.length > 1 ? [keyTitle(title), ...shades.map(([label, shade]) => key(shade, label))] : [];
  const widths = width === colour && keys.length ? "Width, each way" : `${data.columns[width][0]}, each way`;
  show(bandsOf(data.columns[width][1], full, colourOf), [...keys, ...widthKeys(widths, full)], more);
}

export function highlight(hovered = -1) {
  const pen = cleared(byId("marks"));
  for (const link of hovered < 0 ? scene.links : [...scene.links, hovered]) {
    const { width = 0, offset = 1 } = scene.byLink.get(link) ?? {};
    pen.lineCap = "round";
    stroke(pen, [link], offset, width + 6, "#00e0c688");
  }
}

// A ring shows where a change is too short to see.
function drawChanges(pen) {
  marked.forEach((all, kind) => {
    const links = inView(all), colour = data.marks[kind][1];
    stroke(pen, links, 0, 5, "#fff");
    stroke(pen, links, 0, 3, colour);
    if (all.length > 300) return;
    const rings = [];
    for (const link of links) {
      stretches(link, 0, (x, y) => rings.some(([a, b]) => Math.hypot(a - x, b - y) < 40) || rings.push([x, y]));
    }
    if (rings.length > 2) return;
    pen.lineWidth = 2;
    pen.beginPath();
    if (rings.length) pen.arc((rings[0][0] + rings.at(-1)[0]) / 2, (rings[0][1] + rings.at(-1)[1]) / 2, 16 * rings.length, 0, 2 * Math.PI);
    pen.stroke();
  });
}

frame.addEventListener("draw", () => {
  const pen = cleared(byId("map")), visible = inView(everyLink), bands = inView(scene.bands, (band) => band.link);
  drawTiles();
  if (gains()) drawGains(pen, gains());
  stroke(pen, visible, 0, 0.7, gains() ? "#00000040" : data.road);
  for (const { link, offset, width, colour } of bands) stroke(pen, [link], offset, width, colour);
  drawChanges(pen);
  for (const shape of scene.discs) disc(pen, ...shape);
  drawDots(pen, scene.picked);
  drawLabels(pen, [...bands.map((band) => band.link), ...(visible.length < 3000 ? visible : [])], scene.byLink);
  highlight();
});
