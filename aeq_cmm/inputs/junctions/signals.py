"""Finding typed signal plans that cannot exist."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.wording import amount, first_few
from aeq_cmm.inputs.bearings import AHEAD, turn_kinds
from aeq_cmm.inputs.junctions.arms import Arms, Layout
from aeq_cmm.inputs.junctions.conflicts import approach_lanes
from aeq_cmm.inputs.links import Links

_MOST_A_LANE = 2400.0  # PCE an hour of green
_OVER_ITS_LINK = 1.25  # times the hourly capacity of an approach, whose lanes are not known


def signal_doubts(controls: pd.DataFrame, links: Links, layout: Layout | None, hourly: Floats) -> Iterator[str]:
    """Yield a warning for each way in which some timings are impossible. `hourly` is each link's capacity."""
    timed = controls[controls.green.notna()].reset_index()
    if timed.empty:
        return
    before, after = timed.before.to_numpy(np.int64), timed.after.to_numpy(np.int64)
    node_id = links.as_drawn.b_node.to_numpy(np.int64)[before]
    if (has_two := (timed.groupby(node_id).cycle.transform("nunique") > 1).to_numpy()).any():
        yield f"The turns at one signal have different cycles, at {_nodes(node_id[has_two])}. Give them all the same."

    saturation = (timed.capacity * timed.cycle / timed.green).to_numpy()
    by_lanes = _MOST_A_LANE * approach_lanes(links, before)
    most = np.where(np.isnan(by_lanes), np.fmax(_OVER_ITS_LINK * hourly[before], _MOST_A_LANE), by_lanes)
    if (is_too_high := saturation > most).any():
        yield (
            f"A signal's turn would pass up to {amount(saturation[is_too_high].max())} PCE in an hour of green, which "
            f"is more than its road can, at {_nodes(node_id[is_too_high])}. Its 'capacity' is for the whole hour: the "
            "saturation flow × green / cycle."
        )
    if layout is not None:
        arms = Arms(links, layout, before, after)
        own, other, crosses, _, _ = arms.pairs
        is_ahead = turn_kinds(arms.angle, arms.from_arm == arms.to_arm) == AHEAD
        share = (timed.green / timed.cycle).to_numpy()
        overlap = crosses & is_ahead[own] & is_ahead[other] & (share[own] + share[other] > 1 + 1e-9)
        if overlap.any():
            yield f"Two streams that cross have more green than their cycle, at {_nodes(node_id[own[overlap]])}."


def _nodes(node_id: Ints) -> str:
    distinct = np.unique(node_id)
    return f"node {first_few(distinct, len(distinct))}"
