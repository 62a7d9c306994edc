// Answers on zones: one zone's figures, and the routes between two.
// Here a `place` counts among the results that have routes.
import { WIDEST } from "./bands.js";
import { chosenClass, side } from "./choices.js";
import { around, data, zoneOf, zones } from "./data.js";
import { action, aside, element, list, paragraph, row } from "./elements.js";
import { heading, key, swatch } from "./legend.js";
import { addTo, figure, percent, sumOf } from "./numbers.js";
import { say, tell } from "./panel.js";
import { selectLinks, show } from "./picture.js";
import { routesBetween, routesOf, timeOf, tripsBetween } from "./routes.js";
import { question, scene } from "./state.js";
import { fit } from "./view.js";
import { zoneFigures } from "./zones.js";

const ROUTE_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000"]; // Okabe and Ito's
const OTHER_ROUTES = "#8c959f";

const sidesWithRoutes = data.sides.filter((each) => each.routes);
const sidesWithout = data.sides.filter((each) => !each.routes);

const routesButton = (from, to) => action(() => askPair(from, to), `Routes from zone ${from} to zone ${to}`);

// Offers the routes between a zone and the one that was chosen before it.
function routesOffer(zone) {
  if (!sidesWithRoutes.length) return "";
  const isSecond = scene.picked.length === 1 && scene.picked[0] !== zone;
  if (!isSecond) return paragraph("Choose a second zone for the routes between them.");
  const first = zones.id[scene.picked[0]];
  const second = zones.id[zone];
  return list([routesButton(first, second), routesButton(second, first)]);
}

export function askZone(zone) {
  const allClasses = chosenClass() && zones.measures.length ? paragraph("For all classes together:") : "";
  const parts = [allClasses, list(zoneFigures(zone)), routesOffer(zone)];
  tell(`Zone ${zones.id[zone]}`, parts, { picked: [zone] });
}

// Each route once, the busiest first, with its colour, and with what each result has on it in `bySide`.
function united(routesBySide) {
  const byPath = new Map();
  routesBySide.forEach((routes, place) => {
    for (const route of routes) {
      const path = `${route.links} ${route.group}`;
      if (!byPath.has(path)) byPath.set(path, { ...route, flow: 0, bySide: routesBySide.map(() => null) });
      const joint = byPath.get(path);
      joint.bySide[place] = route;
      joint.flow += route.flow;
    }
  });
  const ranked = [...byPath.values()].sort((a, b) => b.flow - a.flow);
  return ranked.map((route, rank) => ({ ...route, colour: ROUTE_COLOURS[rank] ?? OTHER_ROUTES }));
}

const flowIn = (route, place) => route.bySide[place]?.flow ?? 0;

function flowsByLink(routes, place) {
  const flows = new Map();
  for (const route of routes) {
    if (!route.bySide[place]) continue;
    for (const link of route.links) addTo(flows, link, flowIn(route, place));
  }
  return flows;
}

// Routes lie side by side, the busiest innermost. With two results, A's are left of the road and B's right of it.
// The routes that share a colour are one band, or their many least widths would outweigh the main routes.
function routeBands(routes, place, full) {
  const hand = place < sidesWithRoutes.length - 1 ? -1 : 1;
  const outerEdge = new Map(); // by link
  const bands = [];
  for (const colour of [...ROUTE_COLOURS, OTHER_ROUTES]) {
    const own = routes.filter((route) => route.colour === colour);
    for (const [link, flow] of flowsByLink(own, place)) {
      const width = 0.5 + (WIDEST * flow) / full;
      const inner = outerEdge.get(link) ?? 1;
      outerEdge.set(link, inner + width);
      bands.push({ link, width, colour, offset: hand * (inner + width / 2) });
    }
  }
  return bands;
}

function routeKeys(routes) {
  const keys = [];
  if (sidesWithRoutes.length > 1) keys.push(heading("A is on the left of the way of travel, and B on the right"));
  keys.push(heading("Routes, as wide as their vehicles"));
  const coloured = routes.slice(0, ROUTE_COLOURS.length);
  coloured.forEach(({ colour }, rank) => keys.push(key(colour, `route ${rank + 1}`, 5)));
  if (routes.length > coloured.length) keys.push(key(OTHER_ROUTES, "the other routes", 5));
  return keys;
}

function showRoutes(routes, trips, picked) {
  const full = Math.max(...trips);
  const bands = sidesWithRoutes.flatMap((_, place) => routeBands(routes, place, full));
  show(bands, routeKeys(routes), { picked, routes });
  const links = routes.flatMap((route) => route.links);
  const ends = picked.flatMap((zone) => zones.points[zone]);
  fit(around(links, ends), 1.3);
}

export function pickRoute(rank) {
  const lines = document.querySelectorAll("#answer .route");
  lines.forEach((line, index) => line.classList.toggle("picked", index === rank));
  selectLinks(scene.routes[rank].links);
}

// One result's column. Its `trips` are null if they are not known, and the `rest` are on no listed route.
function columnOf(routes, trips, place) {
  const listed = sumOf(routes.map((route) => flowIn(route, place)));
  const rest = (trips ?? 0) - listed;
  const lacksSome = trips === null || rest > 1e-3 * trips;
  return { result: sidesWithRoutes[place], place, trips, rest, lacksSome };
}

function vehicles(flow, trips) {
  if (!trips) return figure(flow);
  return `${figure(flow)} (${percent(flow / trips)})`;
}

function routeCell(route, { result, place, trips, lacksSome }) {
  const time = timeOf(result, route.links, route.group);
  const isOpen = Number.isFinite(time);
  const mayBeMissed = lacksSome || (result.isSample && trips > 0);
  const isUnknown = isOpen && mayBeMissed && !route.bySide[place];
  const count = isUnknown ? "few or none" : vehicles(flowIn(route, place), trips);
  const remark = isOpen ? `${figure(time)} ${data.timeUnit}` : "not open";
  return [count, element("small", {}, remark)];
}

function routeRow(route, rank, columns) {
  const button = action(() => pickRoute(rank), swatch(route.colour), `${rank + 1}`);
  const metres = sumOf(route.links.map((link) => data.metres[link]));
  const remark = element("small", {}, `${route.group}, ${figure(metres / 1000)} km`);
  const cells = columns.map((column) => routeCell(route, column));
  const line = row("td", [button, remark], ...cells);
  line.className = "route";
  return line;
}

function restCell({ trips, rest }) {
  return trips === null ? "not known" : vehicles(Math.max(rest, 0), trips);
}

function routeTable(routes, trips) {
  const columns = trips.map((total, place) => columnOf(routes, total, place));
  const headings = columns.map(({ result }) => (data.sides.length > 1 ? `Vehicles in ${result.letter}` : "Vehicles"));
  const rows = routes.map((route, rank) => routeRow(route, rank, columns));
  if (columns.some((column) => column.lacksSome)) {
    rows.push(row("td", "Smaller routes, not on this page", ...columns.map(restCell)));
  }
  return element("table", {}, row("th", "Route", ...headings), ...rows);
}

function whyNoRoutes(from, to, trips) {
  if (from === to) return "Trips within a zone use no road, so they have no route.";
  if (trips.includes(null)) {
    return "This page keeps only the busiest routes, and none of this pair's. It may still have trips.";
  }
  return "No trips were assigned between them.";
}

function sampleNote(routes) {
  const names = sidesWithRoutes.filter((each) => each.isSample).map((each) => each.name);
  if (!names.length || !routes.length) return "";
  const source = `These are the routes of a sample of the travellers in ${names.join(" and ")}.`;
  return aside(`${source} The pair's trips are exact, but the shares are rough, and routes may be missing.`);
}

// The zones are given by their ids.
export async function askPair(from, to) {
  const group = chosenClass();
  const picked = [zoneOf.get(from), zoneOf.get(to)];
  const forClass = group ? `, for ${group}` : "";
  const title = `From zone ${from} to zone ${to}${forClass}`;
  if (!sidesWithRoutes.length) {
    tell(title, [paragraph(side().advice)], { picked });
    return;
  }
  const stored = await Promise.all(sidesWithRoutes.map(routesOf));
  const bySide = stored.map((each) => routesBetween(each, from, to, group));
  const trips = stored.map((each, place) => tripsBetween(each, from, to, group, bySide[place]));
  const routes = united(bySide);
  question.answer = bySide[sidesWithRoutes.indexOf(side())];
  question.again = () => askPair(from, to);
  const answer = trips.some(Boolean) ? routeTable(routes, trips) : paragraph(whyNoRoutes(from, to, trips));
  const advice = sidesWithout.map((each) => paragraph(each.advice));
  say(title, sampleNote(routes), answer, ...advice);
  showRoutes(routes, trips, picked);
}
