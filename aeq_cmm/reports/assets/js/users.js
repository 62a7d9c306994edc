// Answers on links, and who uses them.
// A `road` is { asked, title, links, facts, fields }. `facts` makes what opens the answer, and `fields` ends it.
import { bandsOf, middleOf } from "./bands.js";
import { chooseSide, chosenClass, measure, side } from "./choices.js";
import { data, idOf, ids, roadOf, zoneOf, zones } from "./data.js";
import { action, aside, element, fold, paragraph, row, table } from "./elements.js";
import { heading, key, widthKeys } from "./legend.js";
import { addTo, figure, fixed, percent, sumOf, vehicles } from "./numbers.js";
import { askPair, askZone } from "./pairs.js";
import { overflows, say } from "./panel.js";
import { show, showMeasure } from "./picture.js";
import { firstBy, flowsOf, linkFacts, linkFields, mainLinkOf, streetFacts, vehiclesOf } from "./roads.js";
import { routesOf, usersOf } from "./routes.js";
import { question } from "./state.js";
import { zoneAround } from "./zones.js";

const STARTS = "#009e73aa";
const ENDS = "#e69f00aa";
const LARGEST_DISC = 34; // its radius, in pixels
const PAIRS_LISTED = 10;
const SAVED_BASE =
  "This is the base as it was saved. " +
  "The figures above are from solving it again on the scheme's routes, so they may differ.";
const FOR_EXACT = "For an exact answer, name the road under select_links in the assignment file, and run it again.";

const isUsed = (result, links) => links.some((link) => flowsOf(result)[link] > 0);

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
  return `${named.length > 1 ? "zones" : "zone"} ${named.join(", ")}`;
}

function hedgeOf(users, result) {
  if (users.isLowerBound) return "At least ";
  return result.isSample ? "About " : "";
}

function summaryOf(users, result, who) {
  const count = `${hedgeOf(users, result)}${vehicles(users.total)} ${who} in the period`;
  return paragraph(`${count}, most from ${mainOf(users.origins)}, and to ${mainOf(users.destinations)}.`);
}

function pairTable({ pairs, found, total }) {
  const decimals = pairs[0].trips < 20 ? 1 : 0;
  const line = (label, trips) => row("td", label, fixed(trips, decimals), `${fixed((100 * trips) / total, 1)}%`);
  const button = ({ from, to }) => action(() => askPair(from, to), `${from} → ${to}`);
  const rows = pairs.slice(0, PAIRS_LISTED).map((pair) => line(button(pair), pair.trips));
  const others = pairs.slice(PAIRS_LISTED).map((pair) => pair.trips);
  if (others.length) rows.push(line(`${figure(others.length)} more pairs`, sumOf(others)));
  if (total > 1.001 * found) rows.push(line("On routes that this page lacks", total - found));
  return Object.assign(table(["From → to", "Vehicles", "Share"], rows), { className: "pairs" });
}

// Says that an answer comes from a sample, and sets its `flows` against the real one on the busiest of the links.
function sampleNote(result, links, flows) {
  const real = flowsOf(result);
  const busiest = firstBy(links, (link) => real[link]);
  const place = links.length > 1 ? "the busiest of these links" : "this link";
  const against = ` It finds ${vehicles(flows[busiest])} on ${place}, whose real flow is ${vehicles(real[busiest])}.`;
  return aside(`This is an estimate from a sample of the travellers' routes.${result.isMatched ? "" : against}`);
}

// The table of pairs is folded away only if the panel has no room for it.
function sayUsers({ asked, title, links, facts, fields }, users, result, who) {
  const pairs = Object.assign(fold("Its main pairs of zones", pairTable(users)), { open: true });
  say(
    asked,
    title,
    ...facts(),
    element("h4", {}, `Who uses it ${result.word}`.trim() + "?"),
    summaryOf(users, result, who),
    result.isMatched ? aside(SAVED_BASE) : "",
    result.isSample ? sampleNote(result, links, users.flows) : "",
    pairs,
    fields,
  );
  pairs.open = !overflows();
}

function discsOf(ends, colour) {
  return ends.map(({ id, share }) => ({ zone: zoneOf.get(id), radius: LARGEST_DISC * Math.sqrt(share), colour }));
}

// The widest band is the most that they put on one link. On a long street, that is far less than all of them.
function showUsers({ links }, { flows, origins, destinations }, result, who) {
  const full = flows.reduce((most, flow) => Math.max(most, flow));
  const bands = bandsOf(flows, full, () => data.selected);
  const keys = [
    ...widthKeys(`Its ${who} ${result.word}`.trim() + ", each way", full, data.selected),
    heading("Their zones"),
    key(STARTS, "where they start", 11, "disc"),
    key(ENDS, "where they end", 11, "disc"),
  ];
  const discs = [...discsOf(origins, STARTS), ...discsOf(destinations, ENDS)];
  discs.sort((a, b) => b.radius - a.radius);
  show(bands, keys, { links, discs });
}

function whyNoUsers(result, links, who) {
  if (!isUsed(result, links)) return `No ${who} use it ${result.word}`.trim() + ".";
  if (!result.isSample) return "Its traffic is all on routes too small for this page.";
  const source = `This page has the routes of a sample of the travellers in ${result.name}`;
  return `${source}, and none of those uses it, though others do. ${FOR_EXACT}`;
}

function answerWithoutUsers(road, reason) {
  question.again = () => answerUsers(road);
  say(road.asked, road.title, ...road.facts(), aside(reason), road.fields);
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

function zoneOffer(link) {
  const zone = zoneAround(...middleOf(link));
  if (zone < 0) return "";
  const button = action(() => askZone(zone), `zone ${zones.id[zone]}`);
  return paragraph("It lies in ", button, ".");
}

export function askLink(link) {
  const id = `Link ${idOf(link)}`;
  return askUsers({
    asked: { link: ids[link] },
    title: roadOf(link) ? [roadOf(link), id] : id,
    links: [link],
    facts: () => linkFacts(link, askLink),
    fields: fold("All its fields", linkFields(link), zoneOffer(link)),
  });
}

export function askStreet(asked, title, links) {
  const main = mainLinkOf(links);
  const fields = fold(`All the fields of link ${idOf(main)}`, linkFields(main));
  return askUsers({ asked, title, links, facts: () => streetFacts(links, askLink), fields });
}
