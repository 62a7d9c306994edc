"""The table of route generators, and the loop that runs one over many OD pairs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.engine.routes.network import CompressedGraph
from aeq_cmm.engine.routes.sets import RouteSets, Steps, extended, insert, no_routes, open_steps, with_room
from aeq_cmm.engine.routes.turning import drop_senseless
from aeq_cmm.engine.search.a_star import Search, new_search
from aeq_cmm.engine.search.bfsle import bfsle, new_trials
from aeq_cmm.engine.search.k_shortest import k_shortest, new_branches
from aeq_cmm.engine.search.link_penalty import link_penalty, new_penalties
from aeq_cmm.engine.search.sampled import Sampling, draws_for, sample
from aeq_cmm.engine.search.tree import fill_tree, follow_tree, new_tree, whole_costs

_LINK = 2.0**32  # what `fewest-links` charges for a link; all real costs together weigh less than half of it


@dataclass(frozen=True)
class Generation:
    """How a class's first routes are found."""

    method: str = "k-shortest"
    k: int = 5
    max_detour: float | None = None
    penalty: float = 1.2
    seed: int = 0


class Generator(NamedTuple):
    """A kernel that finds routes from some origins to the search's destination, and a maker of its scratch."""

    find: Callable[[Search, Any, Ints, Floats, Steps, Ints], int]
    scratch: Callable[[Search, Generation], Any]
    counts_links: bool = False


def _branches(search: Search, how: Generation) -> Any:
    return new_branches(len(search.excess), how.k)


GENERATORS = {
    "k-shortest": Generator(k_shortest, _branches),
    "link-penalty": Generator(link_penalty, lambda search, how: new_penalties(search, how.k, how.penalty)),
    "bfsle": Generator(bfsle, lambda search, how: new_trials(search, how.k)),
    "fewest-links": Generator(k_shortest, _branches, counts_links=True),
}
SAMPLED, ALL = "sampled", "all"  # methods that draw travellers; the last keeps no routes
METHODS = dict.fromkeys(GENERATORS, 5) | {"fewest-links": 20, SAMPLED: 20, ALL: 0}  # each with its default k


def keeps_routes(method: str) -> bool:
    """Say whether a route method keeps a set of routes for each pair."""
    return METHODS[method] > 0


def _by_destination(destination: Ints) -> Iterator[tuple[int, slice]]:
    """Each destination with its run of pairs."""
    edges = np.flatnonzero(np.diff(destination, prepend=-1, append=-1)).tolist()
    for first, end in pairwise(edges):
        yield int(destination[first]), slice(first, end)


def generate(
    graph: CompressedGraph,
    cost: Floats,  # [arc] at free flow
    origin: Ints,
    destination: Ints,
    how: Generation,
    sets: RouteSets,
    wanted: Ints,
    sampling: Sampling | None = None,
) -> RouteSets:
    """Routes for the wanted pairs alone, on steps that extend those of `sets`.

    Pairs are sorted by destination and must be connected.
    """
    if not len(wanted):
        return sets._replace(start=np.zeros_like(sets.start), first=sets.first[:0])
    steps = open_steps(sets.arc, sets.following, how.k * (8 * len(origin) + 4 * len(graph.network.out_start)))
    found, ends = np.zeros((len(wanted), how.k), np.int32), (origin[wanted], destination[wanted])
    if sampling is None:
        steps = _search(graph, cost, *ends, how, steps, found)
        steps = _sensible(graph, cost, *ends, how, steps, found)
    else:
        steps = _sample(sampling._replace(quota=sampling.quota[wanted]), cost, *ends, how, steps, found)
        drop_senseless(graph, steps, found)
    added = np.zeros(len(origin), np.int64)
    added[wanted] = np.count_nonzero(found, axis=1)
    return extended(no_routes(len(origin)), steps, added, found[found > 0])[0]


def _search(
    graph: CompressedGraph, cost: Floats, origin: Ints, destination: Ints, how: Generation, steps: Steps, found: Ints
) -> Steps:
    generator, search_cost = GENERATORS[how.method], whole_costs(cost)[0]
    if generator.counts_links:
        tie_break = np.floor(search_cost * (_LINK / 4 / max(search_cost.sum(), 1.0)))
        search_cost = np.diff(graph.link_start) * _LINK + tie_break
    search = new_search(graph.network, new_tree(graph.network), search_cost)
    scratch = generator.scratch(search, how)
    for zone, pairs in _by_destination(destination):
        fill_tree(graph.network, search_cost, zone, search.tree)
        slack = np.full(pairs.stop - pairs.start, _LINK / 2 if generator.counts_links else np.inf)
        if how.max_detour is not None and not generator.counts_links:
            slack = search.tree.distance[origin[pairs]] * (how.max_detour - 1 + 1e-8)
        done = 0
        while True:
            done += generator.find(search, scratch, origin[pairs][done:], slack[done:], steps, found[pairs][done:])
            if done == len(slack):
                break
            steps = with_room(steps, len(steps.arc))
    return steps


def _sensible(
    graph: CompressedGraph, cost: Floats, origin: Ints, destination: Ints, how: Generation, steps: Steps, found: Ints
) -> Steps:
    """Drop routes with a needless loop. For a pair that may have more, search further, up to 64 times as far."""
    pairs, more = np.arange(len(found)), found
    while True:
        full = more[:, -1] > 0
        short = drop_senseless(graph, steps, more) & full & (np.count_nonzero(more, axis=1) < how.k)
        if graph.split:
            found[pairs] = np.take_along_axis(more, np.argsort(more == 0, axis=1, kind="stable"), axis=1)[:, : how.k]
        if not short.any() or more.shape[1] >= 64 * how.k:
            return steps
        pairs, further = pairs[short], replace(how, k=2 * more.shape[1])
        more = np.zeros((len(pairs), further.k), np.int32)
        steps = _search(graph, cost, origin[pairs], destination[pairs], further, steps, more)


def _sample(
    sampling: Sampling, cost: Floats, origin: Ints, destination: Ints, how: Generation, steps: Steps, found: Ints
) -> Steps:
    """Where `max_detour` bars all that was drawn, a pair takes its shortest route at free flow."""
    forest, zone_id, quota = sampling
    tree, path = new_tree(forest.network), np.empty(len(forest.place), np.int32)
    known = np.empty(len(forest.arc), np.int32)
    for zone, pairs in _by_destination(destination):
        origins, most = origin[pairs], quota[pairs]
        limit, count = np.full(len(origins), np.inf), np.zeros(len(origins), np.int64)
        if how.max_detour is not None:
            fill_tree(forest.network, cost, zone, tree)
            limit = tree.distance[origins] * (how.max_detour + 1e-8)
        steps = with_room(steps, (draws_for(how.k) + 2) * len(path))  # a tree's routes add at most a step a node
        sample(forest, zone, zone_id[zone], origins, most, cost, limit, path, known, steps, found[pairs], count)
        for index in np.flatnonzero(count == 0):
            found[pairs][index, 0] = insert(steps, path, follow_tree(forest.network, tree, origins[index], path, 0))
    return steps
