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

NEEDED_GAP = 0.005  # at this multiple of the precision, the gap leaves an error that is small beside the precision
_FINEST_GAP = 1e-9
_PATIENCE = 8  # once the gap is small enough, iteration stops unless it halves within this many sweeps
_FIRST_BATCHES = 64  # the fewest batches over all zones, so that a small network's scatter is measured well
_MARGIN = 0.9  # the draws aim at this share of the precision, which leaves a scheme room to use the same draws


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
    level: float  # multiplies the shares
    damping: float  # the equilibrium's sampling error over that of one sweep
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
    """Return each zone's share of the draws, from the trips that end there. Busier zones draw more."""
    mean_trips = mean or trips.sum() / max(np.count_nonzero(trips), 1) or 1.0
    return (trips / mean_trips) ** 0.8


def _batches_at(share: Floats, level: float, least: int = 2) -> Ints:
    """Return the number of batches toward each zone. It takes at least two to measure their scatter."""
    return np.maximum(np.ceil(level * share - 1e-9), least).astype(np.int64)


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
        run.iterate(0.4 * run.needed_gap)
        run.draw_more(2.0)
    elif run.resume(start) and run.error <= precision:
        return run.result()
    while True:
        run.iterate(max(min(0.01 * target, 0.2 * run.needed_gap), _FINEST_GAP))
        if run.error <= precision or run.out_of_iterations:
            return run.result()
        run.draw_more((run.error / (_MARGIN * precision)) ** 2)


def _first_draws(loading: Loading) -> tuple[list[Floats], float]:
    """Return the shares by [class][zone], and the level at which the draws start."""
    class_shares = [shares(trips) for trips in loading.arrivals]
    largest_total = max(share.sum() for share in class_shares) or 1.0
    return class_shares, max(_FIRST_BATCHES / largest_total, 1.0)


class _Simulation:
    """A simulation in progress: its level of draws, and its mixture of sweeps at that level."""

    def __init__(self, loading: Loading, precision: float, max_iter: int, observe: Callable[[Sweep], None]) -> None:
        self._loading = loading
        self._precision = precision
        self._max_iter = max_iter
        self._observe = observe
        self.needed_gap = NEEDED_GAP * precision
        self._damping = 1.0
        self._share, self._level = _first_draws(loading)
        # The flows before the draws were last raised, and how far raising them moved a sweep at fixed times.
        self._before_raise: tuple[Floats, float] | None = None
        self._last = Sweep(0, 1.0, None, 0)
        self._mixture = self._new_mixture(np.zeros(len(loading.free_time)), 1)

    @property
    def out_of_iterations(self) -> bool:
        return self._last.iteration >= self._max_iter

    @property
    def error(self) -> float:
        return np.inf if self._last.sampling_error is None else self._last.sampling_error

    def iterate(self, goal: float) -> None:
        """Sweep until the gap reaches `goal`, or is small enough and has stopped falling quickly."""
        gaps: list[float] = []
        while not self.out_of_iterations:
            self._step()
            gap = self._mixture.gap
            gaps.append(gap)
            slow = len(gaps) > _PATIENCE and min(gaps[-_PATIENCE:]) > 0.5 * min(gaps[:-_PATIENCE])
            if gap <= goal or (slow and gap <= self.needed_gap):
                return

    def draw_more(self, factor: float) -> None:
        """Raise the draws until a sweep at the last one's times promises the precision."""
        previous = self._mixture
        if self.out_of_iterations:
            return
        for _ in range(3):
            self._level *= max(factor, 1.2)
            self._mixture = self._new_mixture(previous.flow)
            first_column = self._mixture.sweep(previous.columns[-1].time)
            self._mixture.mix([first_column], np.ones(1))
            factor = (self._mixture.error * self._damping / (_MARGIN * self._precision)) ** 2
            if factor * _MARGIN <= 1.0:
                break
        sweep_moved = float(np.abs(first_column.flow - previous.columns[-1].flow).sum())
        self._before_raise = previous.flow, sweep_moved

    def resume(self, start: SimulationState) -> bool:
        """Repeat a base's sweeps. Return True if nothing that its travellers meet has changed."""
        self._share = start.share
        self._level = start.level
        self._damping = start.damping
        mixture = self._mixture = self._new_mixture(np.empty(0))
        columns = [mixture.sweep(self._loading.free_time + delay, elastic=False) for delay in start.delays]
        mixture.mix(columns, start.weight)
        mixture.guess = mixture.flow
        self._before_raise = mixture.flow, 0.0
        if not np.allclose(self._totals(), start.totals, rtol=0, atol=1e-12 * np.abs(start.totals).sum()):
            return False
        self._last = start.last._replace(iteration=1)
        self._observe(self._last)
        return True

    def result(self) -> Simulated:
        """Leave the sweeps that have weight with the blocks, and return the equilibrium."""
        loading = self._loading
        mixture = self._mixture
        last = self._last
        columns = [column for column, share in zip(mixture.columns, mixture.weight, strict=True) if share]
        weight = mixture.weight[mixture.weight > 0]
        costs = [loading.costs(column.time) for column in columns]  # [column][class][arc]
        elastic = [column.elastic for column in columns]
        arguments = [
            (KeptSweeps(batches, [cost[class_index] for cost in costs], elastic, weight),)
            for class_index, batches in enumerate(mixture.batches)
        ]
        loading.pool.total(keep, arguments, alters=True)

        time, slope = times_and_slopes(loading.problem.delay, mixture.flow)
        point = Point(mixture.flow, time, slope, mixture.columns[-1].flow, last.rgap, choices_converged=True)
        converged = bool(self.error <= self._precision and last.rgap <= self.needed_gap)
        equilibrium = Equilibrium(point, Gap(0.0, 0.0, 0), converged)
        delays = [column.time - loading.free_time for column in columns]
        state = SimulationState(self._share, self._level, self._damping, delays, weight, self._totals(), last)
        by_class = zip(*(column.vehicles for column in columns), strict=True)
        vehicles = [np.einsum("sa,s->a", np.array(flows), weight) for flows in by_class]
        return Simulated(equilibrium, state, vehicles)

    def _step(self) -> None:
        """Sweep once, update the estimate of the sampling error, and report the iteration."""
        mixture = self._mixture
        mixture.step()
        error = None
        if self._before_raise is not None:
            earlier_flow, sweep_moved = self._before_raise
            if sweep_moved:
                equilibrium_moved = float(np.abs(mixture.flow - earlier_flow).sum())
                self._damping = min(equilibrium_moved / sweep_moved, 1.0)
            error = self._damping * mixture.error
        batch_count = sum(
            int(batches[trips > 0].sum())
            for batches, trips in zip(mixture.batches, self._loading.arrivals, strict=True)
        )
        self._last = Sweep(self._last.iteration + 1, mixture.gap, error, LANES * batch_count)
        self._observe(self._last)

    def _totals(self) -> tuple[float, float]:
        return dot(self._mixture.flow, self._mixture.time), self._mixture.perceived

    def _new_mixture(self, guess: Floats, least: int = 2) -> Mixture:
        return Mixture(self._loading, [_batches_at(share, self._level, least) for share in self._share], guess)
