"""Map layers as QGIS shows them: their names, symbols, labels and field aliases, and the files that hold them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
from pyproj import CRS

from aeq_cmm.common.files import PathLike, replacing, unless_open, write_file
from aeq_cmm.studies.views.aliases import aliases
from aeq_cmm.studies.views.gpkg import FeatureTable, geometry_type, write_gpkg
from aeq_cmm.studies.views.templates import FORMAT_VERSION, render

WIDEST = 3.5  # the width of the widest band, in millimetres


class Rule(NamedTuple):
    """An entry of the legend. Filters, widths and offsets are QGIS expressions."""

    label: str
    colour: str
    filter: str = ""
    width: str = ""  # of a band or a point; a line without one is a hairline
    offset: str = ""
    mark: str = ""  # a QGIS marker shape, drawn over all bands at the middle of the line


class Label(NamedTuple):
    """Text beside each feature that passes a filter. All three are QGIS expressions."""

    text: str
    filter: str = ""
    distance: str = "0"  # in millimetres to the right of a line


class Layer(NamedTuple):
    """A map layer and its style. Scripts know it by its `name`, and people by its `title`."""

    name: str
    title: str
    features: gpd.GeoDataFrame
    rules: Sequence[Rule]
    order: str = ""  # an expression: features for which it is larger are drawn later, and so on top
    label: Label | None = None
    shown: bool = False  # whether the list of layers starts with it ticked
    time_unit: str | None = None


def number(field: str, full: float, *, signed: bool = False) -> str:
    """Return a QGIS expression that formats a field for a label. `full` is the field's largest absolute value."""
    digits = f'format_number("{field}", {0 if full >= 50 else 2})'
    return f"if(\"{field}\" > 0, '+', '') || {digits}" if signed else digits


def write_layers(layers: Sequence[Layer], path: PathLike, subject: str) -> Path:
    """Write a GeoPackage in which each layer carries its style."""
    tables = [
        FeatureTable(layer.name, layer.title, layer.features, render("style.qml", body=_style(layer)))
        for layer in layers
    ]
    with replacing(path) as draft:
        write_gpkg(draft, tables, f"{subject} (aeq_cmm format version {FORMAT_VERSION})")
    return Path(path)


def write_layer_list(layers: Sequence[Layer], path: Path, geopackage: Path, subject: str) -> Path:
    """Write a QGIS layer definition beside the GeoPackage. Without it, QGIS shows table names and not titles."""
    entries = [(layer, _style(layer)) for layer in layers]
    text = render("layers.qlr", entries=entries, file=geopackage.name, subject=subject, wkt=CRS(4326).to_wkt())
    return write_file(unless_open(path), text)


def _style(layer: Layer) -> str:
    kind = {"POINT": "marker", "MULTIPOLYGON": "fill", "LINESTRING": "line"}[geometry_type(layer.features)]
    return render("style.xml", layer=layer, kind=kind, aliases=aliases(layer.features.columns, layer.time_unit))
