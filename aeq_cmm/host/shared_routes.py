"""Pooling the routes of several scenarios."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aeq_cmm.host.model import Model
from aeq_cmm.host.solved import Solved
from aeq_cmm.routes.table import SOUND, RouteTable, find_faults, join, take
from aeq_cmm.routes.translation import Layout, translate


def pooled_routes(solutions: Sequence[Solved]) -> list[dict[str, RouteTable]]:
    """[scenario][class name] every scenario's routes that are valid there. Only its own keep their flows.

    Routes also travel by way of the first scenario, which carries them between two that split a link differently.
    Scenarios that are alike get their routes in the same order, and so the same answer to the last bit.
    """
    models = [solved.model for solved in solutions]
    pooled: list[dict[str, RouteTable]] = [{} for _ in solutions]
    for name in dict.fromkeys(given.name for model in models for given in model.classes):
        places = [place for place, model in enumerate(models) if name in model.names]
        own = {place: solutions[place].route_table(models[place].names.index(name)) for place in places}
        first = places[0]
        common = join([_moved(own[place], name, models[place], models[first]) for place in places])
        for place in places:
            sources = [(common, first), *((own[other], other) for other in places[1:] if place not in {first, other})]
            others = [_moved(table, name, models[source], models[place]) for table, source in sources]
            pooled[place][name] = join([*others, own[place]])
    return pooled


def _moved(table: RouteTable, name: str, source: Model, target: Model) -> RouteTable:
    """Those of a class's routes that are valid in the target, without their flows."""
    old, new = (model.classes[model.names.index(name)].links for model in (source, target))
    here, there = (model.problem.classes[model.names.index(name)].travellers for model in (source, target))
    layouts = (Layout(links.link_id, links.node_id[links.tail], links.node_id[links.head]) for links in (old, new))
    zone = pd.Index(there.zone_id).get_indexer(here.zone_id)
    moved = translate(table, *layouts)._replace(
        origin=zone[table.origin], destination=zone[table.destination], weight=np.zeros(len(table.origin))
    )
    moved = take(moved, np.flatnonzero((moved.origin >= 0) & (moved.destination >= 0)))
    faults = find_faults(moved, new.tail, new.head, there.roads.network.first_through)
    return take(moved, np.flatnonzero(faults == SOUND))
