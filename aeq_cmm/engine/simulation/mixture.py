"""Sweeps of a fixed set of drawn travellers, and the mixture of them that is nearest to equilibrium."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.kernels import dot
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.simulation.mixing import best_weights
from aeq_cmm.engine.simulation.sweep import sweep_column

_RECENT = 40  # this many of the latest sweeps are kept even if they have no weight


class Column(NamedTuple):
    """One sweep of all classes, which is a column of the master problem."""

    guess: Floats  # [link] the flows at whose times it was made
    time: Floats  # [link] those times
    vehicles: list[Floats]  # [class][arc]
    flow: Floats  # [link] in PCE
    perceived: float  # what its travellers perceive beyond the links' times, in PCE × time
    deviations: list[Floats]  # [class][group, arc + 1] see `sweep`


class Mixture:
    """Weighted sweeps, each of which draws batches[class][zone] batches of travellers toward a zone.

    The delay functions see their flows plus `offset`.
    """

    def __init__(self, loading: Loading, batches: list[Ints], offset: Floats) -> None:
        self.loading = loading
        self.batches = batches
        self.offset = offset  # [link]
        self.columns: list[Column] = []
        self.weight = np.zeros(0)  # [column]

    @property
    def flow(self) -> Floats:
        """The mixture's flow on each link."""
        return self.mean([column.flow for column in self.columns])

    @property
    def perceived(self) -> float:
        """What the mixture's travellers perceive beyond the links' times, in PCE × time."""
        return float(self.mean([column.perceived for column in self.columns]))

    @property
    def swept_time(self) -> Floats:
        """The mean of the link times at which its sweeps were made."""
        return self.mean([column.time for column in self.columns])

    @property
    def felt_time(self) -> Floats:
        """The link times that its flows and its offset cause."""
        return times_and_slopes(self.loading.problem.delay, np.maximum(self.flow + self.offset, 0.0))[0]

    @property
    def gap(self) -> float:
        """A bound on how far the objective is from its least, as a share of the total cost."""
        latest = self.columns[-1]
        flow = self.flow
        gap = dot(flow - latest.flow, latest.time) + self.perceived - latest.perceived
        gap += 0.5 * dot(self.felt_time - latest.time, flow + self.offset - latest.guess)
        return max(gap / self._total_cost, 0.0)

    @property
    def _total_cost(self) -> float:
        latest = self.columns[-1]
        return (dot(latest.flow, latest.time) + abs(latest.perceived)) or 1.0

    def mean(self, values: Sequence[Floats | float]) -> Floats:
        """Return the weighted mean of values[column]."""
        return np.asarray(sum(share * value for share, value in zip(self.weight, values, strict=True) if share))

    def sweep(self, guess: Floats) -> Column:
        """Sweep all classes at the times of these flows."""
        loading = self.loading
        time = times_and_slopes(loading.problem.delay, guess)[0]
        totals = loading.pool.total(sweep_column, list(zip(loading.costs(time), self.batches, strict=True)))
        vehicles = [total[0, :-1] for total in totals]
        perceived = 0.0
        for travellers, flow, total in zip(loading.travellers, vehicles, totals, strict=True):
            fixed_costs = dot(flow, travellers.arc_costs(np.zeros(len(time))))
            perceived += travellers.pce * (total[0, -1] + fixed_costs)
        return Column(guess, time, vehicles, loading.link_flow(vehicles), perceived, [total[1:] for total in totals])

    def add(self, latest: Column) -> None:
        """Take in a sweep, and find the best weights."""
        age = np.arange(len(self.weight))[::-1]
        kept = np.flatnonzero((self.weight > 0) | (age < _RECENT))
        self.columns = [*(self.columns[index] for index in kept), latest]
        self.weight = np.append(self.weight[kept], 0.0 if len(kept) else 1.0)
        flows = np.column_stack([column.flow + self.offset for column in self.columns])
        perceived = np.array([column.perceived for column in self.columns])
        tolerance = 0.02 * min(self.gap, self.of([latest], np.ones(1)).gap) * self._total_cost
        self.weight = best_weights(self.loading.problem.delay, flows, perceived, self.weight, tolerance)

    def of(self, columns: list[Column], weight: Floats) -> "Mixture":
        """Return a mixture of the same travellers, with these columns and weights."""
        mixture = Mixture(self.loading, self.batches, self.offset)
        mixture.columns, mixture.weight = columns, weight
        return mixture
