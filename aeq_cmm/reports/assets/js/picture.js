// Setting the scene, and drawing it.
import { bandsOf, inView, stroke } from "./bands.js";
import { changeKeys, drawChanges } from "./changes.js";
import { gains, measure } from "./choices.js";
import { data, everyLink } from "./data.js";
import { byId } from "./elements.js";
import { drawLabels } from "./labels.js";
import { heading, key, showLegend, widthKeys } from "./legend.js";
import { drawDisc } from "./pen.js";
import { drawSpots, spotKeys } from "./spots.js";
import { emptyScene, scene } from "./state.js";
import { drawTiles } from "./tiles.js";
import { drawTrails, trailKeys } from "./trails.js";
import { cleared, redraw } from "./view.js";
import { centroidOf, drawDots, drawGains, gainKeys, zoneKeys } from "./zones.js";

const HIGHLIGHT = "#00e0c6";
const ROAD_OVER_ZONES = "#00000040";
const CROWD = 3000; // with this many links in view, only those with bands get labels

// Replaces the scene. `more` holds any other of its fields.
export function show(bands, keys, more = {}) {
  const byLink = new Map(bands.map((band) => [band.link, band]));
  Object.assign(scene, emptyScene(), { bands, byLink }, more);
  const chosen = scene.links.length ? [key(`${HIGHLIGHT}80`, "chosen")] : [];
  const plain = [heading("Also"), key(data.road, "road", 1.5), ...zoneKeys(scene.picked), ...chosen];
  scene.legend = [...keys, ...changeKeys(), ...gainKeys(), ...plain];
  showLegend(scene.legend);
  redraw();
}

// Each shade is [its label, its colour, the most that it stands for].
function colourOf(value, shades) {
  const [, colour] = shades.find(([, , most]) => value <= most) ?? shades[0];
  return colour;
}

function shadeKeys(title, shades) {
  if (shades.length < 2) return [];
  const keys = shades.map(([label, colour]) => key(colour, label));
  return [heading(title), ...keys];
}

export function showMeasure(more) {
  const { width, colour, full, shades, spots, signed } = measure();
  const [widthTitle, widthValues] = data.columns[width];
  const [colourTitle, colourValues] = data.columns[colour];
  const bands = bandsOf(widthValues, full, (link) => colourOf(colourValues[link], shades));
  const keys = [
    ...(spots ? [...spotKeys(spots), ...trailKeys(spots.trails)] : []),
    ...shadeKeys(colourTitle, shades),
    ...widthKeys(`Width: ${widthTitle}, each way`, full),
  ];
  show(bands, keys, { spots, signed, ...more });
}

// Highlights the scene's links, and any that are under the pointer.
export function highlight(hovered = []) {
  const pen = cleared(byId("marks"));
  pen.lineCap = "round";
  for (const link of [...scene.links, ...hovered]) {
    const { width = 0, offset = 1 } = scene.byLink.get(link) ?? {};
    stroke(pen, [link], offset, width + 6, HIGHLIGHT);
  }
}

export function selectLinks(links) {
  scene.links = links;
  highlight();
}

function linksToLabel(bands, links) {
  const banded = bands.map((band) => band.link);
  return links.length < CROWD ? [...banded, ...links] : banded;
}

// From the bottom layer to the top.
export function drawScene() {
  const pen = cleared(byId("map"));
  const links = inView(everyLink);
  const bands = inView(scene.bands, (band) => band.link);
  const shading = gains();
  drawTiles();
  if (shading) drawGains(pen, shading);
  stroke(pen, links, 0, 0.7, shading ? ROAD_OVER_ZONES : data.road);
  for (const { link, offset, width, colour } of bands) stroke(pen, [link], offset, width, colour);
  drawChanges(pen);
  for (const { zone, radius, colour } of scene.discs) drawDisc(pen, centroidOf(zone), radius, colour);
  const taken = drawDots(pen, scene.picked);
  const hasFigures = byId("numbers").checked && !scene.spots && !scene.routes;
  if (scene.spots) drawTrails(pen, scene.spots.trails);
  drawLabels(pen, hasFigures ? bands : [], linksToLabel(bands, links), taken);
  if (scene.spots) drawSpots(pen, scene.spots, scene.spot);
  highlight();
}
