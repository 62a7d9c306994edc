"""Pooling the routes of several scenarios."""

from collections.abc import Sequence

import numpy as np

from aeq_cmm.model.solution import Solution
from aeq_cmm.model.warm import ClassStart, carried_over
from aeq_cmm.routes.table import RouteTable, join


def pooled_routes(solutions: Sequence[Solution]) -> list[dict[str, RouteTable]]:
    """[scenario][class name] every scenario's routes that are valid there. Only its own keep their flows.

    Routes also travel by way of the first scenario, which carries them between two that split a link differently.
    Scenarios that are alike get their routes in the same order, and so the same answer to the last bit.
    """
    starts = [solution.warm_start() for solution in solutions]
    pooled: list[dict[str, RouteTable]] = [{} for _ in solutions]
    for name in dict.fromkeys(name for start in starts for name in start):
        held = {place: start[name] for place, start in enumerate(starts) if name in start}
        own, (first, *rest) = {place: start.written_out() for place, start in held.items()}, held
        common = join([_moved(own[place], held[place], held[first]) for place in held])
        for place in held:
            sources = [(common, first), *((own[other], other) for other in rest if place not in {first, other})]
            pooled[place][name] = join([*(_moved(table, held[at], held[place]) for table, at in sources), own[place]])
    return pooled


def _moved(table: RouteTable, source: ClassStart, target: ClassStart) -> RouteTable:
    return carried_over(table._replace(weight=np.zeros(len(table.origin))), source.links, target.links, target.roads)
