"""Fitting how drivers choose routes: the spread, a distance cost, or both. Each moves traffic off the fast roads."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aeq_cmm.assignment.settings import Settings
from aeq_cmm.calibration.distance_cost import STEPS, DistanceCosts
from aeq_cmm.calibration.ladder import climb
from aeq_cmm.calibration.spread import LEAST, MOST, Curve, own_spread_curve, spread_curve
from aeq_cmm.calibration.targets import Targets
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.inputs.inputs import Inputs

_RESAMPLES = 1000
_logger = logging.getLogger("aeq_cmm")


class Estimate(NamedTuple):
    """What the counts say of one value."""

    value: float
    interval: tuple[float, float]  # holds 90% of the fits to resampled sites
    stopped: str  # 'converged', 'no gain', or 'range' if the best value is at an end of those that are tried


class ChoiceFit(NamedTuple):
    """What the counts say of route choice. What was not fitted is None."""

    spread: Estimate | None
    distance_cost: Estimate | None
    held_out: float  # %RMSE, with each count at the values that the other folds chose
    improves: bool  # whether both its fitted and its held-out error are below that of the model as it stood


def fit_choice(
    inputs: Inputs,
    settings: Settings,
    targets: Targets,
    error_before: float,
    *,
    spread: bool,
    costs: DistanceCosts | None,
) -> ChoiceFit:
    """Choose the values that fit best. Each distance cost that is tried gets the spread that suits it.

    `error_before` is the %RMSE of the model as it stands, which they must beat.
    """
    solved = spread_curve if spread else own_spread_curve
    if costs:
        curves = _curves_by_cost(costs, lambda own_inputs: solved(own_inputs, settings, targets))
    else:
        curves = {0.0: solved(inputs, settings, targets)}
    best_cost = min(curves, key=lambda cost: curves[cost].error)
    best = curves[best_cost]

    modelled = np.concatenate([curve.modelled for curve in curves.values()])  # [point, count]
    held_out = _held_out_error(modelled, targets)
    improves = max(best.error, held_out) < error_before
    resampled = _resampled_fits(modelled, targets)

    def estimate(value: float, by_point: list[Floats], *, at_end: bool) -> Estimate:
        low, high = np.quantile(np.concatenate(by_point)[resampled], [0.05, 0.95], method="nearest")
        stopped = ("range" if at_end else "converged") if improves else "no gain"
        return Estimate(value, (min(float(low), value), max(float(high), value)), stopped)

    spreads = [curve.spreads for curve in curves.values()]
    point_costs = [np.full(len(curve.spreads), cost) for cost, curve in curves.items()]
    return ChoiceFit(
        estimate(best.best, spreads, at_end=best.best in {LEAST, MOST}) if spread else None,
        estimate(best_cost, point_costs, at_end=best_cost == costs.cost(STEPS)) if costs else None,
        held_out,
        improves,
    )


def _curves_by_cost(costs: DistanceCosts, curve_of: Callable[[Inputs], Curve]) -> dict[float, Curve]:
    curves = {}

    def error_at(step: int) -> float:
        cost = costs.cost(step)
        _logger.info("Trying a distance cost of %g", cost)
        curves[cost] = curve_of(costs.inputs(cost))
        return curves[cost].error

    climb([0, 4, 8], STEPS, error_at)
    return curves


def _held_out_error(modelled: Floats, targets: Targets) -> float:
    """Predict each fold by the point that fits the other folds best."""
    squared_errors = (modelled - targets.count) ** 2
    predicted = np.empty(len(targets.count))
    for held in targets.held:
        predicted[held] = modelled[squared_errors[:, ~held].sum(axis=1).argmin(), held]
    return targets.error(predicted)


def _resampled_fits(modelled: Floats, targets: Targets) -> Ints:
    """Return the best point for each bootstrap sample, which weights a count by how often its site was drawn."""
    sites = targets.site.max() + 1
    weights = np.random.default_rng(0).multinomial(sites, np.full(sites, 1 / sites), _RESAMPLES)[:, targets.site]
    return np.asarray((weights @ ((modelled - targets.count) ** 2).T).argmin(axis=1))
