"""Carrying routes from one version of a network to another, in which links may have been split."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from aeq_cmm.kernels import Ints, offsets, runs
from aeq_cmm.routes.table import RouteTable


class Layout(NamedTuple):
    """One-way links by their users' ids. A closed link is a self-loop."""

    link_id: Ints  # [link]
    tail: Ints  # [link] node id
    head: Ints  # [link] node id


def find_splits(whole: Layout, pieces: Layout) -> dict[int, list[int]]:
    """For links that only `whole` has, a chain of links that only `pieces` has, through nodes that only it has.

    A chain that keeps the link's id, as a split does, is preferred.
    """
    return _splits(whole, pieces, *_same(whole, pieces))


def _splits(whole: Layout, pieces: Layout, as_piece: Ints, as_whole: Ints) -> dict[int, list[int]]:
    leaving, splits = defaultdict(list), {}
    for piece in np.flatnonzero((as_whole < 0) & (pieces.tail != pieces.head)).tolist():
        leaving[pieces.tail[piece]].append(piece)
    gone = np.flatnonzero((as_piece < 0) & (whole.tail != whole.head)).tolist() if leaving else []
    old_nodes = set(whole.tail.tolist()) | set(whole.head.tolist()) if gone else set()
    for link in gone:
        chains: dict[tuple[int, bool], list[int]] = {(whole.tail[link], False): []}
        waiting = deque(chains)
        while waiting:
            node, kept_id = state = waiting.popleft()
            for piece in leaving[node]:
                reached = (pieces.head[piece], kept_id or pieces.link_id[piece] == whole.link_id[link])
                if reached not in chains:
                    chains[reached] = [*chains[state], piece]
                    if reached[0] not in old_nodes:
                        waiting.append(reached)
        if chain := chains.get((whole.head[link], True)) or chains.get((whole.head[link], False)):
            splits[link] = chain
    return splits


class Translation(NamedTuple):
    """The links of a new network that stand for each link of an old one: none, one or a chain, or -1 if it is gone."""

    start: Ints  # [old link + 1]
    link: Ints

    def routes(self, table: RouteTable) -> RouteTable:
        """On the new network's links. They still need `find_faults`."""
        if ((sizes := np.diff(self.start)) == 1).all():
            return table._replace(link=self.link[table.link])
        entries = self.link[runs(self.start[table.link], sizes[table.link])]
        return table._replace(start=offsets(sizes[table.link])[table.start], link=entries)


def translation(old: Layout, new: Layout) -> Translation:
    """From one version of a network to another."""
    same, back = _same(old, new)
    changed = _splits(old, new, same, back)
    for link, (first, *rest) in _splits(new, old, back, same).items():
        changed = {first: [link]} | {piece: [] for piece in rest} | changed
    sizes = np.ones(len(same), np.int64)
    sizes[list(changed)] = [len(pieces) for pieces in changed.values()]
    moved = Translation(offsets(sizes), np.repeat(same, sizes))
    for link, pieces in changed.items():
        moved.link[moved.start[link] : moved.start[link + 1]] = pieces
    return moved


def _same(one: Layout, other: Layout) -> tuple[Ints, Ints]:
    """For each link of the one, that of the other with the same id and ends, or -1; and the reverse."""
    keys = np.hstack([np.array(one), np.array(other)])
    order = np.lexsort(keys[::-1])
    number = np.empty(len(order), np.int64)
    number[order] = offsets(np.asarray(np.diff(keys[:, order]).any(axis=0)))[: len(order)]
    (mine, theirs), place = np.split(number, [len(one.tail)]), np.full((2, len(order)), -1, np.int32)
    place[0, theirs], place[1, mine] = np.arange(len(theirs)), np.arange(len(mine))
    return place[0, mine], place[1, theirs]
