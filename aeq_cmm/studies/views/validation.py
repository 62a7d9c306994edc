"""The page, the layer and the table of a result against counts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from aeq_cmm.common.files import write_file
from aeq_cmm.data.tables.csv_files import write_csv
from aeq_cmm.errors import amount
from aeq_cmm.studies.analysis.validation import ALL_VEHICLES, Validation, figure
from aeq_cmm.studies.views.bands import GAIN, LOSS, ROAD, Bands, Shade, bands_of
from aeq_cmm.studies.views.figures import inline
from aeq_cmm.studies.views.layers import WIDEST, Label, Layer, Rule, number, write_layer_list, write_layers
from aeq_cmm.studies.views.publish import page_path
from aeq_cmm.studies.views.templates import render

_SHADES = (Shade("model too low", LOSS, -np.inf, 0.0), Shade("model too high", GAIN, 0.0, np.inf))
_LISTED = 20
_THINNEST = 0.4  # millimetres, in QGIS
_SMALLEST, _LARGEST = 5.0, 330.0  # a circle's area, in square points


def publish_validation(validation: Validation, folder: Path) -> Iterator[Path]:
    """Write the layers, the page, the table and the list of layers."""
    page, links = page_path(folder, validation.name), validation.links
    full = max(float(links.error.abs().max()), 0.01 * float(links["count"].max())) or 1.0
    errors = Bands(links, "error", full, "error", "Error", _SHADES)
    layers = _layers(validation, errors)
    yield write_layers(layers, page.with_suffix(".gpkg"), validation.name)
    yield write_file(page, _page(validation, errors))
    yield write_csv(page.with_suffix(".csv"), links.drop(columns="geometry"), mark=True)
    yield write_layer_list(layers, page.with_suffix(".gpkg"), validation.name)


def _page(validation: Validation, errors: Bands) -> str:
    tables = {
        "Volume groups": validation.groups,
        "Link types": validation.link_types,
        "Classes": validation.classes.iloc[: 0 if list(validation.classes.index) == [ALL_VEHICLES] else None],
        "Screenlines": validation.screenlines,
    }
    return render(
        "validation.html",
        validation=validation,
        figure=figure,
        scatter=inline(_scatter(validation, errors)),
        map=inline(_map(validation, errors)),
        guidance=validation.guidance.to_dict("records"),
        tables={title: table.to_dict("index") for title, table in tables.items() if len(table)},
        worst=validation.links.iloc[np.argsort(-errors.share, kind="stable")[:_LISTED]].to_dict("records"),
        left_out=validation.left_out.reset_index().astype(object).fillna(""),
    )


def _scatter(validation: Validation, errors: Bands) -> Figure:
    picture, links, slope = Figure(figsize=(5.2, 5.0), layout="constrained"), errors.links, validation.totals["slope"]
    axes, top = picture.subplots(), 1.05 * float(links[["count", "modelled"]].max(axis=None)) or 1.0
    axes.axline((0, 0), slope=1, color="#888", linewidth=1, zorder=0, label="equal")
    if np.isfinite(slope):
        axes.axline((0, 0), slope=slope, color="black", linewidth=1, linestyle="--", label=f"slope {slope:.3f}")
    colours = [_SHADES[shade].colour for shade in errors.shade]
    axes.scatter(links["count"], links.modelled, s=16, c=colours, alpha=0.7, linewidths=0, clip_on=False)
    axes.set(xlabel="Counted vehicles", ylabel="Modelled vehicles", xlim=(0, top), ylim=(0, top), aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: amount(value))
    axes.locator_params(nbins=6)
    axes.legend(frameon=False, loc="upper left")
    return picture


def _map(validation: Validation, errors: Bands) -> Figure:
    """Circles, since many counted links are too short to see. One-way counts lie before the middle, and so apart."""
    network, links = bands_of(validation.result), errors.links
    picture = Figure(figsize=(6.6, 6.2), layout="constrained")
    axes = picture.subplots()
    roads = [shapely.get_coordinates(line) for line in network.links.geometry]
    axes.add_collection(LineCollection(roads, colors=ROAD, linewidths=0.5, rasterized=len(roads) > 2000))
    along = np.where(links.direction == 0, 0.5, 0.35)
    points = shapely.get_coordinates(shapely.line_interpolate_point(links.geometry.to_numpy(), along, normalized=True))
    order = np.argsort(-errors.share, kind="stable")
    colours = [_SHADES[shade].colour for shade in errors.shade[order]]
    areas = _SMALLEST + _LARGEST * errors.share[order]
    east, north = points[order].T
    axes.scatter(east, north, s=areas, c=colours, edgecolors="white", linewidths=0.4, zorder=3)
    axes.set_aspect(1 / np.cos(np.radians(points[:, 1].mean())), adjustable="datalim")
    axes.margins(0.03)
    axes.set_axis_off()
    sizes = [
        Line2D([], [], marker="o", linewidth=0, color="#777", markersize=np.sqrt(area), label=amount(value))
        for value in errors.samples
        for area in [_SMALLEST + _LARGEST * value / errors.full]
    ]
    swatches = [Patch(color=shade.colour, label=shade.label) for shade in _SHADES]
    picture.legend(handles=[*swatches, *sizes], loc="outside lower center", ncols=5, frameon=False, borderpad=0.8)
    return picture


def _layers(validation: Validation, errors: Bands) -> list[Layer]:
    """A one-way count is a band on its own right, and a two-way count lies on the centre line."""
    width = f'{_THINNEST} + abs("error") / {errors.full!r} * {WIDEST - _THINNEST}'
    offset, result = f'abs("direction") * (0.1 + ({width}) / 2)', validation.result
    rules = [
        Rule(shade.label, shade.colour, f'"error" {test} 0', width, offset)
        for shade, test in zip(_SHADES, ("<=", ">"), strict=True)
    ]
    label = Label(number("error", errors.full, signed=True), distance=f"{offset} + ({width}) / 2")
    return [
        Layer("counts", f"Modelled minus counted ({result.name})", errors.links, rules, '-abs("error")', label, True),
        Layer("roads", f"Roads ({result.name})", result.links, [Rule("road", ROAD)], shown=True),
    ]
