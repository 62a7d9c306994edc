"""Equilibrium among a fixed set of drawn travellers, by simplicial decomposition."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.kernels import Floats, Ints, dot
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.simulation.mixing import best_weights
from aeq_cmm.engine.simulation.rough_sweeps import scout_column
from aeq_cmm.engine.simulation.sweep import column

_RECENT = 40  # sweeps that are kept though they have no weight


class Column(NamedTuple):
    """One sweep of all classes."""

    time: Floats  # [link] at which it was made
    elastic: bool  # whether demand answered to that
    vehicles: list[Floats]  # [class][arc]
    flow: Floats  # [link] in PCE
    noise: float  # the expected Σ |sampling error| of that flow
    perceived: float  # what its travellers perceive beyond the links' times, in PCE × time


class Mixture:
    """Weighted sweeps. batches[class][zone] are drawn toward each zone; with none, it sends scouts."""

    def __init__(self, loading: Loading, batches: list[Ints], guess: Floats) -> None:
        self.loading, self.batches = loading, batches
        self.columns: list[Column] = []
        self.weight = np.zeros(0)  # [column]
        self.flow = self.guess = guess  # [link] the mixture's; and the flows at whose times the next sweep is made
        self.gap = 1.0  # bounds how far the objective is from its least, as a share of the total cost

    @property
    def time(self) -> Floats:
        """[link] at the mixture's flows."""
        return times_and_slopes(self.loading.problem.delay, self.flow)[0]

    @property
    def perceived(self) -> float:
        """As a column's."""
        return dot(np.array([one.perceived for one in self.columns]), self.weight)

    @property
    def error(self) -> float:
        """The sampling error of one sweep, as a share of its flows."""
        return self.columns[-1].noise / (float(self.columns[-1].flow.sum()) or 1.0)

    def sweep(self, time: Floats, *, elastic: bool = True) -> Column:
        """Classes meet the same draws, so their errors are taken to add up."""
        loading, perceived = self.loading, 0.0
        costs = loading.costs(time)
        if self.batches:
            totals = loading.pool.total(column, [(*one, elastic) for one in zip(costs, self.batches, strict=True)])
        else:
            totals = loading.pool.total(scout_column, [(cost,) for cost in costs], alters=True)
        vehicles, variances = zip(*(np.split(total[:-1], 2) for total in totals), strict=True)
        for who, flow, total in zip(loading.travellers, vehicles, totals, strict=True):
            perceived += who.pce * (total[-1] + dot(flow, who.arc_costs(np.zeros(len(time)))))
        deviation = loading.link_flow([np.sqrt(np.maximum(variance, 0.0)) for variance in variances])
        noise = float(np.sqrt(2 / np.pi) * deviation.sum())
        return Column(time, elastic, list(vehicles), loading.link_flow(vehicles), noise, perceived)

    def mix(self, columns: list[Column], weight: Floats) -> None:
        """Take these weights."""
        self.columns, self.weight = columns, weight
        self.flow = np.einsum("sl,s->l", np.array([one.flow for one in columns]), weight)

    def step(self, *, elastic: bool = True) -> None:
        """Sweep once more, and find the best weights.

        Sweeping at the mixture's own times overshoots in congestion. So the guess moves only part of the way there:
        the further, the more use the last sweep was.
        """
        delay = self.loading.problem.delay
        new = self.sweep(times_and_slopes(delay, self.guess)[0], elastic=elastic)
        if not self.columns:
            self.mix([new], np.ones(1))
            self.guess = self.guess + 0.5 * (self.flow - self.guess)
            return
        time, cost = self.time, dot(new.flow, new.time) + abs(new.perceived) or 1.0
        gap = dot(self.flow - new.flow, new.time) + self.perceived - new.perceived
        gap += 0.5 * dot(time - new.time, self.flow - self.guess)
        kept = np.flatnonzero((self.weight > 0) | (np.arange(len(self.weight))[::-1] < _RECENT))
        columns = [*(self.columns[place] for place in kept), new]
        flows, perceived = np.column_stack([one.flow for one in columns]), np.array([one.perceived for one in columns])
        self.mix(columns, best_weights(delay, flows, perceived, np.append(self.weight[kept], 0.0), 0.05 * gap))
        self.gap = max(gap / cost, 0.0)
        self.guess = self.guess + np.clip(self.weight[-1], 0.3, 0.9) * (self.flow - self.guess)
