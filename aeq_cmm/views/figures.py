"""Matplotlib figures of a result or a comparison. They need no display, and leave pyplot's state alone."""

import base64
import io
from functools import partial

import numpy as np
import shapely
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from aeq_cmm.analysis.comparison import Comparison
from aeq_cmm.analysis.result import Result
from aeq_cmm.errors import amount
from aeq_cmm.views.bands import GAIN, LOSS, ROAD, Subject, bands_of

_MAP_INCHES = 7.0
_WIDEST_POINTS = 9.0
_FAINTEST = 0.004  # the share of the widest band below which none is drawn


def plot_map(subject: Subject) -> Figure:
    """Bandwidths by direction: flows coloured by volume over capacity, or differences by gain and loss."""
    bands = bands_of(subject)
    lines = bands.flat_lines()
    west, south, east, north = shapely.total_bounds(lines)
    unit = max(east - west, north - south) * 1.06 / (_MAP_INCHES * 72)  # the length of a point
    wide, high = (max(side / unit / 72 + 0.5, 2.5) for side in (east - west, north - south))

    figure = Figure(figsize=(wide + 2.2, high + 0.5))
    axes = figure.add_axes((0, 0, wide / (wide + 2.2), high / (high + 0.5)))
    axes.set_xlim((west + east) / 2 + np.array([-36, 36]) * wide * unit)
    axes.set_ylim((south + north) / 2 + np.array([-36, 36]) * high * unit)
    axes.set_axis_off()
    axes.add_collection(
        LineCollection([np.asarray(line.coords) for line in lines], colors=ROAD, linewidths=0.4), autolim=False
    )
    shown = np.argsort(bands.share)[np.sort(bands.share) > _FAINTEST]
    strips = shapely.buffer(lines[shown], -bands.share[shown] * _WIDEST_POINTS * unit, single_sided=True, quad_segs=2)
    parts, owner = shapely.get_parts(strips, return_index=True)
    colours = [bands.shades[shade].colour for shade in bands.shade[shown][owner]]
    outlines = [shapely.get_coordinates(part.exterior) for part in parts]
    axes.add_collection(PolyCollection(outlines, facecolors=colours, linewidths=0, zorder=3), autolim=False)

    left, swatches = wide / (wide + 2.2), [Patch(color=shade.colour, label=shade.label) for shade in bands.shades]
    samples = [
        Line2D(
            [],
            [],
            color="#555",
            solid_capstyle="butt",
            linewidth=value / bands.full * _WIDEST_POINTS,
            label=amount(value),
        )
        for value in bands.samples
    ]
    legend = partial(figure.legend, bbox_to_anchor=(left, 0.42), frameon=False, alignment="left")
    legend(handles=swatches, title=bands.colour_title, loc="lower left")
    legend(handles=samples, title="Vehicles, each way", loc="upper left")
    figure.suptitle(subject.name, parse_math=False)
    return figure


def plot_convergence(subject: Subject) -> Figure:
    """The gaps by iteration."""
    figure = Figure(figsize=(5.6, 3.6), layout="constrained")
    axes = figure.subplots()
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    for result, colour in zip(results, (LOSS, GAIN), strict=False):
        for column, style in (("rgap", ".-"), ("route_gap", "x:")):
            values = result.convergence.get(column, default=[])
            gaps = np.array(values, float)
            if len(rows := np.flatnonzero(np.isfinite(gaps) & (gaps > 0))):
                name = "" if len(results) == 1 else f", {'AB'[result is not results[0]]}"
                axes.semilogy(rows + 1, gaps[rows], style, color=colour, label=column.replace("_", " ") + name)
    axes.set(xlabel="Iteration", ylabel="Gap")
    axes.locator_params(axis="x", integer=True)
    axes.grid(color="#eee")
    if axes.lines:
        axes.legend(frameon=False)
    return figure


def plot_flows(subject: Subject) -> Figure:
    """For a comparison, each link's flow in B against A. For a result, vehicle-km by volume over capacity."""
    figure, links = Figure(figsize=(5.6, 3.6), layout="constrained"), subject.links
    axes = figure.subplots()
    if isinstance(subject, Comparison):
        axes.axline((0, 0), slope=1, color=ROAD, zorder=0)
        colours = np.where(links.flow_difference > 0, GAIN, LOSS)
        axes.scatter(links.flow_a, links.flow_b, s=10, c=colours, linewidths=0, rasterized=True)
        axes.set(xlabel="Vehicles in A", ylabel="Vehicles in B")
    else:
        bands = bands_of(subject)
        travelled = np.bincount(bands.shade, (links.flow * links.distance_m).fillna(0) / 1000, len(bands.shades))
        axes.bar([shade.label for shade in bands.shades], travelled, color=[shade.colour for shade in bands.shades])
        axes.set(xlabel=bands.colour_title, ylabel="Vehicle-km")
    axes.yaxis.set_major_formatter(lambda value, _: amount(value))
    return figure


def inline(figure: Figure) -> str:
    """As the source of an image in a page."""
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
