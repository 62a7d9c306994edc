"""Where the movements of some junctions lie among their arms.

An arm is all the links between a node and one of its neighbours. Where traffic drives on the left, the map is mirrored,
so that all that follows can be said for traffic on the right. Going anticlockwise round a node, each arm then has its
exit and next its entry. A movement is a chord of that circle, and two movements cross if their chords do.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.kernels import runs
from aeq_cmm.inputs.bearings import turn_angles
from aeq_cmm.inputs.links import Links


class Layout(NamedTuple):
    """How a network lies on the map."""

    bearings: pd.DataFrame  # by link_id, the `end_bearings` at_a and at_b
    on_the_left: bool  # whether traffic drives there

    def of_links(self, links: Links) -> tuple[Floats, Floats]:
        """Return the bearing of each directed link from its tail, and that from its head."""
        at_a, at_b = self.bearings.reindex(links.link_id).to_numpy().T
        return np.where(links.direction > 0, at_a, at_b), np.where(links.direction > 0, at_b, at_a)


class Pairs(NamedTuple):
    """Every two movements of one junction that come from different links."""

    own: Ints  # [pair] a movement
    other: Ints  # [pair] the one that may hinder it
    crosses: Bools  # [pair]
    merges: Bools  # [pair]
    passes_entry: Bools  # [pair] whether the other would drive past its entry, on a roundabout


class Arms:
    """Some movements, each from the link `before` into the link `after`.

    Attributes:
        node_id: By arm, its junction. A junction's arms are together, and in anticlockwise order.
        bearing: By arm, its mirrored bearing.
        from_arm, to_arm: By movement, its two arms.
        junction: By movement, the first arm of its junction.
        arm_count: By movement, how many arms its junction has.
        angle: By movement, how many degrees it turns across the oncoming traffic.
    """

    def __init__(self, links: Links, layout: Layout, before: Ints, after: Ints) -> None:
        self.before, self.after = before, after
        tail, head = (links.as_drawn[end].to_numpy(np.int64) for end in ("a_node", "b_node"))
        from_tail, from_head = layout.of_links(links)
        ends = pd.DataFrame(
            {
                "node": np.append(head[before], tail[after]),
                "neighbour": np.append(tail[before], head[after]),
                "way": np.exp(1j * np.radians(np.append(from_head[before], from_tail[after]))),
            }
        )
        arms = ends.drop_duplicates().groupby(["node", "neighbour"]).way.sum().reset_index()
        arms["bearing"] = np.angle(arms.way, deg=True) * (-1 if layout.on_the_left else 1) % 360.0
        arms = arms.sort_values(["node", "bearing"], ignore_index=True)
        keys = ["node", "neighbour"]
        arm = pd.MultiIndex.from_frame(arms[keys]).get_indexer(pd.MultiIndex.from_frame(ends[keys]))
        self.node_id: Ints = arms.node.to_numpy()
        self.bearing: Floats = arms.bearing.to_numpy()
        self.from_arm, self.to_arm = np.split(np.asarray(arm, np.int64), 2)
        self.junction: Ints = np.searchsorted(self.node_id, head[before])
        self.arm_count: Ints = np.searchsorted(self.node_id, head[before], side="right") - self.junction
        self.angle: Floats = turn_angles(self.bearing[self.from_arm], self.bearing[self.to_arm])
        self.angle[self.from_arm == self.to_arm] = 180.0

    @cached_property
    def pairs(self) -> Pairs:
        """How the movements of each junction meet."""
        order = np.argsort(self.junction, kind="stable")
        first, end = (np.searchsorted(self.junction[order], self.junction, side=side) for side in ("left", "right"))
        own, other = np.repeat(np.arange(len(order)), end - first), order[runs(first, end - first)]
        is_apart = self.before[own] != self.before[other]
        own, other = own[is_apart], other[is_apart]

        entry, exit_ = 2 * self.from_arm + 1, 2 * self.to_arm
        places = 2 * self.arm_count[own]

        def passes(place: Ints) -> Bools:
            way = (place - entry[other]) % places
            return np.asarray((way > 0) & (way < (exit_ - entry)[other] % places))

        merges = self.to_arm[own] == self.to_arm[other]
        crosses = (passes(entry[own]) != passes(exit_[own])) & ~merges & (self.from_arm[own] != self.from_arm[other])
        return Pairs(own, other, crosses, merges, passes(entry[own]))

    def any_pair(self, chosen: Bools) -> Bools:
        """Mark the movements that are the `own` of any chosen pair."""
        return np.bincount(self.pairs.own[chosen], minlength=len(self.before)) > 0
