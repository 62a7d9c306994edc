"""The lines that vertices draw, and the unit of length that bare coordinates show."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.units import METRES
from aeq_cmm.importers.roads.source import Mapped, Source, logger
from aeq_cmm.tables.reader import Table

_MIN_FIT, _MAX_FIT = 0.9, 1.4  # of a length over the straight line, within which no two pairs of units can both fit


def lines_through(vertices: Table, link: Mapped, node: Mapped) -> NDArray[Any]:
    """Return each link's line from node to node through its vertices, or None if it has none."""
    keys = link.labels("from_node") + "-" + link.labels("to_node")
    row_of_key = pd.Series(keys.index, keys)[~keys.duplicated().to_numpy()]
    row = (vertices.labels("inode") + "-" + vertices.labels("jnode")).map(row_of_key).to_numpy(np.float64)
    if np.isnan(row).any():
        logger.warning("%s draws links that the network lacks, in %s.", vertices.subject, vertices.rows(np.isnan(row)))
    inner = vertices.frame[["vertex", "x", "y"]].assign(row=row).dropna()
    start, end = _ends(link, node)
    drawn = np.intersect1d(inner.row, np.flatnonzero(~np.isnan(start + end).any(axis=1))).astype(np.int64)
    outer = [
        pd.DataFrame(points[drawn], columns=["x", "y"]).assign(row=drawn, vertex=place)
        for points, place in ((start, -np.inf), (end, np.inf))
    ]
    lines = np.full(len(link), None, object)
    if len(drawn):
        points = pd.concat([inner[inner.row.isin(drawn)], *outer]).sort_values(["row", "vertex"])
        lines[drawn] = shapely.linestrings(points[["x", "y"]].to_numpy(), indices=np.searchsorted(drawn, points.row))
    return lines


def judge_length_unit(source: Source) -> bool:
    """With no CRS, tell kilometres from miles by coordinates in metres or feet. Return False if the user must say."""
    if source.crs or source.mapping.length_unit or "length" not in source.link:
        return True
    start, end = _ends(source.link, source.node)
    if np.isfinite(start).any() and not (np.abs(start) > [180, 90]).any():  # degrees, on which links can be measured
        return True
    lengths, straight = source.link.numbers("length"), np.linalg.norm(end - start, axis=1)
    comparable = (lengths > 0) & (straight > 0)
    if not comparable.any():
        return False
    scale = float(np.median(lengths[comparable] / straight[comparable]))
    for unit in ("km", "mile"):
        for map_unit, plural in (("m", "metres"), ("foot", "feet")):
            fit = scale * METRES[unit] / METRES[map_unit]
            if _MIN_FIT < fit < _MAX_FIT:
                evidence = f"with coordinates in {plural}, the median link is then {fit:.3g} times as long as its line"
                source.guess("length_unit", unit, f"The unit of length is taken to be the {unit}: {evidence}.")
                return True
    return False


def _ends(link: Mapped, node: Mapped) -> tuple[Floats, Floats]:
    """Return the points at which links start and end, or NaN."""
    points = pd.DataFrame({axis: node.numbers(axis, signed=True) for axis in "xy"}).set_axis(node.labels("node_id"))
    points = points[~points.index.duplicated()]
    start, end = (points.reindex(link.labels(key)).to_numpy(np.float64) for key in ("from_node", "to_node"))
    return start, end
