// Answers on links: their figures, and who uses them.
// A `road` is what was asked about: { title, links, facts }, where the facts open the answer.
import { bandsOf, middleOf } from "./bands.js";
import { changesOf } from "./changes.js";
import { chooseSide, chosenClass, measure, side } from "./choices.js";
import { data, importedIds, oppositeOf, titleOf, zoneOf, zones } from "./data.js";
import { action, aside, element, list, paragraph, row } from "./elements.js";
import { roundKey, widthKeys } from "./legend.js";
import { addTo, figure, percent, sumOf } from "./numbers.js";
import { askPair, askZone } from "./pairs.js";
import { say } from "./panel.js";
import { show, showMeasure } from "./picture.js";
import { routesOf, usersOf } from "./routes.js";
import { question } from "./state.js";
import { zoneAround } from "./zones.js";

const STARTS = "#009e73aa";
const ENDS = "#e69f00aa";
const LARGEST_DISC = 40; // its radius, in pixels
const PAIRS_LISTED = 10;
const SAVED_BASE =
  "This is the base as it was saved. " +
  "The figures above are from solving it again on the scheme's routes, so they may differ.";
const FOR_EXACT = "For an exact answer, name the road under select_links in the assignment file, and run it again.";

// A result's flows of the chosen class, or of all if it has no such class.
function flowsOf(result) {
  const column = result.flows[chosenClass()] ?? result.flows[""];
  const [, values] = data.columns[column];
  return values;
}

const isUsed = (result, links) => links.some((link) => flowsOf(result)[link] > 0);
const busiestOf = (links, flows) => links.reduce((best, link) => (flows[link] > flows[best] ? link : best));
const vehiclesOf = (group) => (group ? `vehicles of ${group}` : "vehicles");
const figureIn = ([label, values], link) => `${label}: ${figure(values[link])}`;

function classFigures(link) {
  const group = chosenClass();
  const results = data.sides.filter((each) => group && group in each.flows);
  if (!results.length) return [];
  const figures = results.map((each) => figureIn(data.columns[each.flows[group]], link));
  return [...figures, "All classes together:"];
}

function spotFigures(link) {
  const spots = measure().spots?.places ?? [];
  const own = spots.filter((spot) => spot.links.includes(link));
  return own.flatMap((spot) => [`${spot.title}:`, ...spot.lines]);
}

export function linkFigures(link) {
  const imported = importedIds[link] ? [`Imported id: ${importedIds[link]}`] : [];
  const figures = data.columns.slice(0, data.told).map((column) => figureIn(column, link));
  return [...imported, ...changesOf(link), ...classFigures(link), ...figures, ...spotFigures(link)];
}

// The zones at one end of some pairs, as { id, share }, the largest first.
function endsOf(pairs, end, total) {
  const shares = new Map();
  for (const pair of pairs) addTo(shares, pair[end], pair.trips / total);
  const ends = Array.from(shares, ([id, share]) => ({ id, share }));
  return ends.sort((a, b) => b.share - a.share);
}

// Adds the users' `total`, which includes any on routes that the page lacks, and where they start and end.
// A link's flow tells how much the page's routes lack, unless it is that of a base that was solved again.
function summed(users, result, links) {
  const isPartial = result.routes.share < 1 - 1e-9;
  const isKnown = links.length === 1 && !result.isMatched;
  const total = isPartial && isKnown ? Math.max(flowsOf(result)[links[0]], users.found) : users.found;
  const origins = endsOf(users.pairs, "from", total);
  const destinations = endsOf(users.pairs, "to", total);
  return { ...users, total, origins, destinations, isLowerBound: isPartial && !isKnown };
}

function mainOf(ends) {
  const named = ends.slice(0, 3).map(({ id, share }) => `${id} (${percent(share)})`);
  return named.join(", ");
}

function hedgeOf(users, result) {
  if (users.isLowerBound) return "At least ";
  return result.isSample ? "About " : "";
}

function summaryOf(users, result, who) {
  const count = `${hedgeOf(users, result)}${figure(users.total)} ${who} in the period.`;
  const origins = `Their main origins are zones ${mainOf(users.origins)}`;
  return paragraph(`${count} ${origins}, and their main destinations ${mainOf(users.destinations)}.`);
}

function pairTable({ pairs, found, total }) {
  const line = (label, trips) => row("td", label, figure(trips), percent(trips / total));
  const button = ({ from, to }) => action(() => askPair(from, to), `${from} → ${to}`);
  const rows = pairs.slice(0, PAIRS_LISTED).map((pair) => line(button(pair), pair.trips));
  const others = pairs.slice(PAIRS_LISTED).map((pair) => pair.trips);
  if (others.length) rows.push(line(`${figure(others.length)} more pairs`, sumOf(others)));
  if (total > 1.001 * found) rows.push(line("On routes that this page lacks", total - found));
  return element("table", {}, row("th", "From → to", "Vehicles", "Share"), ...rows);
}

// Says that an answer comes from a sample, and sets its `flows` against the real one on the busiest of the links.
function sampleNote(result, links, flows) {
  const real = flowsOf(result);
  const busiest = busiestOf(links, real);
  const place = links.length > 1 ? "the busiest of these links" : "this link";
  const against = `It finds ${figure(flows[busiest])} on ${place}, whose real flow is ${figure(real[busiest])}. `;
  const check = result.isMatched ? "" : against;
  return aside(`This is an estimate from a sample of the travellers' routes. ${check}${FOR_EXACT}`);
}

function sayUsers({ title, links, facts }, users, result, who) {
  say(
    title,
    ...facts,
    element("h4", {}, `Who uses it in ${result.name}?`),
    result.isMatched ? paragraph(SAVED_BASE) : "",
    summaryOf(users, result, who),
    result.isSample ? sampleNote(result, links, users.flows) : "",
    pairTable(users),
  );
}

function discsOf(ends, colour) {
  return ends.map(({ id, share }) => ({ zone: zoneOf.get(id), radius: LARGEST_DISC * Math.sqrt(share), colour }));
}

function showUsers({ links }, { flows, found, origins, destinations }, result, who) {
  const bands = bandsOf(flows, found, () => data.selected);
  const keys = [
    ...widthKeys(`Its ${who} in ${result.name}, each way`, found),
    roundKey(STARTS, "where they start"),
    roundKey(ENDS, "where they end"),
  ];
  const discs = [...discsOf(origins, STARTS), ...discsOf(destinations, ENDS)];
  discs.sort((a, b) => b.radius - a.radius);
  show(bands, keys, { links, discs });
}

function whyNoUsers(result, links, who) {
  if (!isUsed(result, links)) return `No ${who} use it, in ${result.name}.`;
  if (!result.isSample) return `Its traffic is all on routes too small for this page, in ${result.name}.`;
  const source = `This page has the routes of a sample of the travellers in ${result.name}`;
  return `${source}, and none of those uses it, though others do. ${FOR_EXACT}`;
}

function answerWithoutUsers(road, reason) {
  question.again = () => answerUsers(road);
  say(road.title, ...road.facts, paragraph(reason));
  showMeasure({ links: road.links });
}

// Says who uses any of a road's links, in the chosen result.
async function answerUsers(road) {
  const result = side();
  const group = chosenClass();
  const who = vehiclesOf(group);
  if (!result.routes) {
    answerWithoutUsers(road, result.advice);
    return;
  }
  const routes = await routesOf(result);
  question.answer = usersOf(routes, road.links, group);
  if (!question.answer.found) {
    answerWithoutUsers(road, whyNoUsers(result, road.links, who));
    return;
  }
  const users = summed(question.answer, result, road.links);
  question.again = () => answerUsers(road);
  sayUsers(road, users, result, who);
  showUsers(road, users, result, who);
}

// A road that only the other result uses is answered for that one, unless the measure shows one result alone.
function askUsers(road) {
  const maySwitch = measure().side === undefined && !isUsed(side(), road.links);
  const user = data.sides.findIndex((result) => isUsed(result, road.links));
  if (maySwitch && user >= 0) chooseSide(user);
  return answerUsers(road);
}

function oppositeOffer(link) {
  const opposite = oppositeOf(link);
  if (opposite < 0) return "";
  return paragraph(action(() => askLink(opposite), "The other direction"));
}

function zoneOffer(link) {
  const zone = zoneAround(...middleOf(link));
  if (zone < 0) return "";
  const button = action(() => askZone(zone), `zone ${zones.id[zone]}`);
  return paragraph("It lies in ", button, ".");
}

export function askLink(link) {
  const facts = [list(linkFigures(link)), oppositeOffer(link), zoneOffer(link)];
  return askUsers({ title: `Link ${titleOf(link)}`, links: [link], facts });
}

export function askStreet(title, links) {
  const busiest = busiestOf(links, flowsOf(side()));
  const button = action(() => askLink(busiest), titleOf(busiest));
  const about = paragraph(`It has ${figure(links.length)} link directions. The busiest is `, button, ":");
  return askUsers({ title, links, facts: [about, list(linkFigures(busiest))] });
}
