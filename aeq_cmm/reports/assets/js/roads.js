// What the page says of a link or a street, before it says who uses it. The answer comes first.
import { changesOf } from "./changes.js";
import { chosenClass, measure } from "./choices.js";
import { compassOf, data, importedIds, oppositeOf } from "./data.js";
import { action, element, lead, list, row, table } from "./elements.js";
import { asShown, capitalised, figure, fixed, sumOf, vehicles } from "./numbers.js";

const before = data.sides[0];
const after = data.sides.at(-1);
const isComparison = before !== after;

const column = (place) => data.columns[place][1];
const ratioOf = (result) => column(result.load.voc);
const isOpen = (link) => after.has[link] && Number.isFinite(after.time[link]);

// A result's flows of the chosen class, or of all if it has no such class.
export const flowsOf = (result) => column(result.flows[chosenClass()] ?? result.flows[""]);

export const vehiclesOf = (group) => (group ? `vehicles of ${group}` : "vehicles");
export const firstBy = (links, valueOf) => links.reduce((best, link) => (valueOf(link) > valueOf(best) ? link : best));

// Sums and changes are those of the figures as they are shown, so that a table adds up.
const bothWays = (link) => [link, oppositeOf(link)].filter((each) => each >= 0);
const flowOn = (links, result) => sumOf(links.map((link) => asShown(flowsOf(result)[link] || 0)));
const changeOn = (links) => flowOn(links, after) - flowOn(links, before);

function spotLines(link) {
  const spots = measure().spots?.places ?? [];
  const own = spots.filter((spot) => spot.links.includes(link));
  return own.flatMap((spot) => [`${spot.title}:`, ...spot.lines]);
}

const fieldIn = ([label, values], link) => `${label}: ${figure(values[link])}`;

// The few lines of a link's tooltip.
export function linkLines(link) {
  const flows = data.sides.map((result) => data.columns[result.flows[chosenClass()] ?? result.flows[""]]);
  return [...changesOf(link), ...[...flows, data.columns[after.load.voc]].map((each) => fieldIn(each, link))];
}

export function linkFields(link) {
  const imported = importedIds[link] ? [`Imported id: ${importedIds[link]}`] : [];
  return list([...imported, ...data.columns.slice(0, data.told).map((each) => fieldIn(each, link))]);
}

// A row for each direction, and one for their sum. `ask` answers for a link.
function directionTable(link, ask) {
  const links = bothWays(link);
  const withPce = after.load.pce !== undefined;
  const flowHeadings = isComparison ? ["Before", "After", "Change"] : ["Vehicles"];
  const cells = (own) => [
    ...data.sides.map((result) => vehicles(flowOn(own, result))),
    ...(isComparison ? [vehicles(changeOn(own), true)] : []),
    ...(withPce ? [vehicles(sumOf(own.map((each) => asShown(column(after.load.pce)[each] || 0))))] : []),
    own.length > 1 ? "" : fixed(isOpen(own[0]) ? ratioOf(after)[own[0]] : NaN, 2),
  ];
  const rows = links.map((each) => row("td", action(() => ask(each), capitalised(compassOf(each))), ...cells([each])));
  if (links.length > 1) rows.push(Object.assign(row("td", "Both ways", ...cells(links)), { className: "sum" }));
  const ofAll = chosenClass() ? ", all" : "";
  const when = isComparison ? ` ${after.word}` : "";
  const loadHeadings = [...(withPce ? [`Car equiv.${when}${ofAll}`] : []), `V/C${when}`];
  return table(["", ...flowHeadings, ...loadHeadings], rows);
}

function linkSentence(link) {
  const who = vehiclesOf(chosenClass());
  const [was, now] = [before, after].map((result) => vehicles(flowOn([link], result)));
  if (isComparison) return `Its ${compassOf(link)} traffic goes from ${was} to ${now} ${who}.`;
  const ratio = ratioOf(after)[link];
  const load = Number.isFinite(ratio) ? `, and is at ${fixed(ratio, 2)} of its capacity` : "";
  return `It carries ${now} ${who} ${compassOf(link)}${load}.`;
}

export function linkFacts(link, ask) {
  const changes = changesOf(link).map((words) => `${words}. `);
  return [lead(...changes, linkSentence(link)), directionTable(link, ask), list(spotLines(link))];
}

// A two-way road counts once.
function kilometres(links) {
  const own = new Set(links);
  const metres = links.map((link) => (data.metres[link] || 0) / (own.has(oppositeOf(link)) ? 2 : 1));
  return `${figure(sumOf(metres) / 1000)} km`;
}

function loadSentence(links, ask) {
  const ratio = ratioOf(after);
  const open = links.filter(isOpen);
  if (!open.length) return isComparison ? "None of it is open after." : "None of it is open.";
  const worst = firstBy(open, (link) => ratio[link] || 0);
  const over = links.filter((link) => ratio[link] > 1);
  const highest = (result) => fixed(ratioOf(result)[firstBy(links, (link) => ratioOf(result)[link] || 0)], 2);
  const earlier = isComparison && flowOn(links, before) ? `, from ${highest(before)}` : "";
  const rest = over.length ? `, and ${kilometres(over)} is over capacity.` : ".";
  const part = action(() => ask(worst), "most loaded part");
  return ["Its ", part, ` is at ${highest(after)} of capacity${earlier}${rest}`];
}

// The link that the table shows: the most changed, or else the busiest. Both directions count together.
export function mainLinkOf(links) {
  const changed = firstBy(links, (link) => Math.abs(changeOn(bothWays(link))) + 1e-6 * flowOn([link], after));
  const busiest = firstBy(links, (link) => flowOn(bothWays(link), after) + 1e-6 * flowOn([link], after));
  return isComparison && changeOn(bothWays(changed)) ? changed : busiest;
}

export function streetFacts(links, ask) {
  const most = (result) => vehicles(Math.max(...links.map((link) => flowOn(bothWays(link), result))));
  const who = vehiclesOf(chosenClass()) + (links.some((link) => oppositeOf(link) >= 0) ? " both ways" : "");
  const flow = isComparison ? `${most(before)} ${who} before, and ${most(after)} after` : `${most(after)} ${who}`;
  const traffic = `It is ${kilometres(links)} long, and its busiest point has ${flow}. `;
  const caption = element("h4", {}, isComparison ? "Where it changes most" : "Where it is busiest");
  return [lead(traffic, ...[loadSentence(links, ask)].flat()), caption, directionTable(mainLinkOf(links), ask)];
}
