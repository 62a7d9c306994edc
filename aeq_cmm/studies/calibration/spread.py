"""The spread that fits best. It changes which routes are sampled, so each one that is tried gets a run of its own."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from aeq_cmm.data.assignment.settings import Settings
from aeq_cmm.data.assignment.solve import solve
from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.studies.calibration.targets import Targets

LEAST, MOST = 0.0125, 0.8
_STEPS = 12  # between those, each a factor of √2
_RESAMPLES = 1000
_logger = logging.getLogger("aeq_cmm")


class SpreadFit(NamedTuple):
    """What the counts say of the spread."""

    value: float
    interval: tuple[float, float]  # holds 90% of the fits to resampled sites
    fitted: Floats  # [count] modelled
    held_out: Floats  # [count] at the spread that the other folds chose


def fit_spread(inputs: Inputs, settings: Settings, targets: Targets) -> SpreadFit:
    """Double or halve it until the best has a worse one on each side, and try those between. Then interpolate."""
    tried: dict[int, Floats] = {}
    waiting = [4, 6, 8]
    while waiting:
        for step in waiting:
            tried[step] = targets.modelled(solve(with_spread(inputs, _spread(step)), settings).vehicles)
            _logger.info("Spread %.3g: %%RMSE %.2f", _spread(step), targets.error(tried[step]))
        best = min(tried, key=lambda step: targets.error(tried[step]))
        wider, finer = (
            [step for step in (best - reach, best + reach) if 0 <= step <= _STEPS and step not in tried]
            for reach in (2 - best % 2, 1)
        )
        waiting = wider or finer
    steps = sorted(tried)
    grid = np.linspace(steps[0], steps[-1], 25 * (steps[-1] - steps[0]) + 1)
    modelled = PchipInterpolator(steps, [tried[step] for step in steps])(grid)
    squares, held_out = (modelled - targets.count) ** 2, np.empty(len(targets.count))
    for held in targets.held:
        held_out[held] = modelled[squares[:, ~held].sum(axis=1).argmin(), held]
    sites = targets.site.max() + 1
    times = np.random.default_rng(0).multinomial(sites, np.full(sites, 1 / sites), _RESAMPLES)[:, targets.site]
    low, high = np.quantile(grid[(times @ squares.T).argmin(axis=1)], [0.05, 0.95])
    place = squares.sum(axis=1).argmin()
    return SpreadFit(_spread(grid[place]), (_spread(low), _spread(high)), modelled[place], held_out)


def with_spread(inputs: Inputs, spread: float) -> Inputs:
    """For every class, in place of any other way of giving the variance."""
    classes = []
    for one in inputs.classes:
        stated = one.user_class.perception.model_copy(
            update={"spread": spread, "variance": None, "variance_field": None}
        )
        perception = replace(one.perception, spread=spread, variance=None, link_variance=None)
        classes.append(replace(one, user_class=replace(one.user_class, perception=stated), perception=perception))
    return replace(inputs, classes=classes)


def _spread(step: float) -> float:
    return float(f"{LEAST * (MOST / LEAST) ** (step / _STEPS):.3g}")
