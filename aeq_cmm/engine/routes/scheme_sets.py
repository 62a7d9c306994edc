"""What a scheme changes in the route sets that it takes from its base.

A route added to a set lowers the expected cost by itself, which would pass for a benefit of the scheme. So these rules
change as little as they can. Each gets the base's routes that are still valid, routes found afresh in the scheme, the
rise in each arc's cost (minus infinity on a new one), the arcs' variances, and how many routes each pair lost; that is
negative for a pair that must stay as it is. Each returns which of the first to keep, and which of the second to take.
"""

import numpy as np

from aeq_cmm.common.limits import MAX_ROUTES
from aeq_cmm.engine.kernels import Bools, Floats, Ints, offsets
from aeq_cmm.engine.routes.sets import RouteSets, route_sums

_NOTICED = 0.01  # a change in a route's cost, in standard deviations, that calls for a new sample


def noticed(sets: RouteSets, rise: Floats, variance: Floats) -> Bools:
    """[pair] whether the cost of any of its routes has changed noticeably."""
    return np.diff(offsets(route_sums(sets, rise) ** 2 > _NOTICED**2 * route_sums(sets, variance))[sets.start]) > 0


def resampled(given: RouteSets, fresh: RouteSets, rise: Floats, variance: Floats, lost: Ints) -> tuple[Bools, Bools]:
    """A pair takes the fresh sample whole if a route of either has changed noticeably, and otherwise keeps the old.

    The same travellers are drawn in both, and the rule reads alike from either side, so swapping base and scheme gives
    the opposite benefit.
    """
    changed = (lost > 0) | noticed(given, rise, variance) | noticed(fresh, rise, variance)
    changed = (changed & (lost >= 0)) | (np.diff(given.start) == 0)
    return ~np.repeat(changed, np.diff(given.start)), np.repeat(changed, np.diff(fresh.start))


def topped_up(given: RouteSets, fresh: RouteSets, rise: Floats, variance: Floats, lost: Ints) -> tuple[Bools, Bools]:
    """A pair keeps its routes, and takes fresh ones over new links, then others until it has as many as before."""
    had, sizes = np.diff(given.start), np.diff(fresh.start)
    unknown = ~np.isin(fresh.first, given.first) & np.repeat((lost >= 0) | (had == 0), sizes)
    take = unknown & (np.isinf(route_sums(fresh, rise)) | np.repeat(had == 0, sizes))
    missing = lost - np.diff(offsets(take)[fresh.start])
    take |= unknown & (_count_within(unknown & ~take, fresh.start) <= np.repeat(missing, sizes))
    return np.ones(len(given.first), bool), take & (
        _count_within(take, fresh.start) + np.repeat(had, sizes) <= MAX_ROUTES
    )


def _count_within(chosen: Bools, start: Ints) -> Ints:
    """[route] how many of its pair's routes are chosen, up to and with this one."""
    running = offsets(chosen)
    return running[1:] - np.repeat(running[start[:-1]], np.diff(start))
