"""Solving again on the same routes, with other numbers of trips in the same pairs."""

from collections.abc import Sequence

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.blocks.outputs import core_flows
from aeq_cmm.engine.equilibrium.newton import Newton
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.loading import Loading

_MAX_STEPS = 250


def with_demand(loading: Loading, demand: Sequence[Floats], flow: Floats, target: float) -> Point:
    """Return the equilibrium for demand[class][origin, destination, core], starting from these flows."""
    loading.pool.total(_take_demand, [(trips,) for trips in demand], alters=True)
    solver = Newton(loading, flow)
    for steps_left in range(_MAX_STEPS, 0, -1):
        solver.step(target, finish=True, last=steps_left == 1)
        if solver.stalled or (solver.point.choices_converged and solver.point.rgap <= target):
            break
    return solver.point


def core_vehicles(loading: Loading) -> list[Floats]:
    """Return the vehicles, as [class][link, core], that the blocks' current route flows add up to."""
    flows = loading.pool.total(core_flows, [()] * len(loading.travellers))
    return [
        np.column_stack([travellers.graph.onto_links(core) for core in flow])
        for travellers, flow in zip(loading.travellers, flows, strict=True)
    ]


def _take_demand(block: Block, demand: Floats) -> Floats:
    """Replace the block's demand. The result is a dummy, since the pool needs something to add up."""
    block.pairs = block.pairs._replace(demand=demand[block.pairs.origin, block.pairs.destination])
    block.fixed_trips = block.trips = block.pairs.demand.sum(axis=1)
    return np.zeros(1)
