"""Furness's method: the factors a and b for which the trips a[i] T[i, j] b[j] have given sums by row and by column."""

import numpy as np

from aeq_cmm.common.arrays import Floats

_MOST_ROUNDS = 5000
_SETTLED = 1e-10  # the share by which a row's sum may miss
_RUNAWAY = 1e100  # Factors grow without limit if the sums cannot be met.


def furness(trips: Floats, leaving: Floats, arriving: Floats) -> Floats:
    """Return each pair's factor. A sum that is NaN is free, and its own factor is 1.

    The rows and the columns are scaled in turn. The caller must check the sums, as there may be no such factors.
    """
    by_origin, by_destination = np.ones(len(trips)), np.ones(len(trips))
    for number in range(_MOST_ROUNDS):
        last, by_origin = by_origin, _factors(leaving, trips @ by_destination)
        by_destination = _factors(arriving, by_origin @ trips)
        is_settled = number > 0 and np.allclose(by_origin, last, rtol=_SETTLED, atol=0)
        if is_settled or max(by_origin.max(), by_destination.max()) > _RUNAWAY:
            break
    return np.outer(by_origin, by_destination)


def _factors(wanted: Floats, sums: Floats) -> Floats:
    factors: Floats = np.divide(wanted, sums, out=np.zeros(len(sums)), where=sums > _RUNAWAY**-2)
    return np.where(np.isnan(wanted), 1.0, factors)
