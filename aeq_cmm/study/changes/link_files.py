"""Reading the links that a change adds: lines from a GIS file, or rows from the study file or a table."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import shapely

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import typed_path
from aeq_cmm.config.change_keys import AddLinks
from aeq_cmm.tables.gis_files import read_layer
from aeq_cmm.tables.ids import ImportedIds
from aeq_cmm.tables.reader import read_table

ENDS = {"from_node": ("a_node", "from_node_id", "from", "a"), "to_node": ("b_node", "to_node_id", "to", "b")}
_TABLES = (".csv", ".txt", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
_OF_ANOTHER_LINK = ("fid", "ogc_fid", "id", "link_id", "a_node", "b_node", "distance")  # copied with a line in a GIS


class NewLink(NamedTuple):
    """One link to add. It has either a line or two nodes."""

    values: dict[str, str]  # by field in lower case, as text
    line: shapely.LineString | None = None  # in degrees
    nodes: tuple[int, int] | None = None


def named_file(folder: Path, text: str) -> Path:
    """Follow a path from the study file, with either kind of slash."""
    path = typed_path(folder, text)
    if not path.exists():
        raise InputError(f"the file '{text}' does not exist, as seen from {folder}.")
    return path


def read_new_links(change: AddLinks, folder: Path, ids: ImportedIds) -> list[NewLink]:
    """Read the links of a change."""
    if not isinstance(change.add_links, str):
        rows = pd.DataFrame([{str(key).strip().lower(): value for key, value in row.items()} for row in change.rows])
        if rows.map(lambda cell: isinstance(cell, list | dict)).any(axis=None):
            raise InputError("each field of a row under 'add_links' must have one value.")
        return _from_rows(rows, ids)
    path = named_file(folder, change.add_links)
    links = _from_rows(path, ids) if path.suffix.lower() in _TABLES else _from_lines(path, change.layer)
    if not links:
        raise InputError(f"{path.name} has no links. If you have drawn some, save the layer's edits.")
    return links


def _from_rows(source: pd.DataFrame | Path, ids: ImportedIds) -> list[NewLink]:
    table = read_table(source, ENDS, "add_links")
    table.require(*ENDS)
    nodes = zip(*(ids.column(table, end, "node").tolist() for end in ENDS), strict=True)
    fields = pd.DataFrame({name: table.text(name) for name in table.frame if name not in ENDS}, table.frame.index)
    return [NewLink(_as_text(row), nodes=ends) for (_, row), ends in zip(fields.iterrows(), nodes, strict=True)]


def _from_lines(path: Path, layer: str | None) -> list[NewLink]:
    features = read_layer(path, layer)
    if getattr(features, "crs", None) is None:
        raise InputError(f"{path.name} has no coordinate system. Save it again with one, as a GeoPackage.")
    fields = features.drop(columns=features.geometry.name).rename(columns=str.lower)
    fields = fields.drop(columns=list(_OF_ANOTHER_LINK), errors="ignore").astype(object)
    links = []
    for number, shape in enumerate(features.to_crs(4326).geometry):
        parts = shapely.get_parts(shapely.force_2d(shape))
        if len(parts) > 1:
            parts = shapely.get_parts(shapely.line_merge(shapely.force_2d(shape), directed=True))
        if len(parts) != 1 or parts[0].geom_type != "LineString" or not 0 < parts[0].length < float("inf"):
            raise InputError(f"feature {number + 1} of {path.name} is not one unbroken line. Mend or delete it.")
        links.append(NewLink(_as_text(fields.iloc[number]), line=parts[0]))
    return links


def _as_text(row: Any) -> dict[str, str]:
    return {str(name): str(cell).strip() for name, cell in row.dropna().items() if str(cell).strip()}
