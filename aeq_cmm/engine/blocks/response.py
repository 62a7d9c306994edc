"""How a block's flows answer to a small change in costs.

A Newton step needs that answer only roughly, and most pairs are light. So it asks a *panel*: every pair with at least
a *grain* of trips, and so many of the others that each stands for a grain.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.choice.state import Choices, apply_slope
from aeq_cmm.engine.kernels import Floats, Ints, kernel, scratch
from aeq_cmm.engine.routes.sets import RouteSets, of_pairs, spread_over, sum_along

_WORTHWHILE = 0.6  # the share of the pairs above which all are asked


class Panel(NamedTuple):
    """Some of a block's pairs."""

    sets: RouteSets
    pair: Ints  # [member] in the block
    weight: Floats  # [member] how many times its own trips it stands for


def new_panel(sets: RouteSets, trips: Floats, grain: float) -> Panel:
    """A systematic sample, in which each member stands for `grain` trips or more. At 0, it has every pair."""
    chance = np.minimum(trips / grain, 1.0) if grain else np.ones(len(trips))
    if chance.sum() >= _WORTHWHILE * len(trips):
        return Panel(sets, np.arange(len(trips)), np.ones(len(trips)))
    pair = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0))
    return Panel(of_pairs(sets, pair), pair, 1.0 / chance[pair])


def arc_loss(panel: Panel, choices: Choices, trips: Floats, sensitivity: float, change: Floats) -> Floats:
    """[arc] Mᵀ d J M change."""
    rise, lost = scratch("routes", 2 * len(panel.sets.first)).reshape(2, -1)
    steps, loss = scratch("steps", len(panel.sets.arc)), np.empty(len(change))
    _arc_loss(panel, choices, trips, sensitivity, change, steps, rise, lost, loss)
    return loss


@kernel
def _arc_loss(
    panel: Panel,
    choices: Choices,
    trips: Floats,
    sensitivity: float,
    change: Floats,  # [arc]
    steps: Floats,  # [step] scratch
    rise: Floats,  # [route] scratch
    lost: Floats,  # [route] scratch
    loss: Floats,  # [arc]
) -> None:
    """One call, since threads queue for the GIL after each."""
    sum_along(panel.sets, change, steps, rise)
    route_loss(panel, choices, trips, sensitivity, rise, lost)
    loss[:] = 0.0
    spread_over(panel.sets, lost, steps, loss)


@kernel
def route_loss(panel: Panel, choices: Choices, trips: Floats, sensitivity: float, rise: Floats, loss: Floats) -> None:
    """Loss = trips × (J + sensitivity × ppᵀ) rise, pair by pair."""
    for member in range(len(panel.pair)):
        pair, first, end = panel.pair[member], panel.sets.start[member], panel.sets.start[member + 1]
        pair_rise, pair_loss = rise[first:end], loss[first:end]
        apply_slope(choices.slope[choices.slope_start[pair] :], pair_rise, pair_loss, end - first)
        if sensitivity:
            p, mean = choices.probability[choices.start[pair] :], 0.0
            for route in range(len(pair_loss)):
                mean += p[route] * pair_rise[route]
            for route in range(len(pair_loss)):
                pair_loss[route] += sensitivity * mean * p[route]
        for route in range(len(pair_loss)):
            pair_loss[route] *= trips[pair] * panel.weight[member]
