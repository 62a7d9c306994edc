// Answers on zones: one zone's figures, and the routes between two.
// Here a `place` counts among the results that have routes.
import { WIDEST } from "./bands.js";
import { chosenClass, side } from "./choices.js";
import { around, data, zoneOf, zones } from "./data.js";
import { action, aside, element, lead, list, paragraph, row, table } from "./elements.js";
import { heading, key, swatch } from "./legend.js";
import { addTo, capitalised, fixed, sumOf } from "./numbers.js";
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
  const [answer, ...figures] = zoneFigures(zone);
  const parts = [allClasses, answer ? lead(answer) : "", list(figures), routesOffer(zone)];
  tell({ zone: zones.id[zone] }, `Zone ${zones.id[zone]}`, parts, { picked: [zone] });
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

// Routes lie side by side, the busiest innermost. With both results, those before are on the far side of the road.
// The routes that share a colour are one band, or their many least widths would outweigh the main routes.
function routeBands(routes, place, full, isFar) {
  const outerEdge = new Map(); // by link
  const bands = [];
  for (const colour of [...ROUTE_COLOURS, OTHER_ROUTES]) {
    const own = routes.filter((route) => route.colour === colour);
    for (const [link, flow] of flowsByLink(own, place)) {
      const width = 0.5 + (WIDEST * flow) / full;
      const inner = outerEdge.get(link) ?? 1;
      outerEdge.set(link, inner + width);
      bands.push({ link, width, colour, offset: (isFar ? -1 : 1) * (inner + width / 2) });
    }
  }
  return bands;
}

function routeKeys(routes, places) {
  const [far, near] = data.hand > 0 ? ["left", "right"] : ["right", "left"];
  const when = places.length > 1 ? "" : ` ${sidesWithRoutes[places[0]].word}`.trimEnd();
  const keys = [heading(`Routes${when}, as wide as their vehicles`)];
  const coloured = routes.slice(0, ROUTE_COLOURS.length);
  coloured.forEach(({ colour }, rank) => keys.push(key(colour, `${rank + 1}`, 5)));
  if (routes.length > coloured.length) keys.push(key(OTHER_ROUTES, "the others", 5));
  if (places.length > 1) keys.push(heading(`Before is on the ${far} of the way of travel, and after on the ${near}`));
  return keys;
}

function showRoutes(routes, trips, picked, places) {
  const full = Math.max(...trips);
  const bands = places.flatMap((place) => routeBands(routes, place, full, place < places.at(-1)));
  show(bands, routeKeys(routes, places), { picked, routes });
}

function fitRoutes({ routes, picked }) {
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

// Its mean time, over the routes that the page has.
function meanTime(routes, { result, place }) {
  const used = routes.filter((route) => flowIn(route, place) > 0);
  const times = used.map((route) => flowIn(route, place) * timeOf(result, route.links, route.group));
  return sumOf(times) / sumOf(used.map((route) => flowIn(route, place)));
}

// Its vehicles and its time.
function routeCells(route, { result, place, trips, lacksSome }, count) {
  const time = timeOf(result, route.links, route.group);
  const isOpen = Number.isFinite(time);
  const mayBeMissed = lacksSome || (result.isSample && trips > 0);
  const isUnknown = isOpen && mayBeMissed && !route.bySide[place];
  return [isUnknown ? "few or none" : count(flowIn(route, place)), isOpen ? fixed(time, 1) : "not open"];
}

function routeRow(route, rank, columns, count, hasClasses) {
  const button = action(() => pickRoute(rank), swatch(route.colour), `${rank + 1}`);
  const metres = sumOf(route.links.map((link) => data.metres[link]));
  const remark = element("small", {}, `${hasClasses ? `${route.group}, ` : ""}${fixed(metres / 1000, 1)} km`);
  const line = row("td", [button, " ", remark], ...columns.flatMap((column) => routeCells(route, column, count)));
  line.className = rank < ROUTE_COLOURS.length ? "route" : "route later";
  return line;
}

// The routes that share a colour are folded away, and the total counts them.
function routeTable(routes, columns, count) {
  const headings = columns.flatMap(({ result }) => [`Vehicles ${result.word}`.trim(), capitalised(data.timeUnit)]);
  const hasClasses = sidesWithRoutes.some((result) => result.routes.classes.length > 1);
  const rows = routes.map((route, rank) => routeRow(route, rank, columns, count, hasClasses));
  const known = (trips, value) => (trips === null ? "not known" : count(value));
  if (columns.some((column) => column.lacksSome)) {
    const rest = columns.flatMap(({ trips, rest: flow }) => [known(trips, Math.max(flow, 0)), ""]);
    rows.push(row("td", "Smaller routes, not on this page", ...rest));
  }
  const totals = columns.flatMap((column) => [known(column.trips, column.trips), fixed(meanTime(routes, column), 1)]);
  rows.push(Object.assign(row("td", "Total, mean", ...totals), { className: "sum" }));
  const box = element("input", { type: "checkbox" });
  const unfold = element("label", { className: "switch unfold" }, box, `Show all ${routes.length} routes`);
  const isLong = routes.length > ROUTE_COLOURS.length;
  return element("div", { className: "listing" }, table(["Route", ...headings], rows), isLong ? unfold : "");
}

function pairSentence(routes, columns, count) {
  const clauses = columns.map((column) => {
    const { result, trips } = column;
    const clause = trips
      ? `${count(trips)} vehicles take ${fixed(meanTime(routes, column), 1)} ${data.timeUnit} on average`
      : `there are no ${trips === null ? "routes on this page" : "trips"}`;
    return `${capitalised(result.word ? `${result.word}, ${clause}` : clause)}.`;
  });
  return lead(clauses.join(" "));
}

// Buttons that show both results, or either alone.
function sideButtons(shown, ask) {
  if (sidesWithRoutes.length < 2) return "";
  const buttons = ["both", ...sidesWithRoutes.map((each) => each.word)].map((word) => {
    const button = element("button", { onclick: () => ask(word) }, capitalised(word));
    button.setAttribute("aria-pressed", word === shown);
    return button;
  });
  return element("div", { className: "joined" }, ...buttons);
}

function whyNoRoutes(from, to, trips) {
  if (from === to) return "Trips within a zone use no road, so they have no route.";
  if (trips.includes(null)) {
    return "This page keeps only the busiest routes, and none of this pair's. It may still have trips.";
  }
  return "No trips were assigned between them.";
}

function sampleNote(routes) {
  if (!sidesWithRoutes.some((each) => each.isSample) || !routes.length) return "";
  return aside("These are the routes of a sample of the travellers. The total is exact, but the shares are rough.");
}

async function answerPair(from, to, shown) {
  const group = chosenClass();
  const picked = [zoneOf.get(from), zoneOf.get(to)];
  const asked = { pair: [from, to, shown].join() };
  const title = `From zone ${from} to zone ${to}${group ? `, for ${group}` : ""}`;
  if (!sidesWithRoutes.length) return tell(asked, title, [paragraph(side().advice)], { picked, routes: [] });
  const stored = await Promise.all(sidesWithRoutes.map(routesOf));
  const bySide = stored.map((each) => routesBetween(each, from, to, group));
  const trips = stored.map((each, place) => tripsBetween(each, from, to, group, bySide[place]));
  const alone = sidesWithRoutes.findIndex((each) => each.word === shown);
  const places = alone < 0 ? [...sidesWithRoutes.keys()] : [alone];
  const routes = united(bySide.map((own, place) => (places.includes(place) ? own : [])));
  const columns = places.map((place) => columnOf(routes, trips[place], place));
  const count = (flow) => fixed(flow, Math.max(...trips) < 20 ? 2 : 0);
  const buttons = sideButtons(shown, (word) => answerPair(from, to, word));
  const answer = trips.some(Boolean)
    ? [pairSentence(routes, columns, count), buttons, routeTable(routes, columns, count)]
    : [lead(whyNoRoutes(from, to, trips))];
  question.answer = bySide[sidesWithRoutes.indexOf(side())];
  question.again = () => answerPair(from, to, shown);
  say(asked, title, ...answer, sampleNote(routes), ...sidesWithout.map((each) => aside(each.advice)));
  return showRoutes(routes, trips, picked, places);
}

// The zones are given by their ids. `shown` is "both", "before" or "after".
export async function askPair(from, to, shown = "both") {
  await answerPair(from, to, shown);
  fitRoutes(scene);
}
