// Answers on the map and beside it: who uses a link, and the routes between two zones.
import { WIDEST, bandsOf } from "./bands.js";
import { around, byId, data, element, figure, titleOf } from "./data.js";
import { key, keyTitle, show, showMeasure, swatch, widthKeys } from "./picture.js";
import { routesBetween, routesOf, usersOf } from "./routes.js";
import { fit } from "./view.js";
import { zoneOf } from "./zones.js";

const ROUTE_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000"]; // Okabe and Ito's
const STARTS = "#009e73aa", ENDS = "#e69f00aa", LISTED = 10;
export const side = () => data.sides[byId("side")?.value ?? 0];
export const question = { again: () => showMeasure(), answer: null };

const percent = (share) => `${figure(100 * share)}%`;
const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, ...[cell].flat())));
const paragraph = (text) => element("p", {}, text);

function say(title, ...parts) {
  const close = element("button", { onclick: forget, className: "close" }, "Clear");
  byId("answer").replaceChildren(close, element("h3", {}, title), ...parts);
  byId("help").hidden = true;
}

export function forget() {
  byId("answer").replaceChildren();
  byId("help").hidden = false;
  question.again = () => showMeasure();
  showMeasure();
}

export function tell(title, text, more) {
  question.again = () => showMeasure(more);
  say(title, paragraph(text));
  showMeasure(more);
}

export const figuresOf = (link) =>
  link < data.shown ? data.columns.slice(0, data.told).map(([label, values]) => `${label}: ${figure(values[link])}`) : [];

// [zone id, its share] at one end of some pairs, the largest first.
function endsOf(pairs, end, total) {
  const shares = new Map();
  for (const pair of pairs) shares.set(pair[end], (shares.get(pair[end]) ?? 0) + pair.trips / total);
  return [...shares].sort((a, b) => b[1] - a[1]);
}

const discsOf = (ends, colour) => ends.map(([id, share]) => [zoneOf.get(id), 40 * Math.sqrt(share), colour]);
const mainOf = (ends) => ends.slice(0, 3).map(([id, share]) => `${id} (${percent(share)})`).join(", ");

// A link that has traffic in only one of two results is asked of that one.
export async function askLink(link, keepSide) {
  const used = data.sides.findIndex((_, place) => data.columns[place][1][link] > 0);
  if (!keepSide && used >= 0 && !(data.columns[data.sides.indexOf(side())][1][link] > 0)) byId("side").value = used;
  if (!side().routes) return tell(`Link ${titleOf(link)}`, figuresOf(link).join(". "), { links: [link] });
  const { flows, pairs } = (question.answer = usersOf(await routesOf(side()), link)), total = flows[link];
  question.again = () => askLink(link, true);
  if (!total) {
    say(`Link ${titleOf(link)}`, paragraph(`No route on this page uses it in ${side().name}.`));
    return showMeasure({ links: [link] });
  }
  const rows = pairs.slice(0, LISTED).map(({ from, to, trips }) => {
    const pair = element("button", { onclick: () => goToPair(from, to), className: "plain" }, `${from} → ${to}`);
    return row("td", pair, figure(trips), percent(trips / total));
  });
  const whole = data.columns[data.sides.indexOf(side())][1][link];
  const part = side().routes.share < 1 - 1e-9 && whole ? `, of the ${figure(whole)} that use it,` : "";
  const [origins, destinations] = ["from", "to"].map((end) => endsOf(pairs, end, total));
  say(
    `Who uses link ${titleOf(link)}?`,
    paragraph(`${figure(total)} vehicles${part} in ${side().name}, between ${part && "at least "}${figure(pairs.length)} pairs of zones.`),
    paragraph(`Main origins: ${mainOf(origins)}.`),
    paragraph(`Main destinations: ${mainOf(destinations)}.`),
    element("table", {}, row("th", "From → to", "Vehicles", "Share"), ...rows),
  );
  const keys = [...widthKeys("Its traffic, each way", total), key(STARTS, "where it starts"), key(ENDS, "where it ends")];
  const discs = [...discsOf(origins, STARTS), ...discsOf(destinations, ENDS)].sort((a, b) => b[1] - a[1]);
  return show(bandsOf(flows, total, () => data.selected), keys, { links: [link], discs });
}

// Routes lie side by side, the busiest innermost, so that none hides another.
export async function askPair(from, to) {
  const title = `From zone ${from} to zone ${to}`, picked = [from, to].map((id) => zoneOf.get(id));
  if (!side().routes) return tell(title, `No routes were saved with ${side().name}.`, { picked });
  const routes = (question.answer = routesBetween(await routesOf(side()), from, to)), edge = new Map(), bands = [];
  const total = routes.reduce((sum, route) => sum + route.flow, 0), several = side().routes.classes.length > 1;
  const rows = routes.map(({ links, flow, share, group }, place) => {
    const colour = ROUTE_COLOURS[place] ?? "#8c959f", width = 0.5 + (WIDEST * flow) / total;
    for (const link of links) {
      bands.push({ link, width, colour, offset: (edge.get(link) ?? 0) + width / 2 });
      edge.set(link, (edge.get(link) ?? 0) + width);
    }
    return row("td", [swatch(colour), several ? `${place + 1}, ${group}` : `${place + 1}`], figure(flow), percent(share));
  });
  question.again = () => askPair(from, to);
  const table = element("table", {}, row("th", "Route", "Vehicles", "Share"), ...rows);
  say(title, ...(rows.length ? [paragraph(`In ${side().name}:`), table] : [paragraph(`This page has no route between them in ${side().name}.`)]));
  show(bands, [keyTitle("Routes, by their shares")], { picked });
  return routes;
}

export async function goToPair(from, to) {
  const routes = await askPair(from, to);
  if (routes?.length) fit(around(routes.flatMap((route) => route.links)), 1.3);
}
