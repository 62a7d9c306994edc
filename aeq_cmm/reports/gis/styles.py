"""Map layers as QGIS shows them: their names, symbols, labels and field aliases, and the files that hold those."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
from pyproj import CRS

from aeq_cmm.common.files import PathLike, replacing, unless_open, write_file
from aeq_cmm.common.link_columns import PUBLIC_COLUMNS
from aeq_cmm.reports.gis.geopackage import FeatureTable, geometry_type, write_gpkg
from aeq_cmm.reports.pages import FORMAT_VERSION, render

_ALIASES = {
    "link_id": "Link",
    "direction": "Direction (1 AB, -1 BA)",
    "a_node": "From node",
    "b_node": "To node",
    "name": "Street",
    "distance_m": "Length (m)",
    **{column.name: column.label + ("{unit}" if column.is_time else "") for column in PUBLIC_COLUMNS},
    "flow_difference": "Change in vehicles",
    "percent": "Difference (%)",
    "geh": "GEH",
    "via_node": "At node",
    "delay": "Delay to each vehicle{unit}",
    "queue": "Of that, in the queue{unit}",
    "total_delay": "Delay to all vehicles ({vehicle_time})",
    "worst_delay": "Delay at the most loaded turn{unit}",
    "capacity": "Capacity (car equivalents an hour)",
    "longest_delay": "Longest delay of any turn{unit}",
    "green": "Green (seconds)",
    "cycle": "Cycle (seconds)",
    "approach": "Comes from the",
    "kind": "Kind of turn",
    "delay_seconds": "Delay to each vehicle (seconds)",
    "queue_vehicles": "95th-percentile queue (vehicles a lane)",
    "leaving": "Vehicles that leave the zone",
    "arriving": "Vehicles that go to the zone",
    "total_flow": "Vehicles of all zones",
    "share": "The zone's share",
    "probability": "Share of the pair's trips",
    "links": "Links (negative for BA)",
    "row": "Row of the counts",
    "error": "Modelled minus counted",
}
_SENSITIVITY_ALIASES = {
    "capacity": "Sensitivity to capacity",
    "time": "Sensitivity to time",
    "toll": "Sensitivity to toll",
    "saving": "Saving from 10% more capacity ({vehicle_time})",
    "widening": "Widening makes things",
}
_ZONE_ALIASES = {
    "zone_id": "Zone",
    "benefit": "Benefit with choice ({vehicle_time})",
    "benefit_without_choice": "Benefit ({vehicle_time})",
    "time": "Mean trip time{unit}",
    "time_difference": "Change in mean trip time{unit}",
}
WIDEST = 3.5  # the width of the widest band, in millimetres


def aliases(columns: Iterable[str], time_unit: str | None) -> dict[str, str]:
    """Return the alias of each field. The endings _a and _b become 'in A' and 'in B'."""
    fields = [column for column in columns if column != "geometry"]
    templates = _ALIASES
    if "saving" in fields:
        templates = _ALIASES | _SENSITIVITY_ALIASES
    elif "zone_id" in fields:
        templates = _ALIASES | _ZONE_ALIASES
    units = {"unit": f" ({time_unit})" if time_unit else "", "vehicle_time": f"vehicle-{time_unit or 'time'}"}
    alias_of = {}
    for field in fields:
        stem = field
        ending = ""
        if field.endswith(("_a", "_b")):
            stem = field[:-2]
            ending = f" in {field[-1].upper()}"
        template = templates.get(stem, stem.replace("_", " ").capitalize())
        alias_of[field] = template.format(**units) + ending
    return alias_of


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
    distance: str = "0"  # in millimetres from a line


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
    on_left: bool = False  # whether offsets and labels go to the left of a line, and not to its right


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
