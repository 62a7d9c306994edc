"""Drawing more travellers until the sampling error is small enough.

The scatter between batches gives the error of one sweep. Congestion damps it, as travellers make room for each other.
That damping is measured whenever the draws are raised: it is how far the equilibrium then moves, over how far a sweep
at fixed times does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.blocks.block import KeptSweeps
from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.kernels import Floats, Ints, dot
from aeq_cmm.engine.loading import Gap, Loading
from aeq_cmm.engine.search.draws import LANES
from aeq_cmm.engine.simulation.mixture import Mixture
from aeq_cmm.engine.simulation.replay import keep

NEEDED_GAP = 0.005  # times the precision: the gap at which the flows' own error is small beside that
_SCOUT_GAP = 1e-3  # scouts only give the batches a start
_ROUGH_GAP = 1e-4  # for the times at which routes are sampled. At 1e-3, benefits scatter twice as widely over seeds.
_ROUGH_SWEEPS = 30  # at the most, toward each of those two
_FINEST_GAP = 1e-9
_PATIENCE = 8  # sweeps in which a gap that is small enough must halve, or be left as it is
_FIRST_BATCHES = 64  # at the least, in all, so that a small network's scatter is measured well
_MARGIN = 0.9  # of the precision, which leaves a scheme room to use the same draws


class Sweep(NamedTuple):
    """One row of the convergence report."""

    iteration: int
    rgap: float
    sampling_error: float | None  # None until it is known
    draws: int  # perceived networks, over all zones and classes

    def __str__(self) -> str:
        error = "" if self.sampling_error is None else f", sampling error {100 * self.sampling_error:.2g}%"
        return f"Iteration {self.iteration}: rgap {self.rgap:.1e}{error}, {self.draws:,} draws"


class SimulationState(NamedTuple):
    """Where a simulation ended. A scheme that starts from it meets the same travellers."""

    share: list[Floats]  # [class][zone] batches toward the zone, at a level of 1
    level: float
    damping: float
    delays: list[Floats]  # [column][link] time above free flow
    weight: Floats  # [column]
    totals: tuple[float, float]  # Σ flow × time, and what is perceived beyond it
    last: Sweep


class Simulated(NamedTuple):
    """What `simulate` found."""

    equilibrium: Equilibrium
    draws: SimulationState
    vehicles: list[Floats]  # [class][arc]


def shares(trips: Floats, mean: float | None = None) -> Floats:
    """[zone] from the trips that end there. Busier zones draw more."""
    return (trips / (mean or trips.sum() / max(np.count_nonzero(trips), 1) or 1.0)) ** 0.8


def batches_at(share: Floats, level: float, least: int = 2) -> Ints:
    """[zone] two at least, for their scatter."""
    return np.maximum(np.ceil(level * share - 1e-9), least).astype(np.int64)


def rough_flows(loading: Loading) -> Floats:
    """[link] a sketch of the equilibrium over all routes: by scouts, and then from one batch for most zones."""
    (share, level), flow = _first_draws(loading), np.zeros(len(loading.free_time))
    for batches, goal in (([], _SCOUT_GAP), ([batches_at(one, level / 2, 1) for one in share], _ROUGH_GAP)):
        mixture = Mixture(loading, batches, flow)
        for _ in range(_ROUGH_SWEEPS):
            mixture.step(elastic=False)
            if mixture.gap <= goal:
                break
        flow = mixture.flow
    return flow


def simulate(
    loading: Loading,
    precision: float,
    target: float,
    max_iter: int,
    observe: Callable[[Sweep], None],
    start: SimulationState | None,
) -> Simulated:
    """Solve to a gap that suits the precision, and on toward `target` / 100 for as long as that goes quickly.

    The gap is of second order in the error of the flows, so it must be finer than an `rgap` on route sets.
    """
    run = _Simulation(loading, precision, max_iter, observe)
    if start is None:
        run.iterate(0.4 * run.needed)
        run.draw_more(2.0)
    elif run.resume(start) and run.error <= precision:
        return run.result()
    while True:
        run.iterate(max(min(0.01 * target, 0.2 * run.needed), _FINEST_GAP))
        if run.error <= precision or run.ended:
            return run.result()
        run.draw_more((run.error / (_MARGIN * precision)) ** 2)


def _first_draws(loading: Loading) -> tuple[list[Floats], float]:
    share = [shares(trips) for trips in loading.arrivals]
    return share, max(_FIRST_BATCHES / (max(one.sum() for one in share) or 1.0), 1.0)


class _Simulation:
    def __init__(self, loading: Loading, precision: float, max_iter: int, observe: Callable[[Sweep], None]) -> None:
        self._loading, self._precision, self._max_iter, self._observe = loading, precision, max_iter, observe
        self.needed, self._damping = NEEDED_GAP * precision, 1.0
        self._share, self._level = _first_draws(loading)
        self._before: tuple[Floats, float] | None = None  # with fewer draws: the flows, and how far a sweep then moved
        self._last = Sweep(0, 1.0, None, 0)
        self._mixture = self._new_mixture(np.zeros(len(loading.free_time)), 1)

    @property
    def ended(self) -> bool:
        return self._last.iteration >= self._max_iter

    @property
    def error(self) -> float:
        return np.inf if self._last.sampling_error is None else self._last.sampling_error

    def iterate(self, goal: float) -> None:
        gaps: list[float] = []
        while not self.ended:
            self._step()
            gaps.append(gap := self._mixture.gap)
            slow = len(gaps) > _PATIENCE and min(gaps[-_PATIENCE:]) > 0.5 * min(gaps[:-_PATIENCE])
            if gap <= goal or (slow and gap <= self.needed):
                return

    def draw_more(self, factor: float) -> None:
        """Raise the draws until a sweep at the last one's times promises the precision."""
        old = self._mixture
        if self.ended:
            return
        for _ in range(3):
            self._level *= max(factor, 1.2)
            self._mixture = self._new_mixture(old.flow)
            first = self._mixture.sweep(old.columns[-1].time)
            self._mixture.mix([first], np.ones(1))
            factor = (self._mixture.error * self._damping / (_MARGIN * self._precision)) ** 2
            if factor * _MARGIN <= 1.0:
                break
        self._before = old.flow, float(np.abs(first.flow - old.columns[-1].flow).sum())

    def resume(self, start: SimulationState) -> bool:
        """Repeat a base's sweeps. Returns whether nothing that its travellers meet has changed."""
        self._share, self._level, self._damping = start.share, start.level, start.damping
        mixture = self._mixture = self._new_mixture(np.empty(0))
        mixture.mix(
            [mixture.sweep(self._loading.free_time + delay, elastic=False) for delay in start.delays], start.weight
        )
        mixture.guess, self._before = mixture.flow, (mixture.flow, 0.0)
        if not np.allclose(self._totals(), start.totals, rtol=0, atol=1e-12 * np.abs(start.totals).sum()):
            return False
        self._last = start.last._replace(iteration=1)
        self._observe(self._last)
        return True

    def result(self) -> Simulated:
        loading, mixture, last = self._loading, self._mixture, self._last
        columns, weight = [c for c, w in zip(mixture.columns, mixture.weight, strict=True) if w], mixture.weight
        weight, costs = weight[weight > 0], [loading.costs(one.time) for one in columns]
        replays = [
            (KeptSweeps(batches, [cost[class_index] for cost in costs], [one.elastic for one in columns], weight),)
            for class_index, batches in enumerate(mixture.batches)
        ]
        loading.pool.total(keep, replays, alters=True)
        time, slope = times_and_slopes(loading.problem.delay, mixture.flow)
        point = Point(mixture.flow, time, slope, mixture.columns[-1].flow, last.rgap, choices_converged=True)
        found = Equilibrium(point, Gap(0.0, 0.0, 0), bool(self.error <= self._precision and last.rgap <= self.needed))
        delays = [one.time - loading.free_time for one in columns]
        draws = SimulationState(self._share, self._level, self._damping, delays, weight, self._totals(), last)
        by_class = zip(*(one.vehicles for one in columns), strict=True)
        return Simulated(found, draws, [np.einsum("sa,s->a", np.array(flows), weight) for flows in by_class])

    def _step(self) -> None:
        mixture, error = self._mixture, None
        mixture.step()
        if self._before is not None:
            flow, swing = self._before
            if swing:
                self._damping = min(float(np.abs(mixture.flow - flow).sum()) / swing, 1.0)
            error = self._damping * mixture.error
        draws = sum(
            int(batches[trips > 0].sum())
            for batches, trips in zip(mixture.batches, self._loading.arrivals, strict=True)
        )
        self._last = Sweep(self._last.iteration + 1, mixture.gap, error, LANES * draws)
        self._observe(self._last)

    def _totals(self) -> tuple[float, float]:
        return dot(self._mixture.flow, self._mixture.time), self._mixture.perceived

    def _new_mixture(self, guess: Floats, least: int = 2) -> Mixture:
        return Mixture(self._loading, [batches_at(share, self._level, least) for share in self._share], guess)
