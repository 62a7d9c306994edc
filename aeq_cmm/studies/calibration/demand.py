"""Matrix estimation through the equilibrium's exact gradient, on the routes of the prior.

Each cell is its prior × exp(x). The objective is the mean squared error over the squared mean count, plus a penalty
times the mean of x² over the prior's trips. The unknowns are scaled so that this mean is their sum of squares.

The guidance is far tighter on the matrix's slopes than on its other measures. So where a slope would pass its limit,
the few directions that move slopes are *damped*, which amounts to a higher penalty on them alone.
"""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.optimize import minimize

from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.engine.equilibrium.gradients import adjoint, trip_gradient
from aeq_cmm.engine.equilibrium.reloading import core_vehicles, with_demand
from aeq_cmm.engine.kernels import Bools, Floats, Ints, norm
from aeq_cmm.studies.calibration.guidance import Guidance, slope_weights
from aeq_cmm.studies.calibration.targets import Targets

_FIRST_CHANGE = 0.01  # about the root mean square of x at the strongest penalty
_RUNG, _RUNGS = 2.5, 14  # the factor from one penalty to the next, and how many are tried at most
_DAMPING, _MOST_DAMPED = 0.4, 0.02
_GAP = 2e-5
_ITERATIONS = 12
_MOST = 5.0  # of x, either way
_logger = logging.getLogger("aeq_cmm")


class DemandFit(NamedTuple):
    """The estimate whose held-out error is least."""

    demand: list[Floats]  # [class][origin, destination, core]
    held_out: float  # %RMSE
    trials: pd.DataFrame  # by penalty, from the prior's infinite one: fitted and held-out %RMSE, and whether chosen
    changes: pd.DataFrame  # see `Guidance`
    limited: bool  # whether the guidance barred a weaker penalty


class Estimator:
    """It takes over a solution's blocks, so that solution cannot be read again."""

    def __init__(self, prior: Solution, targets: Targets, gap: float = _GAP) -> None:
        self._loading, self._point, self._targets, self._gap = prior.loading, prior.equilibrium.point, targets, gap
        self._priors = [one.user_class.demand for one in prior.inputs.classes]
        between = ~np.eye(len(prior.zone_id), dtype=bool)[:, :, None]
        self._cells = [(demand > 0) & between for demand in self._priors]
        for cells, found in zip(self._cells, prior.loading.reachability, strict=True):
            cells[found.unreachable.origin, found.unreachable.destination] = False
        self._trips = np.concatenate([demand[cells] for demand, cells in zip(self._priors, self._cells, strict=True)])
        self._scale = np.sqrt(self._trips / self._trips.sum())
        self.unchanged, self.damping = np.zeros(len(self._trips)), 1.0
        self._slopes, first = list[tuple[Ints, Floats]](), 0  # [core] its unknowns, and a basis of those directions
        for demand, cells in zip(self._priors, self._cells, strict=True):
            core_of = np.nonzero(cells)[2]
            for core in np.unique(core_of).tolist():
                own = first + np.flatnonzero(core_of == core)
                weights = [weight[cells[:, :, core]] for weight in slope_weights(demand[:, :, core])]
                self._slopes.append((own, orth(np.column_stack(weights) * self._scale[own, None])))
            first += len(core_of)

    def demand(self, unknowns: Floats) -> list[Floats]:
        """[class][origin, destination, core]."""
        trips, matrices = self._trips * np.exp(np.clip(self._damped(unknowns) / self._scale, -_MOST, _MOST)), []
        for prior, cells in zip(self._priors, self._cells, strict=True):
            matrices.append(prior.copy())
            matrices[-1][cells], trips = np.split(trips, [np.count_nonzero(cells)])
        return matrices

    def modelled(self, unknowns: Floats) -> Floats:
        """[count] at the equilibrium of this demand."""
        self._point = with_demand(self._loading, self.demand(unknowns), self._point.flow, self._gap)
        return self._targets.modelled(core_vehicles(self._loading))

    def objective(self, unknowns: Floats, used: Bools, penalty: float) -> tuple[float, Floats]:
        """Its value and gradient, for some of the counts."""
        targets, exponent = self._targets, self._damped(unknowns) / self._scale
        residual, weight = (
            (self.modelled(unknowns) - targets.count) * used,
            1 / (used.sum() * targets.count.mean() ** 2),
        )
        found = adjoint(self._loading, self._point, targets.by_vehicles(2 * weight * residual), 0.0, 300 * self._gap)
        by_trip = [g[cells] for g, cells in zip(trip_gradient(self._loading, found.vehicle), self._cells, strict=True)]
        slope = self._trips * np.exp(np.minimum(exponent, _MOST)) * (np.abs(exponent) < _MOST) / self._scale
        value = weight * norm(residual) ** 2 + penalty * norm(unknowns) ** 2
        return value, self._damped(np.concatenate(by_trip) * slope) + 2 * penalty * unknowns

    def fit(self, start: Floats, used: Bools, penalty: float, size: float) -> Floats:
        """`size` is about how far the unknowns will move. The search's first step is that long."""

        def scaled(steps: Floats) -> tuple[float, Floats]:
            value, gradient = self.objective(steps * size, used, penalty)
            return value / (2 * penalty * size**2), gradient / (2 * penalty * size)

        options = {"maxiter": _ITERATIONS, "maxfun": _ITERATIONS + 3, "maxls": 4, "ftol": 2e-4, "gtol": 0.0}
        return np.asarray(minimize(scaled, start / size, jac=True, method="L-BFGS-B", options=options).x * size)

    def _damped(self, values: Floats) -> Floats:
        values = values.copy()
        for own, basis in self._slopes:
            values[own] -= (1 - self.damping) * (basis @ (values[own] @ basis))
        return values


def fit_demand(prior: Solution, targets: Targets, loosen: float) -> DemandFit:
    """Weaken the penalty for as long as the held-out error falls, and the matrix stays within the guidance."""
    guidance, estimator, every = Guidance(prior, loosen), Estimator(prior, targets), np.ones(len(targets.count), bool)
    best, folds = estimator.unchanged, [estimator.unchanged] * len(targets.held)
    demand, least = estimator.demand(best), targets.error(estimator.modelled(best))
    rows, chosen, limited = [(np.inf, least, least)], 0, False
    penalty = norm(estimator.objective(best, every, 0.0)[1]) / (2 * _FIRST_CHANGE)
    for _ in range(_RUNGS if penalty else 0):
        size = max(0.5 * norm(best), _FIRST_CHANGE)
        whole, held_out = estimator.fit(best, every, penalty, size), np.empty(len(every))
        passed = (changes := guidance.changes(estimator.demand(whole))).measure[~changes.within]
        if limited := bool(len(passed)):
            if passed.str.endswith("slope").all() and estimator.damping > _MOST_DAMPED:
                _logger.info("Penalty %.3g: trying again, with the matrix's slopes held more firmly", penalty)
                estimator.damping *= _DAMPING
                continue
            _logger.info("Penalty %.3g: the matrix would change by more than the guidance allows", penalty)
            if len(rows) == 1:  # even the first was too weak
                penalty *= _RUNG
                continue
            break
        fitted = targets.error(estimator.modelled(whole))
        for fold, held in enumerate(targets.held):
            folds[fold] = estimator.fit(folds[fold], ~held, penalty, size)
            held_out[held] = estimator.modelled(folds[fold])[held]
        rows.append((penalty, fitted, targets.error(held_out)))
        _logger.info("Penalty %.3g: %%RMSE %.2f fitted, and %.2f held out", *rows[-1])
        if rows[-1][2] >= least:
            break
        demand = estimator.demand(whole)
        best, least, chosen, penalty = whole, rows[-1][2], len(rows) - 1, penalty / _RUNG
    _logger.info("Chose the penalty %.3g. The last run finds its own routes, so its fit may differ.", rows[chosen][0])
    trials = pd.DataFrame(rows, columns=["penalty", "fitted", "held_out"])
    return DemandFit(demand, least, trials.assign(chosen=trials.index == chosen), guidance.changes(demand), limited)
