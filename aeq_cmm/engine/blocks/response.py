"""How a block's flows respond to a small change in costs.

A Newton step needs that response only roughly, and most pairs have few trips. So it is computed on a sample of the
pairs, the *panel*. A threshold of trips, the *grain*, decides who is in it: every pair with at least that many trips,
and enough of the smaller pairs that each stands for one grain of trips.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.choice.state import Choices, apply_slope
from aeq_cmm.engine.kernels import kernel, scratch
from aeq_cmm.engine.routes.sets import RouteSets, of_pairs, spread_over, sum_along

_MAX_PANEL_SHARE = 0.6  # if a panel would hold this share of the pairs or more, it holds them all


class Panel(NamedTuple):
    """A weighted sample of a block's pairs."""

    sets: RouteSets
    pair: Ints  # [member] its index in the block
    weight: Floats  # [member] how many times its own trips it stands for


def new_panel(sets: RouteSets, trips: Floats, grain: float) -> Panel:
    """Return a systematic sample, in which each member stands for `grain` trips or more. At 0, it has every pair."""
    chance = np.minimum(trips / grain, 1.0) if grain else np.ones(len(trips))
    if chance.sum() >= _MAX_PANEL_SHARE * len(trips):
        return Panel(sets, np.arange(len(trips)), np.ones(len(trips)))
    pair = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0))
    return Panel(of_pairs(sets, pair), pair, 1.0 / chance[pair])


def arc_loss(panel: Panel, choices: Choices, trips: Floats, sensitivity: Floats, change: Floats) -> Floats:
    """Return the flow that each arc loses when arc costs rise by `change`, which is Mᵀ d J M change.

    M is the route-arc incidence matrix, d the trips, and J the negated Jacobian of the probabilities by route costs.
    """
    rise, lost = scratch("routes", 2 * len(panel.sets.first)).reshape(2, -1)
    steps = scratch("steps", len(panel.sets.arc))
    loss = np.empty(len(change))
    _arc_loss(panel, choices, trips, sensitivity, change, steps, rise, lost, loss)
    return loss


@kernel
def _arc_loss(
    panel: Panel,
    choices: Choices,
    trips: Floats,
    sensitivity: Floats,  # [pair] -d ln trips / d cost, or empty for fixed demand
    change: Floats,  # [arc]
    steps: Floats,  # [step] scratch
    rise: Floats,  # [route] scratch
    lost: Floats,  # [route] scratch
    loss: Floats,  # [arc]
) -> None:
    """Do the three steps in one kernel, because threads queue for the GIL after each call of a kernel."""
    sum_along(panel.sets, change, steps, rise)
    route_loss(panel, choices, trips, sensitivity, rise, lost)
    loss[:] = 0.0
    spread_over(panel.sets, lost, steps, loss)


@kernel
def route_loss(panel: Panel, choices: Choices, trips: Floats, sensitivity: Floats, rise: Floats, loss: Floats) -> None:
    """Fill loss = trips × (J + sensitivity × ppᵀ) rise, pair by pair, where p holds the routes' probabilities."""
    for member in range(len(panel.pair)):
        pair = panel.pair[member]
        first, end = panel.sets.start[member], panel.sets.start[member + 1]
        pair_rise, pair_loss = rise[first:end], loss[first:end]
        apply_slope(choices.slope[choices.slope_start[pair] :], pair_rise, pair_loss, end - first)
        if len(sensitivity):
            probability = choices.probability[choices.start[pair] :]
            mean_rise = 0.0
            for route in range(len(pair_loss)):
                mean_rise += probability[route] * pair_rise[route]
            for route in range(len(pair_loss)):
                pair_loss[route] += sensitivity[pair] * mean_rise * probability[route]
        for route in range(len(pair_loss)):
            pair_loss[route] *= trips[pair] * panel.weight[member]
