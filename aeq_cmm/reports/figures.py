"""Matplotlib figures of a result or a comparison. They need no display, and leave pyplot's state alone."""

import base64
import io
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray

from aeq_cmm.common.arguments import number
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount
from aeq_cmm.reports.bands import GAIN, LOSS, ROAD, Bands, Subject, bands_of
from aeq_cmm.results.comparison import Comparison, differences_of
from aeq_cmm.results.result import Result

_MAP_INCHES = 7.0
_WIDEST_POINTS = 9.0
_GAP_POINTS = 0.5  # between bands that share a line
_FAINTEST = 0.004  # the share of the widest band below which none is drawn
_CHANGED_STYLE: dict[str, Any] = {"color": "black", "linewidth": 1.6}
_RING_POINTS = 14.0  # the width of the ring round a changed link that is shorter than this
_MOST_RINGS = 50
_SCALE_POINTS = 90.0  # the longest that the scale bar may be
_METRES_IN_A_DEGREE = 111_195.0  # of latitude
_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


def plot_map(subject: Subject, *, extent: Sequence[float] | None = None, title: str | None = None) -> Figure:
    """Draw a bandwidth map: flows by direction, coloured by volume over capacity, or differences by gain and loss.

    Args:
        subject: A result or a comparison.
        extent: (west, south, east, north) in degrees; by default the whole network. Widths keep their scale.
        title: By default the subject's name.
    """
    if not isinstance(title, str | None):
        raise InputError(f"'title' must be text, not {title!r}.")
    bands = bands_of(subject)
    bounds = bands.links.total_bounds if extent is None else _checked_extent(extent, bands)
    stretch = np.array([np.cos(np.radians(bounds[1::2].mean())), 1.0])  # gives east and north one scale
    lines = shapely.transform(bands.links.geometry.to_numpy(), lambda points: points * stretch)
    west, south, east, north = bounds * np.tile(stretch, 2)
    point_length = max(east - west, north - south) * 1.06 / (_MAP_INCHES * 72)  # 1/72 inch, in the map's units
    width, height = (max(side / point_length / 72 + 0.5, 2.5) for side in (east - west, north - south))  # inches

    figure = Figure(figsize=(width + 2.2, height + 0.5))  # with room for the legends and the title
    map_right = width / (width + 2.2)
    axes = figure.add_axes((0, 0, map_right, height / (height + 0.5)))
    axes.set_xlim((west + east) / 2 + np.array([-36, 36]) * width * point_length)
    axes.set_ylim((south + north) / 2 + np.array([-36, 36]) * height * point_length)
    axes.set_axis_off()
    near = shapely.dwithin(lines, shapely.box(west, south, east, north), 4 * _WIDEST_POINTS * point_length)
    roads = LineCollection([np.asarray(line.coords) for line in lines[near]], colors=ROAD, linewidths=0.4)
    axes.add_collection(roads, autolim=False)
    axes.add_collection(_strips(bands, lines, near, point_length), autolim=False)
    changed = lines[near & changed_links(subject)]
    if len(changed):
        marks = [np.asarray(line.coords) for line in changed]
        axes.add_collection(LineCollection(marks, **_CHANGED_STYLE, zorder=5), autolim=False)
        _ring_short_lines(axes, changed, point_length)
    _add_scale(axes, point_length)
    if extent is not None:
        frame = axes.add_patch(Rectangle((west, south), east - west, north - south, fill=False, color=ROAD, zorder=4))
        for drawn in axes.collections:
            drawn.set_clip_path(frame.get_path(), frame.get_transform())
    _add_legends(figure, bands, map_right, has_changes=len(changed) > 0)
    figure.suptitle(subject.name if title is None else title, parse_math=False)
    return figure


def changed_links(subject: Subject) -> NDArray[np.bool_]:
    """Mark the links that a comparison's second result adds, removes, closes, opens or edits, turns included."""
    links = subject.links
    if isinstance(subject, Result):
        return np.zeros(len(links), bool)
    is_open_in_one = links.time_a.notna() != links.time_b.notna()
    turns = [difference.signed_id for difference in differences_of(subject) if difference.is_turn]
    has_changed_turn = (links.link_id * links.direction).isin(turns)
    return np.asarray(links.edited | is_open_in_one | has_changed_turn)


def _ring_short_lines(axes: Axes, lines: Floats, point_length: float) -> None:
    """Draw a ring round each line that is too short to see, unless there are so many that they would hide the map."""
    short = lines[shapely.length(lines) < _RING_POINTS * point_length]
    if 0 < len(short) <= _MOST_RINGS:
        east, north = shapely.get_coordinates(shapely.centroid(short)).T
        axes.scatter(east, north, _RING_POINTS**2, facecolors="none", edgecolors="black", linewidths=1.2, zorder=5)


def _add_scale(axes: Axes, point_length: float) -> None:
    """Draw a scale bar of a round length in the lower left corner."""
    most = _SCALE_POINTS * point_length * _METRES_IN_A_DEGREE
    power = 10 ** np.floor(np.log10(most))
    metres = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= most)
    left, bottom = axes.get_xlim()[0] + 18 * point_length, axes.get_ylim()[0] + 8 * point_length
    right = left + metres / _METRES_IN_A_DEGREE
    axes.plot([left, right], [bottom, bottom], color="black", linewidth=1, marker="|")
    label = f"{metres:g} m" if metres < 1000 else f"{metres / 1000:g} km"
    axes.text(right + 5 * point_length, bottom, label, va="center", fontsize=9)


def _add_legends(figure: Figure, bands: Bands, left: float, *, has_changes: bool) -> None:
    """Add the legends of colours and widths. `left` is their left edge, as a share of the figure's width."""
    swatches: list[Artist] = [Patch(color=shade.colour, label=shade.label) for shade in bands.shades]
    if has_changes:
        swatches.append(Line2D([], [], **_CHANGED_STYLE, label="is changed"))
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


def _checked_extent(extent: Sequence[float], bands: Bands) -> Floats:
    sides = ("west", "south", "east", "north")
    if not isinstance(extent, Sequence | np.ndarray) or isinstance(extent, str) or len(extent) != len(sides):
        raise InputError(f"'extent' must be (west, south, east, north) in degrees, not {extent!r}.")
    bounds = [number(side, value) for side, value in zip(sides, extent, strict=True)]
    west, south, east, north = bounds
    if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
        fault = "must be in degrees, with west less than east and south less than north"
    elif not bands.links.intersects(shapely.box(west, south, east, north)).any():
        fault = "holds no link"
    else:
        return np.array(bounds)
    asked = ", ".join(f"{value:.7g}" for value in bounds)
    whole = ", ".join(f"{value:.7g}" for value in bands.links.total_bounds)
    raise InputError(f"The extent ({asked}) {fault}. As (west, south, east, north), the network spans ({whole}).")


def _strips(bands: Bands, lines: Floats, near: NDArray[np.bool_], point_length: float) -> PolyCollection:
    """Return the bands as polygons, widest first so that narrow ones lie on top. Those on one line lie side by side."""
    shown = np.flatnonzero(near & (bands.share > _FAINTEST))
    shown = shown[np.argsort(-bands.share[shown], kind="stable")]
    lines = lines[shown]
    width = bands.share[shown] * _WIDEST_POINTS * point_length
    gap = _GAP_POINTS * point_length
    outer_edge = pd.Series(width + gap).groupby(shapely.to_wkb(lines)).cumsum().to_numpy() - gap
    is_offset = outer_edge - width > gap / 2  # another band lies between this one and the centre line
    one_sided_buffer = partial(shapely.buffer, single_sided=True, quad_segs=2)  # a negative width is to the right
    strips = one_sided_buffer(lines, -outer_edge)
    inner_edges = shapely.offset_curve(lines[is_offset], (width - outer_edge)[is_offset])
    strips[is_offset] = one_sided_buffer(inner_edges, -width[is_offset])
    parts, strip_of_part = shapely.get_parts(strips, return_index=True)
    colours = [bands.shades[shade].colour for shade in bands.shade[shown][strip_of_part]]
    outlines = [shapely.get_coordinates(part.exterior) for part in parts]
    return PolyCollection(outlines, facecolors=colours, linewidths=0, zorder=3)


def _chart() -> tuple[Figure, Axes]:
    """Return an empty chart. Its margins are fixed, as fitting them would take longer than the rest of a small page."""
    figure = Figure(figsize=(5.6, 3.6))
    return figure, figure.add_subplot(figure.add_gridspec(left=0.21, right=0.95, bottom=0.14, top=0.96)[0])


def plot_convergence(subject: Subject) -> Figure:
    """Plot the convergence gaps by iteration."""
    figure, axes = _chart()
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    for result, colour in zip(results, (LOSS, GAIN), strict=False):
        side = "A" if result is results[0] else "B"
        suffix = f", {side}" if len(results) > 1 else ""
        for column, style in (("rgap", ".-"), ("route_gap", "x:")):
            values = result.convergence.get(column, default=[])
            gaps = np.array(values, float)
            rows = np.flatnonzero(np.isfinite(gaps) & (gaps > 0))
            if len(rows):
                axes.semilogy(rows + 1, gaps[rows], style, color=colour, label=column.replace("_", " ") + suffix)
    axes.set(xlabel="Iteration", ylabel="Gap")
    axes.locator_params(axis="x", integer=True)
    axes.grid(color="#eee")
    if axes.lines:
        low, high = np.log10(axes.get_ylim())
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.minorticks_off()
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.legend(frameon=False)
    return figure


def plot_flows(subject: Subject) -> Figure:
    """Plot each link's flow in B against A for a comparison, or vehicle-km by volume over capacity for a result."""
    links = subject.links
    figure, axes = _chart()
    if isinstance(subject, Comparison):
        axes.axline((0, 0), slope=1, color=ROAD, zorder=0)
        colours = np.where(links.flow_difference > 0, GAIN, LOSS)
        axes.scatter(links.flow_a, links.flow_b, s=10, c=colours, linewidths=0, rasterized=True)
        axes.set(xlabel="Vehicles in A", ylabel="Vehicles in B")
    else:
        bands = bands_of(subject)
        vehicle_km = np.bincount(bands.shade, (links.flow * links.distance_m).fillna(0) / 1000, len(bands.shades))
        axes.bar([shade.label for shade in bands.shades], vehicle_km, color=[shade.colour for shade in bands.shades])
        axes.set(xlabel=bands.colour_title, ylabel="Vehicle-km")
    axes.yaxis.set_major_formatter(lambda value, _: amount(value))
    return figure


def inline(figure: Figure, image_format: str = "svg") -> str:
    """Return a figure as a data URL, to be the source of an image in a page. A 'png' suits one with many lines."""
    image = io.BytesIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type") if image_format == "svg" else ("Software",))
    figure.savefig(image, format=image_format, dpi=150 if image_format == "svg" else 110, metadata=metadata)
    return f"data:{_MEDIA_TYPES[image_format]};base64," + base64.b64encode(image.getvalue()).decode()
