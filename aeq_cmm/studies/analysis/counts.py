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
from aeq_cmm.data.project.network import read_links
from aeq_cmm.data.project.saved_results import imported_nodes
from aeq_cmm.data.tables.reader import Table, read_table
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.errors import InputError, counted, some, spelt, suggest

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
    """Read a table, or a link field, and place it on `links`: link_id, direction, and a_node to b_node as driven.

    A site is a road between two nodes. Counts that cannot be used are listed, and logged as a warning.
    """
    fields = read_links(folder := locate(project, scenario).path)
    table = _read(counts, fields)
    stated, roads = _stated(table), _Roads(links, fields)
    nodes = imported_nodes(folder)
    for end in _NODES:
        stated[end] = [nodes.get(node, node) for node in stated[end]]
    usable, reasons, disputed = {}, {}, []
    first: dict[tuple[object, ...], object] = {}  # the row that first counted these links and class
    for row, cells in stated.to_dict("index").items():
        places, agree = roads.find(cells["link_id"], cells["direction"], cells["from_node_id"], cells["to_node_id"])
        name = spelt(cells["class"], classes) or ("" if cells["class"].casefold() in _EVERY_CLASS else None)
        if not np.isfinite(cells["count"]):
            reasons[row] = "has no count"
        elif cells["count"] < 0:
            reasons[row] = "is negative"
        elif cells["direction"].casefold() not in _DIRECTIONS:
            reasons[row] = "has a direction that is not 1, -1, 0, AB, BA or both"
        elif not places:
            reasons[row] = "matches no link in that direction" if cells["link_id"] in roads else "matches no link"
        elif name is None:
            reasons[row] = f"names a class that is not one of: {', '.join(classes)}"
        elif first.setdefault((name, *places), row) != row:
            reasons[row] = "repeats an earlier count"
        else:
            usable[row] = (name, places)
            disputed += [] if agree else [row]
    left_out = stated.loc[list(reasons), [name for name in _COLUMNS if name in table]]
    left_out = left_out.assign(reason=pd.Series(reasons, dtype=str))
    _report(table.subject, left_out, len(usable), by_link="field" in table.frame.attrs)
    if disputed:
        _logger.warning(
            "%s has a link_id that does not run between its nodes in %s (%s). The nodes decide.",
            table.subject,
            counted(len(disputed), "row"),
            some(disputed, len(disputed)),
        )
    names, covered = zip(*usable.values(), strict=True)
    kept = stated.loc[list(usable)].assign(**{"class": names})[["count", "class", "screenline"]]
    return Counts(*_placed(kept, covered, links), left_out)


def geh(modelled: ArrayLike, observed: ArrayLike) -> Floats:
    """sqrt(2 (m - c)² / (m + c)), and 0 where both are 0."""
    flow, count = np.asarray(modelled, float), np.asarray(observed, float)
    return np.asarray(np.sqrt(2 * (flow - count) ** 2 / np.where(flow + count > 0, flow + count, 1.0)))


def fit_statistics(modelled: ArrayLike, counted: ArrayLike) -> dict[str, float]:
    """How flows m fit n counts c. What the counts cannot tell is NaN.

    %RMSE is 100 sqrt(Σ(m - c)² / n) / mean(c). The slope is that of m on c through the origin, and R² is their squared
    correlation.
    """
    flow, count = np.asarray(modelled, float), np.asarray(counted, float)
    n, total = len(count), count.sum()
    flow_off, count_off = flow - _ratio(flow.sum(), n), count - _ratio(total, n)
    return {
        "counts": float(n),
        "counted": float(total),
        "modelled": float(flow.sum()),
        "error_percent": 100 * _ratio(flow.sum() - total, total),
        "rmse_percent": 100 * _ratio(np.sqrt(n * ((flow - count) ** 2).sum()), total),
        "slope": _ratio(flow @ count, count @ count),
        "r_squared": _ratio((flow_off @ count_off) ** 2, (flow_off @ flow_off) * (count_off @ count_off)),
        "geh_under_5": _ratio((geh(flow, count) < 5).sum(), n),
    }


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below > 0 else np.nan


class _Roads:
    """Finds rows of `links` by the ids that users type."""

    def __init__(self, links: pd.DataFrame, fields: pd.DataFrame) -> None:
        self._direction = links.direction.tolist()
        self._between: dict[tuple[str, str], list[int]] = defaultdict(list)
        self._of_link: dict[str, list[int]] = defaultdict(list)
        for place, (link, start, end) in enumerate(links[["link_id", "a_node", "b_node"]].to_numpy(np.int64).tolist()):
            self._between[str(start), str(end)].append(place)
            self._of_link[str(link)].append(place)
        if "gmns_link_id" in fields:  # a link that the importer renumbered answers to both ids
            labels = fields.dropna(subset="gmns_link_id").drop_duplicates("gmns_link_id")
            pairs = zip(labels.gmns_link_id, labels.link_id, strict=True)
            self._of_link |= {str(label): self._of_link[str(link)] for label, link in pairs}

    def __contains__(self, link: str) -> bool:
        return bool(self._of_link.get(link))

    def find(self, link: str, direction: str, start: str, end: str) -> tuple[list[int], bool]:
        """The rows, and whether the link and the nodes agree. Parallel links count together unless one is named."""
        way = _DIRECTIONS.get(direction.casefold())
        named = [place for place in self._of_link.get(link, []) if not way or self._direction[place] == way]
        if not (start and end):
            return named, True
        joining = sorted({*self._between[start, end], *(self._between[end, start] if way == 0 else [])})
        shared = [place for place in joining if place in named]
        return shared or joining, bool(shared) or not link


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
    """x_ab and x_ba count one way each. x counts both ways together, on links that have neither."""
    stem, sides = name.lower(), {"_ab": 1, "_ba": -1}
    ways = {stem + ending: way for ending, way in sides.items()} | {stem: sides.get(stem[-3:], 0)}
    parts = [
        pd.DataFrame({"link_id": fields.link_id, "direction": way, "count": fields[field]})
        for field, way in ways.items()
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


def _stated(table: Table) -> pd.DataFrame:
    """The count as a number, and the other columns as text, in which 12.0 is 12."""
    stated = pd.DataFrame({"count": table.numbers("count")}, table.frame.index)
    for name in list(_COLUMNS)[1:]:
        text = table.text(name).astype(str) if name in table else pd.Series("", stated.index, dtype=str)
        stated[name] = text if name == "class" else text.str.replace(r"^(-?\d+)[.,]0{1,2}$", r"\1", regex=True)
    return stated


def _report(subject: str, left_out: pd.DataFrame, usable: int, *, by_link: bool) -> None:
    where = left_out.link_id if by_link else left_out.index.to_series()
    lines = "".join(
        f"\n- {'link_id' if by_link else 'row'} {some(group, len(group))}: {reason}"
        for reason, group in where.groupby(left_out.reason, sort=False)
    )
    if not usable:
        raise InputError(f"{subject} has no count that can be used.{lines}")
    if lines:
        _logger.warning("%s has %s that cannot be used:%s", subject, counted(len(left_out), "count"), lines)


def _placed(
    table: pd.DataFrame, covered: Sequence[list[int]], links: pd.DataFrame
) -> tuple[pd.DataFrame, sparse.csr_array]:
    starts, places = np.cumsum([0, *map(len, covered)]), np.concatenate(covered)
    matrix = sparse.csr_array((np.ones(len(places)), places, starts), shape=(len(table), len(links)))
    first, tails = links.iloc[places[starts[:-1]]], links.a_node.to_numpy()
    road = np.sort(first[["a_node", "b_node"]].to_numpy(np.int64), axis=1)
    two_way = [len(set(tails[own])) > 1 for own in covered]
    table = table.assign(
        site=np.unique(road, axis=0, return_inverse=True)[1].ravel(),
        link_id=first.link_id.to_numpy(),
        direction=np.where(two_way, 0, first.direction),
    )
    return table, matrix
