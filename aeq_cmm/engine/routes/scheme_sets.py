"""What a scheme changes in the route sets that it takes from its base.

A route added to a set lowers the expected cost by itself, which would pass for a benefit of the scheme. So these rules
change as little as they can. The two rules, `resampled` and `topped_up`, take the same arguments:

- `inherited`: the base's routes that are still valid.
- `fresh`: routes found afresh in the scheme.
- `rise[arc]`: the rise in its cost, which is minus infinity on a new arc.
- `variance[arc]`: the variance of its perceived cost.
- `lost[pair]`: how many routes it lost, or a negative number if the pair must stay as it is.

Each returns which inherited routes to keep, and which fresh routes to take.
"""

import numpy as np

from aeq_cmm.common.limits import MAX_ROUTES
from aeq_cmm.engine.kernels import Bools, Floats, Ints, offsets
from aeq_cmm.engine.routes.sets import RouteSets, route_sums

_NOTICED = 0.01  # a change in a route's cost, in standard deviations, that calls for a new sample


def noticed(sets: RouteSets, rise: Floats, variance: Floats) -> Bools:
    """Return, for each pair, whether the cost of any of its routes has changed noticeably."""
    route_changed = route_sums(sets, rise) ** 2 > _NOTICED**2 * route_sums(sets, variance)
    return np.diff(offsets(route_changed)[sets.start]) > 0


def resampled(
    inherited: RouteSets, fresh: RouteSets, rise: Floats, variance: Floats, lost: Ints
) -> tuple[Bools, Bools]:
    """A pair takes the fresh sample whole if a route of either has changed noticeably, and otherwise keeps the old.

    The same travellers are drawn in both, and the rule reads alike from either side, so swapping base and scheme gives
    the opposite benefit.
    """
    changed = (lost > 0) | noticed(inherited, rise, variance) | noticed(fresh, rise, variance)
    changed = (changed & (lost >= 0)) | (np.diff(inherited.start) == 0)
    return ~np.repeat(changed, np.diff(inherited.start)), np.repeat(changed, np.diff(fresh.start))


def topped_up(
    inherited: RouteSets, fresh: RouteSets, rise: Floats, variance: Floats, lost: Ints
) -> tuple[Bools, Bools]:
    """A pair keeps its routes, and takes fresh ones over new links, then others until it has as many as before."""
    inherited_sizes, fresh_sizes = np.diff(inherited.start), np.diff(fresh.start)
    may_change = (lost >= 0) | (inherited_sizes == 0)  # [pair]
    candidate = ~np.isin(fresh.first, inherited.first) & np.repeat(may_change, fresh_sizes)
    # Take the routes over new links, and all routes of a pair that has none.
    take = candidate & (np.isinf(route_sums(fresh, rise)) | np.repeat(inherited_sizes == 0, fresh_sizes))
    missing = lost - np.diff(offsets(take)[fresh.start])
    take |= candidate & (_count_within(candidate & ~take, fresh.start) <= np.repeat(missing, fresh_sizes))
    within_limit = _count_within(take, fresh.start) + np.repeat(inherited_sizes, fresh_sizes) <= MAX_ROUTES
    return np.ones(len(inherited.first), bool), take & within_limit


def _count_within(chosen: Bools, start: Ints) -> Ints:
    """Return, for each route, how many of its pair's routes are chosen, up to and including itself."""
    running = offsets(chosen)
    return running[1:] - np.repeat(running[start[:-1]], np.diff(start))
