"""The routes of many OD pairs, stored so that routes which end alike share their ending.

A *step* is an arc and the step that follows it. Step 0 is the arrival. A route is known by its first step, so
equal routes have equal numbers, and one pass over the steps prices or loads all routes at once.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.kernels import inlined, inner, kernel, offsets, runs, scratch

_WINDOW = 2048  # steps: enough for many routes, and few enough for the first cache


class RouteSets(NamedTuple):
    """Routes by OD pair."""

    start: Ints  # [pair + 1] index of its first route
    first: Ints  # [route] its first step
    arc: Ints  # [step]
    following: Ints  # [step] always an earlier step


class Steps(NamedTuple):
    """Steps while routes are being added, with the lists that find a step from the one after it."""

    arc: Ints  # [step]
    following: Ints  # [step]
    child: Ints  # [step] a step that leads to this one, or 0
    sibling: Ints  # [step] another step with the same following step, or 0
    used: Ints  # [1] how many steps are in use


def no_routes(pairs: int) -> RouteSets:
    """Return an empty route set for each pair."""
    return RouteSets(np.zeros(pairs + 1, np.int64), np.empty(0, np.int32), np.zeros(1, np.int32), np.zeros(1, np.int32))


def open_steps(arc: Ints, following: Ints, room: int) -> Steps:
    """Return a copy of some steps, with room for more."""
    used = len(arc)
    rows = np.empty((4, used + room), np.int32)
    steps = Steps(arc=rows[0], following=rows[1], child=rows[2], sibling=rows[3], used=np.array([used]))
    steps.arc[:used] = arc
    steps.following[:used] = following
    _link_children(steps)
    return steps


def with_room(steps: Steps, room: int) -> Steps:
    """Return these steps, moved to larger arrays if fewer than `room` are free."""
    used = int(steps.used[0])
    if len(steps.arc) - used >= room:
        return steps
    return open_steps(steps.arc[:used], steps.following[:used], used + 2 * room)


def extended(sets: RouteSets, steps: Steps, added: Ints, first: Ints) -> tuple[RouteSets, Ints]:
    """Append added[pair] routes to each pair, and return the new sets and the new numbers of the old routes.

    `first` holds the first step of each added route, pair after pair.
    """
    sizes = np.diff(sets.start)
    start = offsets(sizes + added)
    old_routes = runs(start[:-1], sizes)
    first_steps = np.empty(start[-1], np.int32)
    first_steps[old_routes] = sets.first
    first_steps[runs(start[:-1] + sizes, added)] = first
    used = steps.used[0]
    return RouteSets(start, first_steps, steps.arc[:used].copy(), steps.following[:used].copy()), old_routes


def merged(sets: RouteSets, more: RouteSets, take: Bools) -> tuple[RouteSets, Ints]:
    """Give each pair its routes in `sets`, and then those of `more` that `take` marks.

    The steps of `more` must extend those of `sets`. Return the new sets and the new numbers of the old routes.
    """
    taken = np.diff(offsets(take)[more.start])  # [pair] how many routes
    steps = Steps(more.arc, more.following, more.arc[:0], more.arc[:0], np.array([len(more.arc)]))
    return extended(sets, steps, taken, more.first[take])


def of_pairs(sets: RouteSets, pairs: Ints) -> RouteSets:
    """Return the routes of some pairs, with only the steps that they use."""
    sizes = np.diff(sets.start)[pairs]
    new_step = np.zeros(len(sets.arc), np.int32)  # [step] at first whether it is used, and then its new number
    first = sets.first[runs(sets.start[pairs], sizes)]
    new_step[0] = 1
    _mark_used(first, sets.following, new_step)
    used = np.flatnonzero(new_step > 0)
    new_step[used] = np.arange(len(used))
    return RouteSets(offsets(sizes), new_step[first], sets.arc[used], new_step[sets.following[used]])


def interleaved(sets: RouteSets) -> RouteSets:
    """Return the same routes, with their steps in an order that is quicker to price and load.

    A route's steps are added one after another, and then each must wait for the sum of the last. Here, each window of
    steps is sorted by depth, so that neighbours belong to different routes and the processor can overlap them.
    """
    new_step, arc, following = (np.zeros(len(sets.arc), np.int32) for _ in range(3))
    _sort_by_depth(sets, np.empty(_WINDOW + 1, np.int32), new_step, arc, following)
    return RouteSets(sets.start, new_step[sets.first], arc, following)


def route_sums(sets: RouteSets, arc_value: Floats) -> Floats:
    """Return, for each route, the sum of a value over its arcs."""
    route_value = np.empty(len(sets.first))
    sum_along(sets, arc_value, scratch("steps", len(sets.arc)), route_value)
    return route_value


def arc_sums(sets: RouteSets, route_value: Floats, arcs: int) -> Floats:
    """Return, for each arc, the sum of a value over the routes that use it."""
    arc_value = np.zeros(arcs)
    spread_over(sets, route_value, scratch("steps", len(sets.arc)), arc_value)
    return arc_value


@kernel
def _mark_used(first: Ints, following: Ints, used: Ints) -> None:
    """Set used[step] to 1 for every step of these routes. Step 0 must already be marked."""
    for route in range(len(first)):
        step = np.uint32(first[route])
        while not used[step]:
            used[step] = 1
            step = np.uint32(following[step])


@kernel
def _sort_by_depth(sets: RouteSets, next_place: Ints, new_step: Ints, arc: Ints, following: Ints) -> None:
    """Renumber each window's steps by a counting sort. A step's depth counts the steps after it in its window."""
    depth = new_step  # [step] until it has its new number
    for first in range(1, len(arc), _WINDOW):
        end = min(first + _WINDOW, len(arc))
        next_place[:] = 0  # [depth]
        for step in range(first, end):
            after = sets.following[step]
            depth[step] = depth[after] + 1 if after >= first else 0
            next_place[depth[step] + 1] += 1
        next_place[0] = first
        for level in range(_WINDOW):
            next_place[level + 1] += next_place[level]
        for step in range(first, end):
            place = next_place[depth[step]]
            next_place[depth[step]] += 1
            new_step[step] = place
            arc[place] = sets.arc[step]
            following[place] = new_step[sets.following[step]]


@kernel
def _link_children(steps: Steps) -> None:
    """Build the `child` and `sibling` lists of the steps in use."""
    steps.child[: steps.used[0]] = 0
    for step in range(1, steps.used[0]):
        steps.sibling[step] = steps.child[steps.following[step]]
        steps.child[steps.following[step]] = step


@inlined
def insert(steps: Steps, path: Ints, length: int) -> int:
    """Return the first step of the route path[:length], adding any of its steps that are new."""
    step = np.int32(0)
    for position in range(length - 1, -1, -1):
        step = step_before(steps, step, path[position])
    return int(step)


@inlined
def step_before(steps: Steps, following: np.int32, arc: np.int32) -> np.int32:
    """Return the step that takes `arc` and goes on to the step `following`, adding it if it is new."""
    step = steps.child[np.uint32(following)]
    while step and steps.arc[np.uint32(step)] != arc:
        step = steps.sibling[np.uint32(step)]
    if not step:
        step = np.int32(steps.used[0])
        steps.used[0] += 1
        steps.arc[step] = arc
        steps.following[step] = following
        steps.child[step] = 0
        steps.sibling[step] = steps.child[following]
        steps.child[following] = step
    return np.int32(step)


@inner
def contains_route(first: Ints, count: int, route: int) -> bool:
    """Say whether a route is among first[:count]."""
    present = False
    for index in range(count):
        present |= first[index] == route
    return present


@kernel
def sum_along(sets: RouteSets, arc_value: Floats, step_value: Floats, route_value: Floats) -> None:
    """Set route_value = M arc_value, for the route-arc incidence matrix M. `step_value` is scratch."""
    step_value[0] = 0.0
    for step in range(1, len(sets.arc)):
        step_value[step] = arc_value[np.uint32(sets.arc[step])] + step_value[np.uint32(sets.following[step])]
    for route in range(len(sets.first)):
        route_value[route] = step_value[np.uint32(sets.first[route])]


@kernel
def spread_over(sets: RouteSets, route_value: Floats, step_value: Floats, arc_value: Floats) -> None:
    """Add Mᵀ route_value to arc_value. `step_value` is overwritten with the total that passes each step."""
    step_value[:] = 0.0
    for route in range(len(sets.first)):
        step_value[np.uint32(sets.first[route])] += route_value[route]
    for from_end in range(1, len(sets.arc)):
        step = np.uint32(len(sets.arc) - from_end)
        value = step_value[step]
        step_value[np.uint32(sets.following[step])] += value
        arc_value[np.uint32(sets.arc[step])] += value
