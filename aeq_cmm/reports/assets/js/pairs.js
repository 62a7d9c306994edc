// Answers on zones: one zone's figures, and the routes between two.
import { WIDEST } from "./bands.js";
import { around, data, element, figure } from "./data.js";
import { heading, key, swatch } from "./legend.js";
import { action, chosenClass, list, paragraph, percent, question, row, say, side, tell } from "./panel.js";
import { highlight, scene, show } from "./picture.js";
import { routesBetween, routesOf, timeOf, tripsBetween } from "./routes.js";
import { fit } from "./view.js";
import { zoneFigures, zoneOf, zones } from "./zones.js";

const ROUTE_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000"]; // Okabe and Ito's
const OTHER_ROUTES = "#8c959f";
const sidesWithRoutes = data.sides.filter((each) => each.routes);
const sampled = sidesWithRoutes.filter((each) => each.isSample).map((each) => each.name);
const FROM_SAMPLE = `These are the routes of a sample of the travellers in ${sampled.join(" and ")}. The pair's trips are exact, but the shares are rough, and routes may be missing.`;
const sumOf = (values) => values.reduce((sum, value) => sum + value, 0);

export function askZone(zone) {
  const id = zones.id[zone], earlier = scene.picked.length === 1 && scene.picked[0] !== zone && zones.id[scene.picked[0]];
  const routesTo = (from, to) => action(() => askPair(from, to), `Routes from zone ${from} to zone ${to}`);
  const next = earlier ? list([routesTo(earlier, id), routesTo(id, earlier)]) : paragraph("Choose a second zone for the routes between them.");
  const allClasses = chosenClass() && zones.measures.length ? paragraph("For all classes together:") : "";
  tell(`Zone ${id}`, [allClasses, list(zoneFigures(zone)), sidesWithRoutes.length ? next : ""], { picked: [zone] });
}

// Each route once, the busiest first, with what each result has on it in `bySide`.
function united(routesBySide) {
  const byPath = new Map();
  routesBySide.forEach((routes, place) => {
    for (const route of routes) {
      const path = `${route.links} ${route.group}`;
      if (!byPath.has(path)) byPath.set(path, { ...route, flow: 0, bySide: routesBySide.map(() => null) });
      byPath.get(path).bySide[place] = route;
      byPath.get(path).flow += route.flow;
    }
  });
  return [...byPath.values()].sort((a, b) => b.flow - a.flow).map((route, place) => ({ ...route, colour: ROUTE_COLOURS[place] ?? OTHER_ROUTES }));
}

// Routes lie side by side, the busiest innermost. With two results, A's lie on the left of the road and B's on its right.
// The routes that share a colour are one band, or their many least widths would outweigh the main routes.
function routeBands(routes, full) {
  return sidesWithRoutes.flatMap((_, place) => {
    const edge = new Map(), hand = place < sidesWithRoutes.length - 1 ? -1 : 1;
    return [...ROUTE_COLOURS, OTHER_ROUTES].flatMap((colour) => {
      const flows = new Map();
      for (const { links, bySide } of routes.filter((route) => route.colour === colour && route.bySide[place])) {
        for (const link of links) flows.set(link, (flows.get(link) ?? 0) + bySide[place].flow);
      }
      return Array.from(flows, ([link, flow]) => {
        const width = 0.5 + (WIDEST * flow) / full, inner = edge.get(link) ?? 1;
        edge.set(link, inner + width);
        return { link, width, colour, offset: hand * (inner + width / 2) };
      });
    });
  });
}

export function pickRoute(place) {
  scene.links = scene.routes[place].links;
  document.querySelectorAll("#answer .route").forEach((line, index) => line.classList.toggle("picked", index === place));
  highlight();
}

function routeTable(routes, trips) {
  const vehicles = (flow, place) => `${figure(flow)}${trips[place] ? ` (${percent(flow / trips[place])})` : ""}`;
  const rest = trips.map((total, place) => (total ?? 0) - sumOf(routes.map((route) => route.bySide[place]?.flow ?? 0)));
  const lacksSome = rest.map((flow, place) => trips[place] === null || flow > 1e-3 * trips[place]);
  const rows = routes.map(({ links, group, colour, bySide }, index) => {
    const title = action(() => pickRoute(index), swatch(colour), `${index + 1}`);
    const kilometres = sumOf(links.map((link) => data.metres[link])) / 1000;
    const cells = sidesWithRoutes.map((each, place) => {
      const time = timeOf(each, links, group), remark = Number.isFinite(time) ? `${figure(time)} ${data.timeUnit}` : "not open";
      const isUnknown = !bySide[place] && (lacksSome[place] || (each.isSample && trips[place] > 0)) && Number.isFinite(time);
      return [isUnknown ? "few or none" : vehicles(bySide[place]?.flow ?? 0, place), element("small", {}, remark)];
    });
    return Object.assign(row("td", [title, element("small", {}, `${group}, ${figure(kilometres)} km`)], ...cells), { className: "route" });
  });
  if (lacksSome.includes(true)) {
    const cells = rest.map((flow, place) => (trips[place] === null ? "not known" : vehicles(Math.max(flow, 0), place)));
    rows.push(row("td", "Smaller routes, not on this page", ...cells));
  }
  const headings = sidesWithRoutes.map((each) => (data.sides.length > 1 ? `Vehicles in ${each.letter}` : "Vehicles"));
  return element("table", {}, row("th", "Route", ...headings), ...rows);
}

function routeKeys(routes) {
  const keys = routes.slice(0, ROUTE_COLOURS.length).map(({ colour }, index) => key(colour, `route ${index + 1}`, 5));
  const others = routes.length > keys.length ? [key(OTHER_ROUTES, "the other routes", 5)] : [];
  const hands = sidesWithRoutes.length > 1 ? [heading("A is on the left of the way of travel, and B on the right")] : [];
  return [...hands, heading("Routes, as wide as their vehicles"), ...keys, ...others];
}

function whyNoRoutes(from, to, trips) {
  if (from === to) return "Trips within a zone use no road, so they have no route.";
  if (trips.some((total) => total === null)) return "This page keeps only the busiest routes, and none of this pair's. It may still have trips.";
  return "No trips were assigned between them.";
}

export async function askPair(from, to) {
  const group = chosenClass(), picked = [from, to].map((id) => zoneOf.get(id));
  const title = `From zone ${from} to zone ${to}${group && `, for ${group}`}`;
  if (!sidesWithRoutes.length) return tell(title, [paragraph(side().advice)], { picked });
  const stored = await Promise.all(sidesWithRoutes.map(routesOf));
  const bySide = stored.map((each) => routesBetween(each, from, to, group));
  const trips = stored.map((each, place) => tripsBetween(each, from, to, group, bySide[place]));
  const routes = united(bySide), lacking = data.sides.filter((each) => !each.routes).map((each) => paragraph(each.advice));
  question.answer = bySide[sidesWithRoutes.indexOf(side())];
  question.again = () => askPair(from, to);
  const note = sampled.length && routes.length ? element("p", { className: "quiet" }, FROM_SAMPLE) : "";
  say(title, note, trips.some(Boolean) ? routeTable(routes, trips) : paragraph(whyNoRoutes(from, to, trips)), ...lacking);
  show(routeBands(routes, Math.max(...trips)), routeKeys(routes), { picked, routes });
  const ends = picked.flatMap((zone) => zones.points[zone]);
  return fit(around(routes.flatMap((route) => route.links), ends), 1.3);
}
