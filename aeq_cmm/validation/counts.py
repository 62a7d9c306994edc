"""Traffic counts: finding their links and turns, and measuring how well flows fit them."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.geh import geh
from aeq_cmm.common.wording import counted, first_few, spelt, suggest
from aeq_cmm.project.folders import ProjectLike, locate
from aeq_cmm.project.network import read_imported_ids, read_links
from aeq_cmm.tables.headings import FROM_LINK, LINK_HEADINGS, LINK_ID, THIRD_NODE, TO_LINK, VIA_NODE
from aeq_cmm.tables.ids import ImportedIds
from aeq_cmm.tables.reader import Table, read_table
from aeq_cmm.validation.count_labels import check_labels, label_columns
from aeq_cmm.validation.places import LinkFinder, Place, UnusableError, find_place, project_link

_COLUMNS = {
    "count": ("counts", "counted", "observed", "obs_volume", "volume", "aadt"),
    "link_id": ("link",),
    "direction": ("dir", "direction_ab_ba"),
    "from_node_id": ("from_node", "from", "a"),
    "via_node_id": ("via_node", "via", "at_node", "through_node", "thru_node", "node_id", "node"),
    "to_node_id": ("to_node", "to", "b"),
    "from_link": ("from_link_id", "ib_link_id", "in_link", "in_link_id"),
    "to_link": ("to_link_id", "ob_link_id", "out_link", "out_link_id"),
    "a_node": ("node_a",),
    "b_node": ("node_b",),
    "c_node": ("node_c", "c"),
    "class": ("class_name", "vehicle_class", "veh_class", "user_class", "vehicle_type", "veh_type"),
    "screenline": ("screenline_id", "cordon"),
}
_NODES = ("from_node_id", "via_node_id", "to_node_id", "a_node", "b_node", "c_node")
_WAYS_TO_NAME = (("link_id",), ("from_node_id", "to_node_id"), ("a_node", "b_node"), ("from_link", "to_link"))
_EVERY_CLASS = {"", "all", "total", "all vehicles"}
_logger = logging.getLogger("aeq_cmm")


class Counts(NamedTuple):
    """Counts, and the link directions or the movements that each one covers.

    Attributes:
        table: By the user's row: count, class ('' for all), screenline, is_turn, place (one number for the counts
            that differ only in class), site, link_id and direction (0 for both). A turn has its approach's link.
        links: [count, link direction] 1 where it belongs to the count. A turning count's row is empty.
        left_out: By the user's row: its cells, and the reason.
        turns: A row for each movement of each turning count: count_index, which is the count's position in `table`,
            and the signed ids from_link and to_link. With parallel links, a count is the sum of several.
    """

    table: pd.DataFrame
    links: sparse.csr_array
    left_out: pd.DataFrame
    turns: pd.DataFrame


def match_counts(
    counts: pd.DataFrame | PathLike,
    project: ProjectLike,
    scenario: str,
    links: pd.DataFrame,
    classes: Sequence[str],
    *,
    why_no_turns: Callable[[str], str | None] = lambda _: None,
) -> Counts:
    """Read counts from a table or a link field, and match them to the rows of `links`.

    `links` has the columns link_id, direction, and a_node and b_node in the direction of travel. `why_no_turns` gives
    the reason for leaving out a class's turning counts, if there is one.

    A site is a road between two nodes, or a junction. Counts that cannot be used are listed, and logged as a warning.
    """
    folder = locate(project, scenario).path
    table = _read(counts, read_links(folder))
    labels = label_columns(table)
    typed = _parsed_columns(table, labels)
    ids = read_imported_ids(folder)._replace(meant="imported")  # Counts come with the files that were imported.
    parsed = _with_project_ids(_with_third_node(typed), ids, labels)
    finder = LinkFinder(links)
    parsed = _with_ends_as_travelled(parsed, finder)

    usable: dict[tuple[str, Place], object] = {}  # the user's row, by its class and its place
    reasons = {}  # by the user's row: why it is left out
    for row, cells in parsed.to_dict("index").items():
        try:
            class_name, place = _class_and_place(cells, finder, classes)
            check_labels(finder, cells, place, labels)
        except UnusableError as reason:
            reasons[row] = str(reason)
            continue
        if place.movements and (obstacle := why_no_turns(class_name)):
            reasons[row] = obstacle
        elif usable.setdefault((class_name, place), row) != row:
            reasons[row] = "repeats an earlier count"

    left_out = typed.loc[list(reasons), [name for name in typed if name in table]]
    left_out = left_out.assign(reason=pd.Series(reasons, dtype=str))
    _report_left_out(table.subject, left_out, len(usable), by_link="field" in table.frame.attrs)
    class_names, places = zip(*usable, strict=True)
    kept = parsed.loc[list(usable.values())].assign(**{"class": class_names})[["count", "class", "screenline"]]
    return Counts(_with_places(kept, places, links), _link_matrix(places, links), left_out, _turns(places, links))


def no_counts(links: pd.DataFrame) -> Counts:
    """Return the tables with no rows."""
    table = pd.DataFrame(index=pd.Index([], np.int64, name="row"), columns=["count", "class", "screenline"])
    table = table.astype({"count": float, "class": str, "screenline": str})
    left_out = pd.DataFrame(columns=["reason"])
    return Counts(_with_places(table, [], links), _link_matrix([], links), left_out, _turns([], links))


def _class_and_place(cells: Mapping[str, Any], finder: LinkFinder, classes: Sequence[str]) -> tuple[str, Place]:
    if not np.isfinite(cells["count"]):
        raise UnusableError("has no count")
    if cells["count"] < 0:
        raise UnusableError("is negative")
    place = find_place(finder, cells)
    class_name = _class_name(cells["class"], classes)
    if class_name is None:
        raise UnusableError(f"names a class that is not one of: {', '.join(classes)}")
    return class_name, place


def _with_third_node(parsed: pd.DataFrame) -> pd.DataFrame:
    """Read the nodes A, B and C as a turn, in which B is the junction."""
    parsed = parsed.copy()
    start = parsed.from_node_id.where(parsed.from_node_id != "", parsed.a_node)
    via = parsed.to_node_id.where(parsed.to_node_id != "", parsed.b_node)
    is_turn = (parsed.c_node != "") & (via != "") & (parsed.via_node_id == "")
    for name, nodes in (("from_node_id", start), ("via_node_id", via), ("to_node_id", parsed.c_node)):
        parsed[name] = parsed[name].mask(is_turn, nodes)
    return parsed


def _with_ends_as_travelled(parsed: pd.DataFrame, finder: LinkFinder) -> pd.DataFrame:
    """Read a_node and b_node in the order of travel, if any row shows that they are not simply a link's own ends."""
    is_link = (parsed[["from_node_id", "via_node_id", "to_node_id", "from_link", "to_link"]] == "").all(axis=1)
    has_ends = is_link & (parsed[["link_id", "a_node", "b_node"]] != "").all(axis=1)
    is_reversed = has_ends & np.array(
        [
            finder.drawn_ends(link) == (end, start)
            for link, start, end in zip(parsed.link_id, parsed.a_node, parsed.b_node, strict=True)
        ],
        bool,
    )
    lacks_direction = parsed.direction == ""
    shows_travel = (is_reversed & lacks_direction).any()
    is_travelled = is_reversed | (has_ends & lacks_direction & shows_travel)
    return parsed.assign(
        from_node_id=parsed.from_node_id.mask(is_travelled, parsed.a_node),
        to_node_id=parsed.to_node_id.mask(is_travelled, parsed.b_node),
    )


def _with_project_ids(parsed: pd.DataFrame, ids: ImportedIds, labels: Mapping[str, str]) -> pd.DataFrame:
    has_nodes = (parsed.from_node_id != "") & (parsed.to_node_id != "")
    of_nodes = [*_NODES, *(name for name, kind in labels.items() if kind == "node")]
    columns = {name: [str(ids.find("node", label) or label) for label in parsed[name]] for name in of_nodes}
    has_turn = has_nodes & (parsed.via_node_id != "")
    for name, nodes_tell in (("link_id", has_nodes), ("from_link", has_turn), ("to_link", has_turn)):
        columns[name] = [_link_id(ids, *cells) for cells in zip(parsed[name], nodes_tell, strict=True)]
    return parsed.assign(**columns)


def _link_id(ids: ImportedIds, label: str, has_nodes: bool) -> str:
    """Return the project's id for a count's link. One that several links had is refused, unless the nodes tell."""
    try:
        return project_link(ids, label)
    except InputError:
        if has_nodes:
            return ""
        raise


def _class_name(text: str, classes: Sequence[str]) -> str | None:
    """Return the class that a cell names: '' for all classes, or None if there is no such class."""
    if name := spelt(text, classes):
        return name
    return "" if text.casefold() in _EVERY_CLASS else None


def fit_statistics(modelled: ArrayLike, counted: ArrayLike) -> dict[str, float]:
    """Measure how flows m fit n counts c. A statistic that the counts leave undefined is NaN.

    %RMSE is 100 sqrt(Σ(m - c)² / n) / mean(c). The slope is that of m on c through the origin, and R² is their squared
    correlation.
    """
    flow, count = np.asarray(modelled, float), np.asarray(counted, float)
    n = len(count)
    total = count.sum()
    flow_deviation = flow - _ratio(flow.sum(), n)
    count_deviation = count - _ratio(total, n)
    return {
        "counts": float(n),
        "counted": float(total),
        "modelled": float(flow.sum()),
        "error_percent": 100 * _ratio(flow.sum() - total, total),
        "rmse_percent": 100 * _ratio(np.sqrt(n * ((flow - count) ** 2).sum()), total),
        "slope": _ratio(flow @ count, count @ count),
        "r_squared": _ratio(
            (flow_deviation @ count_deviation) ** 2,
            (flow_deviation @ flow_deviation) * (count_deviation @ count_deviation),
        ),
        "geh_under_5": _ratio((geh(flow, count) < 5).sum(), n),
    }


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator > 0 else np.nan


def _read(counts: pd.DataFrame | PathLike, fields: pd.DataFrame) -> Table:
    if isinstance(counts, str) and not Path(counts).is_file() and Path(counts).stem == counts:
        return _field_table(counts, fields)
    table = _with_usual_headings(read_table(counts, _COLUMNS, "count"))
    table.require("count")
    if not _names_places(table):
        raise InputError(
            f"{table.subject} needs the column link_id, or else from_node_id and to_node_id. For turns, it needs "
            f"via_node_id between those two, or else from_link and to_link. {table.headings()}"
        )
    return table


def _names_places(table: Table) -> bool:
    return any(all(name in table for name in names) for names in _WAYS_TO_NAME)


def _with_usual_headings(table: Table) -> Table:
    """Name the columns that are headed as an import accepts. A bare 'id' is a link's only as a last resort."""
    ends = {"from_node_id": LINK_HEADINGS["from_node"], "to_node_id": LINK_HEADINGS["to_node"]}
    had_nodes = all(name in table for name in ends) or "a_node" in table
    table = table.with_usual(**ends)
    if not had_nodes:
        table = table.with_usual(**ends, c_node=THIRD_NODE)
    table = table.with_usual(via_node_id=VIA_NODE)
    table = table.with_usual(from_link=FROM_LINK, to_link=TO_LINK)
    return table.with_usual(link_id=LINK_ID if _names_places(table) else LINK_HEADINGS["link_id"])


def _field_table(name: str, fields: pd.DataFrame) -> Table:
    """Read counts from link fields. x_ab and x_ba count one way each; x counts both, on links that have neither."""
    stem = name.lower()
    endings = {"_ab": 1, "_ba": -1}
    directions = {stem + ending: direction for ending, direction in endings.items()}
    directions[stem] = endings.get(stem[-3:], 0)
    parts = [
        pd.DataFrame({"link_id": fields.link_id, "direction": direction, "count": fields[field]})
        for field, direction in directions.items()
        if field in fields
    ]
    if not parts:
        raise InputError(f"'{name}' is neither a count file nor a field of the links. {suggest(name, fields.columns)}")
    frame = pd.concat(parts, ignore_index=True)
    frame = frame[frame["count"].notna() & ~frame["count"].isin([0, "", "0"])]
    frame = frame[(frame.direction != 0) | ~frame.link_id.duplicated()].sort_values("link_id", kind="stable")
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    frame.attrs["field"] = stem
    return Table(f"The link field '{name}'", frame, accepted=_COLUMNS)


def _parsed_columns(table: Table, labels: Mapping[str, str]) -> pd.DataFrame:
    """Return the count as a number, and the other columns as text, in which 12.0 becomes 12."""
    parsed = pd.DataFrame({"count": table.numbers("count")}, table.frame.index)
    for name in [*list(_COLUMNS)[1:], *labels]:
        read = table.text if name == "class" else table.labels
        parsed[name] = read(name).astype(str) if name in table else pd.Series("", parsed.index, dtype=str)
    return parsed


def _report_left_out(subject: str, left_out: pd.DataFrame, usable: int, *, by_link: bool) -> None:
    where = left_out.link_id if by_link else left_out.index.to_series()
    lines = "".join(
        f"\n- {'link_id' if by_link else 'row'} {first_few(group, len(group))}: {reason}"
        for reason, group in where.groupby(left_out.reason, sort=False)
    )
    if not usable:
        raise InputError(f"{subject} has no count that can be used.{lines}")
    if lines:
        _logger.warning("%s has %s that cannot be used:%s", subject, counted(len(left_out), "count"), lines)


def _with_places(table: pd.DataFrame, places: Sequence[Place], links: pd.DataFrame) -> pd.DataFrame:
    """Add each count's kind, place, site, link and direction."""
    is_turn = np.array([bool(place.movements) for place in places], bool)
    first_link = links.iloc[[(place.links or place.movements[0])[0] for place in places]]
    end_nodes = first_link[["a_node", "b_node"]].to_numpy(np.int64, copy=True)
    end_nodes[is_turn, 0] = end_nodes[is_turn, 1]
    tails = links.a_node.to_numpy()
    two_way = [len(set(tails[list(place.links)])) > 1 for place in places]
    numbers = {place: number for number, place in enumerate(dict.fromkeys(places))}
    return table.assign(
        is_turn=is_turn,
        place=[numbers[place] for place in places],
        site=np.unique(np.sort(end_nodes, axis=1), axis=0, return_inverse=True)[1].ravel(),
        link_id=first_link.link_id.to_numpy(),
        direction=np.where(two_way, 0, first_link.direction),
    )


def _link_matrix(places: Sequence[Place], links: pd.DataFrame) -> sparse.csr_array:
    starts = np.cumsum([0, *(len(place.links) for place in places)])
    link_rows = np.array([row for place in places for row in place.links], np.int64)
    return sparse.csr_array((np.ones(len(link_rows)), link_rows, starts), shape=(len(places), len(links)))


def _turns(places: Sequence[Place], links: pd.DataFrame) -> pd.DataFrame:
    signed_id = (links.link_id * links.direction).tolist()
    rows = [
        (count_index, signed_id[before], signed_id[after])
        for count_index, place in enumerate(places)
        for before, after in place.movements
    ]
    return pd.DataFrame(rows, columns=["count_index", "from_link", "to_link"], dtype=np.int64)
