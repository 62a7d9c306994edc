"""The flow and the delay of each movement."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.tables.junctions import SIGNAL, YIELD

AT_JUNCTIONS = "control", "green", "cycle", "lanes"  # the columns that a model has only if it states junctions


def movement_results(inputs: Inputs, turning: Sequence[tuple[Ints, Ints, Floats]], point: Point) -> pd.DataFrame:
    """Return a row for each movement that has flow or is controlled, from each class's `movement_flows`.

    The `delay` is the mean penalty of its vehicles, plus their time in its `queue`. `capacity`, `voc` and `lanes` are
    those of its queue, and are NaN if it has none. `green` and `cycle` are NaN unless its `control` is a signal.
    """
    links, controls = inputs.links, inputs.controls
    state = controls.state_at(point.flow[len(links) :])
    at_junction = controls.junctions.control if controls.junctions else np.full(len(state), "", object)
    is_typed = np.isfinite(controls.table.capacity.to_numpy())
    kinds = [state.capacity.isna(), state.green.notna(), is_typed]
    state["control"] = np.select(kinds, ["", SIGNAL, YIELD], at_junction)
    state["queue"] = inputs.classes[0].graph.by_movement(point.time)[len(links) :]
    is_listed = is_typed | (at_junction != "")
    parts = []
    for class_inputs, (used_before, used_after, used_flow) in zip(inputs.classes, turning, strict=True):
        # The controlled movements join with no flow, so that an empty one has a row too.
        before = np.append(used_before, controls.before[is_listed])
        after = np.append(used_after, controls.after[is_listed])
        flow = np.append(used_flow, np.zeros(is_listed.sum()))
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
    state = state.reindex(control).reset_index(drop=True).fillna({"queue": 0.0, "control": ""})
    results = {
        "from_link": links.signed_id[table.before],
        "to_link": links.signed_id[table.after],
        "via_node": table.via_node,
        "flow": table.flow,
        "delay": (table.paid / table.flow).fillna(table.least) + state.queue,
        **state[["queue", "capacity", "voc", *(AT_JUNCTIONS if controls.junctions else ())]],
    }
    return pd.DataFrame(results).sort_values(["from_link", "to_link"], ignore_index=True)
