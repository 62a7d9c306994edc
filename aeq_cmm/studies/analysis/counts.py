"""Traffic counts: finding their links, and measuring how well flows fit them."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from aeq_cmm.common.files import PathLike
from aeq_cmm.data.project.folders import ProjectLike, locate
from aeq_cmm.data.project.network import read_imported_ids, read_links
from aeq_cmm.data.tables.ids import ImportedIds
from aeq_cmm.data.tables.reader import Table, read_table
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.errors import InputError, counted, first_few, spelt, suggest

_COLUMNS = {
    "count": ("counts", "counted", "observed", "obs_volume", "volume", "aadt"),
    "link_id": ("link",),
    "direction": ("dir",),
    "from_node_id": ("from_node", "from", "a"),
    "to_node_id": ("to_node", "to", "b"),
    "class": ("class_name", "vehicle_class"),
    "screenline": ("screenline_id", "cordon"),
}
_NODES = ("from_node_id", "to_node_id")
_DIRECTIONS = {"1": 1, "+1": 1, "ab": 1, "-1": -1, "ba": -1, "0": 0, "both": 0, "": None}
_EVERY_CLASS = {"", "all", "total"}
_logger = logging.getLogger("aeq_cmm")


class Counts(NamedTuple):
    """Counts, and the link directions that each one covers."""

    table: pd.DataFrame  # by the user's row: count, class ('' for all), screenline, site, link_id, direction (0: both)
    links: sparse.csr_array  # [count, link direction] 1 where it belongs to the count
    left_out: pd.DataFrame  # by the user's row: its cells, and the reason


def match_counts(
    counts: pd.DataFrame | PathLike, project: ProjectLike, scenario: str, links: pd.DataFrame, classes: Sequence[str]
) -> Counts:
    """Read counts from a table or a link field, and match them to the rows of `links`.

    `links` has the columns link_id, direction, and a_node and b_node in the direction of travel.

    A site is a road between two nodes. Counts that cannot be used are listed, and logged as a warning.
    """
    folder = locate(project, scenario).path
    fields = read_links(folder)
    table = _read(counts, fields)
    parsed = _parsed_columns(table)
    finder = _LinkFinder(links)
    ids = read_imported_ids(folder)._replace(meant="imported")  # Counts come with the files that were imported.
    has_nodes = (parsed[list(_NODES)] != "").all(axis=1)
    parsed["link_id"] = [_link_id(ids, *cells) for cells in zip(parsed.link_id, has_nodes, strict=True)]
    for end in _NODES:
        parsed[end] = [str(ids.find("node", label) or label) for label in parsed[end]]

    usable = {}  # by the user's row: its class, and its rows of `links`
    reasons = {}  # by the user's row: why it is left out
    disputed = []  # the rows whose link_id and nodes disagree
    first_row: dict[tuple[object, ...], object] = {}  # the row that first counted these links and class
    for row, cells in parsed.to_dict("index").items():
        link_rows, agree = finder.find(cells["link_id"], cells["direction"], cells["from_node_id"], cells["to_node_id"])
        class_name = _class_name(cells["class"], classes)
        if not np.isfinite(cells["count"]):
            reasons[row] = "has no count"
        elif cells["count"] < 0:
            reasons[row] = "is negative"
        elif cells["direction"].casefold() not in _DIRECTIONS:
            reasons[row] = "has a direction that is not 1, -1, 0, AB, BA or both"
        elif not link_rows:
            reasons[row] = "matches no link in that direction" if cells["link_id"] in finder else "matches no link"
        elif class_name is None:
            reasons[row] = f"names a class that is not one of: {', '.join(classes)}"
        elif first_row.setdefault((class_name, *link_rows), row) != row:
            reasons[row] = "repeats an earlier count"
        else:
            usable[row] = (class_name, link_rows)
            if not agree:
                disputed.append(row)

    left_out = parsed.loc[list(reasons), [name for name in _COLUMNS if name in table]]
    left_out = left_out.assign(reason=pd.Series(reasons, dtype=str))
    _report_left_out(table.subject, left_out, len(usable), by_link="field" in table.frame.attrs)
    if disputed:
        _logger.warning(
            "%s has a link_id that does not run between its nodes in %s (%s). The nodes decide.",
            table.subject,
            counted(len(disputed), "row"),
            first_few(disputed, len(disputed)),
        )
    class_names, covered = zip(*usable.values(), strict=True)
    kept = parsed.loc[list(usable)].assign(**{"class": class_names})[["count", "class", "screenline"]]
    return Counts(*_place_on_links(kept, covered, links), left_out)


def _link_id(ids: ImportedIds, label: str, has_nodes: bool) -> str:
    """Return the project's id for a count's link. One that several links had is refused, unless the nodes tell."""
    try:
        return str(ids.find("link", label) or label)
    except InputError:
        if has_nodes:
            return ""
        raise


def _class_name(text: str, classes: Sequence[str]) -> str | None:
    """Return the class that a cell names: '' for all classes, or None if there is no such class."""
    if name := spelt(text, classes):
        return name
    return "" if text.casefold() in _EVERY_CLASS else None


def geh(modelled: ArrayLike, observed: ArrayLike) -> Floats:
    """Return the GEH of flows m and counts c: sqrt(2 (m - c)² / (m + c)), or 0 where both are 0."""
    flow, count = np.asarray(modelled, float), np.asarray(observed, float)
    return np.asarray(np.sqrt(2 * (flow - count) ** 2 / np.where(flow + count > 0, flow + count, 1.0)))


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


class _LinkFinder:
    """Finds rows of `links` by the ids that users type."""

    def __init__(self, links: pd.DataFrame) -> None:
        self._direction = links.direction.tolist()
        self._between: dict[tuple[str, str], list[int]] = defaultdict(list)
        self._of_link: dict[str, list[int]] = defaultdict(list)
        for row, (link, start, end) in enumerate(links[["link_id", "a_node", "b_node"]].to_numpy(np.int64).tolist()):
            self._between[str(start), str(end)].append(row)
            self._of_link[str(link)].append(row)

    def __contains__(self, link: str) -> bool:
        return bool(self._of_link.get(link))

    def find(self, link: str, direction: str, start: str, end: str) -> tuple[list[int], bool]:
        """Return the rows that a count covers, and whether its link and its nodes agree.

        Parallel links count together unless one of them is named.
        """
        sign = _DIRECTIONS.get(direction.casefold())
        by_id = [row for row in self._of_link.get(link, []) if not sign or self._direction[row] == sign]
        if not (start and end):
            return by_id, True
        reverse = self._between[end, start] if sign == 0 else []
        by_nodes = sorted({*self._between[start, end], *reverse})
        by_both = [row for row in by_nodes if row in by_id]
        if by_both:
            return by_both, True
        return by_nodes, not link


def _read(counts: pd.DataFrame | PathLike, fields: pd.DataFrame) -> Table:
    if isinstance(counts, str) and not Path(counts).is_file() and Path(counts).stem == counts:
        return _field_table(counts, fields)
    table = read_table(counts, _COLUMNS, "count")
    table.require("count")
    if "link_id" not in table and not all(name in table for name in _NODES):
        raise InputError(
            f"{table.subject} needs the column link_id, or else from_node_id and to_node_id. {table.headings()}"
        )
    return table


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
    return Table(f"The link field '{name}'", frame)


def _parsed_columns(table: Table) -> pd.DataFrame:
    """Return the count as a number, and the other columns as text, in which 12.0 becomes 12."""
    parsed = pd.DataFrame({"count": table.numbers("count")}, table.frame.index)
    for name in list(_COLUMNS)[1:]:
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


def _place_on_links(
    table: pd.DataFrame, covered: Sequence[list[int]], links: pd.DataFrame
) -> tuple[pd.DataFrame, sparse.csr_array]:
    """Add each count's site, link and direction, and build the matrix of the link directions that it covers."""
    starts = np.cumsum([0, *map(len, covered)])
    link_rows = np.concatenate(covered)
    matrix = sparse.csr_array((np.ones(len(link_rows)), link_rows, starts), shape=(len(table), len(links)))
    first_link = links.iloc[link_rows[starts[:-1]]]
    tails = links.a_node.to_numpy()
    end_nodes = np.sort(first_link[["a_node", "b_node"]].to_numpy(np.int64), axis=1)
    two_way = [len(set(tails[rows])) > 1 for rows in covered]
    table = table.assign(
        site=np.unique(end_nodes, axis=0, return_inverse=True)[1].ravel(),
        link_id=first_link.link_id.to_numpy(),
        direction=np.where(two_way, 0, first_link.direction),
    )
    return table, matrix
