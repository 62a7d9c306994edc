"""The page, the layers and the tables of a result against counts and journey times."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from aeq_cmm.common.files import unless_open, write_file
from aeq_cmm.errors import amount
from aeq_cmm.studies.analysis.counts import fit_statistics
from aeq_cmm.studies.analysis.validation import ALL_VEHICLES, Validation, figure
from aeq_cmm.studies.views.bands import GAIN, LOSS, ROAD, Bands, Shade, bands_of
from aeq_cmm.studies.views.figures import inline
from aeq_cmm.studies.views.layers import WIDEST, Label, Layer, Rule, number, write_layer_list, write_layers
from aeq_cmm.studies.views.publish import page_path, publish_table
from aeq_cmm.studies.views.templates import render

_SHADES = (Shade("model too low", LOSS, -np.inf, 0.0), Shade("model too high", GAIN, 0.0, np.inf))
_LISTED = 20  # the number of counts in the table of the largest errors
_THINNEST = 0.4  # millimetres, in QGIS
_SMALLEST, _LARGEST = 5.0, 330.0  # a circle's area, in square points


def publish_validation(validation: Validation, folder: Path) -> Iterator[Path]:
    """Write the layers, the page, the tables and the list of layers, and yield the path of each."""
    page = page_path(folder, validation.name)
    layers = _layers(validation)
    geopackage = write_layers(layers, unless_open(page.with_suffix(".gpkg")), validation.name)
    yield geopackage
    yield write_file(unless_open(page), _page(validation))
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


def _error_bands(counts: gpd.GeoDataFrame) -> Bands:
    full = max(float(counts.error.abs().max()), 0.01 * float(counts["count"].max())) or 1.0
    return Bands(counts, "error", full, "error", "Error", _SHADES)


def _page(validation: Validation) -> str:
    has_classes = list(validation.classes.index) != [ALL_VEHICLES]
    tables = {
        "Volume groups": validation.groups,
        "Link types": validation.link_types,
        "Classes": validation.classes if has_classes else validation.classes.iloc[:0],
        "Screenlines": validation.screenlines,
    }
    return render(
        "validation.html",
        validation=validation,
        figure=figure,
        link_pictures=_pictures(validation, validation.links),
        turn_pictures=_pictures(validation, validation.turns),
        guidance=validation.guidance.to_dict("records"),
        tables={title: table.to_dict("index") for title, table in tables.items() if len(table)},
        worst=_largest_errors(validation.links),
        worst_turns=_largest_errors(validation.turns),
        routes=validation.journey_times.to_dict("records"),
        profiles={
            route: inline(_time_against_distance(points))
            for route, points in validation.timing_points.groupby("route", sort=False)
        },
        left_out=validation.left_out.reset_index().astype(object).fillna(""),
    )


def _largest_errors(counts: gpd.GeoDataFrame) -> list[dict[str, Any]]:
    return list(counts.iloc[np.argsort(-counts.error.abs().to_numpy(), kind="stable")[:_LISTED]].to_dict("records"))


def _pictures(validation: Validation, counts: gpd.GeoDataFrame) -> dict[str, str]:
    """Return the scatter plot and the map of the counts on links, or of those on turns, if there are any."""
    if counts.empty:
        return {}
    errors = _error_bands(counts)
    return {"scatter": inline(_scatter(errors)), "map": inline(_map(validation, errors))}


def _time_against_distance(points: pd.DataFrame) -> Figure:
    """Plot one route. The modelled line steps up at each junction that delays it."""
    picture = Figure(figsize=(4.4, 3.1))
    axes = picture.add_axes((0.14, 0.16, 0.83, 0.81))
    arriving_and_leaving = np.column_stack([points.modelled - points.at_junction, points.modelled]).ravel()
    axes.plot(np.repeat(points.km.to_numpy(), 2), arriving_and_leaving, color=GAIN, linewidth=2, label="modelled")
    timed = points.dropna(subset="observed")
    axes.plot(timed.km, timed.observed, "o--", color="black", linewidth=1, markersize=4, label="observed")
    axes.fill_between(
        timed.km, 0.85 * timed.observed, 1.15 * timed.observed, color=ROAD, alpha=0.4, linewidth=0, label="within 15%"
    )
    axes.set(xlabel="Kilometres from the start", ylabel="Minutes")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, loc="best")
    return picture


def _scatter(errors: Bands) -> Figure:
    """Plot modelled against counted flows, with the line of equality and the fitted slope."""
    links = errors.links
    slope = fit_statistics(links.modelled, links["count"])["slope"]
    picture = Figure(figsize=(5.2, 5.0), layout="constrained")
    axes = picture.subplots()
    top = 1.05 * float(links[["count", "modelled"]].max(axis=None)) or 1.0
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
    """Draw the errors as circles, since many counted links are too short to see.

    A one-way count is drawn before the middle of its link, so that the two directions lie apart.
    """
    network = bands_of(validation.result)
    links = errors.links
    picture = Figure(figsize=(6.6, 6.2), layout="constrained")
    axes = picture.subplots()
    roads = [shapely.get_coordinates(line) for line in network.links.geometry]
    axes.add_collection(LineCollection(roads, colors=ROAD, linewidths=0.5, rasterized=len(roads) > 2000))
    along = np.where(links.direction == 0, 0.5, 0.35) if "direction" in links else 0.35
    points = shapely.get_coordinates(shapely.line_interpolate_point(links.geometry.to_numpy(), along, normalized=True))
    order = np.argsort(-errors.share, kind="stable")
    colours = [_SHADES[shade].colour for shade in errors.shade[order]]
    areas = _SMALLEST + _LARGEST * errors.share[order]
    east, north = points[order].T
    axes.scatter(east, north, s=areas, c=colours, edgecolors="white", linewidths=0.4, zorder=3)
    axes.set_aspect(1 / np.cos(np.radians(points[:, 1].mean())), adjustable="datalim")
    axes.margins(0.03)
    axes.set_axis_off()
    sizes = []
    for value in errors.samples:
        diameter = np.sqrt(_SMALLEST + _LARGEST * value / errors.full)
        sizes.append(Line2D([], [], marker="o", linewidth=0, color="#777", markersize=diameter, label=amount(value)))
    swatches = [Patch(color=shade.colour, label=shade.label) for shade in _SHADES]
    picture.legend(handles=[*swatches, *sizes], loc="outside lower center", ncols=5, frameon=False, borderpad=0.8)
    return picture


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
    full = _error_bands(counts).full
    width = f'{_THINNEST} + abs("error") / {full!r} * {WIDEST - _THINNEST}'
    offset = f"{is_one_way} * (0.1 + ({width}) / 2)"
    rules = [
        Rule(shade.label, shade.colour, f'"error" {test} 0', width, offset)
        for shade, test in zip(_SHADES, ("<=", ">"), strict=True)
    ]
    label = Label(number("error", full, signed=True), distance=f"{offset} + ({width}) / 2")
    return Layer(name, title, counts, rules, order='-abs("error")', label=label, shown=True)
