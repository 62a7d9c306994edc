"""How the counts follow the spread. It changes which routes are sampled, so each spread gets a run of its own."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solve import solve
from aeq_cmm.calibration.ladder import climb
from aeq_cmm.calibration.targets import Targets
from aeq_cmm.common.arrays import Floats
from aeq_cmm.inputs.inputs import Inputs

LEAST, MOST = 0.0125, 0.8
_STEPS = 12  # from the least spread to the most, each a factor of √2
_logger = logging.getLogger("aeq_cmm")


class Curve(NamedTuple):
    """The modelled counts over a range of spreads. A spread of 0 stands for the model's own perception."""

    spreads: Floats  # [point]
    modelled: Floats  # [point, count] interpolated between the runs
    best: float  # the spread of the run that fits best
    error: float  # that run's %RMSE


def spread_curve(inputs: Inputs, settings: Settings, targets: Targets) -> Curve:
    """Solve at several spreads, and interpolate the modelled counts between them."""
    tried: dict[float, Floats] = {}

    def error_at(spread: float) -> float:
        if spread not in tried:
            tried[spread] = targets.modelled(solve(with_spread(inputs, spread), settings).solver_vehicles)
            _logger.info("Spread %.3g: %%RMSE %.2f", spread, targets.error(tried[spread]))
        return targets.error(tried[spread])

    steps = climb([4, 6, 8], _STEPS, lambda step: error_at(_spread(step)))
    grid = np.linspace(steps[0], steps[-1], 25 * (steps[-1] - steps[0]) + 1)
    spreads = np.array([_spread(step) for step in grid])
    modelled = PchipInterpolator(steps, [tried[_spread(step)] for step in steps])(grid)
    # Each spread has routes of its own, so a run between two others may fit worse than the interpolation promises.
    error_at(float(spreads[((modelled - targets.count) ** 2).sum(axis=1).argmin()]))
    best = min(tried, key=error_at)
    return Curve(spreads, modelled, best, error_at(best))


def own_spread_curve(inputs: Inputs, settings: Settings, targets: Targets) -> Curve:
    """Solve once, with the model's own perception."""
    modelled = targets.modelled(solve(inputs, settings).solver_vehicles)
    return Curve(np.zeros(1), modelled[None], 0.0, targets.error(modelled))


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
