"""The table of route generators, and the loop that runs one over many OD pairs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.routes.network import CompressedGraph
from aeq_cmm.engine.routes.sets import RouteSets, Steps, extended, insert, no_routes, open_steps, with_room
from aeq_cmm.engine.routes.turning import drop_senseless
from aeq_cmm.engine.search.a_star import Search, new_search
from aeq_cmm.engine.search.bfsle import bfsle, new_trials
from aeq_cmm.engine.search.draws import LANES
from aeq_cmm.engine.search.k_shortest import k_shortest, new_branches
from aeq_cmm.engine.search.link_penalty import link_penalty, new_penalties
from aeq_cmm.engine.search.sampled import Sampling, batches_for, sample
from aeq_cmm.engine.search.tree import fill_tree, follow_tree, new_tree, whole_costs

# What `fewest-links` charges for a link. All real costs together weigh less than half of it, so they only break ties.
_COST_PER_LINK = 2.0**32


@dataclass(frozen=True)
class Generation:
    """How a class's first routes are found."""

    method: str = "k-shortest"
    k: int = 5
    max_detour: float | None = None
    penalty: float = 1.2
    seed: int = 0


class Generator(NamedTuple):
    """A kernel that finds routes from some origins to the search's destination, and a function to make its scratch."""

    find: Callable[[Search, Any, Ints, Floats, Steps, Ints], int]
    scratch: Callable[[Search, Generation], Any]
    counts_links: bool = False


def _branches(search: Search, generation: Generation) -> Any:
    return new_branches(len(search.excess), generation.k)


def _penalties(search: Search, generation: Generation) -> Any:
    return new_penalties(search, generation.k, generation.penalty)


def _trials(search: Search, generation: Generation) -> Any:
    return new_trials(search, generation.k)


GENERATORS = {
    "k-shortest": Generator(k_shortest, _branches),
    "link-penalty": Generator(link_penalty, _penalties),
    "bfsle": Generator(bfsle, _trials),
    "fewest-links": Generator(k_shortest, _branches, counts_links=True),
}

# These two methods draw travellers instead of using a generator.
SAMPLED = "sampled"
ALL = "all"  # Its few sampled routes carry no trips. They only guide its steps.
DRAWING = (SAMPLED, ALL)

METHODS = dict.fromkeys(GENERATORS, 5) | {"fewest-links": 20, SAMPLED: 20, ALL: 6}  # each method's default k


def _by_destination(destination: Ints) -> Iterator[tuple[int, slice]]:
    """Yield each destination with the slice of its pairs."""
    boundaries = np.flatnonzero(np.diff(destination, prepend=-1, append=-1)).tolist()
    for first, end in pairwise(boundaries):
        yield int(destination[first]), slice(first, end)


def generate(
    graph: CompressedGraph,
    cost: Floats,  # [arc] at free flow
    origin: Ints,
    destination: Ints,
    generation: Generation,
    sets: RouteSets,
    wanted: Ints,
    sampling: Sampling | None = None,
) -> RouteSets:
    """Generate routes for the wanted pairs only, on steps that extend those of `sets`.

    Pairs are sorted by destination and must be connected.
    """
    if not len(wanted):
        return sets._replace(start=np.zeros_like(sets.start), first=sets.first[:0])
    room = generation.k * (8 * len(origin) + 4 * len(graph.network.out_start))
    steps = open_steps(sets.arc, sets.following, room)
    routes = np.zeros((len(wanted), generation.k), np.int32)  # [pair, route] its first step, or 0 for no route
    ends = (origin[wanted], destination[wanted])
    if sampling is None:
        steps = _search(graph, cost, *ends, generation, steps, routes)
        steps = _replace_senseless(graph, cost, *ends, generation, steps, routes)
    else:
        sampling = sampling._replace(quota=sampling.quota[wanted])
        steps = _sample(sampling, cost, *ends, generation, steps, routes)
        drop_senseless(graph, steps, routes)
    added = np.zeros(len(origin), np.int64)
    added[wanted] = np.count_nonzero(routes, axis=1)
    return extended(no_routes(len(origin)), steps, added, routes[routes > 0])[0]


def _search(
    graph: CompressedGraph,
    cost: Floats,
    origin: Ints,
    destination: Ints,
    generation: Generation,
    steps: Steps,
    routes: Ints,
) -> Steps:
    """Fill routes[pair, route] by running the generator. Return the steps, which may have moved to larger arrays."""
    generator = GENERATORS[generation.method]
    search_cost = whole_costs(cost)[0]
    if generator.counts_links:
        tie_break = np.floor(search_cost * (_COST_PER_LINK / 4 / max(search_cost.sum(), 1.0)))
        search_cost = np.diff(graph.link_start) * _COST_PER_LINK + tie_break
    search = new_search(graph.network, new_tree(graph.network), search_cost)
    scratch = generator.scratch(search, generation)
    for zone, pairs in _by_destination(destination):
        fill_tree(graph.network, search_cost, zone, search.tree)
        # [origin] how much more than the shortest route another route may cost
        slack = np.full(pairs.stop - pairs.start, _COST_PER_LINK / 2 if generator.counts_links else np.inf)
        if generation.max_detour is not None and not generator.counts_links:
            slack = search.tree.distance[origin[pairs]] * (generation.max_detour - 1 + 1e-8)
        done = 0
        while True:
            done += generator.find(search, scratch, origin[pairs][done:], slack[done:], steps, routes[pairs][done:])
            if done == len(slack):
                break
            steps = with_room(steps, len(steps.arc))
    return steps


def _replace_senseless(
    graph: CompressedGraph,
    cost: Floats,
    origin: Ints,
    destination: Ints,
    generation: Generation,
    steps: Steps,
    routes: Ints,
) -> Steps:
    """Drop routes that have a needless loop, and look for others to replace them.

    A pair that is left short, and may have more routes, is searched again for twice as many, up to 64 times k.
    """
    pairs = np.arange(len(routes))
    candidates = routes
    while True:
        may_have_more = candidates[:, -1] > 0
        lost_routes = drop_senseless(graph, steps, candidates)
        short = lost_routes & may_have_more & (np.count_nonzero(candidates, axis=1) < generation.k)
        if graph.split:
            routes[pairs] = _close_gaps(candidates)[:, : generation.k]
        if not short.any() or candidates.shape[1] >= 64 * generation.k:
            return steps
        pairs = pairs[short]
        wider_search = replace(generation, k=2 * candidates.shape[1])
        candidates = np.zeros((len(pairs), wider_search.k), np.int32)
        steps = _search(graph, cost, origin[pairs], destination[pairs], wider_search, steps, candidates)


def _close_gaps(routes: Ints) -> Ints:
    """Return routes[pair, route] with the zeros moved to the end of each row."""
    return np.take_along_axis(routes, np.argsort(routes == 0, axis=1, kind="stable"), axis=1)


def _sample(
    sampling: Sampling,
    cost: Floats,
    origin: Ints,
    destination: Ints,
    generation: Generation,
    steps: Steps,
    routes: Ints,
) -> Steps:
    """Fill routes[pair, route] from drawn travellers. Return the steps, which may have moved to larger arrays.

    Where `max_detour` rules out every route that was drawn, a pair takes its shortest route at free flow.
    """
    forest, zone_id, quota = sampling
    tree = new_tree(forest.network)
    batches = batches_for(generation.k)
    path = np.empty(len(forest.place), np.int32)
    work = path, np.empty(len(forest.arc), np.int32)
    for zone, pairs in _by_destination(destination):
        origins = origin[pairs]
        quotas = quota[pairs]
        limit = np.full(len(origins), np.inf)
        count = np.zeros(len(origins), np.int64)
        if generation.max_detour is not None:
            fill_tree(forest.network, cost, zone, tree)
            limit = tree.distance[origins] * (generation.max_detour + 1e-8)
        # The routes of one tree add at most one step for each node.
        steps = with_room(steps, (batches * LANES + 2) * len(path))
        sample(forest, zone, zone_id[zone], batches, origins, quotas, cost, limit, *work, steps, routes[pairs], count)
        for index in np.flatnonzero(count == 0):
            length = follow_tree(forest.network, tree, origins[index], path, 0)
            routes[pairs][index, 0] = insert(steps, path, length)
    return steps
