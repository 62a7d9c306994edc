// Questions to a result's routes. `map/chains.py` explains how they are stored.
// A route's steps are step[start[route]] onward. Each is the first link of a chain, and `following` gives the rest.
import { ids } from "./data.js";
import { addTo, sumOf } from "./numbers.js";
import { offsetsOf, unpacked } from "./unpacking.js";

const RARE = 3; // these two bits mean that the choice is the next of `rare`
const decoded = new Map(); // by result
const delays = new Map(); // by a class's rules

// Returns a function that gives the choice at each fork in turn. A byte holds four.
function choiceReader({ choice, rare }) {
  let forksRead = 0;
  let rareRead = 0;
  return () => {
    const byte = choice[forksRead >> 2];
    const shift = 2 * (forksRead & 3);
    const bits = (byte >> shift) & 3;
    forksRead++;
    return bits === RARE ? rare[rareRead++] : bits;
  };
}

// The stored links are those of the result. `rows` turns them into the map's.
function stepsOf(stored, start) {
  const { rows, options, option, origin } = stored;
  const firstOption = offsetsOf(options);
  const nextChoice = choiceReader(stored);
  const step = new Int32Array(start.at(-1));
  for (let route = 0; route < origin.length; route++) {
    let last = rows.length + origin[route];
    for (let place = start[route]; place < start[route + 1]; place++) {
      const choice = options[last] > 1 ? nextChoice() : 0;
      last = option[firstOption[last] + choice];
      step[place] = rows[last];
    }
  }
  return step;
}

// For each of the map's links, the next in its chain, or -1. A stored link may be several `pieces` on the map.
function followingOf({ following: stored, pieces, rows }) {
  const following = new Int32Array(ids.length).fill(-1);
  stored.forEach((next, link) => {
    const own = pieces[link] ?? [rows[link]];
    own.forEach((piece, place) => {
      following[piece] = own[place + 1] ?? rows[next] ?? -1;
    });
  });
  return following;
}

// For each link, the first of its chain.
function chainsOf(following) {
  const chain = Int32Array.from(following.keys());
  const inner = new Set(following);
  for (const first of following.keys()) {
    if (inner.has(first)) continue;
    for (let link = first; link >= 0; link = following[link]) chain[link] = first;
  }
  return chain;
}

async function decode(packed) {
  const arrays = await unpacked(packed.later);
  const stored = { ...packed, ...arrays };
  const start = offsetsOf(stored.sizes);
  const step = stepsOf(stored, start);
  const following = followingOf(stored);
  return { ...stored, start, step, following, chain: chainsOf(following) };
}

// Promises a result's routes, which are decoded once.
export function routesOf(result) {
  if (!decoded.has(result)) decoded.set(result, decode(result.routes));
  return decoded.get(result);
}

// Whether the class with some index counts as `group`, which is empty for all classes.
const isOf = (routes, index, group) => !group || routes.classes[index] === group;

function usesAny({ start, step }, route, isWanted) {
  for (let place = start[route]; place < start[route + 1]; place++) {
    if (isWanted[step[place]]) return true;
  }
  return false;
}

// The keys of `byPair` are origin × the number of zones + destination.
function pairsOf(byPair, zones) {
  const pairs = Array.from(byPair, ([pair, trips]) => {
    const from = zones[Math.floor(pair / zones.length)];
    const to = zones[pair % zones.length];
    return { from, to, trips };
  });
  return pairs.sort((a, b) => b.trips - a.trips);
}

// The vehicles of a class, or of all, that use any of some links: how many are `found`, their flow on every link, and
// their trips by pair, the most first.
export function usersOf(routes, links, group) {
  const { start, step, chain, flow, origin, destination, zones } = routes;
  const isWanted = new Uint8Array(chain.length);
  for (const link of links) isWanted[chain[link]] = 1;
  const byChain = new Float64Array(chain.length);
  const byPair = new Map();
  let found = 0;
  for (let route = 0; route < flow.length; route++) {
    if (!usesAny(routes, route, isWanted) || !isOf(routes, routes.group[route], group)) continue;
    for (let place = start[route]; place < start[route + 1]; place++) byChain[step[place]] += flow[route];
    addTo(byPair, origin[route] * zones.length + destination[route], flow[route]);
    found += flow[route];
  }
  const flows = Float64Array.from(ids, (_, link) => byChain[chain[link]] ?? 0);
  return { found, flows, pairs: pairsOf(byPair, zones) };
}

function linksOf({ start, step, following }, route) {
  const links = [];
  for (const first of step.subarray(start[route], start[route + 1])) {
    for (let link = first; link >= 0; link = following[link]) links.push(link);
  }
  return links;
}

// The rows of a table, of routes or of totals, that join two zones and are of a class.
function rowsBetween(routes, table, from, to, group) {
  const origin = routes.zones.indexOf(from);
  const destination = routes.zones.indexOf(to);
  const rows = [];
  for (let row = 0; row < table.origin.length; row++) {
    const isPair = table.origin[row] === origin && table.destination[row] === destination;
    if (isPair && isOf(routes, table.group[row], group)) rows.push(row);
  }
  return rows;
}

// The routes between two zones, by their ids, the busiest first. A share is of its class's trips.
export function routesBetween(routes, from, to, group) {
  const found = rowsBetween(routes, routes, from, to, group).map((route) => ({
    links: linksOf(routes, route),
    flow: routes.flow[route],
    share: routes.flow[route] / routes.trips[route],
    group: routes.classes[routes.group[route]],
  }));
  return found.sort((a, b) => b.flow - a.flow);
}

// All trips between two zones, with those on routes that the page lacks. It is null if the page cannot tell.
export function tripsBetween(routes, from, to, group, found) {
  const { totals } = routes;
  if (totals) {
    const rows = rowsBetween(routes, totals, from, to, group);
    return sumOf(rows.map((row) => totals.trips[row]));
  }
  if (!found.length && routes.count !== routes.all) return null;
  const byClass = new Map(found.map((route) => [route.group, route.flow / route.share]));
  return sumOf([...byClass.values()]);
}

const turnKey = (before, after) => `${before} ${after}`;

function delaysOf(rules) {
  if (!delays.has(rules)) {
    const entries = Array.from(rules.delay, (delay, turn) => [turnKey(rules.before[turn], rules.after[turn]), delay]);
    delays.set(rules, new Map(entries));
  }
  return delays.get(rules);
}

// A class's time on a route in a result, with its delays at junctions. It is not finite if the class cannot drive it.
export function timeOf(result, links, group) {
  const rules = result.classes[group];
  if (!rules || links.some((link) => rules.closed[link])) return NaN;
  const delayAt = delaysOf(rules);
  let time = 0;
  links.forEach((link, place) => {
    time += result.time[link];
    time += delayAt.get(turnKey(links[place - 1], link)) ?? 0;
  });
  return time;
}
