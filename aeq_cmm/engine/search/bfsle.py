"""Breadth-first search on link elimination (Rieser-Schüssler, Balmer and Axhausen).

A *trial* closes some arcs and finds the shortest route without them. Each arc of that route, closed as well,
makes a trial of the next level.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import flag, inner, kernel, wide
from aeq_cmm.engine.routes.sets import Steps, contains_route, insert
from aeq_cmm.engine.search.a_star import Search, branch_off, write_branch

_MAX_MISSES = 100  # trials that may give no new route before a pair is left with fewer than k


class Trials(NamedTuple):
    """Scratch arrays for the search from one origin."""

    cost: Floats  # [arc] with nothing closed
    path: Ints  # [position]
    parent: Ints  # [trial] the trial whose closures it extends
    closed: Ints  # [trial] the arc that it closes in addition


def new_trials(search: Search, k: int) -> Trials:
    """Allocate the arrays to look for k routes."""
    nodes = len(search.excess)
    parent, closed = np.empty((2, (k + _MAX_MISSES) * nodes + 1), np.int32)
    return Trials(search.cost.copy(), np.empty(nodes, np.int32), parent, closed)


@kernel
def bfsle(search: Search, work: Trials, origins: Ints, slack: Floats, steps: Steps, routes: Ints) -> int:
    """Fill routes[origin, :] with routes whose excess is at most slack[origin].

    Return how many origins were done before `steps` ran short of room.
    """
    for index in range(len(origins)):
        if steps.used[0] + routes.shape[1] * len(work.path) > len(steps.arc):
            return index
        origin = wide(origins[index])
        count = 0
        trial = 0
        level_end = 1
        queued = 1
        while trial < queued and count < routes.shape[1] and trial - count < _MAX_MISSES:
            if trial == level_end:
                level_end = queued
            _pick_trial(work, trial, level_end)
            _set_closures(search, work, trial, flag(True))
            end = branch_off(search, work.path, wide(0), origin, slack[index], flag(False))[1]
            _set_closures(search, work, trial, flag(False))
            if end >= 0:
                length = write_branch(search, origin, end, work.path, wide(0))
                route = insert(steps, work.path, length)
                if not contains_route(routes[index], count, route):
                    routes[index, count] = route
                    count += 1
                for arc in work.path[:length]:
                    work.parent[queued] = trial
                    work.closed[queued] = arc
                    queued += 1
            trial += 1
    return len(origins)


@inner
def _pick_trial(work: Trials, trial: int, level_end: int) -> None:
    """Swap a waiting trial of this level into place. The golden ratio spreads the picks along the route."""
    picked = trial + int((trial * 0.6180339887498949) % 1.0 * (level_end - trial))
    work.parent[trial], work.parent[picked] = work.parent[picked], work.parent[trial]
    work.closed[trial], work.closed[picked] = work.closed[picked], work.closed[trial]


@inner
def _set_closures(search: Search, work: Trials, trial: int, close: bool) -> None:
    """Close or reopen the arcs of a trial and of all the trials that it extends."""
    while trial:
        arc = work.closed[trial]
        search.cost[arc] = np.inf if close else work.cost[arc]
        trial = work.parent[trial]
