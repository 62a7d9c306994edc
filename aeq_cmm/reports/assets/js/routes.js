// Questions to a result's routes. `page/chains.py` explains how they are stored.
import { ids, offsetsOf, unpacked } from "./data.js";

// The stored links are those of the result. `rows` turns them into the map's.
async function decode(stored) {
  const routes = { ...stored, ...(await unpacked(stored.later)) }, { rows, choice, options, option, origin } = routes;
  const start = offsetsOf(routes.sizes), firstOption = offsetsOf(options), step = new Int32Array(start.at(-1));
  let forks = 0, rare = 0;
  const nextChoice = () => {
    const bits = (choice[forks >> 2] >> (2 * (forks++ & 3))) & 3;
    return bits < 3 ? bits : routes.rare[rare++];
  };
  for (let route = 0; route < origin.length; route++) {
    let last = rows.length + origin[route];
    for (let place = start[route]; place < start[route + 1]; place++) {
      last = option[firstOption[last] + (options[last] > 1 ? nextChoice() : 0)];
      step[place] = rows[last];
    }
  }
  const following = new Int32Array(ids.length).fill(-1);
  routes.following.forEach((next, link) => {
    const pieces = routes.pieces[link] ?? [rows[link]];
    pieces.forEach((piece, place) => { following[piece] = pieces[place + 1] ?? rows[next] ?? -1; });
  });
  const chain = Int32Array.from(following.keys()), inner = new Set(following);
  for (const first of following.keys()) {
    if (!inner.has(first)) for (let link = first; link >= 0; link = following[link]) chain[link] = first;
  }
  return { ...routes, following, start, step, chain };
}

export function routesOf(side) {
  side.decoded ??= decode(side.routes);
  return side.decoded;
}

const isOf = (routes, groups, index, group) => !group || routes.classes[groups[index]] === group;

// The vehicles of a class, or of all, that use any of some links: how many are `found`, their flow on every link, and
// their trips by pair, the most first.
export function usersOf(routes, links, group) {
  const { start, step, chain, flow, origin, destination, zones } = routes, wanted = new Uint8Array(chain.length);
  const byChain = new Float64Array(chain.length), pairs = new Map();
  for (const link of links) wanted[chain[link]] = 1;
  let found = 0;
  for (let route = 0; route < flow.length; route++) {
    let place = start[route];
    while (place < start[route + 1] && !wanted[step[place]]) place++;
    if (place === start[route + 1] || !isOf(routes, routes.group, route, group)) continue;
    for (place = start[route]; place < start[route + 1]; place++) byChain[step[place]] += flow[route];
    const pair = origin[route] * zones.length + destination[route];
    pairs.set(pair, (pairs.get(pair) ?? 0) + flow[route]);
    found += flow[route];
  }
  return {
    found,
    flows: Float64Array.from(ids, (_, link) => byChain[chain[link]] ?? 0),
    pairs: Array.from(pairs, ([pair, trips]) => ({ from: zones[Math.floor(pair / zones.length)], to: zones[pair % zones.length], trips }))
      .sort((a, b) => b.trips - a.trips),
  };
}

// The routes between two zones, by their ids, the busiest first. A share is of its class's trips.
export function routesBetween(routes, from, to, group) {
  const [origin, destination] = [from, to].map((id) => routes.zones.indexOf(id)), found = [];
  routes.flow.forEach((flow, route) => {
    if (routes.origin[route] !== origin || routes.destination[route] !== destination || !isOf(routes, routes.group, route, group)) return;
    const links = [];
    for (const first of routes.step.subarray(routes.start[route], routes.start[route + 1])) {
      for (let link = first; link >= 0; link = routes.following[link]) links.push(link);
    }
    found.push({ links, flow, share: flow / routes.trips[route], group: routes.classes[routes.group[route]] });
  });
  return found.sort((a, b) => b.flow - a.flow);
}

// All trips between two zones, with those on routes that the page lacks. It is null if the page cannot tell.
export function tripsBetween(routes, from, to, group, found) {
  const totals = routes.totals;
  if (!totals) {
    const byClass = new Map(found.map((route) => [route.group, route.flow / route.share]));
    return found.length || routes.count === routes.all ? [...byClass.values()].reduce((sum, trips) => sum + trips, 0) : null;
  }
  const [origin, destination] = [from, to].map((id) => routes.zones.indexOf(id));
  const counts = (pair) => totals.origin[pair] === origin && totals.destination[pair] === destination && isOf(routes, totals.group, pair, group);
  return totals.trips.reduce((sum, trips, pair) => sum + (counts(pair) ? trips : 0), 0);
}

// A class's time on a route in a result, with its delays at junctions. It is not finite if the class cannot drive it.
export function timeOf(side, links, group) {
  const rules = side.classes[group];
  if (!rules || links.some((link) => rules.closed[link])) return NaN;
  rules.delayAt ??= new Map(Array.from(rules.delay, (value, turn) => [`${rules.before[turn]} ${rules.after[turn]}`, value]));
  return links.reduce((sum, link, place) => sum + side.time[link] + (rules.delayAt.get(`${links[place - 1]} ${link}`) ?? 0), 0);
}
