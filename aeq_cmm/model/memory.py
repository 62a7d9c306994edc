"""Refusing a run that this machine plainly cannot hold."""

import numpy as np
import psutil

from aeq_cmm.equilibrium.partition import mean_trips
from aeq_cmm.equilibrium.problem import Problem
from aeq_cmm.errors import InputError
from aeq_cmm.routes.generators import SAMPLED
from aeq_cmm.routes.sampled import quotas

_GROWTH = 3  # routes that growth is assumed to add to a pair


def check_memory(problem: Problem) -> None:
    """Estimate what the routes and their choice problems take."""
    needed = 0.0
    for one in problem.classes:
        has_trips, who = one.demand.sum(axis=2) > 0, one.travellers
        routes = who.generation.k + _GROWTH * who.grow
        if who.generation.method == SAMPLED and has_trips.any():
            weight = one.demand.sum(axis=2)[has_trips] / mean_trips(one.demand)
            routes = int(np.sqrt(np.mean(quotas(weight, who.generation.k) ** 2.0))) + who.grow
        pair_bytes = 8 * (int(who.model.data_size(np.array([routes]))[0]) + routes * (routes + 6) / 2 + 10)
        steps = np.minimum(has_trips.sum(axis=0) * np.sqrt(who.roads.arcs), who.roads.arcs / 4).sum() * routes
        needed += has_trips.sum() * pair_bytes + 8 * steps
    if needed > (memory := psutil.virtual_memory().total):
        raise InputError(
            f"This run would need about {needed / 1e9:,.0f} GB of memory, and the machine has {memory / 1e9:,.0f} GB. "
            "Lower 'k', drop OD pairs with next to no trips, or run on a cluster."
        )
