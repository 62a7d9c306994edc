"""Matrix estimation through the equilibrium's exact gradient, on the routes of the prior.

Each cell is its prior × exp(x). The objective is the mean squared error over the squared mean count, plus a penalty
times the mean of x² over the prior's trips. The unknowns are scaled so that this mean is their sum of squares.

The guidance is far tighter on the matrix's slopes than on its other measures. So where a slope would pass its limit,
the few directions that move slopes are *damped*, which amounts to a higher penalty on them alone.

Over all routes, the counts start from those of the prior, and change as they do on the routes that guided it.
"""

import numpy as np
from scipy.linalg import orth
from scipy.optimize import minimize

from aeq_cmm.assignment.solution import Solution
from aeq_cmm.calibration.matrix_change import slope_weights
from aeq_cmm.calibration.targets import Targets
from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.equilibrium.gradients import adjoint, trip_gradient
from aeq_cmm.engine.equilibrium.reloading import core_vehicles, with_demand
from aeq_cmm.engine.kernels import norm

_GAP = 2e-5  # the relative gap of each equilibrium
_ITERATIONS = 12  # of L-BFGS-B, for each fit
_MAX_EXPONENT = 5.0  # the limit on |x|


class Estimator:
    """Fits the demand at one penalty. It takes over a solution's blocks, so that solution cannot be read again.

    There is one unknown for each cell that has trips between two zones and a route for them.
    """

    def __init__(self, prior: Solution, targets: Targets, gap: float = _GAP) -> None:
        self._loading = prior.loading
        self._point = prior.equilibrium.point
        self._targets = targets
        self._gap = gap
        self._priors = [class_inputs.user_class.demand for class_inputs in prior.inputs.classes]
        interzonal = ~np.eye(len(prior.zone_id), dtype=bool)[:, :, None]
        self._cells = [(demand > 0) & interzonal for demand in self._priors]
        for cells, reachability in zip(self._cells, prior.loading.reachability, strict=True):
            cells[reachability.unreachable.origin, reachability.unreachable.destination] = False
        self._trips = np.concatenate([demand[cells] for demand, cells in zip(self._priors, self._cells, strict=True)])
        self._scale = np.sqrt(self._trips / self._trips.sum())
        self.unchanged = np.zeros(len(self._trips))  # the unknowns that give the prior
        self.damping = 1.0
        self._slopes = self._slope_directions()
        self._pivot = np.zeros(len(targets.count))  # what the prior has at each count, beyond what its route sets have
        if prior.abilities.drawn_travellers:
            at_counts = targets.modelled(prior.solver_vehicles)
            self._loading.responsiveness = 1.0
            self._pivot = at_counts - self.modelled(self.unchanged)

    def _slope_directions(self) -> list[tuple[Ints, Floats]]:
        """Return, for each core, the indices of its unknowns and a basis of the directions that move its slopes."""
        directions: list[tuple[Ints, Floats]] = []
        first_unknown = 0
        for demand, cells in zip(self._priors, self._cells, strict=True):
            core_of = np.nonzero(cells)[2]
            for core in np.unique(core_of).tolist():
                indices = first_unknown + np.flatnonzero(core_of == core)
                weights = [weight[cells[:, :, core]] for weight in slope_weights(demand[:, :, core])]
                directions.append((indices, orth(np.column_stack(weights) * self._scale[indices, None])))
            first_unknown += len(core_of)
        return directions

    def demand(self, unknowns: Floats) -> list[Floats]:
        """Return the demand that the unknowns stand for, as [class][origin, destination, core]."""
        trips = self._trips * np.exp(np.clip(self._damped(unknowns) / self._scale, -_MAX_EXPONENT, _MAX_EXPONENT))
        matrices = []
        for prior, cells in zip(self._priors, self._cells, strict=True):
            class_trips, trips = np.split(trips, [np.count_nonzero(cells)])
            matrix = prior.copy()
            matrix[cells] = class_trips
            matrices.append(matrix)
        return matrices

    def modelled(self, unknowns: Floats) -> Floats:
        """Return the modelled flow at each count, at the equilibrium of this demand."""
        self._point = with_demand(self._loading, self.demand(unknowns), self._point.flow, self._gap)
        return self._targets.modelled(core_vehicles(self._loading)) + self._pivot

    def objective(self, unknowns: Floats, used: Bools, penalty: float) -> tuple[float, Floats]:
        """Return the objective and its gradient, over the counts that `used` marks."""
        targets = self._targets
        exponent = self._damped(unknowns) / self._scale
        residual = (self.modelled(unknowns) - targets.count) * used
        weight = 1 / (used.sum() * targets.count.mean() ** 2)
        multipliers = adjoint(
            self._loading, self._point, targets.by_vehicles(2 * weight * residual), 0.0, 300 * self._gap
        )
        by_trip = [
            gradient[cells]
            for gradient, cells in zip(trip_gradient(self._loading, multipliers.vehicle), self._cells, strict=True)
        ]
        unclipped = np.abs(exponent) < _MAX_EXPONENT
        slope = self._trips * np.exp(np.minimum(exponent, _MAX_EXPONENT)) * unclipped / self._scale
        value = weight * norm(residual) ** 2 + penalty * norm(unknowns) ** 2
        return value, self._damped(np.concatenate(by_trip) * slope) + 2 * penalty * unknowns

    def fit(self, start: Floats, used: Bools, penalty: float, size: float) -> Floats:
        """Minimise the objective. `size` is about how far the unknowns will move, and is the first step's length."""

        def scaled(steps: Floats) -> tuple[float, Floats]:
            value, gradient = self.objective(steps * size, used, penalty)
            return value / (2 * penalty * size**2), gradient / (2 * penalty * size)

        options = {"maxiter": _ITERATIONS, "maxfun": _ITERATIONS + 3, "maxls": 4, "ftol": 2e-4, "gtol": 0.0}
        return np.asarray(minimize(scaled, start / size, jac=True, method="L-BFGS-B", options=options).x * size)

    def _damped(self, values: Floats) -> Floats:
        values = values.copy()
        for indices, basis in self._slopes:
            values[indices] -= (1 - self.damping) * (basis @ (values[indices] @ basis))
        return values
