// Answers on links: their figures, and who uses them.
import { bandsOf, middleOf } from "./bands.js";
import { changesOf } from "./changes.js";
import { byId, data, element, figure, ids, importedIds, titleOf } from "./data.js";
import { key, widthKeys } from "./legend.js";
import { askPair, askZone } from "./pairs.js";
import { action, chosenClass, list, paragraph, percent, question, row, say, side, tell } from "./panel.js";
import { measure, show, showMeasure } from "./picture.js";
import { routesOf, usersOf } from "./routes.js";
import { zoneAround, zoneOf, zones } from "./zones.js";

const STARTS = "#009e73aa", ENDS = "#e69f00aa", PAIRS_LISTED = 10;
const SAVED_BASE = "This is the base as it was saved. The figures above are from solving it again on the scheme's routes, so they may differ.";
const FOR_EXACT = "For an exact answer, name the road under select_links in the assignment file, and run it again.";
const flowsOf = (result, group = chosenClass()) => data.columns[result.flows[group] ?? result.flows[""]][1];

export function linkFigures(link) {
  const line = ([label, values]) => `${label}: ${figure(values[link])}`, group = chosenClass();
  const ofClass = data.sides.filter((each) => group && group in each.flows).map((each) => line(data.columns[each.flows[group]]));
  const spots = measure().spots?.places.filter((spot) => spot.links.includes(link)) ?? [];
  return [
    ...(importedIds[link] ? [`Imported id: ${importedIds[link]}`] : []),
    ...changesOf(link),
    ...(ofClass.length ? [...ofClass, "All classes together:"] : []),
    ...data.columns.slice(0, data.told).map(line),
    ...spots.flatMap((spot) => [`${spot.title}:`, ...spot.lines]),
  ];
}

// [zone id, its share] at one end of some pairs, the largest first.
function endsOf(pairs, end, total) {
  const shares = new Map();
  for (const pair of pairs) shares.set(pair[end], (shares.get(pair[end]) ?? 0) + pair.trips / total);
  return [...shares].sort((a, b) => b[1] - a[1]);
}

const discsOf = (ends, colour) => ends.map(([id, share]) => [zoneOf.get(id), 40 * Math.sqrt(share), colour]);
const mainOf = (ends) => ends.slice(0, 3).map(([id, share]) => `${id} (${percent(share)})`).join(", ");

// `total` includes any vehicles on routes that the page lacks.
function pairTable(pairs, found, total) {
  const line = (label, trips) => row("td", label, figure(trips), percent(trips / total));
  const rows = pairs.slice(0, PAIRS_LISTED).map(({ from, to, trips }) => line(action(() => askPair(from, to), `${from} → ${to}`), trips));
  const others = pairs.slice(PAIRS_LISTED);
  if (others.length) rows.push(line(`${figure(others.length)} more pairs`, others.reduce((sum, pair) => sum + pair.trips, 0)));
  if (total > 1.001 * found) rows.push(line("On routes that this page lacks", total - found));
  return element("table", {}, row("th", "From → to", "Vehicles", "Share"), ...rows);
}

// Says that an answer comes from a sample, and sets the sample's `flows` against the real one on the busiest of the links.
function sampleNote(result, links, flows) {
  const real = flowsOf(result), busiest = links.reduce((best, link) => (real[link] > real[best] ? link : best));
  const place = links.length > 1 ? "the busiest of these links" : "this link";
  const against = result.isMatched ? "" : `It finds ${figure(flows[busiest])} on ${place}, whose real flow is ${figure(real[busiest])}. `;
  return element("p", { className: "quiet" }, `This is an estimate from a sample of the travellers' routes. ${against}${FOR_EXACT}`);
}

// Says who uses any of some links, after the `facts` on them.
async function askUsers(title, links, facts, keepSide) {
  const isUsed = (result) => links.some((link) => flowsOf(result)[link] > 0);
  const maySwitch = !keepSide && measure().side === undefined;
  if (maySwitch && !isUsed(side()) && data.sides.some(isUsed)) byId("side").value = data.sides.findIndex(isUsed);
  const result = side(), group = chosenClass(), who = group ? `vehicles of ${group}` : "vehicles";
  const again = () => askUsers(title, links, facts, true);
  if (!result.routes) {
    tell(title, [...facts, paragraph(result.advice)], { links });
    return Object.assign(question, { again });
  }
  const { flows, pairs, found } = (question.answer = usersOf(await routesOf(result), links, group));
  // A link's flow tells how much the page's routes lack, unless it is that of a base that was solved again.
  const isPartial = result.routes.share < 1 - 1e-9, isKnown = links.length === 1 && !result.isMatched;
  const total = isPartial && isKnown ? Math.max(flowsOf(result)[links[0]], found) : found;
  question.again = again;
  if (!found && result.isSample && isUsed(result)) {
    const reason = `This page has the routes of a sample of the travellers in ${result.name}, and none of those uses it, though others do.`;
    say(title, ...facts, paragraph(`${reason} ${FOR_EXACT}`));
    return showMeasure({ links });
  }
  if (!found) {
    const reason = isUsed(result) ? "Its traffic is all on routes too small for this page" : `No ${who} use it`;
    say(title, ...facts, paragraph(`${reason}, in ${result.name}.`));
    return showMeasure({ links });
  }
  const [origins, destinations] = ["from", "to"].map((end) => endsOf(pairs, end, total));
  const hedge = result.isSample ? "About " : "";
  const count = `${isPartial && !isKnown ? "At least " : hedge}${figure(total)} ${who}`;
  say(
    title,
    ...facts,
    element("h4", {}, `Who uses it in ${result.name}?`),
    result.isMatched ? paragraph(SAVED_BASE) : "",
    paragraph(`${count} in the period. Their main origins are zones ${mainOf(origins)}, and their main destinations ${mainOf(destinations)}.`),
    result.isSample ? sampleNote(result, links, flows) : "",
    pairTable(pairs, found, total),
  );
  const keys = [...widthKeys(`Its ${who} in ${result.name}, each way`, found), key(STARTS, "where they start", 11, true), key(ENDS, "where they end", 11, true)];
  const discs = [...discsOf(origins, STARTS), ...discsOf(destinations, ENDS)].sort((a, b) => b[1] - a[1]);
  return show(bandsOf(flows, found, () => data.selected), keys, { links, discs });
}

export function askLink(link) {
  const opposite = ids.indexOf(ids[link][0] === "-" ? ids[link].slice(1) : `-${ids[link]}`);
  const turnRound = opposite < 0 ? [] : [paragraph(action(() => askLink(opposite), "The other direction"))];
  const zone = zoneAround(...middleOf(link));
  const inZone = zone < 0 ? [] : [paragraph("It lies in ", action(() => askZone(zone), `zone ${zones.id[zone]}`), ".")];
  return askUsers(`Link ${titleOf(link)}`, [link], [list(linkFigures(link)), ...turnRound, ...inZone]);
}

export function askStreet(title, links) {
  const flow = flowsOf(side()), busiest = links.reduce((best, link) => (flow[link] > flow[best] ? link : best));
  const about = paragraph(`It has ${figure(links.length)} link directions. The busiest is `, action(() => askLink(busiest), titleOf(busiest)), ":");
  return askUsers(title, links, [about, list(linkFigures(busiest))]);
}
