"""Newton's method for the equilibrium, made safe for stiff problems.

Where congestion dwarfs perception error, choices are nearly all or nothing and Newton steps are short. The
solver then *heats* the problem, widening every perception error by a factor, solves that easier problem, and
follows its solution back down to a temperature of 1.
"""

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.delay.functions import balance, times_and_slopes
from aeq_cmm.engine.equilibrium.coupled import FIRST_COUPLING, is_coupled, next_coupling, step_direction
from aeq_cmm.engine.equilibrium.direction import Direction
from aeq_cmm.engine.equilibrium.point import ROUGH, Point, evaluate
from aeq_cmm.engine.kernels import dot
from aeq_cmm.engine.loading import Loading

_MAX_TRIALS = 8  # step lengths to try in one line search
_SETBACKS = 6  # shortened steps after which the problem is heated
_HEATING = 10.0  # the factor by which the temperature rises
_COOLING = 4.0  # the factor by which it falls
_PATIENCE = 15  # iterations in which rgap must halve
_NEAR = 1e-3  # an rgap below which heating cannot help
_COUPLED_RGAP = 0.05  # below which a step allows for capacities that follow the flows
_MIN_TOLERANCE = 1e-14
_MAX_FAILED_FINISHES = 5
# Jacobian products use just a sample of the pairs whose flow is below this share of the typical link flow.
# The sampling stops for good once a step makes too little progress.
_GRAIN = 0.003


class Newton:
    """A `Solver` that takes Newton steps, and heats the problem when they make little progress."""

    def __init__(self, loading: Loading, flow: Floats) -> None:
        self._loading = loading
        self._temperature = 1.0
        self._time_sensitivity = 0.0
        self._is_coupled = is_coupled(loading.problem.delay)
        self._coupling = FIRST_COUPLING
        self._failed_finishes = 0
        self._finish_below = np.inf  # the rgap to reach before `_finish` is tried again
        self._setbacks = 0  # how often a step has been shortened
        self._slow_steps = 0  # steps since rgap last halved
        self._restart(flow, 0.1 * ROUGH if flow.any() else ROUGH)
        loaded = self.point.loaded
        self._grain = _GRAIN * dot(loaded, loaded) / (float(loaded.sum()) or 1.0)

    @property
    def heated(self) -> bool:
        """See `Solver`."""
        return self._temperature > 1.0

    def reload(self, goal: float) -> None:
        """See `Solver`."""
        self._restart(self.point.flow, 0.3 * goal)

    def step(self, goal: float, *, finish: bool, last: bool) -> None:
        """See `Solver`."""
        rgap = self.point.rgap
        stuck = self._slow_steps >= _PATIENCE * (3 if self._is_coupled and rgap <= _COUPLED_RGAP else 1)
        if last or (stuck and rgap <= _NEAR):
            self._finish(goal)
            self.stalled = True
        elif self.heated and rgap <= ROUGH:
            self._cool()
        elif finish and not self.heated and rgap <= min(self._finish_below, max(goal, 0.1 * goal**0.5)):
            self._finish(goal)
        else:
            is_stiff = self._setbacks >= (2 if self._is_coupled and not self.heated else _SETBACKS)
            if stuck or (is_stiff and rgap > (_COUPLED_RGAP if self._is_coupled else _NEAR)):
                self._temperature *= _HEATING
                self._time_sensitivity /= _HEATING
                self._restart(self.point.flow, 0.1 * ROUGH)
            self._descend(ROUGH if self.heated else goal)

    def _restart(self, flow: Floats, tolerance: float) -> None:
        """Evaluate these flows at the current temperature, and forget the record of progress."""
        self.point = evaluate(self._loading, flow, tolerance, self._temperature)
        self.stalled = False
        self._setbacks = 0
        self._slow_steps = 0
        self._best_rgap = np.inf

    def _descend(self, goal: float) -> None:
        """Take a Newton step, and keep the record of progress."""
        start = self.point
        forcing = min(0.1, max(start.rgap**0.5, 0.3 * goal / max(start.rgap, goal)))
        tolerance = min(max(0.3 * forcing * start.rgap, _MIN_TOLERANCE), ROUGH)
        search = self._coupled_search if self._is_coupled and start.rgap <= _COUPLED_RGAP else self._search
        end = search(start, forcing, tolerance)
        self.point = end
        slow_near_solution = start.rgap < _NEAR and start.rgap < 3 * end.rgap
        if self.heated or slow_near_solution:
            self._grain = 0.0
        self._slow_steps += 1
        if end.rgap < 0.5 * self._best_rgap:
            self._slow_steps = 0
            self._best_rgap = end.rgap

    def _search(self, start: Point, forcing: float, tolerance: float) -> Point:
        """Shorten a step until it does not overshoot the minimum of objective (4.16) by much.

        That objective is convex in the times, with gradient f - y, so its slopes at the two ends of the step show any
        overshoot. Its values are not used: they would be lost in rounding, and approximate probit has none.
        """
        length = 1.0
        direction = self._direction(start if start.flow.any() else self._with_secants(start), forcing)
        for _ in range(_MAX_TRIALS):
            end = evaluate(self._loading, self._flow_along(start, direction, length), tolerance, self._temperature)
            time_change = end.time - start.time
            start_slope = dot(time_change, start.flow - start.loaded)
            end_slope = dot(time_change, end.flow - end.loaded)
            if end_slope <= -0.5 * start_slope or end.rgap <= 0.5 * start.rgap:
                break
            if start_slope < 0:
                length *= min(max(start_slope / (start_slope - end_slope), 0.1), 0.6)
            else:
                length *= 0.3
            self._setbacks += 1
        return end

    def _coupled_search(self, start: Point, forcing: float, tolerance: float) -> Point:
        """Shorten a step until rgap does not rise by much. There is no objective where capacities follow the flows."""
        direction = self._direction(start, forcing, self._coupling)
        for length in (1.0, 0.4, 0.16):
            end = evaluate(self._loading, self._flow_along(start, direction, length), tolerance, self._temperature)
            if end.rgap < 1.3 * start.rgap:
                break
        made_progress = end.rgap < 0.9 * start.rgap
        self._coupling = next_coupling(self._coupling, was_shortened=length < 1, made_progress=made_progress)
        self._setbacks = 0
        return end

    def _cool(self) -> None:
        """Lower the temperature, and move to where the solution's path is predicted to be."""
        old_temperature = self._temperature
        self._temperature = max(self._temperature / _COOLING, 1.0)
        self._time_sensitivity *= old_temperature / self._temperature
        cost_rise = 1 / self._temperature - 1 / old_temperature  # cooling acts like a rise in all costs by this share
        sharpening = self._loading.jacobian_product_for_scaling(self.point.time, cost_rise)
        start = self.point._replace(loaded=self.point.loaded - sharpening)
        flow = self._flow_along(start, self._direction(start, 0.03 if self._is_coupled else 1e-3), 1.0)
        self._restart(flow, 0.1 * ROUGH)

    def _finish(self, goal: float) -> None:
        """Take a full Newton step with the route flows, so that the link flows are their exact sums.

        These route flows may be the final answer, so every pair's choice is first made as exact as the goal.
        """
        tolerance = max(0.1 * goal, _MIN_TOLERANCE)
        start = evaluate(self._loading, self.point.flow, tolerance, self._temperature, choices_converged=True)
        forcing = min(0.3 * goal / max(start.rgap, goal), 0.1) * 0.01**self._failed_finishes
        if start.rgap <= ROUGH:
            time_change = self._direction(start, forcing, 1.0, for_flows=True).time
        else:  # this far from equilibrium, the plain loading is a safer answer than a linear prediction
            time_change = np.zeros(len(start.time))
        flow = self._loading.move_route_flows(time_change / self._temperature)
        self._temperature = 1.0
        self.point = evaluate(self._loading, flow, tolerance, choices_converged=True)
        if self.point.rgap > max(goal, 0.7 * start.rgap):
            self._failed_finishes += 1
            self._grain = 0.0
            self._finish_below = 0.03 * start.rgap
            self._slow_steps = 0
            self._best_rgap = np.inf
            self.stalled = self._failed_finishes >= _MAX_FAILED_FINISHES

    def _direction(self, point: Point, forcing: float, coupling: float = 0.0, *, for_flows: bool = False) -> Direction:
        """Return the Newton step at the current temperature, and keep its estimate of θ for the next one."""

        def jacobian_product(change: Floats) -> Floats:
            return self._loading.jacobian_product(change / self._temperature, self._grain)

        delay = self._loading.problem.delay
        direction = step_direction(
            delay, point, jacobian_product, self._time_sensitivity, forcing, coupling=coupling, for_flows=for_flows
        )
        self._time_sensitivity = direction.time_sensitivity
        return direction

    def _flow_along(self, start: Point, direction: Direction, length: float) -> Floats:
        """Return the link flows after a step of this length.

        Delay curves bend, so a link cannot have both its predicted flow and its predicted time. A link whose users
        react strongly to time gets the predicted time, and any other gets the predicted flow.
        """
        flow = start.flow + length * direction.flow
        time = start.time + length * direction.time
        response = direction.time_sensitivity * np.maximum(start.flow, start.loaded)
        return balance(self._loading.problem.delay, flow, time, response)

    def _with_secants(self, empty: Point) -> Point:
        """Replace the slopes of an empty network, whose tangents are flat, by secants up to the loaded flows."""
        rise = times_and_slopes(self._loading.problem.delay, empty.loaded)[0] - empty.time
        return empty._replace(slope=np.divide(rise, empty.loaded, out=empty.slope.copy(), where=empty.loaded > 0))
