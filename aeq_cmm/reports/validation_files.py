"""The files of a result against counts and journey times, and its map layers."""

from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd

from aeq_cmm.common.files import unless_open, write_file
from aeq_cmm.reports.bands import ERRORS, ROAD, error_bands
from aeq_cmm.reports.files import page_path, publish_table
from aeq_cmm.reports.gis.styles import WIDEST, Label, Layer, Rule, number, write_layer_list, write_layers
from aeq_cmm.reports.validation_page import validation_page
from aeq_cmm.validation.validation import Validation

_THINNEST = 0.4  # millimetres, in QGIS


def publish_validation(validation: Validation, folder: Path) -> Iterator[Path]:
    """Write the layers, the page, the tables and the list of layers, and yield the path of each."""
    page = page_path(folder, validation.name)
    layers = _layers(validation)
    geopackage = write_layers(layers, unless_open(page.with_suffix(".gpkg")), validation.name)
    yield geopackage
    yield write_file(unless_open(page), validation_page(validation))
    tables = {
        "": validation.links,
        "_turns": validation.turns,
        "_routes": validation.journey_times,
        "_timing_points": validation.timing_points,
    }
    for ending, table in tables.items():
        if len(table):
            yield publish_table(page.with_name(f"{page.stem}{ending}.csv"), table)
    yield write_layer_list(layers, page.with_suffix(".qlr"), geopackage, validation.name)


def _layers(validation: Validation) -> list[Layer]:
    """Return the layers of counts, turning counts and roads."""
    result = validation.result
    layers = []
    if len(validation.turns):
        title = f"Turns, modelled minus counted ({result.name})"
        layers.append(_error_layer("turning_counts", title, validation.turns, "1"))
    if len(validation.links):
        title = f"Modelled minus counted ({result.name})"
        layers.append(_error_layer("counts", title, validation.links, 'abs("direction")'))
    return [*layers, Layer("roads", f"Roads ({result.name})", result.links, [Rule("road", ROAD)], shown=True)]


def _error_layer(name: str, title: str, counts: gpd.GeoDataFrame, is_one_way: str) -> Layer:
    """A one-way count lies to the right, and a two-way one on the line. `is_one_way` is an expression, 1 or 0."""
    full = error_bands(counts).full
    width = f'{_THINNEST} + abs("error") / {full!r} * {WIDEST - _THINNEST}'
    offset = f"{is_one_way} * (0.1 + ({width}) / 2)"
    rules = [
        Rule(shade.label, shade.colour, f'"error" {test} 0', width, offset)
        for shade, test in zip(ERRORS, ("<=", ">"), strict=True)
    ]
    label = Label(number("error", full, signed=True), distance=f"{offset} + ({width}) / 2")
    return Layer(name, title, counts, rules, order='-abs("error")', label=label, shown=True)
