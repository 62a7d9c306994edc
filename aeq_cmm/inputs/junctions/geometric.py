"""Penalties by the kind of turn."""

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.routes.movements import Movements
from aeq_cmm.inputs.bearings import LEFT, RIGHT, turn_angles, turn_kinds
from aeq_cmm.inputs.junctions.arms import Layout
from aeq_cmm.inputs.links import Links


def penalties_by_kind(movements: Movements, links: Links, layout: Layout, left: float, right: float) -> Floats:
    """Return a penalty for each left and right turn where more than two of a class's roads meet, and 0 for the rest."""
    from_tail, from_head = layout.of_links(links)
    kind = turn_kinds(turn_angles(from_head[movements.before], from_tail[movements.after]), movements.turning_back)
    ends = np.sort([links.tail[links.open], links.head[links.open]], axis=0)
    roads = np.bincount(np.unique(ends, axis=1).ravel(), minlength=len(links.node_id))
    return np.where(roads[movements.via] > 2, np.select([kind == LEFT, kind == RIGHT], [left, right], 0.0), 0.0)
