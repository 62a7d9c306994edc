"""Movements from one link into the next, and what each costs."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Bools, Floats, Ints, offsets, runs


class Movements(NamedTuple):
    """Every way from an open link into an open link that starts where it ends. A closed link is a self-loop."""

    tail: Ints  # [link]
    head: Ints  # [link]
    start: Ints  # [link + 1] the movements out of it
    rank: Ints  # [link] its place among those that leave its tail
    before: Ints  # [movement] the link that it leaves
    after: Ints  # [movement] the link that it enters
    penalty: Floats  # [movement] infinite for a ban
    u_turns: bool  # whether those without a stated penalty are free, or else banned

    def between(self, before: Ints, after: Ints) -> Ints:
        """The movement between each two links, or -1. A link may be -1."""
        meet = (before >= 0) & (after >= 0) & (self.head[before] == self.tail[after])
        meet &= (self.tail[before] != self.head[before]) & (self.tail[after] != self.head[after])
        return np.where(meet, self.start[before] + self.rank[after], -1)

    @property
    def via(self) -> Ints:
        """[movement] its node."""
        return self.head[self.before]

    @property
    def turning_back(self) -> Bools:
        """[movement] whether it is a U-turn, which leads to the node that it came from."""
        return np.asarray(self.tail[self.before] == self.head[self.after])

    @property
    def restricted(self) -> Bools:
        """[movement] whether it has a ban or penalty that routes must be kept from ignoring.

        A route has no reason for a U-turn but to avoid one of these.
        """
        return (self.penalty > 0) & (self.u_turns | ~self.turning_back)


def free_movements(tail: Ints, head: Ints, *, u_turns: bool) -> Movements:
    """With no penalties."""
    opened = np.flatnonzero(tail != head)
    leaving, nodes = opened[np.argsort(tail[opened], kind="stable")], int(max(tail.max(), head.max())) + 1
    out_start, rank = offsets(np.bincount(tail[leaving], minlength=nodes)), np.zeros(len(tail), np.int64)
    rank[leaving] = np.arange(len(leaving)) - out_start[tail[leaving]]
    sizes = np.diff(out_start)[head] * (tail != head)
    before, after = np.repeat(np.arange(len(tail)), sizes), leaving[runs(out_start[head], sizes)]
    penalty = np.where((tail[before] == head[after]) & (not u_turns), np.inf, 0.0)
    return Movements(
        tail.astype(np.int64), head.astype(np.int64), offsets(sizes), rank, before, after, penalty, u_turns
    )
