"""Newton's method for the equilibrium, made safe for stiff problems.

Where congestion dwarfs perception error, choices are nearly all or nothing and Newton steps are short. The
solver then *heats* the problem, widening every perception error by a factor, solves that easier problem, and
follows its solution back down to a temperature of 1.
"""

import numpy as np

from aeq_cmm.engine.delay.functions import balance, times_and_slopes
from aeq_cmm.engine.equilibrium.direction import Direction, newton_direction
from aeq_cmm.engine.equilibrium.point import ROUGH, Point, evaluate
from aeq_cmm.engine.kernels import Floats, dot
from aeq_cmm.engine.loading import Loading

_MAX_TRIALS = 8
_SETBACKS = 6  # shortened steps after which the problem is heated
_HEATING, _COOLING = 10.0, 4.0
_PATIENCE = 15  # iterations in which rgap must halve
_NEAR = 1e-3  # an rgap below which heating cannot help
_TIGHTEST = 1e-14
_FAILED_SETTLES = 5
_GRAIN = 0.003  # of the typical link flow. Pairs lighter than that are only sampled, until a step disappoints.


class Newton:
    """See `Solver`."""

    def __init__(self, loading: Loading, flow: Floats) -> None:
        self._loading = loading
        self._temperature, self._volatility = 1.0, 0.0
        self._failed_settles, self._settle_below = 0, np.inf
        self._setbacks = self._idle = 0
        self._restart(flow, ROUGH if not flow.any() else 0.1 * ROUGH)
        loaded = self.point.loaded
        self._grain = _GRAIN * dot(loaded, loaded) / (float(loaded.sum()) or 1.0)

    @property
    def eased(self) -> bool:
        """See `Solver`."""
        return self._temperature > 1.0

    def reload(self, goal: float) -> None:
        """See `Solver`."""
        self._restart(self.point.flow, 0.3 * goal)

    def step(self, goal: float, *, finish: bool, last: bool) -> None:
        """See `Solver`."""
        rgap = self.point.rgap
        stuck = self._idle >= _PATIENCE
        if last or (stuck and rgap <= _NEAR):
            self._settle(goal)
            self.stalled = True
        elif self.eased and rgap <= ROUGH:
            self._cool()
        elif finish and not self.eased and rgap <= min(self._settle_below, max(goal, 0.1 * goal**0.5)):
            self._settle(goal)
        else:
            if stuck or (self._setbacks >= _SETBACKS and rgap > _NEAR):
                self._temperature *= _HEATING
                self._volatility /= _HEATING
                self._restart(self.point.flow, 0.1 * ROUGH)
            self._descend(ROUGH if self.eased else goal)

    def _restart(self, flow: Floats, tolerance: float) -> None:
        self.point = evaluate(self._loading, flow, tolerance, self._temperature)
        self.stalled = False
        self._setbacks, self._idle, self._best = 0, 0, np.inf

    def _descend(self, goal: float) -> None:
        """A Newton step, shortened until it does not overshoot the minimum of objective (4.16) by much.

        That objective is convex in the times, with gradient f - y, so its slopes at both ends tell. Its values
        would drown in rounding, and approximate probit has none.
        """
        start, length = self.point, 1.0
        forcing = min(0.1, max(start.rgap**0.5, 0.3 * goal / max(start.rgap, goal)))
        tolerance = min(max(0.3 * forcing * start.rgap, _TIGHTEST), ROUGH)
        direction = self._direction(start if start.flow.any() else self._with_secants(start), forcing)
        for _ in range(_MAX_TRIALS):
            end = evaluate(self._loading, self._flow_along(start, direction, length), tolerance, self._temperature)
            moved = end.time - start.time
            before, after = dot(moved, start.flow - start.loaded), dot(moved, end.flow - end.loaded)
            if after <= -0.5 * before or end.rgap <= 0.5 * start.rgap:
                break
            length *= min(max(before / (before - after), 0.1), 0.6) if before < 0 else 0.3
            self._setbacks += 1
        self.point = end
        if self.eased or _NEAR > start.rgap < 3 * end.rgap:
            self._grain = 0.0
        self._idle += 1
        if end.rgap < 0.5 * self._best:
            self._idle, self._best = 0, end.rgap

    def _cool(self) -> None:
        """Lower the temperature, and move to where the solution's path is predicted to be."""
        hot, self._temperature = self._temperature, max(self._temperature / _COOLING, 1.0)
        self._volatility *= hot / self._temperature
        sharpening = self._loading.jacobian_product_for_scaling(self.point.time, 1 / self._temperature - 1 / hot)
        start = self.point._replace(loaded=self.point.loaded - sharpening)
        self._restart(self._flow_along(start, self._direction(start, 1e-3), 1.0), 0.1 * ROUGH)

    def _settle(self, goal: float) -> None:
        """A full Newton step taken by the route flows, so that link flows are their exact sums.

        They are the answer, so every pair's choice is first made as exact as the goal.
        """
        tolerance = max(0.1 * goal, _TIGHTEST)
        start = evaluate(self._loading, self.point.flow, tolerance, self._temperature, choices_converged=True)
        forcing = min(0.3 * goal / max(start.rgap, goal), 0.1) * 0.01**self._failed_settles
        near = start.rgap <= ROUGH  # from further off, the plain loading is a safer answer than a linear guess
        change = self._direction(start, forcing, for_flows=True).time if near else np.zeros(len(start.time))
        flow = self._loading.move_route_flows(change / self._temperature)
        self._temperature = 1.0
        self.point = evaluate(self._loading, flow, tolerance, choices_converged=True)
        if self.point.rgap > max(goal, 0.7 * start.rgap):
            self._failed_settles, self._grain = self._failed_settles + 1, 0.0
            self._settle_below, self._idle, self._best = 0.03 * start.rgap, 0, np.inf
            self.stalled = self._failed_settles >= _FAILED_SETTLES

    def _direction(self, point: Point, forcing: float, *, for_flows: bool = False) -> Direction:
        def jacobian_product(change: Floats) -> Floats:
            return self._loading.jacobian_product(change / self._temperature, self._grain)

        direction = newton_direction(point, jacobian_product, self._volatility, forcing, for_flows=for_flows)
        self._volatility = direction.volatility
        return direction

    def _flow_along(self, start: Point, direction: Direction, length: float) -> Floats:
        """Delay curves bend, so a link cannot have both its predicted flow and its predicted time.

        A link whose users react strongly to time gets the time; any other gets the flow.
        """
        flow, time = start.flow + length * direction.flow, start.time + length * direction.time
        response = direction.volatility * np.maximum(start.flow, start.loaded)
        return balance(self._loading.problem.delay, flow, time, response)

    def _with_secants(self, empty: Point) -> Point:
        """On an empty network tangents are flat, so use the slopes up to the loaded flows."""
        rise = times_and_slopes(self._loading.problem.delay, empty.loaded)[0] - empty.time
        return empty._replace(slope=np.divide(rise, empty.loaded, out=empty.slope.copy(), where=empty.loaded > 0))
