"""Zones that cannot be reached, are passed through, or have more trips than their links can carry."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.wording import amount
from aeq_cmm.inputs.reach import unreachable_pairs
from aeq_cmm.runs.check.roads import Finding

_FAR_BEYOND = 3  # times the capacity


def check_reach(links: pd.DataFrame, zone_id: Ints, name: str, trips: Floats, *, blocked: bool) -> Iterator[Finding]:
    """Check one class's zones, on the links that are open to it. Turn bans are left out."""
    nodes = pd.Index(np.union1d(links[["a_node", "b_node"]].to_numpy(np.int64), zone_id))
    tail, head, zone = (nodes.get_indexer(ids) for ids in (links.a_node, links.b_node, zone_id))
    origin, destination = np.nonzero(trips > 0)
    is_lost = unreachable_pairs(tail, head, zone[origin], zone[destination], zone if blocked else zone[:0])
    lost = pd.DataFrame({"from": zone_id[origin], "to": zone_id[destination], "trips": trips[origin, destination]})[
        is_lost
    ]
    # A pair counts against whichever of its zones has more such pairs.
    is_origins = lost.groupby("from").trips.transform("size") >= lost.groupby("to").trips.transform("size")
    by_zone = lost.trips.groupby(lost["from"].where(is_origins, lost["to"])).sum()
    what = f"for which {amount(lost.trips.sum())} trips have no route in class '{name}'"
    advice = "Check the links' directions and modes, or run with allow_unreachable."
    yield Finding("unreachable", what, advice, by_zone.map(lambda total: f"{amount(total)} trips"), of_zones=True)

    if not blocked:
        connectors = links[links.is_connector]
        ways = connectors.merge(connectors, left_on="b_node", right_on="a_node", suffixes=("_in", "_out"))
        passed = np.intersect1d(ways.b_node_in[ways.a_node_in != ways.b_node_out], zone_id)
        what = f"whose connectors class '{name}' may use as a short cut"
        advice = "Set 'blocked_centroid_flows: true'."
        yield Finding("passed through", what, advice, pd.Series("a short cut", passed, object), of_zones=True)


def check_load(links: pd.DataFrame, zone_id: Ints, pce: Floats) -> Finding:
    """Set each zone's trips of all classes against the capacity of its links."""
    between_zones = pce * (1 - np.eye(len(zone_id)))
    real_capacity = links.capacity.mask(links.capacity == 1, np.inf)  # 1 is left where alpha holds the capacity
    loads = []
    for end, axis in (("a_node", 1), ("b_node", 0)):
        capacity = real_capacity.groupby(links[end]).sum().reindex(zone_id)
        loads.append(between_zones.sum(axis=axis) / capacity.where(capacity > 0))
    load = pd.concat(loads, axis=1).max(axis=1)
    details = load[load > _FAR_BEYOND].map(lambda ratio: f"{amount(ratio)} times the capacity")
    what = f"with over {_FAR_BEYOND} times the trips that their links can carry"
    return Finding("demand", what, "Check that trips and capacities are for one period.", details, of_zones=True)
