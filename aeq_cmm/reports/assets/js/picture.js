// What is on the map, and drawing it.
import { bandsOf, inView, stroke } from "./bands.js";
import { changeKeys, drawChanges } from "./changes.js";
import { byId, data, everyLink } from "./data.js";
import { drawLabels } from "./labels.js";
import { heading, key, showLegend, widthKeys } from "./legend.js";
import { drawSpots, spotKeys } from "./spots.js";
import { drawTiles } from "./tiles.js";
import { cleared, frame, redraw } from "./view.js";
import { disc, drawDots, drawGains, gainKeys, gains } from "./zones.js";

// `links` are highlighted, `picked` are zones, `spot` is the chosen one of `spots`, and each of `discs` is the arguments of `disc`.
export const scene = { bands: [], byLink: new Map(), links: [], picked: [], discs: [], spots: null, spot: null, routes: null };
export const measure = () => data.measures[byId("measure").value];

export function show(bands, keys, more = {}) {
  const byLink = new Map(bands.map((band) => [band.link, band]));
  Object.assign(scene, { bands, byLink, links: [], picked: [], discs: [], spots: null, spot: null, routes: null }, more);
  showLegend([...keys, ...changeKeys(), ...gainKeys()]);
  redraw();
}

export function showMeasure(more) {
  const { width, colour, full, shades, spots } = measure(), [title, values] = data.columns[colour];
  const colourOf = (link) => (shades.find((shade) => values[link] <= shade[2]) ?? shades[0])[1];
  const colours = shades.length > 1 ? [heading(title), ...shades.map(([label, shade]) => key(shade, label))] : [];
  const keys = [...(spots ? spotKeys(spots) : []), ...colours, ...widthKeys(`Width: ${data.columns[width][0]}, each way`, full)];
  show(bandsOf(data.columns[width][1], full, colourOf), keys, { spots, ...more });
}

export function highlight(hovered = []) {
  const pen = cleared(byId("marks"));
  pen.lineCap = "round";
  for (const link of [...scene.links, ...hovered]) {
    const { width = 0, offset = 1 } = scene.byLink.get(link) ?? {};
    stroke(pen, [link], offset, width + 6, "#00e0c6");
  }
}

frame.addEventListener("draw", () => {
  const pen = cleared(byId("map")), visible = inView(everyLink), bands = inView(scene.bands, (band) => band.link);
  drawTiles();
  if (gains()) drawGains(pen);
  stroke(pen, visible, 0, 0.7, gains() ? "#00000040" : data.road);
  for (const { link, offset, width, colour } of bands) stroke(pen, [link], offset, width, colour);
  drawChanges(pen);
  for (const shape of scene.discs) disc(pen, ...shape);
  const zoneLabels = drawDots(pen, scene.picked);
  drawLabels(pen, [...bands.map((band) => band.link), ...(visible.length < 3000 ? visible : [])], scene.byLink, zoneLabels);
  if (scene.spots) drawSpots(pen, scene.spots, scene.spot);
  highlight();
});
