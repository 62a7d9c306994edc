"""The spread that fits best. It changes which routes are sampled, so each one that is tried gets a run of its own."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solve import solve
from aeq_cmm.calibration.targets import Targets
from aeq_cmm.common.arrays import Floats
from aeq_cmm.inputs.inputs import Inputs

LEAST, MOST = 0.0125, 0.8
_STEPS = 12  # from the least spread to the most, each a factor of √2
_RESAMPLES = 1000
_logger = logging.getLogger("aeq_cmm")


class SpreadFit(NamedTuple):
    """What the counts say of the spread."""

    value: float
    interval: tuple[float, float]  # holds 90% of the fits to resampled sites
    held_out: float  # %RMSE, with each count at the spread that the other folds chose
    improves: bool  # whether both its fitted and its held-out error are below that of the model as it stood

    @property
    def stopped(self) -> str:
        """'converged', 'no gain', or 'range' if the best spread is the least or the most that is tried."""
        if not self.improves:
            return "no gain"
        return "converged" if LEAST < self.value < MOST else "range"


def fit_spread(inputs: Inputs, settings: Settings, targets: Targets, error_before: float) -> SpreadFit:
    """Solve at several spreads, interpolate the modelled counts between them, and choose the spread that fits best.

    `error_before` is the %RMSE of the model as it stands, which the spread must beat.
    """
    tried = _try_spreads(inputs, settings, targets)
    steps = sorted(tried)
    grid = np.linspace(steps[0], steps[-1], 25 * (steps[-1] - steps[0]) + 1)
    modelled = PchipInterpolator(steps, [tried[step] for step in steps])(grid)  # [grid point, count]
    squared_errors = (modelled - targets.count) ** 2

    held_out = np.empty(len(targets.count))
    for held in targets.held:
        best_for_other_folds = squared_errors[:, ~held].sum(axis=1).argmin()
        held_out[held] = modelled[best_for_other_folds, held]

    # The interval is a bootstrap over sites: each resample weights a count by how often its site was drawn.
    sites = targets.site.max() + 1
    weights = np.random.default_rng(0).multinomial(sites, np.full(sites, 1 / sites), _RESAMPLES)[:, targets.site]
    low, high = np.quantile(grid[(weights @ squared_errors.T).argmin(axis=1)], [0.05, 0.95])

    # Each spread has routes of its own, so a run between two others may fit worse than the interpolation promises.
    errors = {_spread(step): targets.error(flows) for step, flows in tried.items()}
    interpolated = _spread(grid[squared_errors.sum(axis=1).argmin()])
    if interpolated not in errors:
        errors[interpolated] = targets.error(_modelled(inputs, settings, targets, interpolated))
    best = min(errors, key=errors.__getitem__)
    interval = min(_spread(low), best), max(_spread(high), best)
    held_out_error = targets.error(held_out)
    return SpreadFit(best, interval, held_out_error, improves=max(errors[best], held_out_error) < error_before)


def _modelled(inputs: Inputs, settings: Settings, targets: Targets, spread: float) -> Floats:
    """Return the modelled counts of a whole run at one spread."""
    modelled = targets.modelled(solve(with_spread(inputs, spread), settings).solver_vehicles)
    _logger.info("Spread %.3g: %%RMSE %.2f", spread, targets.error(modelled))
    return modelled


def _try_spreads(inputs: Inputs, settings: Settings, targets: Targets) -> dict[int, Floats]:
    """Return the modelled counts at each step that was tried.

    The spread is doubled or halved until the best has a worse one on each side. Then the steps between are tried.
    """
    tried: dict[int, Floats] = {}
    waiting = [4, 6, 8]
    while waiting:
        for step in waiting:
            tried[step] = _modelled(inputs, settings, targets, _spread(step))
        best = min(tried, key=lambda step: targets.error(tried[step]))
        untried = set(range(_STEPS + 1)) - tried.keys()
        reach = 2 - best % 2  # to the next even step
        wider = [step for step in (best - reach, best + reach) if step in untried]
        finer = [step for step in (best - 1, best + 1) if step in untried]
        waiting = wider or finer
    return tried


def with_spread(inputs: Inputs, spread: float) -> Inputs:
    """Return the inputs with this spread for every class, in place of any other way of giving the variance."""
    classes = []
    for class_inputs in inputs.classes:
        settings = class_inputs.user_class.perception.model_copy(
            update={"spread": spread, "variance": None, "variance_field": None}
        )
        user_class = replace(class_inputs.user_class, perception=settings)
        perception = replace(class_inputs.perception, spread=spread, variance=None, link_variance=None)
        classes.append(replace(class_inputs, user_class=user_class, perception=perception))
    return replace(inputs, classes=classes)


def _spread(step: float) -> float:
    return float(f"{LEAST * (MOST / LEAST) ** (step / _STEPS):.3g}")
