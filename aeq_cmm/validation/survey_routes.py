"""Reading the routes of a journey-time survey, and finding their links."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.units import HOURS
from aeq_cmm.tables.headings import LINK_HEADINGS, LINK_ID
from aeq_cmm.tables.ids import ImportedIds
from aeq_cmm.tables.reader import Table, read_table
from aeq_cmm.validation.places import SIGNS, LinkFinder, UnusableError, project_link

_TIMES = ("time", "observed", "observed_time", "journey_time", "travel_time")
_COLUMNS = {
    "route": ("route_id", "route_name"),
    "nodes": ("node_id", "node", "node_ids"),
    "links": ("link_id", "link", "link_ids"),
    "from_node": ("from_node_id",),
    "to_node": ("to_node_id",),
    "direction": ("dir", "bound"),
    "sequence": ("seq", "order", "seq_no", "sequence_no"),
    "class": ("class_name", "vehicle_class"),
    "minutes": ["mins", *(f"{name}_{unit}" for name in _TIMES for unit in ("minutes", "mins", "min"))],
    "seconds": ["secs", *(f"{name}_{unit}" for name in _TIMES for unit in ("seconds", "secs", "sec", "s"))],
    "time": _TIMES[1:],
}
_SEPARATOR = re.compile(r"-+>|[,;>|→\[\]\n]")  # between ids. So is a space, unless it is part of an id.
_HYPHEN = re.compile(r"(?<=\d)\s*[-–]\s*(?=\d)")  # between nodes, which have no sign
_STOPWATCH = r"(0+:)?(\d+):([0-5]\d(?:\.\d+)?)"  # 14:30 or 0:14:30


class SurveyRoute(NamedTuple):
    """A route, and the times that were observed along it."""

    links: list[int]  # rows of the table of links, in the order of travel
    minutes: dict[int, float]  # from the start, by how many links lie behind the timing point


def read_survey(source: pd.DataFrame | PathLike, time_unit: str) -> Table:
    """Read a survey as the `minutes` and the text columns of `_COLUMNS`, in order.

    The column `typed` has the nodes or links before any are taken for one number, as '101,102' may be.
    """
    table = read_table(source, _COLUMNS, "journey-time")
    table.require("route")
    if "nodes" not in table:
        table = table.with_usual(links=LINK_ID)
    table = table.with_usual(a_node=LINK_HEADINGS["from_node"], b_node=LINK_HEADINGS["to_node"])
    if "nodes" not in table and "links" not in table:
        raise InputError(f"{table.subject} needs the column nodes, or else links. {table.headings()}")
    units = {"minutes": "minutes", "seconds": "seconds", "time": time_unit}
    timed = [name for name in units if name in table]
    if len(timed) != 1:
        raise InputError(
            f"{table.subject} needs just one of the columns minutes, seconds and time (which is in the model's "
            f"{time_unit}). {table.headings()}"
        )
    rows = pd.DataFrame({"minutes": _minutes(table, timed[0], units[timed[0]])}, table.frame.index)
    for name in ("route", "nodes", "links", "from_node", "to_node", "a_node", "b_node", "direction", "class"):
        rows[name] = table.labels(name).astype(str) if name in table else ""
    rows["typed"] = ""
    for name in ("nodes", "links"):
        if name in table:
            rows["typed"] += table.text(name).astype(str)
    if (is_unnamed := (rows.route == "").to_numpy(bool)).any():
        raise InputError(f"{table.subject} has no route in {table.rows(is_unnamed)}. Name it on every row.")

    # A direction such as 'northbound' is not that of a link. It tells two routes of one name apart.
    is_label = (rows.direction != "") & ((rows.links == "") | ~rows.direction.str.casefold().isin(SIGNS))
    _refuse_unturned(table, rows)
    rows["route"] = rows.route.mask(is_label, rows.route + " " + rows.direction)
    rows["direction"] = rows.direction.mask(is_label, "")
    if "sequence" in table:
        rows = rows.iloc[np.lexsort((table.ids("sequence"), pd.factorize(rows.route)[0]))]
    return Table(table.subject, rows)


def _refuse_unturned(table: Table, rows: pd.DataFrame) -> None:
    """Refuse a route whose nodes are in the same order for BA as for AB."""
    sign = rows.direction.str.casefold().map(SIGNS)
    for name, route in rows[(rows.nodes != "") & sign.notna()].groupby("route", sort=False):
        there, back = (route.nodes[sign == way].tolist() for way in (1, -1))
        if there == back and "sequence" not in table:
            raise InputError(
                f"{table.subject} gives route '{name}' the same nodes for BA as for AB, from row {route.index[0]}. "
                "List the nodes of each direction in the order of travel."
            )


def _minutes(table: Table, name: str, unit: str) -> Floats:
    """Read the times, which are numbers in `unit`, or minutes and seconds as a stopwatch shows them."""
    text = table.text(name)
    parts = text.str.extract(f"^{_STOPWATCH}$")
    # Under any heading but 'minutes', 1:30 could be an hour and a half. A spreadsheet turns 14:30 into 14:30:00.
    is_stopwatch = (parts[1].notna() & (parts[0].notna() | (name == "minutes"))).to_numpy(bool)
    if (is_doubtful := text.str.contains(":").to_numpy(bool) & ~is_stopwatch).any():
        raise InputError(
            f"{table.subject} has a time that could be in hours or in minutes: {table.rows(is_doubtful, name)}. "
            "Write a number, or write 14 minutes and 30 seconds as 0:14:30."
        )
    numbers = replace(table, frame=table.frame.assign(**{name: table.frame[name].mask(is_stopwatch)}))
    minutes = numbers.numbers(name) * (60 * HOURS[unit])
    minutes[is_stopwatch] = parts.loc[is_stopwatch, [1, 2]].to_numpy(np.float64) @ [1, 1 / 60]
    return minutes


def find_route(rows: pd.DataFrame, finder: LinkFinder, ids: ImportedIds, closed: Collection[int]) -> SurveyRoute:
    """Return the route that some rows of a survey describe, or raise `UnusableError`."""
    by_nodes, by_links = rows.nodes != "", rows.links != ""
    if by_nodes.any() and by_links.any():
        raise UnusableError("has both nodes and links: keep one kind")
    if not (by_nodes | by_links).all():
        raise UnusableError(f"has no node or link in row {rows.index[~(by_nodes | by_links)][0]}")
    links, ends = _along_nodes(rows, finder, ids, closed) if by_nodes.any() else _along_links(rows, finder, ids)
    if not links:
        raise UnusableError("needs at least two nodes, or one link")
    return SurveyRoute(links, _timing_points(rows.minutes.tolist(), ends))


def _labels(cell: str, typed: str, is_known: Callable[[str], bool]) -> Iterator[str]:
    """Go through the ids in a cell. An imported id may itself have a space, or another separator."""
    if is_known(cell):
        yield cell
        return
    for part in map(str.strip, _SEPARATOR.split(typed)):
        yield from [part] if is_known(part) else part.split()


def _project_node(ids: ImportedIds, label: str) -> str:
    return str(ids.find("node", label) or label)


def _along_nodes(
    rows: pd.DataFrame, finder: LinkFinder, ids: ImportedIds, closed: Collection[int]
) -> tuple[list[int], list[int]]:
    """Return a route's links, and how many lie behind the end of each row. A row may start where the last ended."""

    def is_known(label: str) -> bool:
        return finder.has_node(_project_node(ids, label))

    nodes: list[str] = []
    ends = []
    for cell, typed in zip(rows.nodes, rows.typed, strict=True):
        labels = list(_labels(cell, typed, is_known))
        if not all(map(is_known, labels)):
            labels = list(_labels(cell, _HYPHEN.sub(">", typed), is_known))
        for label in labels:
            if not is_known(label):
                raise UnusableError(f"has node {label}, which the network lacks")
            node = _project_node(ids, label)
            if nodes[-1:] != [node]:
                nodes.append(node)
        ends.append(len(nodes) - 1)
    links = []
    for start, end in pairwise(nodes):
        parallel = finder.between(start, end)
        if not parallel:
            raise UnusableError(f"has a gap: no link leads from node {start} to node {end}")
        usable = [row for row in parallel if row not in closed] or parallel[:1]
        if len(usable) > 1:
            raise UnusableError(f"could take several links from node {start} to node {end}: give it by links")
        links += usable
    return links, ends


def _along_links(rows: pd.DataFrame, finder: LinkFinder, ids: ImportedIds) -> tuple[list[int], list[int]]:
    """Likewise. A link with no sign or direction is driven whichever way joins up, and as it is drawn if both do."""

    def is_known(label: str) -> bool:
        return bool(finder.of_link(project_link(ids, label).removeprefix("-")))

    walks: list[list[int]] = [[]]  # the ways to drive the links so far
    ends = []
    previous = ""
    for cells in rows.itertuples():
        first = len(walks[0])
        turned_ends = _project_node(ids, cells.b_node), _project_node(ids, cells.a_node)  # a link's own say nothing
        for label in _labels(cells.links, cells.typed, is_known):
            options = finder.of_link(project_link(ids, label), SIGNS.get(cells.direction.casefold()))
            if finder.drawn_ends(project_link(ids, label)) == turned_ends:
                options = [row for row in options if finder.direction[row] < 0]
            if not options:
                raise UnusableError(f"has link {label}, which the network lacks, or lacks in that direction")
            walks = [
                [*walk, row]
                for walk in walks
                for row in options
                if not walk or finder.head[walk[-1]] == finder.tail[row]
            ]
            if not walks:
                raise UnusableError(f"has a gap: link {label} does not start where link {previous} ends")
            previous = label
        start, end = _project_node(ids, cells.from_node), _project_node(ids, cells.to_node)
        walks = [
            walk
            for walk in walks
            if len(walk) > first and start in {"", finder.tail[walk[first]]} and end in {"", finder.head[walk[-1]]}
        ]
        if not walks:
            raise UnusableError(f"has no links that lead from its from_node to its to_node in row {cells.Index}")
        ends.append(len(walks[0]))
    return max(walks, key=lambda walk: [finder.direction[row] for row in walk]), ends


def _timing_points(minutes: list[float], ends: list[int]) -> dict[int, float]:
    """Return the times by how many links lie behind them. One time on every row is that of the whole route."""
    if len(set(minutes)) == 1:
        minutes, ends = minutes[-1:], ends[-1:]
    if not 0 < minutes[-1] < np.inf:
        raise UnusableError("needs a time above 0 on its last row")
    points = {0: 0.0}
    latest = 0.0
    for time, end in zip(minutes, ends, strict=True):
        if np.isnan(time):
            continue
        if points.setdefault(end, time) != time:
            raise UnusableError("has two times at one point, or a time other than 0 at its start")
        if time < latest:
            raise UnusableError("has times that fall along it: each must be counted from the start of the route")
        latest = time
    return points
