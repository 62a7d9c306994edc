"""Finding the links or the turn that a count names. Every cell is obeyed, or the count has no place."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.tables.ids import ImportedIds

SIGNS = {"1": 1, "+1": 1, "ab": 1, "-1": -1, "ba": -1}
_DIRECTIONS: dict[str, int | None] = {**SIGNS, "0": 0, "both": 0, "": None}
_TURN_COLUMNS = ("via_node_id", "from_link", "to_link")


class UnusableError(Exception):
    """A count or a route must be left out. The message is the reason, as in 'matches no link'."""


class Place(NamedTuple):
    """What a count covers: either link directions or movements, as rows of the table of links."""

    links: tuple[int, ...] = ()
    movements: tuple[tuple[int, int], ...] = ()  # the link before, and the link after


def project_link(ids: ImportedIds, label: str) -> str:
    """Return the project's id for a link that a user has typed, with its minus sign if it has one."""
    if (found := ids.find("link", label)) is not None:
        return str(found)
    if label.startswith("-"):
        return f"-{ids.find('link', label[1:]) or label[1:]}"
    return label


class LinkFinder:
    """Finds rows of a table of link directions by the ids that users type, which are text.

    Attributes:
        direction, tail, head: Of each row.
    """

    def __init__(self, links: pd.DataFrame) -> None:
        self.direction: list[int] = links.direction.tolist()
        link_ids, self.tail, self.head = (
            [str(value) for value in links[name].to_numpy(np.int64).tolist()]
            for name in ("link_id", "a_node", "b_node")
        )
        self._between: dict[tuple[str, str], list[int]] = defaultdict(list)
        self._of_link: dict[str, list[int]] = defaultdict(list)
        for row, (link, start, end) in enumerate(zip(link_ids, self.tail, self.head, strict=True)):
            self._between[start, end].append(row)
            self._of_link[link].append(row)
        self._nodes = {*self.tail, *self.head}

    def has_node(self, node: str) -> bool:
        """Say whether some link starts or ends at a node."""
        return node in self._nodes

    def between(self, start: str, end: str) -> list[int]:
        """Return the rows that lead from one node to another."""
        return self._between.get((start, end), [])

    def drawn_ends(self, link: str) -> tuple[str, str] | None:
        """Return a link's A node and its B node, or None if there is no such link."""
        rows = self._of_link.get(link.removeprefix("-"))
        if not rows:
            return None
        tail, head = self.tail[rows[0]], self.head[rows[0]]
        return (tail, head) if self.direction[rows[0]] > 0 else (head, tail)

    def of_link(self, link: str, sign: int | None = None) -> list[int]:
        """Return a link's rows: in one direction if `sign` is 1 or -1, or if its id has a minus sign."""
        rows = self._of_link.get(link.removeprefix("-"), [])
        if link.startswith("-"):
            rows = [row for row in rows if self.direction[row] < 0]
        return [row for row in rows if not sign or self.direction[row] == sign]


def find_place(finder: LinkFinder, cells: Mapping[str, str]) -> Place:
    """Return what a count covers, or raise `UnusableError`. A cell that is empty names nothing."""
    if cells["direction"].casefold() not in _DIRECTIONS:
        raise UnusableError("has a direction that is not 1, -1, 0, AB, BA or both")
    sign = _DIRECTIONS[cells["direction"].casefold()]
    if cells["c_node"] not in {"", cells["to_node_id"]}:
        raise UnusableError("has a node C that does not end a turn from A through B")
    if any(cells[name] for name in _TURN_COLUMNS):
        return Place(movements=tuple(_movements(finder, cells, sign)))

    rows = _rows_of_link(finder, cells, sign) if cells["link_id"] else _rows_between_nodes(finder, cells, sign)
    _check_ends(finder, cells, rows)
    return Place(links=tuple(sorted(rows)))


def _rows_of_link(finder: LinkFinder, cells: Mapping[str, str], sign: int | None) -> list[int]:
    link, start, end = cells["link_id"], cells["from_node_id"], cells["to_node_id"]
    rows = finder.of_link(link, sign)
    if not rows:
        is_known = finder.of_link(link.removeprefix("-"))
        raise UnusableError("matches no link in that direction" if is_known else "matches no link")
    if sign == -1 and finder.drawn_ends(link) == (start, end):  # The nodes are the link's own, and BA turns them.
        return rows
    forward = [row for row in rows if start in {"", finder.tail[row]} and end in {"", finder.head[row]}]
    back = [row for row in rows if sign == 0 and start in {"", finder.head[row]} and end in {"", finder.tail[row]}]
    agreeing = sorted({*forward, *back})
    if not agreeing:
        raise UnusableError("has a link_id and direction that contradict its nodes")
    if sign == 0 and start and end and len(agreeing) == 1:  # The other way may be a link of its own.
        return agreeing + finder.between(finder.head[agreeing[0]], finder.tail[agreeing[0]])
    return agreeing


def _rows_between_nodes(finder: LinkFinder, cells: Mapping[str, str], sign: int | None) -> list[int]:
    """Parallel links count together. BA turns the nodes round, unless they already lead along a link's BA."""
    start, end = cells["from_node_id"] or cells["a_node"], cells["to_node_id"] or cells["b_node"]
    if not (start and end):
        raise UnusableError("needs a link_id, or both from_node_id and to_node_id")
    if sign == -1 and all(finder.direction[row] > 0 for row in finder.between(start, end)):
        start, end = end, start
    rows = list({*finder.between(start, end), *(finder.between(end, start) if sign == 0 else [])})
    if not rows:
        raise UnusableError("matches no link")
    return rows


def _check_ends(finder: LinkFinder, cells: Mapping[str, str], rows: list[int]) -> None:
    """The columns a_node and b_node are a link's ends as it is drawn, so they may be in either order."""
    named = {cells["a_node"], cells["b_node"]} - {""}
    if not named <= {finder.tail[rows[0]], finder.head[rows[0]]}:
        raise UnusableError("has an a_node or b_node that contradicts its link")


def _movements(finder: LinkFinder, cells: Mapping[str, str], sign: int | None) -> list[tuple[int, int]]:
    """Return the movements that a turning count covers. A link_id and a direction are those of its approach."""
    start, via, end = cells["from_node_id"], cells["via_node_id"], cells["to_node_id"]
    from_link, to_link = cells["from_link"] or cells["link_id"], cells["to_link"]
    if not (from_link or (start and via)) or not (to_link or (via and end)):
        raise UnusableError(
            "names part of a turn: give from_node_id, via_node_id and to_node_id, or from_link and to_link"
        )
    if sign == 0:
        raise UnusableError("is a turn, which cannot be counted both ways")
    before = finder.of_link(from_link) if from_link else finder.between(start, via)
    after = finder.of_link(to_link) if to_link else finder.between(via, end)
    meeting = [(first, last) for first, last in product(before, after) if finder.head[first] == finder.tail[last]]
    if not meeting:
        raise UnusableError(
            "matches no turn: it needs a link into its node, and one out of it. "
            "Where a scheme has cut one of them, name the new node"
        )

    movements = [
        (first, last)
        for first, last in meeting
        if start in {"", finder.tail[first]}
        and via in {"", finder.head[first]}
        and end in {"", finder.head[last]}
        and (not cells["link_id"] or first in finder.of_link(cells["link_id"]))
        and (not sign or finder.direction[first] == sign or (sign == 1 and not from_link))
    ]
    if not movements:
        raise UnusableError("is a turn whose links, nodes and direction contradict each other")
    if len({finder.head[first] for first, _ in movements}) > 1:
        movements = [movement for movement in movements if _is_as_signed(finder, movement, (from_link, to_link))]
        if len(movements) != 1:
            raise UnusableError("can mean two turns: give via_node_id, or write a link's BA as a negative id")
    _check_ends(finder, cells, [movements[0][0]])
    return movements


def _is_as_signed(finder: LinkFinder, movement: tuple[int, int], links: tuple[str, str]) -> bool:
    return all((finder.direction[row] < 0) == link.startswith("-") for row, link in zip(movement, links, strict=True))
