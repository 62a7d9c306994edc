"""Turning the stated junctions into the engine's `Conflicts`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import Faults
from aeq_cmm.common.wording import first_few
from aeq_cmm.engine.delay.conflicts import Conflicts, Movements, Queues
from aeq_cmm.inputs.junctions.arms import Arms, Layout
from aeq_cmm.inputs.junctions.rules import Rules, major_arms, priority_rules, roundabout_rules, signal_rules, stages
from aeq_cmm.inputs.links import Links
from aeq_cmm.tables.junctions import MAJOR, ROUNDABOUT, SIGNAL, STOP, UNCONTROLLED

LANES = "lanes"  # the link field
_CONNECTOR = "centroid_connector"


class Junctions(NamedTuple):
    """The junctions among the controlled movements."""

    conflicts: Conflicts
    control: NDArray[Any]  # [movement] that of its junction, or '' if it is at none


def approach_lanes(links: Links, approaches: Ints) -> Floats:
    """Return the lanes of some links, which are NaN where the network does not give them."""
    if not links.has_field(LANES):
        return np.full(len(approaches), np.nan)
    lanes = np.rint(links.field(LANES, "junctions' lanes", np.isin(np.arange(len(links)), approaches))[approaches])
    return np.where(lanes >= 1, lanes, np.nan)


def junctions_among(
    controls: pd.DataFrame, stated: pd.DataFrame, links: Links, layout: Layout, rank: Floats, faults: Faults
) -> Junctions | None:
    """Return the conflicts of those of the controlled movements that are at stated junctions, or None if none are.

    One that has a capacity of its own hinders the others, but joins none of their queues. `rank` is from `link_ranks`.
    """
    before, after = (np.asarray(controls.index.get_level_values(end), np.int64) for end in ("before", "after"))
    at_node = stated.reindex(links.as_drawn.b_node.to_numpy()[before])
    control = at_node.control.fillna(UNCONTROLLED).replace(UNCONTROLLED, "").to_numpy(object)
    rows = np.flatnonzero(control != "")
    if not len(rows):
        return None
    arms = Arms(links, layout, before[rows], after[rows])
    lanes = np.ones(len(rows))
    with faults.collect():
        lanes = np.nan_to_num(approach_lanes(links, arms.before), nan=1.0)
    stage = stages(arms)
    is_major = major_arms(arms, rank, _is_named(arms, links, at_node.iloc[rows]))
    by_kind = signal_rules(arms, lanes, stage), roundabout_rules(arms, lanes), priority_rules(arms, lanes, is_major)
    kind = np.select([control[rows] == SIGNAL, control[rows] == ROUNDABOUT], [0, 1], 2)
    rules = _chosen(by_kind, kind, kind[arms.pairs.own])

    queues_up = (rules.lane_group >= 0) & np.isinf(controls.capacity.to_numpy()[rows])
    _, first, queue = np.unique((2 * arms.before + rules.lane_group)[queues_up], return_index=True, return_inverse=True)
    leader = np.flatnonzero(queues_up)[first]  # [queue] its first movement
    queue_of = np.full(len(controls), -1)
    queue_of[rows[queues_up]] = queue

    def spread(values: NDArray[Any], elsewhere: object) -> NDArray[Any]:
        everywhere = np.full(len(controls), elsewhere, values.dtype)
        everywhere[rows] = values
        return everywhere

    def matrix(values: NDArray[Any]) -> csr_array:
        pairs = np.flatnonzero(values)
        ends = rows[arms.pairs.own[pairs]], rows[arms.pairs.other[pairs]]
        return csr_array((values[pairs].astype(np.float64), ends), shape=(len(controls), len(controls)))

    movements = Movements(
        matrix(rules.weight),
        spread(rules.most, 1.0),
        spread(rules.decay, 0.0),
        spread(rules.follow, 0.0),
        spread(rules.least, 1.0),
        matrix(rules.impedes),
        spread(rules.has_dependent_queues, False),
        matrix(rules.also_impedes),
        queue_of,
    )
    leaders = at_node.iloc[rows[leader]].assign(stage=stage[arms.from_arm[leader]])
    return Junctions(Conflicts(movements, _queues(leaders, rules.lanes[leader])), control)


def _chosen(by_kind: tuple[Rules, ...], of_movement: Ints, of_pair: Ints) -> Rules:
    """Give each movement and each pair the rules of its own junction's kind."""
    by_pair = {"weight", "impedes", "also_impedes"}
    return Rules._make(
        np.choose(of_pair if name in by_pair else of_movement, options)
        for name, options in zip(Rules._fields, zip(*by_kind, strict=True), strict=True)
    )


def _queues(leaders: pd.DataFrame, lanes: Floats) -> Queues:
    """Describe the queues, from each one's junction and stage. A signal with one stage gets another, for walkers."""
    at_signal = (leaders.control == SIGNAL).to_numpy()
    signalled = leaders[at_signal]
    _, first, own_stage = np.unique(signalled.stage, return_index=True, return_inverse=True)
    node_id, signal, stage_counts = np.unique(signalled.index[first], return_inverse=True, return_counts=True)
    stage = np.full(len(leaders), -1)
    stage[at_signal] = own_stage
    cycle = signalled.cycle.groupby(level=0).first().reindex(node_id).to_numpy(np.float64)
    must_stop = (leaders.control == STOP).to_numpy()
    return Queues(lanes, must_stop, stage, np.append(signal, np.flatnonzero(stage_counts == 1)), cycle)


def link_ranks(links: Links, capacity: Floats, added_ids: Ints) -> Floats:
    """Rank the links as major roads, by capacity. Those that a scheme adds come after the rest, and connectors last."""
    drawn = links.as_drawn
    is_connector = np.asarray(drawn.link_type == _CONNECTOR) if "link_type" in drawn else np.zeros(len(links), bool)
    standing = np.select([is_connector, np.isin(links.signed_id, added_ids)], [0, 1], 2)
    return np.asarray(standing * len(links) + np.unique(np.nan_to_num(capacity), return_inverse=True)[1], np.float64)


def junction_doubts(controls: pd.DataFrame, stated: pd.DataFrame, links: Links, queue: Ints) -> Iterator[str]:
    """Yield a warning of the junctions whose control does nothing, and of those that have two signal plans."""
    node_id = links.as_drawn.b_node.to_numpy()[controls.index.get_level_values("before")]
    idle = stated.index[stated.control != UNCONTROLLED].difference(
        node_id[(queue >= 0) | np.isfinite(controls.capacity)]
    )
    if len(idle):
        yield (
            f"No traffic has to wait at node {first_few(idle, len(idle))}, so its control does nothing. Check the id. "
            "A stop or a give-way needs a minor road."
        )
    planned = np.intersect1d(stated.index[stated.control == SIGNAL], node_id[queue >= 0])
    if len(mixed := np.intersect1d(planned, node_id[controls.green.notna()])):
        yield (
            f"Some turns at node {first_few(mixed, len(mixed))} have typed timings, and the rest have a plan that "
            "ignores them. Give timings to all of its turns, or to none."
        )


def _is_named(arms: Arms, links: Links, at_node: pd.DataFrame) -> Bools:
    """Mark the arms that their junction names as its major road."""
    named = at_node[MAJOR].to_numpy()
    is_named = np.zeros(len(arms.bearing), bool)
    for link, arm in ((arms.before, arms.from_arm), (arms.after, arms.to_arm)):
        is_named[arm[(named == links.link_id[link][:, None]).any(axis=1)]] = True
    return is_named
