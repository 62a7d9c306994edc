"""The flow and the delay of each movement."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.inputs.inputs import Inputs


def movement_results(inputs: Inputs, turning: Sequence[tuple[Ints, Ints, Floats]], point: Point) -> pd.DataFrame:
    """Return a row for each movement that has flow or a capacity, from each class's `movement_flows`.

    The `delay` is the mean penalty of its vehicles, plus their time in its `queue`. `capacity` and `voc` are NaN
    unless it has a capacity.
    """
    links, controls = inputs.links, inputs.controls
    has_capacity = np.isfinite(controls.delay.capacity)
    parts = []
    for class_inputs, (used_before, used_after, used_flow) in zip(inputs.classes, turning, strict=True):
        # The controlled movements join with no flow, so that an empty one has a row too.
        before = np.append(used_before, controls.before[has_capacity])
        after = np.append(used_after, controls.after[has_capacity])
        flow = np.append(used_flow, np.zeros(has_capacity.sum()))
        class_links = class_inputs.user_class.links
        penalty = np.zeros(len(flow))
        if split := class_inputs.graph.split:
            penalty = np.append(split.movements.penalty, np.inf)[split.movements.between(before, after)]
        columns = {"before": before, "after": after, "via_node": class_links.node_id[class_links.head[before]]}
        is_possible = class_links.open[before] & class_links.open[after] & np.isfinite(penalty)
        parts.append(pd.DataFrame(columns | {"flow": flow, "penalty": penalty})[is_possible])
    rows = pd.concat(parts)
    movements = rows.assign(paid=rows.flow * rows.penalty).groupby(["before", "after", "via_node"], as_index=False)
    table = movements.agg(flow=("flow", "sum"), paid=("paid", "sum"), least=("penalty", "min"))

    control = controls.find(table.before.to_numpy(), table.after.to_numpy())
    queue_time = np.append(point.time[len(links) :], 0.0)[control]
    capacity = np.append(np.where(has_capacity, controls.table.capacity, np.nan), np.nan)[control]
    voc = np.append(np.where(has_capacity, point.flow[len(links) :] / controls.delay.capacity, np.nan), np.nan)[control]
    results = {
        "from_link": links.signed_id[table.before],
        "to_link": links.signed_id[table.after],
        "via_node": table.via_node,
        "flow": table.flow,
        "delay": (table.paid / table.flow).fillna(table.least) + queue_time,
        "queue": queue_time,
        "capacity": capacity,
        "voc": voc,
    }
    return pd.DataFrame(results).sort_values(["from_link", "to_link"], ignore_index=True)
