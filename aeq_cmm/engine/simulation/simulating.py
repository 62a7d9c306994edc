"""The equilibrium among drawn travellers, of a base or of a scheme.

Each iteration sweeps at the times that a Newton step predicts. Its flows y seldom equal the flows f that cause those
times, but they are near enough once what is left is small beside the sampling error. A run then ends on that one sweep.
Where choices are nearly all or nothing, no single sweep gets there, and the run ends on a mixture of many.

A scheme meets the travellers of its base, and solves f = y + r, where the *offset* r is the base's own f - y. The base
is an exact equilibrium of that problem, so the error of a benefit is a share of the benefit and not of the total cost.
"""

from collections.abc import Callable

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.blocks.block import KeptSweeps
from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.equilibrium.coupled import is_coupled
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.kernels import dot
from aeq_cmm.engine.loading import Gap, Loading
from aeq_cmm.engine.simulation.allotment import MARGIN, Allotment, cheap_draws, first_allotment
from aeq_cmm.engine.simulation.guide import Guide
from aeq_cmm.engine.simulation.mixture import Mixture
from aeq_cmm.engine.simulation.replay import keep
from aeq_cmm.engine.simulation.states import Anchor, Goals, Simulated, Sweep

NEEDED_GAP = 0.005  # at this multiple of the precision, the gap leaves an error that is small beside the precision
_LEFT = 0.45  # A base has settled when the next step would move its flows by this share of their sampling error.
_LEFT_OF_CHANGE = 0.25  # A scheme has when that step would also move them by this share of what the scheme does.
_LEFT_OF_BENEFIT = 0.04  # The total cost that it leaves in doubt must be within this share of the benefit,
_LEFT_OF_TOTAL = 2e-5  # or of the total time.
_USUAL_RGAP = 1e-6  # a finer target makes all those shares smaller, by the square root of its ratio to this
_FINEST_GAP = 1e-9
_PATIENCE = 8  # once the gap is small enough, iteration stops unless it halves within this many sweeps
_LEAST_RAISE = 1.1
_LARGEST_RAISE = 6.0  # A larger one is made in two, as sweeps of fewer travellers are cheaper.
_MOST_CHEAP_SWEEPS = 3  # A raise waits for one sweep for each doubling of the draws, up to this many.
_PILOT_SHARE = 0.15  # of the draws
_PILOT_SWEEPS = 3
_MANY_SWEEPS = 4  # Sweeps count as all or nothing if more than these have weight,
_ALL_OR_NOTHING = 10.0  # and the last one alone has this many times their gap.
_LITTLE_WEIGHT = 0.5
_NO_CHANGE = 1e-7  # of all flow
_PERHAPS_NO_CHANGE = 3e-4  # The routes of a graph that is only drawn anew can predict this much of a change.


def simulate_base(loading: Loading, guess: Floats, goals: Goals, observe: Callable[[Sweep], None]) -> Simulated:
    """Solve from some flows, and raise the draws until the sampling error is within the precision."""
    run = _Simulation(loading, Guide(loading), goals, observe)
    run.meet(first_allotment(loading), np.zeros(len(guess)))
    run.guess = guess
    while True:
        run.iterate()
        if run.last.iteration >= goals.max_iter:
            return run.result(run.mixture, run.guess)
        error = run.last.sampling_error
        cheap_factor = cheap_draws(loading, goals.precision) / (run.last.draws or np.inf)
        if error > goals.precision or cheap_factor > _LEAST_RAISE:
            factor = max((error / (MARGIN * goals.precision)) ** 2, cheap_factor)
            cheap_sweeps = min(np.ceil(np.log2(factor)), _MOST_CHEAP_SWEEPS)
            if len(run.mixture.columns) >= cheap_sweeps or run.left(run.mixture) <= _LEFT * error:
                factor = np.sqrt(factor) if factor > _LARGEST_RAISE else factor
                run.meet(run.allotment.times(factor), run.mixture.offset)
        elif run.is_near(run.latest, _LEFT * error):
            return run.result(run.latest, run.latest.columns[0].guess)
        elif run.has_stalled:
            return run.result(run.mixture, run.guess)


def simulate_scheme(
    loading: Loading, base: Anchor, pilot: Anchor | None, goals: Goals, observe: Callable[[Sweep], None]
) -> Simulated:
    """Solve a scheme among the travellers of its base. Its first steps are among the fewer ones of a `pilot`."""
    run = _Simulation(loading, Guide(loading, base.response), goals, observe)
    run.meet(base.allotment, base.offset)
    route_change = run.guide.route_flows(times_and_slopes(loading.problem.delay, base.settled)[0]) - base.route_flow
    run.guess = run.guide.step_from(base.settled, base.settled + route_change)
    if _distance(run.guess, base.settled) <= _PERHAPS_NO_CHANGE:
        run.repeat(base)
        is_same = np.isclose(run.mixture.perceived, base.perceived, rtol=_NO_CHANGE, atol=0)
        if is_same and _distance(run.mixture.flow, base.flow) <= _NO_CHANGE:
            return run.result(run.mixture, base.settled, is_scheme=True)
    elif pilot and goals.max_iter > _PILOT_SWEEPS:
        run.meet(pilot.allotment, pilot.offset)
        for _ in range(_PILOT_SWEEPS):
            run.iterate()
        run.meet(base.allotment, base.offset)
    while True:
        run.iterate()
        if run.has_settled_from(base) or run.has_stalled or run.last.iteration >= goals.max_iter:
            loading.responsiveness = base.response.responsiveness  # so that their errors can be compared
            return run.result(run.mixture, run.guess, is_scheme=True)


def pilot_of(loading: Loading, base: Anchor) -> Anchor | None:
    """Return a base's anchor for just the first few of its travellers, unless it has only a few."""
    allotment = base.allotment._replace(level=_PILOT_SHARE * base.allotment.level)
    if len(base.guesses) > 1 or allotment.draws > 2 * _PILOT_SHARE * base.allotment.draws:
        return None
    column = Mixture(loading, allotment.batches, base.offset).sweep(base.settled)
    return base._replace(allotment=allotment, flow=column.flow, perceived=column.perceived)


def _distance(flow: Floats, reference: Floats) -> float:
    return float(np.abs(flow - reference).sum() / (reference.sum() or 1.0))


class _Simulation:
    """A simulation in progress: its draws, its sweeps of them, and the flows at whose times it will sweep next."""

    allotment: Allotment
    mixture: Mixture
    guess: Floats  # [link]

    def __init__(self, loading: Loading, guide: Guide, goals: Goals, observe: Callable[[Sweep], None]) -> None:
        self._loading = loading
        self._goals = goals
        self._observe = observe
        self._needed_gap = NEEDED_GAP * goals.precision
        self._tightening = min(np.sqrt(goals.rgap / _USUAL_RGAP), 1.0)
        self._gaps: list[float] = []  # among these travellers
        self.guide = guide
        self.last = Sweep(0, 1.0, np.inf, 0)

    def meet(self, allotment: Allotment, offset: Floats) -> None:
        """Go on among other travellers."""
        self.allotment = allotment
        self.mixture = Mixture(self._loading, allotment.batches, offset)
        self._gaps = []

    @property
    def latest(self) -> Mixture:
        """The last sweep alone."""
        return self.mixture.of(self.mixture.columns[-1:], np.ones(1))

    @property
    def has_stalled(self) -> bool:
        """Whether the gap has met its target, or is small enough and has stopped falling quickly."""
        gaps = self._gaps
        is_slow = len(gaps) > _PATIENCE and min(gaps[-_PATIENCE:]) > 0.5 * min(gaps[:-_PATIENCE])
        goal = max(min(0.01 * self._goals.rgap, 2e-4 * self._needed_gap), _FINEST_GAP)
        return gaps[-1] <= goal or (is_slow and gaps[-1] <= self._needed_gap)

    def left(self, mixture: Mixture) -> float:
        """Return how far some sweeps' flows are from those that the next step predicts."""
        return _distance(self.guess - mixture.offset, mixture.flow)

    def is_near(self, mixture: Mixture, allowed: float) -> bool:
        """Say whether some sweeps are near enough to the equilibrium for a run to end on them."""
        return mixture.gap <= self._needed_gap and self.left(mixture) <= self._tightening * allowed

    def has_settled_from(self, base: Anchor) -> bool:
        """Say whether the next step would add little to what a scheme does to the flows and to the total cost."""
        mixture, delay = self.mixture, self._loading.problem.delay
        moved = _distance(self.guess - mixture.offset, base.flow)
        allowed = min(_LEFT * self.last.sampling_error, _LEFT_OF_CHANGE * moved)
        if len(base.guesses) > 1 or not self.is_near(mixture, allowed):
            return False
        flow = mixture.flow
        settled_cost = dot(flow, times_and_slopes(delay, self.guess)[0])
        doubt = abs(dot(flow, mixture.felt_time) - settled_cost) + abs(dot(flow, mixture.swept_time) - settled_cost)
        benefit = base.total_cost - settled_cost - mixture.perceived
        return bool(doubt <= self._tightening * max(_LEFT_OF_BENEFIT * abs(benefit), _LEFT_OF_TOTAL * settled_cost))

    def iterate(self) -> None:
        """Sweep at the guess, and take a Newton step to the next.

        Where a sweep is nearly all or nothing, no linear model holds. The guess then moves toward the mixture's flows,
        and the further the more weight the sweep gets.
        """
        mixture = self.mixture
        earlier = mixture.columns[-1] if mixture.columns else None
        mixture.add(mixture.sweep(self.guess))
        if np.count_nonzero(mixture.weight) > _MANY_SWEEPS and self.latest.gap > _ALL_OR_NOTHING * mixture.gap:
            felt_flow = np.maximum(mixture.flow + mixture.offset, 0.0)
            self.guess = self.guess + np.clip(mixture.weight[-1], 0.3, 0.9) * (felt_flow - self.guess)
        else:
            self.guide.learn(mixture.columns[-1], earlier)
            # Nobody can avoid a site's only exit, so a sweep at a better guess of its queue may gain no weight.
            is_passed_over = is_coupled(self._loading.problem.delay) and mixture.weight[-1] < _LITTLE_WEIGHT
            self.guess = self.guide.step(self.latest if is_passed_over else mixture)
        self._report()

    def repeat(self, base: Anchor) -> None:
        """Sweep where a base did, and take its weights."""
        self.mixture = self.mixture.of([self.mixture.sweep(guess) for guess in base.guesses], base.weight)
        self.guess = self.guide.step(self.mixture)
        self._report()

    def result(self, mixture: Mixture, settled: Floats, *, is_scheme: bool = False) -> Simulated:
        """End on some sweeps, and leave those that have weight with the blocks."""
        loading, delay = self._loading, self._loading.problem.delay
        columns = [column for column, share in zip(mixture.columns, mixture.weight, strict=True) if share]
        gap = mixture.gap
        mixture = mixture.of(columns, mixture.weight[mixture.weight > 0])
        settled_time = times_and_slopes(delay, settled)[0]
        costs = zip(*(loading.costs(column.time) for column in columns), strict=True)  # [class][sweep][arc]
        by_class = zip(mixture.batches, costs, loading.costs(settled_time), strict=True)
        arguments = [(KeptSweeps(batches, list(cost), mixture.weight, end),) for batches, cost, end in by_class]
        loading.pool.total(keep, arguments, alters=True)

        flow = mixture.flow
        point = Point(flow, *times_and_slopes(delay, flow), flow, gap, choices_converged=True)
        is_precise = is_scheme or self.last.sampling_error <= self._goals.precision
        equilibrium = Equilibrium(point, Gap(0.0, 0.0, 0), bool(is_precise and gap <= self._needed_gap))
        vehicles = [mixture.mean(each) for each in zip(*(column.vehicles for column in columns), strict=True)]
        deviations = [mixture.mean(each) for each in zip(*(column.deviations for column in columns), strict=True)]
        guesses = [column.guess for column in columns]
        route_flow = self.guide.route_flows(settled_time)
        is_left = settled is self.guess and is_scheme
        anchor = Anchor(
            self.allotment,
            self.guide.response,
            guesses,
            mixture.weight,
            flow,
            mixture.perceived,
            settled,
            route_flow,
            dot(flow, settled_time) + mixture.perceived,
        )
        return Simulated(
            equilibrium,
            vehicles,
            deviations,
            (mixture.felt_time - settled_time) * is_left,
            (settled_time - mixture.swept_time) * is_left,
            self.last,
            anchor,
        )

    def _report(self) -> None:
        """Note the gap, and measure the sampling error while it may still be changing."""
        self._gaps.append(self.mixture.gap)
        error = self.last.sampling_error
        if len(self._gaps).bit_count() == 1:
            error = self.guide.sampling_error(self.mixture.columns[-1])
        self.last = Sweep(self.last.iteration + 1, self._gaps[-1], error, self.allotment.draws)
        self._observe(self.last)
