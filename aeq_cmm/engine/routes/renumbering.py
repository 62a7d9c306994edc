"""Moving route sets to another version of their graph, without writing out the routes that keep all their arcs."""

import numpy as np

from aeq_cmm.common.arrays import Bools, Ints
from aeq_cmm.engine.kernels import offsets, runs
from aeq_cmm.engine.routes.network import CompressedGraph, Network
from aeq_cmm.engine.routes.sets import RouteSets, of_pairs, route_sums


def same_arc_numbers(old: CompressedGraph, new: CompressedGraph, same_link: Ints, same_turn: Ints) -> Ints:
    """Return each old arc's number in the new graph, or -1 unless one arc there has just the same links and turns.

    same_link[old link] is its new index or -1. An arc that is only a turn has no links, so same_turn[old arc] gives
    its new number. Both graphs must have the same zones.
    """
    sizes = np.diff(old.link_start)
    with_links = np.flatnonzero(sizes)
    number = same_turn.copy()
    first_link = same_link[old.link[old.link_start[with_links]]]
    number[with_links] = np.where(first_link >= 0, new.arc[first_link], -1)
    number[(number == new.arcs) | (np.append(np.diff(new.link_start), [-1, -1])[number] != sizes)] = -1

    candidates = np.flatnonzero(number >= 0)
    old_links = old.link[runs(old.link_start[candidates], sizes[candidates])]
    new_links = new.link[runs(new.link_start[number[candidates]], sizes[candidates])]
    differing_links = np.diff(offsets(same_link[old_links] != new_links)[offsets(sizes[candidates])])
    number[candidates[differing_links > 0]] = -1

    # A route may go on from an arc as before only if the arc leads to the same zone, and into the same arcs.
    for old_end, new_end in ((old.network.tail, new.network.tail), (old.network.head, new.network.head)):
        old_zone, new_zone = np.minimum(old_end, old.zones), np.minimum(np.append(new_end, -1)[number], new.zones)
        number[old_zone != new_zone] = -1
    if old.network.first_through != new.network.first_through:
        number[:] = -1
    return _without_parted_nodes(old.network, new.network, number)


def renumbered(sets: RouteSets, number: Ints) -> tuple[RouteSets, Bools]:
    """Return the sets on the new graph, and whether each pair is intact. Any other pair is left with no routes."""
    is_broken = route_sums(sets, (number < 0).astype(np.float64)) > 0
    intact = np.diff(offsets(is_broken)[sets.start]) == 0
    kept = of_pairs(sets, np.flatnonzero(intact))
    arc = np.maximum(number[kept.arc], 0).astype(np.int32) if len(number) else kept.arc  # step 0 has no arc
    return kept._replace(start=offsets(np.diff(sets.start) * intact), arc=arc), intact


def _without_parted_nodes(old: Network, new: Network, number: Ints) -> Ints:
    """Set to -1 the arcs into an old node whose arcs no longer all meet at one new node."""
    kept = np.flatnonzero(number >= 0)
    old_node = np.concatenate([old.tail[kept], old.head[kept]])
    new_node = np.concatenate([new.tail[number[kept]], new.head[number[kept]]])
    any_new_node = np.zeros(len(old.out_start), np.int64)
    any_new_node[old_node] = new_node
    parted = old_node[any_new_node[old_node] != new_node]
    return np.where(np.isin(old.head, parted), -1, number)
