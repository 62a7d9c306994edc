"""Equilibrium among a fixed set of drawn travellers, by simplicial decomposition."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.kernels import Floats, Ints, dot
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.simulation.mixing import best_weights
from aeq_cmm.engine.simulation.sweep import sweep_column

_RECENT = 40  # this many of the latest sweeps are kept even if they have no weight


class Column(NamedTuple):
    """One sweep of all classes, which is a column of the master problem."""

    time: Floats  # [link] the times at which it was made
    elastic: bool  # whether demand responded to those times
    vehicles: list[Floats]  # [class][arc]
    flow: Floats  # [link] in PCE
    noise: float  # the expected Σ |sampling error| of that flow
    perceived: float  # what its travellers perceive beyond the links' times, in PCE × time


class Mixture:
    """A weighted mixture of sweeps, each of which draws batches[class][zone] batches of travellers toward a zone."""

    def __init__(self, loading: Loading, batches: list[Ints], guess: Floats) -> None:
        self.loading = loading
        self.batches = batches
        self.columns: list[Column] = []
        self.weight = np.zeros(0)  # [column]
        self.flow = guess  # [link] the mixture's flows
        self.guess = guess  # [link] the flows at whose times the next sweep is made
        self.gap = 1.0  # bounds how far the objective is from its least, as a share of the total cost

    @property
    def time(self) -> Floats:
        """The time on each link at the mixture's flows."""
        return times_and_slopes(self.loading.problem.delay, self.flow)[0]

    @property
    def perceived(self) -> float:
        """What the mixture's travellers perceive beyond the links' times, in PCE × time."""
        return dot(np.array([column.perceived for column in self.columns]), self.weight)

    @property
    def error(self) -> float:
        """The sampling error of one sweep, as a share of its flows."""
        return self.columns[-1].noise / (float(self.columns[-1].flow.sum()) or 1.0)

    def sweep(self, time: Floats, *, elastic: bool = True) -> Column:
        """Sweep all classes at these link times. They meet the same draws, so their errors are taken to add up."""
        loading = self.loading
        costs = loading.costs(time)
        arguments = [(cost, batches, elastic) for cost, batches in zip(costs, self.batches, strict=True)]
        totals = loading.pool.total(sweep_column, arguments)
        vehicles, variances = zip(*(np.split(total[:-1], 2) for total in totals), strict=True)
        perceived = 0.0
        for travellers, flow, total in zip(loading.travellers, vehicles, totals, strict=True):
            fixed_costs = dot(flow, travellers.arc_costs(np.zeros(len(time))))
            perceived += travellers.pce * (total[-1] + fixed_costs)
        deviation = loading.link_flow([np.sqrt(np.maximum(variance, 0.0)) for variance in variances])
        noise = float(np.sqrt(2 / np.pi) * deviation.sum())
        return Column(time, elastic, list(vehicles), loading.link_flow(vehicles), noise, perceived)

    def mix(self, columns: list[Column], weight: Floats) -> None:
        """Make the mixture consist of these columns, with these weights."""
        self.columns = columns
        self.weight = weight
        self.flow = np.einsum("sl,s->l", np.array([column.flow for column in columns]), weight)

    def step(self) -> None:
        """Sweep once more, and find the best weights.

        Sweeping at the mixture's own times overshoots in congestion. So the guess moves only part of the way to the
        mixture's flows. The more weight the last sweep gets, the further it moves.
        """
        delay = self.loading.problem.delay
        latest = self.sweep(times_and_slopes(delay, self.guess)[0])
        if not self.columns:
            self.mix([latest], np.ones(1))
            self.guess = self.guess + 0.5 * (self.flow - self.guess)
            return
        total_cost = (dot(latest.flow, latest.time) + abs(latest.perceived)) or 1.0
        gap = dot(self.flow - latest.flow, latest.time) + self.perceived - latest.perceived
        gap += 0.5 * dot(self.time - latest.time, self.flow - self.guess)

        age = np.arange(len(self.weight))[::-1]
        kept = np.flatnonzero((self.weight > 0) | (age < _RECENT))
        columns = [*(self.columns[index] for index in kept), latest]
        flows = np.column_stack([column.flow for column in columns])
        perceived = np.array([column.perceived for column in columns])
        self.mix(columns, best_weights(delay, flows, perceived, np.append(self.weight[kept], 0.0), 0.05 * gap))
        self.gap = max(gap / total_cost, 0.0)
        self.guess = self.guess + np.clip(self.weight[-1], 0.3, 0.9) * (self.flow - self.guess)
