"""The files of a result against counts and journey times, and its map layers."""

from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd

from aeq_cmm.common.files import unless_open, write_file
from aeq_cmm.reports.bands import ERRORS, MARKED, ROAD, error_bands, keeps_left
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
        "_screenlines": validation.screenlines.reset_index(),
        "_routes": validation.journey_times,
        "_timing_points": validation.timing_points,
    }
    for ending, table in tables.items():
        if len(table):
            in_order = table.sort_values("passed", kind="stable") if "passed" in table else table
            yield publish_table(page.with_name(f"{page.stem}{ending}.csv"), in_order)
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
    layers.append(Layer("roads", f"Roads ({result.name})", result.links, [Rule("road", ROAD)], shown=True))
    return [layer._replace(on_left=keeps_left(result)) for layer in layers]


def _error_layer(name: str, title: str, counts: gpd.GeoDataFrame, is_one_way: str) -> Layer:
    """A one-way count lies beside the line, and a two-way one on it. `is_one_way` is an expression, 1 or 0."""
    full = error_bands(counts).full
    width = f'{_THINNEST} + abs("error") / {full!r} * {WIDEST - _THINNEST}'
    offset = f"{is_one_way} * (0.1 + ({width}) / 2)"
    tests = dict(zip(ERRORS, ('"error" <= 0', '"error" > 0'), strict=True))
    if "passed" in counts:
        tests = dict(
            zip(MARKED, ('NOT "passed" AND "error" <= 0', '"passed"', 'NOT "passed" AND "error" > 0'), strict=True)
        )
    rules = [Rule(shade.label, shade.colour, test, width, offset) for shade, test in tests.items()]
    label = Label(number("error", full, signed=True), distance=f"{offset} + ({width}) / 2")
    return Layer(name, title, counts, rules, order='-abs("error")', label=label, shown=True)
