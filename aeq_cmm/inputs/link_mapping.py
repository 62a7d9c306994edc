"""Which link of one network is which in another. Whatever follows a road between two scenarios asks here.

A link is one direction of a road. Each link of the old network takes the first of these fates that fits it:

| fate   | the new network has                                                                                       |
|--------|-----------------------------------------------------------------------------------------------------------|
| kept   | a link from the same node to the same node, whatever its id and whichever way it was drawn               |
| split  | a chain of links between those nodes, through new nodes. It has the link's id on a piece, or its length. |
| joined | one link in place of a chain that this link was a piece of, by the same rule                              |
| moved  | a link with its id that starts or ends where it did                                                       |
| gone   | none of these                                                                                             |

A link of the new network that no old link leads to is new.
"""

from collections import defaultdict, deque
from functools import cached_property

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints

_ENDS = ["a_node", "b_node"]
_KEYS = ["link_id", "direction", *_ENDS]
_LENGTH_FIELDS = ("distance", "distance_m")
_SAME_LENGTH = 0.02  # the share by which two lengths of one road may differ


class _Network:
    """A table of links as arrays, with a mark on each link that has been accounted for."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self.link_id, direction, self.tail, self.head = (table[key].to_numpy(np.int64) for key in _KEYS)
        self.signed_id: Ints = self.link_id * direction
        self.is_matched: Bools = np.zeros(len(table), bool)
        self.length: Floats = np.full(len(table), np.nan)
        for field in table.columns.intersection(_LENGTH_FIELDS):
            self.length = pd.to_numeric(table[field], errors="coerce").to_numpy(np.float64, na_value=np.nan)

    @cached_property
    def nodes(self) -> set[int]:
        return {*self.tail.tolist(), *self.head.tolist()}

    def unmatched(self) -> list[int]:
        """List the rows that are not yet accounted for. Self-loops are left out, as no route can use them."""
        return [int(row) for row in np.flatnonzero(~self.is_matched & (self.tail != self.head))]


class LinkMapping:
    """The fates of the links of an old network in a new one. Links are known by their rows in the two tables.

    Each table has a row for each link, with link_id, direction, and a_node to b_node as it is driven. Any other
    fields that both have help to tell parallel links apart.

    Attributes:
        kept: For each old link, its new row, or -1.
        splits: For each old link that was split, its new rows in travel order.
        joins: For each new link that replaces a chain, the old rows in travel order.
        moved: For each old link that was moved, its new row.
    """

    def __init__(self, old: pd.DataFrame, new: pd.DataFrame) -> None:
        self.old, self.new = old, new
        self._old, self._new = _Network(old), _Network(new)
        self.kept = np.arange(len(old)) if old is new else _pair_by_ends(self._old, self._new)
        self._old.is_matched[self.kept >= 0] = True
        self._new.is_matched[self.kept[self.kept >= 0]] = True
        self.splits = _find_chains(self._old, self._new)
        self.joins = _find_chains(self._new, self._old)
        self.moved = _find_moves(self._old, self._new)

    def pieces(self, signed_id: int) -> list[int]:
        """Return the signed ids of the new links that stand for an old one, in travel order. None do if it is gone."""
        row = self._old_row.get(signed_id)
        if row is None:
            return []
        rows = [self.kept[row]] if self.kept[row] >= 0 else self._changed_rows.get(row, [])
        return [int(self._new.signed_id[new_row]) for new_row in rows]

    def counting_piece(self, signed_id: int) -> int | None:
        """Return the one new link on which an old link's traffic is counted: the piece with its id, or the first."""
        pieces = self.pieces(signed_id)
        for piece in pieces:
            if abs(piece) == abs(signed_id):
                return piece
        return pieces[0] if pieces else None

    def road(self, link_id: int) -> set[int]:
        """Return the link ids that an old road has now, even if it is driven the other way."""
        link_ids = {abs(piece) for direction in (1, -1) for piece in self.pieces(direction * link_id)}
        old_nodes = self.old.loc[self._old.link_id == link_id, _ENDS].to_numpy()
        has_same_id = (self._new.link_id == link_id) & ~self._new.is_matched
        if np.isin(self.new.loc[has_same_id, _ENDS].to_numpy(), old_nodes).any():
            link_ids.add(link_id)
        return link_ids

    def movement(self, before: int, after: int) -> tuple[int, int] | None:
        """Return the new links of a movement between two old ones, if they still meet at its node."""
        entering, leaving = self.pieces(before), self.pieces(after)
        if not entering or not leaving:
            return None
        node = self._old.head[self._old_row[before]]
        if self._new.head[self._new_row[entering[-1]]] == node == self._new.tail[self._new_row[leaving[0]]]:
            return entering[-1], leaving[0]
        return None

    @cached_property
    def _changed_rows(self) -> dict[int, list[int]]:
        """The new rows of each old link that was moved, joined or split."""
        joined = {piece: [whole] for whole, chain in self.joins.items() for piece in chain}
        return {row: [new_row] for row, new_row in self.moved.items()} | joined | self.splits

    @cached_property
    def _old_row(self) -> dict[int, int]:
        return {signed_id: row for row, signed_id in enumerate(self._old.signed_id.tolist())}

    @cached_property
    def _new_row(self) -> dict[int, int]:
        return {signed_id: row for row, signed_id in enumerate(self._new.signed_id.tolist())}


def _pair_by_ends(old: _Network, new: _Network) -> Ints:
    """Give each old link the new one between the same nodes, or -1. Parallel links pair by length, fields and id."""
    old_ends = pd.DataFrame({"tail": old.tail, "head": old.head, "old_row": np.arange(len(old.tail))})
    new_ends = pd.DataFrame({"tail": new.tail, "head": new.head, "new_row": np.arange(len(new.tail))})
    old_row, new_row = old_ends.merge(new_ends)[["old_row", "new_row"]].to_numpy(np.int64).T
    id_differs = old.link_id[old_row] != new.link_id[new_row]
    length_differs = np.abs(old.length[old_row] - new.length[new_row]) > 1e-6 * old.length[old_row]

    # A road that was split keeps its id on a piece, so another link between its ends is a new road beside it.
    doubtful = id_differs & length_differs
    if doubtful.any():
        was_split = np.isin(old.link_id[old_row], _ids_at_own_nodes(new, old))
        was_joined = np.isin(new.link_id[new_row], _ids_at_own_nodes(old, new))
        possible = ~(doubtful & (was_split | was_joined))
        old_row, new_row, id_differs, length_differs = (
            part[possible] for part in (old_row, new_row, id_differs, length_differs)
        )

    partner = np.full(len(old.tail), -1)
    is_parallel = (np.bincount(old_row)[old_row] > 1) | (np.bincount(new_row)[new_row] > 1)
    partner[old_row[~is_parallel]] = new_row[~is_parallel]
    if not is_parallel.any():
        return partner
    old_row, new_row = old_row[is_parallel], new_row[is_parallel]
    differing_fields = _count_differences(old.table.iloc[old_row], new.table.iloc[new_row])

    # Parallel links are paired greedily, the most alike first.
    taken = set()
    for pair in np.lexsort((id_differs[is_parallel], differing_fields, length_differs[is_parallel])):
        if partner[old_row[pair]] < 0 and new_row[pair] not in taken:
            partner[old_row[pair]] = new_row[pair]
            taken.add(new_row[pair])
    return partner


def _ids_at_own_nodes(network: _Network, other_network: _Network) -> Ints:
    """List the ids of a network's links that touch a node which the other network lacks."""
    unshared_nodes = list(network.nodes - other_network.nodes)
    return np.asarray(network.link_id[np.isin(network.tail, unshared_nodes) | np.isin(network.head, unshared_nodes)])


def _count_differences(old_rows: pd.DataFrame, new_rows: pd.DataFrame) -> Ints:
    """Count, row by row, the numeric fields in which two tables differ."""
    old_rows, new_rows = old_rows.select_dtypes("number"), new_rows.select_dtypes("number")
    fields = old_rows.columns.intersection(new_rows.columns).difference(_KEYS)
    before, after = (rows[fields].to_numpy(np.float64, na_value=np.nan) for rows in (old_rows, new_rows))
    return np.asarray(np.count_nonzero(~np.isclose(before, after, equal_nan=True), axis=1))


def _find_chains(wholes: _Network, pieces: _Network) -> dict[int, list[int]]:
    """Find the links of one network that are chains in the other, and mark both as accounted for."""
    chains: dict[int, list[int]] = {}
    leaving = defaultdict(list)
    for piece in pieces.unmatched():
        leaving[int(pieces.tail[piece])].append(piece)
    if not leaving:
        return chains
    for whole in wholes.unmatched():
        if chain := _best_chain(wholes, whole, pieces, leaving):
            chains[whole] = chain
            wholes.is_matched[whole] = True
            pieces.is_matched[chain] = True
    return chains


def _best_chain(wholes: _Network, whole: int, pieces: _Network, leaving: dict[int, list[int]]) -> list[int]:
    """Return the chain of pieces that stands for a whole link, or an empty list if there is none.

    The search runs outward from the link's tail, through nodes that the link's own network lacks.
    """
    start = int(wholes.tail[whole]), False
    chain_to: dict[tuple[int, bool], list[int]] = {start: []}  # by node, and whether a piece has the link's id
    waiting = deque([start])
    while waiting:
        state = waiting.popleft()
        node, has_id = state
        for piece in leaving.get(node, ()):
            next_node = int(pieces.head[piece])
            next_has_id = bool(has_id or pieces.link_id[piece] == wholes.link_id[whole])
            next_state = next_node, next_has_id
            if next_state not in chain_to and not pieces.is_matched[piece]:
                chain_to[next_state] = [*chain_to[state], piece]
                if next_node not in wholes.nodes:
                    waiting.append(next_state)

    head = int(wholes.head[whole])
    if (head, True) in chain_to:
        return chain_to[head, True]
    chain = chain_to.get((head, False), [])
    is_another_length = abs(pieces.length[chain].sum() - wholes.length[whole]) > _SAME_LENGTH * wholes.length[whole]
    return [] if is_another_length else chain


def _find_moves(old: _Network, new: _Network) -> dict[int, int]:
    """Find the links that keep their id and one end, and mark them as accounted for."""
    new_rows_by_id = defaultdict(list)
    for row in new.unmatched():
        new_rows_by_id[new.link_id[row]].append(row)
    moves = {}
    for row in old.unmatched():
        for new_row in new_rows_by_id[old.link_id[row]]:
            if old.tail[row] == new.tail[new_row] or old.head[row] == new.head[new_row]:
                moves[row] = new_row
                old.is_matched[row] = new.is_matched[new_row] = True
    return moves
