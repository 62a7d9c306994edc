"""The table of route generators, and the loop that runs one over many OD pairs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from aeq_cmm.kernels import Floats, Ints
from aeq_cmm.routes.bfsle import bfsle, new_trials
from aeq_cmm.routes.k_shortest import k_shortest, new_branches
from aeq_cmm.routes.link_penalty import link_penalty, new_penalties
from aeq_cmm.routes.network import Roads
from aeq_cmm.routes.search import Search, new_search
from aeq_cmm.routes.sets import RouteSets, Steps, extended, open_steps, with_room
from aeq_cmm.routes.tree import fill_tree, new_tree, whole_costs

_LINK = 2.0**32  # what `fewest-links` charges for a link; all real costs together weigh less than half of it


@dataclass(frozen=True)
class Generation:
    """How a class's first routes are found."""

    method: str = "k-shortest"
    k: int = 5
    max_detour: float | None = None
    penalty: float = 1.2


class Generator(NamedTuple):
    """A kernel that finds routes from some origins to the search's destination, and a maker of its scratch."""

    find: Callable[[Search, Any, Ints, Floats, Steps, Ints], int]
    scratch: Callable[[Search, Generation], Any]
    default_k: int = 5
    counts_links: bool = False


def _branches(search: Search, how: Generation) -> Any:
    return new_branches(len(search.excess), how.k)


GENERATORS = {
    "k-shortest": Generator(k_shortest, _branches),
    "link-penalty": Generator(link_penalty, lambda search, how: new_penalties(search, how.k, how.penalty)),
    "bfsle": Generator(bfsle, lambda search, how: new_trials(search, how.k)),
    "fewest-links": Generator(k_shortest, _branches, default_k=20, counts_links=True),
}


def _by_destination(destination: Ints) -> Iterator[tuple[int, slice]]:
    """Each destination with its run of pairs."""
    edges = np.flatnonzero(np.diff(destination, prepend=-1, append=-1)).tolist()
    for first, end in pairwise(edges):
        yield int(destination[first]), slice(first, end)


def generate(
    roads: Roads, cost: Floats, origin: Ints, destination: Ints, how: Generation, sets: RouteSets
) -> tuple[RouteSets, Ints]:
    """Find routes for the pairs that have none in `sets`; the result is that of `extended`.

    Pairs are sorted by destination and must be connected. `cost` is by arc.
    """
    wanted = np.flatnonzero(np.diff(sets.start) == 0)
    if not len(wanted):
        return sets, np.arange(len(sets.first))
    generator = GENERATORS[how.method]
    search_cost = whole_costs(cost)[0]
    if generator.counts_links:
        tie_break = np.floor(search_cost * (_LINK / 4 / max(search_cost.sum(), 1.0)))
        search_cost = np.diff(roads.link_start) * _LINK + tie_break
    search = new_search(roads.network, new_tree(roads.network), search_cost)
    scratch = generator.scratch(search, how)
    steps = open_steps(sets.arc, sets.following, how.k * (8 * len(origin) + 4 * len(search.excess)))

    origins, found = origin[wanted], np.zeros((len(wanted), how.k), np.int32)
    for zone, pairs in _by_destination(destination[wanted]):
        fill_tree(roads.network, search_cost, zone, search.tree)
        slack = np.full(pairs.stop - pairs.start, _LINK / 2 if generator.counts_links else np.inf)
        if how.max_detour is not None and not generator.counts_links:
            slack = search.tree.distance[origins[pairs]] * (how.max_detour - 1 + 1e-8)
        done = 0
        while True:
            done += generator.find(search, scratch, origins[pairs][done:], slack[done:], steps, found[pairs][done:])
            if done == len(slack):
                break
            steps = with_room(steps, len(steps.arc))

    added = np.zeros(len(origin), np.int64)
    added[wanted] = np.count_nonzero(found, axis=1)
    return extended(sets, steps, added, found[found > 0])
