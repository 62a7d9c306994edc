"""How many travellers are drawn toward each zone."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.search.draws import LANES

MARGIN = 0.95  # the draws aim at this share of the precision
_FIRST_BATCHES = 64  # the fewest batches over all zones, so that a small network's scatter is measured well
# A small network gets more draws than its flows need, as they cost next to nothing and steady its benefits. At the
# usual precision, it gets this many batches times arcs, but no more than this many batches for each zone.
_USUAL_PRECISION = 0.01
_CHEAP_WORK = 2_500_000
_MOST_CHEAP_BATCHES = 128


class Allotment(NamedTuple):
    """Each zone's share of the draws, and a level that multiplies all shares."""

    share: list[Floats]  # [class][zone] batches toward the zone, at a level of 1
    level: float

    @property
    def batches(self) -> list[Ints]:
        """The batches by [class][zone]. They come in twins, whose difference shows the sampling error."""
        return [2 * np.maximum(np.rint(self.level * share / 2), 1).astype(np.int64) for share in self.share]

    @property
    def draws(self) -> int:
        """The number of perceived networks, over all classes and all zones that have trips."""
        return LANES * sum(int(count[share > 0].sum()) for count, share in zip(self.batches, self.share, strict=True))

    def times(self, factor: float) -> "Allotment":
        """Return one with about this many times the batches. The level may rise by more, as no zone has under two."""
        allotment = self
        while allotment.draws < factor * self.draws:
            allotment = allotment._replace(level=allotment.level * max(factor * self.draws / allotment.draws, 1.02))
        return allotment


def shares(trips: Floats) -> Floats:
    """Return each zone's share of the draws, from the trips that end there. Busier zones draw more."""
    mean_trips = trips.sum() / max(np.count_nonzero(trips), 1) or 1.0
    return (trips / mean_trips) ** 0.8


def first_allotment(loading: Loading) -> Allotment:
    """Return the draws of the first sweep."""
    class_shares = [shares(trips) for trips in loading.arrivals]
    largest_total = max(share.sum() for share in class_shares) or 1.0
    return Allotment(class_shares, max(_FIRST_BATCHES / largest_total, 1.0))


def cheap_draws(loading: Loading, precision: float) -> float:
    """Return the number of draws that cost next to nothing. A finer precision makes more of them worth their cost."""
    zones = sum(np.count_nonzero(trips) for trips in loading.arrivals)
    arcs = max(travellers.graph.arcs for travellers in loading.travellers) or 1
    return float(LANES * min(_CHEAP_WORK / arcs, _MOST_CHEAP_BATCHES * zones) * (_USUAL_PRECISION / precision) ** 2)


def halving_precision(loading: Loading, draws: int, sampling_error: float, precision: float) -> float:
    """Return the precision that would ask for four times these draws, and so halve every sampling error."""
    by_cost = precision * np.sqrt(cheap_draws(loading, precision) / (4 * draws or 1))
    return float(f"{max(sampling_error / MARGIN / 2, by_cost) or precision / 2:.2g}")
