// Questions to a result's routes. `page/routes.py` explains how they are stored.
import { ids, offsetsOf, unpacked } from "./data.js";

async function decode(stored) {
  const routes = { ...stored, ...(await unpacked(stored.later)) }, { following, choice, option, origin } = routes;
  const start = offsetsOf(routes.sizes), firstOption = offsetsOf(routes.options), step = new Int32Array(choice.length);
  for (let route = 0; route < origin.length; route++) {
    let last = following.length + origin[route];
    for (let place = start[route]; place < start[route + 1]; place++) step[place] = last = option[firstOption[last] + choice[place]];
  }
  const chain = Int32Array.from(following.keys()), inner = new Set(following);
  for (const first of following.keys()) {
    if (!inner.has(first)) for (let link = first; link >= 0; link = following[link]) chain[link] = first;
  }
  return { ...routes, start, step, chain };
}

export function routesOf(side) {
  side.decoded ??= decode(side.routes);
  return side.decoded;
}

// The vehicles that use a link: their flow on every link, and their trips by pair, the most first.
export function usersOf(routes, link) {
  const { start, step, chain, flow, origin, destination, zones } = routes, wanted = chain[link] ?? -1;
  const byChain = new Float64Array(chain.length), pairs = new Map();
  for (let route = 0, place = step.indexOf(wanted); place >= 0; place = step.indexOf(wanted, start[route + 1])) {
    while (start[route + 1] <= place) route++;
    for (let each = start[route]; each < start[route + 1]; each++) byChain[step[each]] += flow[route];
    const key = origin[route] * zones.length + destination[route];
    pairs.set(key, (pairs.get(key) ?? 0) + flow[route]);
  }
  return {
    flows: Float64Array.from(ids, (_, row) => byChain[chain[row]] ?? 0),
    pairs: Array.from(pairs, ([key, trips]) => ({ from: zones[Math.floor(key / zones.length)], to: zones[key % zones.length], trips }))
      .sort((a, b) => b.trips - a.trips),
  };
}

// The routes between two zones, by their ids, the busiest first. A share is of its class's trips.
export function routesBetween(routes, from, to) {
  const [origin, destination] = [from, to].map((id) => routes.zones.indexOf(id)), found = [];
  routes.flow.forEach((flow, route) => {
    if (routes.origin[route] !== origin || routes.destination[route] !== destination) return;
    const links = [];
    for (const first of routes.step.subarray(routes.start[route], routes.start[route + 1])) {
      for (let link = first; link >= 0; link = routes.following[link]) links.push(link);
    }
    found.push({ links, flow, share: flow / routes.trips[route], group: routes.classes[routes.group[route]] });
  });
  return found.sort((a, b) => b.flow - a.flow);
}
