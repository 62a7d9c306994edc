"""Newton steps for drawn travellers, whose flows have no derivative, with the Jacobian of a few sampled routes.

Those routes respond too little, and some links are hardly on them. So the model of the travellers' Jacobian is

    B = responsiveness × the routes' Jacobian + leak × Diag(the flow that the routes get wrong).

After each sweep, those two numbers move most of the way to what the sweep has shown, the responsiveness first. The last
few sweeps then correct B by BFGS updates, so that it gives their secants:

    B ← B - (B s)(B s)ᵀ / sᵀB s + g gᵀ / gᵀs,    where the times rose by s, and the flows fell by g.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.delay.functions import balance, times_and_slopes
from aeq_cmm.engine.equilibrium.coupled import step_direction
from aeq_cmm.engine.equilibrium.direction import newton_direction
from aeq_cmm.engine.equilibrium.newton import Newton
from aeq_cmm.engine.equilibrium.point import ROUGH, Point
from aeq_cmm.engine.kernels import dot
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.simulation.mixture import Column, Mixture

_START_RGAP = 0.01  # of the equilibrium on the route sets, from which the sweeps start
_ROUTE_GAP = 0.003  # the route sets grow until their route gap is no more than this
_MOST_STEPS = 100  # toward that equilibrium
_TOLERANCE = 0.01  # of the routes' probabilities
_COUPLING = 0.7  # as in the module `coupled`. The sweeps go on, so a step need not be exact.
_FORCING = 0.03  # of a step
_GRAIN = 0.003  # as a share of the typical link flow; see `blocks.response`
_SECANTS = 6
_FIRST_RESPONSIVENESS = 2.5
_MOST_RESPONSIVENESS = 4.0  # Any more of a response is on roads that the routes lack, and is put down to the leak.
_FIRST_LEAK = 5.0  # over the standard deviation of the mean trip's perceived cost
_LEAST_WRONG = 0.05  # the routes count as getting at least this share of a link's flow wrong
_TRUST = 0.7  # how far the model moves to a secant, in logarithms
_LARGEST_SURPRISE = 16.0  # one secant counts as showing at most this many times more or less of a response


def first_guess(loading: Loading, rough: Floats) -> Floats:
    """Return the flows at whose times to sweep first, and grow the route sets on the way.

    They are halfway between the rough flows, which are noisy, and the equilibrium on the route sets, which lacks
    routes. If that is stiff, the rough flows are of no use.
    """
    solver = Newton(loading, rough)
    is_stiff = False
    for _ in range(_MOST_STEPS):
        if solver.point.rgap > _START_RGAP or solver.heated:
            solver.step(_START_RGAP, finish=False, last=False)
        is_stiff |= solver.heated
        if solver.point.rgap <= (ROUGH if solver.heated else _START_RGAP):
            if _grow(loading, solver.point.time):
                solver.reload(_START_RGAP)
                is_stiff = True
            elif not solver.heated:
                break
    return solver.point.flow if is_stiff else (solver.point.flow + rough) / 2


def _grow(loading: Loading, time: Floats) -> bool:
    """Add each pair's cheapest route if the route gap is wide, and say whether it was."""
    gap = loading.find_shorter_routes(time)
    is_wide = gap.closable > _ROUTE_GAP and gap.new_routes > 0
    loading.grow(adopt=is_wide)
    return is_wide


class Response(NamedTuple):
    """The two numbers of the model."""

    responsiveness: float
    leak: float


class Guide:
    """A linear model of how the drawn travellers respond to times."""

    def __init__(self, loading: Loading, response: Response | None = None) -> None:
        self._loading = loading
        self._secants: deque[tuple[Floats, Floats]] = deque(maxlen=_SECANTS)  # s and g
        self._product: Callable[[Floats], Floats] = loading.jacobian_product
        self._time_sensitivity = 0.0
        by_class = zip(loading.variance, loading.reachability, strict=True)
        deviation = max(np.sqrt(variance * reachability.mean_cost) for variance, reachability in by_class) or np.inf
        loading.responsiveness, self._leak = response or (_FIRST_RESPONSIVENESS, _FIRST_LEAK / deviation)

    @property
    def response(self) -> Response:
        """What the sweeps have shown so far."""
        return Response(self._loading.responsiveness, self._leak)

    def route_flows(self, time: Floats) -> Floats:
        """Load the route sets at these times, where they then give their Jacobian, and return their flows."""
        return self._loading.load(time, _TOLERANCE)

    def learn(self, latest: Column, earlier: Column | None) -> None:
        """Bring the model up to date with a sweep. `earlier` is the one before, if it had the same travellers."""
        loading = self._loading
        route_flow = self.route_flows(latest.time)
        grain = _GRAIN * dot(route_flow, route_flow) / (float(route_flow.sum()) or 1.0)
        wrong_flow = np.abs(latest.flow - route_flow) + _LEAST_WRONG * latest.flow
        if earlier is not None:
            rise, fall = latest.time - earlier.time, earlier.flow - latest.flow
            by_routes = dot(rise, loading.jacobian_product(rise, grain)) / loading.responsiveness
            self._fit(dot(rise, fall), by_routes, dot(rise, wrong_flow * rise))
            if dot(rise, fall) > 0:
                self._secants.append((rise, fall))

        leak = self._leak * wrong_flow
        updates: list[tuple[Floats, float]] = []

        def product(change: Floats) -> Floats:
            corrections = (factor * dot(vector, change) * vector for vector, factor in updates)
            return sum(corrections, loading.jacobian_product(change, grain) + leak * change)

        for rise, fall in self._secants:
            predicted = product(rise)
            if (curvature := dot(rise, predicted)) > 0:
                updates.append((predicted, -1 / curvature))
            updates.append((fall, 1 / dot(rise, fall)))
        self._product = product

    def _fit(self, found: float, by_routes: float, by_leak: float) -> None:
        """Move toward a secant's gᵀs. The other arguments are its sᵀB s for a responsiveness of 1, and a leak of 1."""
        loading = self._loading
        expected = loading.responsiveness * by_routes + self._leak * by_leak
        if expected > 0 and by_leak > 0:
            wanted = expected * float(np.clip(found / expected, 1 / _LARGEST_SURPRISE, _LARGEST_SURPRISE)) ** _TRUST
            if by_routes > 0:
                loading.responsiveness = min(wanted / by_routes, _MOST_RESPONSIVENESS)
            self._leak = max(wanted - loading.responsiveness * by_routes, 0.0) / by_leak

    def step(self, mixture: Mixture) -> Floats:
        """Return the flows, with the mixture's offset, at which the model has the equilibrium."""
        guess = mixture.mean([column.guess for column in mixture.columns])
        loaded = mixture.flow + mixture.offset
        if np.count_nonzero(mixture.weight) > 1:  # The times of the mean guess are not the mean of the times.
            time = times_and_slopes(self._loading.problem.delay, guess)[0]
            loaded -= self._product(time - mixture.swept_time)
        return self.step_from(guess, loaded)

    def step_from(self, guess: Floats, loaded: Floats) -> Floats:
        """Return the equilibrium's flows, given those that the times of a guess attract."""
        point = self._point(guess, loaded)
        delay = self._loading.problem.delay
        direction = step_direction(
            delay, point, self._product, self._time_sensitivity, _FORCING, coupling=_COUPLING, for_flows=True
        )
        self._time_sensitivity = direction.time_sensitivity
        response = direction.time_sensitivity * np.maximum(guess, loaded)
        return balance(delay, guess + direction.flow, point.time + direction.time, response)

    def sampling_error(self, column: Column) -> float:
        """Return the expected Σ|error| / Σ flow of an equilibrium among the travellers of this sweep.

        Congestion damps the error of a sweep, as travellers make room for each other. The sum of the deviations is a
        typical error, and the damping is the share of it that a Newton step leaves.
        """
        by_group = zip(*column.deviations, strict=True)
        deviations = np.array([self._loading.link_flow([row[:-1] for row in rows]) for rows in by_group])
        typical = deviations.sum(axis=0)
        if not typical.any():
            return 0.0
        point = self._point(column.guess, column.guess + typical)
        damped = newton_direction(point, self._product, self._time_sensitivity, 0.1, for_flows=True).flow
        damping = min(np.abs(damped).sum() / np.abs(typical).sum(), 1.0)
        expected = np.sqrt(2 / np.pi) * np.sqrt((deviations**2).sum(axis=0)).sum()
        return float(damping * expected / column.flow.sum())

    def _point(self, guess: Floats, loaded: Floats) -> Point:
        time, slope = times_and_slopes(self._loading.problem.delay, guess)
        return Point(guess, time, slope, loaded, np.inf, choices_converged=False)
