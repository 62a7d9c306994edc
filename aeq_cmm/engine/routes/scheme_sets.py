"""Which routes a scheme adds to those that it takes from its base.

The scheme searches as its base did, with the same travellers and at the same flows. So the routes that it finds differ
from the base's only where the scheme has changed a cost.
"""

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.limits import MAX_ROUTES
from aeq_cmm.engine.kernels import offsets
from aeq_cmm.engine.routes.sets import RouteSets, route_sums


def worse_routes(inherited: RouteSets, rise: Floats, lost: Ints) -> Ints:
    """Return how many of each pair's routes in the base the scheme breaks or makes dearer.

    rise[arc] is the rise in its cost, and lost[pair] counts the broken routes.
    """
    is_dearer = route_sums(inherited, (rise > 0).astype(np.float64)) > 0
    return lost + _count(is_dearer, inherited.start)


def routes_to_add(inherited: RouteSets, fresh: RouteSets, rise: Floats, worse: Ints) -> Bools:
    """Mark the fresh routes that a pair takes: those over an arc that is new or cheaper, and one for each worse route.

    A pair that inherits no routes takes them all.
    """
    inherited_sizes, fresh_sizes = np.diff(inherited.start), np.diff(fresh.start)
    is_new = ~np.isin(fresh.first, inherited.first)
    is_cheaper = route_sums(fresh, (rise < 0).astype(np.float64)) > 0
    take = is_new & (is_cheaper | np.repeat(inherited_sizes == 0, fresh_sizes))
    missing = worse - _count(take, fresh.start)
    take |= is_new & (_running_count(is_new & ~take, fresh.start) <= np.repeat(missing, fresh_sizes))
    return within_limit(inherited, fresh, take)


def within_limit(sets: RouteSets, more: RouteSets, take: Bools) -> Bools:
    """Unmark the routes of `more` for which their pairs in `sets` have no room."""
    room = np.repeat(MAX_ROUTES - np.diff(sets.start), np.diff(more.start))
    return take & (_running_count(take, more.start) <= room)


def _count(chosen: Bools, start: Ints) -> Ints:
    """Return how many of each pair's routes are chosen."""
    return np.diff(offsets(chosen)[start])


def _running_count(chosen: Bools, start: Ints) -> Ints:
    """Return, for each route, how many of its pair's routes are chosen, up to and including itself."""
    running = offsets(chosen)
    return running[1:] - np.repeat(running[start[:-1]], np.diff(start))
