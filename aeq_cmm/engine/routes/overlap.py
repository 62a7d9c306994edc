"""Covariances of perceived route costs, from the links that routes share."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Floats, Ints, Words, inlined, kernel, offsets
from aeq_cmm.engine.routes.sets import RouteSets

# The lowest set bit of a word, times a de Bruijn number, has a different top six bits for each of the 64 places.
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)
_BIT_PLACE = np.argsort([(int(_DE_BRUIJN) << place) % 2**64 >> 58 for place in range(64)])


class Variances(NamedTuple):
    """A class's perception, resolved."""

    arc: Floats  # [arc]
    own_share: float
    floor: float


class Overlap(NamedTuple):
    """The overlap within some OD pairs, numbered here from 0."""

    start: Ints  # [pair + 1] each pair's routes
    square_start: Ints  # [pair + 1] each pair's matrix
    shared: Floats  # [pair: route, route] the summed variance of the links on both routes
    own: Floats  # [route] variance that it shares with no other, on top of `shared`
    path_size: Floats  # [route] Σ (link's share of the route's variance) / (routes on the link)
    floor: float  # stands in for the variance of a route of next to no cost


def measure_overlap(sets: RouteSets, pairs: Ints, variance: Floats, own_share: float, floor: float) -> Overlap:
    """The overlap within the given pairs, for perception variances by arc."""
    sizes = sets.start[pairs + 1] - sets.start[pairs]
    start, square_start = offsets(sizes), offsets(sizes * sizes)
    overlap = Overlap(start, square_start, np.zeros(square_start[-1]), np.empty(start[-1]), np.zeros(start[-1]), floor)
    users, seen = np.zeros(len(variance), np.uint64), np.empty(len(variance) + 1, np.uint32)
    _measure(sets, pairs, variance, own_share, overlap, users, seen, np.empty(64, np.int64))
    return overlap


@kernel
def _measure(
    sets: RouteSets,
    pairs: Ints,
    variance: Floats,
    own_share: float,
    overlap: Overlap,
    users: Words,  # [arc] one bit for each route of the pair that uses it
    seen: Words,  # the pair's arcs
    members: Ints,
) -> None:
    for index in range(len(pairs)):
        first = sets.first[sets.start[pairs[index]] : sets.start[pairs[index] + 1]]
        size, count = len(first), 0
        for route in range(size):
            step = np.uint32(first[route])
            while step:
                arc = np.uint32(sets.arc[step])
                seen[count] = arc
                count += users[arc] == 0
                users[arc] |= np.uint64(1) << np.uint64(route)
                step = np.uint32(sets.following[step])

        shared = overlap.shared[overlap.square_start[index] :]
        path_size = overlap.path_size[overlap.start[index] :]
        stretch = 0.0  # the variance of consecutive arcs with the same users, which are added as one
        for place in range(count):
            arc = seen[place]
            stretch += variance[arc]
            if place + 1 == count or users[seen[place + 1]] != users[arc]:
                _add_stretch(users[arc], stretch, size, shared, path_size, members)
                stretch = 0.0
            users[arc] = 0

        for route in range(size):
            total = shared[route * size + route]
            overlap.own[overlap.start[index] + route] = own_share * max(total, overlap.floor)
            path_size[route] = path_size[route] / total if total > 0.0 else 1.0
            for other in range(route):
                shared[other * size + route] = shared[route * size + other]


@inlined
def _add_stretch(
    users: np.uint64, variance: float, size: int, shared: Floats, path_size: Floats, members: Ints
) -> None:
    count = 0
    while users:
        rest = users & (users - np.uint64(1))
        members[count] = _BIT_PLACE[((users ^ rest) * _DE_BRUIJN) >> np.uint64(58)]
        users = rest
        count += 1
    share = variance / count
    for one in range(count):
        path_size[np.uint64(members[one])] += share
        for other in range(one + 1):
            shared[np.uint64(members[one] * size + members[other])] += variance
