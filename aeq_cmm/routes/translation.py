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
    old_nodes, leaving = set(whole.tail.tolist()) | set(whole.head.tolist()), defaultdict(list)
    for piece in np.flatnonzero((_same(pieces, whole) < 0) & (pieces.tail != pieces.head)).tolist():
        leaving[pieces.tail[piece]].append(piece)
    splits = {}
    for link in np.flatnonzero((_same(whole, pieces) < 0) & (whole.tail != whole.head)).tolist():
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


def translate(table: RouteTable, old: Layout, new: Layout) -> RouteTable:
    """The routes on the new network's links, with -1 for a link that it lacks. They still need `find_faults`."""
    same, changed = _same(old, new), find_splits(old, new)
    for link, (first, *rest) in find_splits(new, old).items():
        changed = {first: [link]} | {piece: [] for piece in rest} | changed
    if not changed:
        return table._replace(link=same[table.link])
    lists = [changed.get(link, [match]) for link, match in enumerate(same.tolist())]
    sizes, members = (
        np.array([len(links) for links in lists]),
        np.array([m for links in lists for m in links], np.int32),
    )
    entries = members[runs(offsets(sizes)[table.link], sizes[table.link])]
    return table._replace(start=offsets(sizes[table.link])[table.start], link=entries)


def _same(one: Layout, other: Layout) -> Ints:
    """[link of one] the link of the other with the same id and ends, or -1."""
    places = {key: place for place, key in enumerate(map(tuple, np.column_stack(other).tolist()))}
    return np.array([places.get(tuple(key), -1) for key in np.column_stack(one).tolist()], np.int32)
