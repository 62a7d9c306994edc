"""Movements from one link into the next, and what each costs."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.kernels import offsets, runs


class Movements(NamedTuple):
    """Every way from an open link into an open link that starts where it ends. A closed link is a self-loop."""

    tail: Ints  # [link] the node where it starts
    head: Ints  # [link] the node where it ends
    start: Ints  # [link + 1] index of the first movement out of it
    rank: Ints  # [link] its position among the links that leave its tail
    before: Ints  # [movement] the link that it leaves
    after: Ints  # [movement] the link that it enters
    penalty: Floats  # [movement] infinite for a ban
    controlled: Bools  # [movement] whether it has a further delay, which grows with its flow
    u_turns: bool  # whether U-turns that have no penalty of their own are free, rather than banned

    def between(self, before: Ints, after: Ints) -> Ints:
        """Return the movement from each link of `before` into the matching link of `after`.

        The answer is -1 where there is no such movement, or where either link is -1.
        """
        joined = (before >= 0) & (after >= 0) & (self.head[before] == self.tail[after])
        joined &= (self.tail[before] != self.head[before]) & (self.tail[after] != self.head[after])
        return np.where(joined, self.start[before] + self.rank[after], -1)

    @property
    def via(self) -> Ints:
        """The node at which each movement is made."""
        return self.head[self.before]

    @property
    def turning_back(self) -> Bools:
        """Whether each movement is a U-turn, which leads back to the node that it came from."""
        return np.asarray(self.tail[self.before] == self.head[self.after])

    @property
    def restricted(self) -> Bools:
        """Whether each movement has a ban, penalty or delay that a search must be made to obey.

        Where U-turns are banned in general they do not count, because a route has no reason to make one except to
        avoid another restriction.
        """
        return ((self.penalty > 0) & (self.u_turns | ~self.turning_back)) | (self.controlled & (self.penalty < np.inf))


def free_movements(tail: Ints, head: Ints, *, u_turns: bool) -> Movements:
    """List the movements between these links. All are free, except that U-turns are banned unless `u_turns` is set."""
    nodes = int(max(tail.max(), head.max())) + 1
    open_links = np.flatnonzero(tail != head)
    by_tail = open_links[np.argsort(tail[open_links], kind="stable")]
    out_start = offsets(np.bincount(tail[by_tail], minlength=nodes))
    rank = np.zeros(len(tail), np.int64)
    rank[by_tail] = np.arange(len(by_tail)) - out_start[tail[by_tail]]

    exits = np.diff(out_start)[head] * (tail != head)  # [link] how many movements leave it
    before = np.repeat(np.arange(len(tail)), exits)
    after = by_tail[runs(out_start[head], exits)]
    penalty = np.where((tail[before] == head[after]) & (not u_turns), np.inf, 0.0)
    controlled = np.zeros(len(before), bool)
    return Movements(
        tail.astype(np.int64), head.astype(np.int64), offsets(exits), rank, before, after, penalty, controlled, u_turns
    )
