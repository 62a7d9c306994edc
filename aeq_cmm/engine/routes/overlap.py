"""Covariances of perceived route costs, from the links that routes share."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints, Words
from aeq_cmm.engine.kernels import inlined, kernel, offsets
from aeq_cmm.engine.routes.sets import RouteSets

# The lowest set bit of a word, times a de Bruijn number, has a different top six bits for each of the 64 places.
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)
_BIT_PLACE = np.argsort([(int(_DE_BRUIJN) << position) % 2**64 >> 58 for position in range(64)])


class Variances(NamedTuple):
    """The variances with which a class perceives costs."""

    arc: Floats  # [arc]
    own_share: float  # a route's independent variance, as a share of the variance of its arcs
    floor: float  # stands in for the variance of a route that costs almost nothing


class Overlap(NamedTuple):
    """The overlap within some OD pairs, numbered here from 0."""

    start: Ints  # [pair + 1] index of its first route
    square_start: Ints  # [pair + 1] where its matrix starts in `shared`
    shared: Floats  # [pair: route, route] the summed variance of the links on both routes
    own: Floats  # [route] variance that it shares with no other route, on top of `shared`
    path_size: Floats  # [route] Σ (link's share of the route's variance) / (routes on the link)
    floor: float  # stands in for the variance of a route that costs almost nothing


def measure_overlap(sets: RouteSets, pairs: Ints, variance: Floats, own_share: float, floor: float) -> Overlap:
    """Measure the overlap within the given pairs, from the perception variance of each arc."""
    sizes = sets.start[pairs + 1] - sets.start[pairs]
    start = offsets(sizes)
    square_start = offsets(sizes * sizes)
    overlap = Overlap(start, square_start, np.zeros(square_start[-1]), np.empty(start[-1]), np.zeros(start[-1]), floor)
    users = np.zeros(len(variance), np.uint64)
    seen_arcs = np.empty(len(variance) + 1, np.uint32)
    _measure(sets, pairs, variance, own_share, overlap, users, seen_arcs, np.empty(64, np.int64))
    return overlap


@kernel
def _measure(
    sets: RouteSets,
    pairs: Ints,
    variance: Floats,
    own_share: float,
    overlap: Overlap,
    users: Words,  # [arc] one bit for each route of the pair that uses it
    seen_arcs: Words,  # scratch for the pair's arcs, each listed once
    members: Ints,  # scratch for the routes that use a stretch of arcs
) -> None:
    """Fill `overlap`, one pair at a time."""
    for index in range(len(pairs)):
        first_steps = sets.first[sets.start[pairs[index]] : sets.start[pairs[index] + 1]]
        size = len(first_steps)
        count = 0
        for route in range(size):
            step = np.uint32(first_steps[route])
            while step:
                arc = np.uint32(sets.arc[step])
                seen_arcs[count] = arc
                count += users[arc] == 0  # keeps the arc only if it is new, without a branch
                users[arc] |= np.uint64(1) << np.uint64(route)
                step = np.uint32(sets.following[step])

        shared = overlap.shared[overlap.square_start[index] :]
        path_size = overlap.path_size[overlap.start[index] :]
        stretch = 0.0  # the variance of consecutive arcs with the same users, which are added as one
        for position in range(count):
            arc = seen_arcs[position]
            stretch += variance[arc]
            if position + 1 == count or users[seen_arcs[position + 1]] != users[arc]:
                _add_stretch(users[arc], stretch, size, shared, path_size, members)
                stretch = 0.0
            users[arc] = 0

        for route in range(size):
            total = shared[route * size + route]
            overlap.own[overlap.start[index] + route] = own_share * max(total, overlap.floor)
            path_size[route] = path_size[route] / total if total > 0.0 else 1.0
            for earlier in range(route):
                shared[earlier * size + route] = shared[route * size + earlier]


@inlined
def _add_stretch(
    users: np.uint64, variance: float, size: int, shared: Floats, path_size: Floats, members: Ints
) -> None:
    """Add a stretch's variance to `path_size` and the lower triangle of `shared`, for the routes in `users`."""
    count = 0
    while users:
        rest = users & (users - np.uint64(1))
        members[count] = _BIT_PLACE[((users ^ rest) * _DE_BRUIJN) >> np.uint64(58)]
        users = rest
        count += 1
    share = variance / count
    for row in range(count):
        path_size[np.uint64(members[row])] += share
        for column in range(row + 1):
            shared[np.uint64(members[row] * size + members[column])] += variance
