"""The routes of many OD pairs, stored so that routes which end alike share their ending.

A *step* is an arc and the step that follows it. Step 0 is the arrival. A route is known by its first step, so
equal routes have equal numbers, and one pass over the steps prices or loads all routes at once.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Bools, Floats, Ints, inlined, inner, kernel, offsets, runs, scratch


class RouteSets(NamedTuple):
    """Routes by OD pair."""

    start: Ints  # [pair + 1] each pair's routes
    first: Ints  # [route] its first step
    arc: Ints  # [step]
    following: Ints  # [step] always an earlier step


class Steps(NamedTuple):
    """Steps while routes are being added, with the lists that find a step from the one after it."""

    arc: Ints  # [step]
    following: Ints  # [step]
    child: Ints  # [step] a step that leads to this one, or 0
    sibling: Ints  # [step] another step with the same following step, or 0
    used: Ints  # [1]


def no_routes(pairs: int) -> RouteSets:
    """Empty sets."""
    return RouteSets(np.zeros(pairs + 1, np.int64), np.empty(0, np.int32), np.zeros(1, np.int32), np.zeros(1, np.int32))


def open_steps(arc: Ints, following: Ints, room: int) -> Steps:
    """A copy of some steps, with room for more."""
    used = len(arc)
    steps = Steps._make((*np.empty((4, used + room), np.int32), np.array([used])))
    steps.arc[:used], steps.following[:used] = arc, following
    _link_children(steps)
    return steps


def with_room(steps: Steps, room: int) -> Steps:
    """These steps, moved to larger arrays if fewer than `room` are free."""
    used = int(steps.used[0])
    if len(steps.arc) - used >= room:
        return steps
    return open_steps(steps.arc[:used], steps.following[:used], used + 2 * room)


def extended(sets: RouteSets, steps: Steps, added: Ints, first: Ints) -> tuple[RouteSets, Ints]:
    """Append added[pair] routes to each pair. Also returns the new numbers of the old routes."""
    sizes = np.diff(sets.start)
    start = offsets(sizes + added)
    old = runs(start[:-1], sizes)
    merged = np.empty(start[-1], np.int32)
    merged[old], merged[runs(start[:-1] + sizes, added)] = sets.first, first
    used = steps.used[0]
    return RouteSets(start, merged, steps.arc[:used].copy(), steps.following[:used].copy()), old


def merged(sets: RouteSets, keep: Bools, more: RouteSets, take: Bools) -> tuple[RouteSets, Ints]:
    """Some routes of `sets`, then some of `more`, whose steps extend theirs. Also returns the kept routes' numbers."""
    kept, taken = (np.diff(offsets(mask)[part.start]) for part, mask in ((sets, keep), (more, take)))
    steps = Steps(more.arc, more.following, more.arc[:0], more.arc[:0], np.array([len(more.arc)]))
    return extended(sets._replace(start=offsets(kept), first=sets.first[keep]), steps, taken, more.first[take])


def of_pairs(sets: RouteSets, pairs: Ints) -> RouteSets:
    """The routes of some pairs, on only the steps that they use."""
    sizes, number = np.diff(sets.start)[pairs], np.zeros(len(sets.arc), np.int32)
    first = sets.first[runs(sets.start[pairs], sizes)]
    number[0] = 1
    _mark_used(first, sets.following, number)
    used = np.flatnonzero(number > 0)
    number[used] = np.arange(len(used))
    return RouteSets(offsets(sizes), number[first], sets.arc[used], number[sets.following[used]])


def route_sums(sets: RouteSets, arc_value: Floats) -> Floats:
    """[route] the sum of a value over each route's arcs."""
    route_value = np.empty(len(sets.first))
    sum_along(sets, arc_value, scratch("steps", len(sets.arc)), route_value)
    return route_value


def arc_sums(sets: RouteSets, route_value: Floats, arcs: int) -> Floats:
    """[arc] the sum of a value over the routes that use each arc."""
    arc_value = np.zeros(arcs)
    spread_over(sets, route_value, scratch("steps", len(sets.arc)), arc_value)
    return arc_value


@kernel
def _mark_used(first: Ints, following: Ints, used: Ints) -> None:
    for route in range(len(first)):
        step = np.uint32(first[route])
        while not used[step]:
            used[step], step = 1, np.uint32(following[step])


@kernel
def _link_children(steps: Steps) -> None:
    steps.child[: steps.used[0]] = 0
    for step in range(1, steps.used[0]):
        steps.sibling[step] = steps.child[steps.following[step]]
        steps.child[steps.following[step]] = step


@inlined
def insert(steps: Steps, path: Ints, length: int) -> int:
    """The first step of the route path[:length], adding the steps that it lacks."""
    step = np.int32(0)
    for position in range(length - 1, -1, -1):
        step = step_before(steps, step, path[position])
    return int(step)


@inlined
def step_before(steps: Steps, following: np.int32, arc: np.int32) -> np.int32:
    """The step by this arc to another step, which is added if it is new."""
    step = steps.child[np.uint32(following)]
    while step and steps.arc[np.uint32(step)] != arc:
        step = steps.sibling[np.uint32(step)]
    if not step:
        step = np.int32(steps.used[0])
        steps.used[0] += 1
        steps.arc[step], steps.following[step] = arc, following
        steps.child[step], steps.sibling[step] = 0, steps.child[following]
        steps.child[following] = step
    return np.int32(step)


@inner
def holds(first: Ints, count: int, route: int) -> bool:
    """Whether a route is among first[:count]."""
    found = False
    for other in range(count):
        found |= first[other] == route
    return found


@kernel
def sum_along(sets: RouteSets, arc_value: Floats, step_value: Floats, route_value: Floats) -> None:
    """route_value = M arc_value, for the route-arc incidence M. `step_value` is scratch."""
    step_value[0] = 0.0
    for step in range(1, len(sets.arc)):
        step_value[step] = arc_value[np.uint32(sets.arc[step])] + step_value[np.uint32(sets.following[step])]
    for route in range(len(sets.first)):
        route_value[route] = step_value[np.uint32(sets.first[route])]


@kernel
def spread_over(sets: RouteSets, route_value: Floats, step_value: Floats, arc_value: Floats) -> None:
    """arc_value += Mᵀ route_value. `step_value` is scratch."""
    step_value[:] = 0.0
    for route in range(len(sets.first)):
        step_value[np.uint32(sets.first[route])] += route_value[route]
    for back in range(1, len(sets.arc)):
        step = np.uint32(len(sets.arc) - back)
        value = step_value[step]
        step_value[np.uint32(sets.following[step])] += value
        arc_value[np.uint32(sets.arc[step])] += value
