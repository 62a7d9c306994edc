"""The map as a Matplotlib figure. It needs no display, and leaves pyplot's state alone."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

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
from aeq_cmm.reports.bands import ROAD, Bands, Shade, Subject, bands_of, keeps_left
from aeq_cmm.reports.figures import inline_bitmap
from aeq_cmm.reports.map_labels import Labels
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
_WIDE_INCHES = (11.0, 4.6)
_MOST_ZOOM = 2.6
_LABELLED = 0.04  # the share of the widest band below which none is labelled


def plot_map(subject: Subject, *, extent: Sequence[float] | None = None, title: str | None = None) -> Figure:
    """Draw a bandwidth map: flows by direction, coloured by volume over capacity, or differences by gain and loss.

    Args:
        subject: A result or a comparison.
        extent: (west, south, east, north) in degrees; by default the whole network. Widths keep their scale.
        title: By default the subject's name.

    Returns:
        A Matplotlib figure.

    Example:
        ```python
        result = aeq_cmm.load_result("town", "base")
        aeq_cmm.plot_map(result, title="Daily traffic").savefig("flows.png")
        ```
    """
    if not isinstance(title, str | None):
        raise InputError(f"'title' must be text, not {title!r}.")
    bands = bands_of(subject)
    bounds = bands.links.total_bounds if extent is None else _checked_extent(extent, bands)
    across, up = _size(bounds)
    point_length = max(across, up) * 1.06 / (_MAP_INCHES * 72)
    width, height = (max(side / point_length / 72 + 0.5, 2.5) for side in (across, up))  # inches
    figure = Figure(figsize=(width + 2.2, height + 0.5))  # with room for the legends and the title
    map_right = width / (width + 2.2)
    axes = figure.add_axes((0, 0, map_right, height / (height + 0.5)))
    has_changes = _draw(axes, subject, bands, bounds, point_length, framed=extent is not None)
    _add_scale(axes, point_length, axes.get_xlim()[0] + 18 * point_length)
    _add_legends(figure, bands, map_right, has_changes=has_changes)
    figure.suptitle(subject.name if title is None else title, parse_math=False)
    return figure


class WideMap(NamedTuple):
    """A map for the full width of a page, which writes its legend beside it."""

    image: str  # a data URL
    zoom: float  # how far a phone may enlarge it, and still show all of its extent
    shades: Sequence[Shade]
    widths: dict[str, float]  # by a number of vehicles, the width of its band as a share of the picture's
    has_changes: bool


def wide_map(comparison: Comparison, extent: Sequence[float] | None) -> WideMap:
    """Draw the change in flow around an extent, with figures on its bands."""
    bands = bands_of(comparison)
    bounds = bands.links.total_bounds if extent is None else np.array(extent)
    (across, up), (width, height) = _size(bounds), _WIDE_INCHES
    point_length = max(across / width, up / height) * 1.06 / 72
    figure = Figure(figsize=_WIDE_INCHES)
    axes = figure.add_axes((0, 0, 1, 1))
    has_changes = _draw(axes, comparison, bands, bounds, point_length, with_figures=True)
    zoom = min(72 * width * point_length / (across * 1.06 or point_length), _MOST_ZOOM)
    _add_scale(axes, point_length, np.mean(axes.get_xlim()) - (36 * width / zoom - 10) * point_length)
    widths = {amount(value): value / bands.full * _WIDEST_POINTS / (72 * width) for value in bands.samples[::2]}
    return WideMap(inline_bitmap(figure), zoom, bands.shades, widths, has_changes)


def _stretch(bounds: Floats) -> Floats:
    """Return the factors that give east and north one scale."""
    return np.array([np.cos(np.radians(bounds[1::2].mean())), 1.0])


def _size(bounds: Floats) -> Floats:
    return np.asarray((bounds[2:] - bounds[:2]) * _stretch(bounds))


def _draw(
    axes: Axes,
    subject: Subject,
    bands: Bands,
    bounds: Floats,
    point_length: float,
    *,
    framed: bool = False,
    with_figures: bool = False,
) -> bool:
    """Draw the map about the middle of some bounds, and say whether it has changed links.

    `point_length` is 1/72 inch, in the map's units. A `framed` map ends at the bounds.
    """
    stretch = _stretch(bounds)
    lines = shapely.transform(bands.links.geometry.to_numpy(), lambda points: points * stretch)
    corners = bounds.reshape(2, 2) * stretch
    half = np.array(axes.bbox.size) / axes.figure.dpi * 36 * point_length
    view = np.array([corners.mean(axis=0) - half, corners.mean(axis=0) + half])
    axes.set(xlim=view[:, 0], ylim=view[:, 1])
    axes.set_axis_off()
    shown = corners if framed else view
    near = shapely.dwithin(lines, shapely.box(*shown.ravel()), 4 * _WIDEST_POINTS * point_length)
    hand = -1 if keeps_left(subject) else 1
    roads = LineCollection([np.asarray(line.coords) for line in lines[near]], colors=ROAD, linewidths=0.4)
    axes.add_collection(roads, autolim=False)
    axes.add_collection(_strips(bands, lines, near, point_length, hand), autolim=False)
    changed = lines[near & changed_links(subject)]
    if len(changed):
        marks = [np.asarray(line.coords) for line in changed]
        axes.add_collection(LineCollection(marks, **_CHANGED_STYLE, zorder=5), autolim=False)
        _ring_short_lines(axes, changed, point_length)
    if framed:
        frame = axes.add_patch(Rectangle(corners[0], *(corners[1] - corners[0]), fill=False, color=ROAD, zorder=4))
        for drawn in axes.collections:
            drawn.set_clip_path(frame.get_path(), frame.get_transform())
    labels = Labels(axes, shown, point_length, hand)
    labels.write(
        bands, lines, near & (bands.share > _LABELLED), bands.share * _WIDEST_POINTS, with_figures=with_figures
    )
    return len(changed) > 0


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


def _add_scale(axes: Axes, point_length: float, left: float) -> None:
    """Draw a scale bar of a round length along the lower edge."""
    most = _SCALE_POINTS * point_length * _METRES_IN_A_DEGREE
    power = 10 ** np.floor(np.log10(most))
    metres = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= most)
    bottom = axes.get_ylim()[0] + 8 * point_length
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


def _strips(bands: Bands, lines: Floats, near: NDArray[np.bool_], point_length: float, hand: int) -> PolyCollection:
    """Return the bands as polygons, widest first so that narrow ones lie on top. Those on one line lie side by side.

    `hand` is 1 where traffic keeps right, and -1 where it keeps left.
    """
    shown = np.flatnonzero(near & (bands.share > _FAINTEST))
    shown = shown[np.argsort(-bands.share[shown], kind="stable")]
    lines = lines[shown]
    width = bands.share[shown] * _WIDEST_POINTS * point_length
    gap = _GAP_POINTS * point_length
    outer_edge = pd.Series(width + gap).groupby(shapely.to_wkb(lines)).cumsum().to_numpy() - gap
    is_offset = outer_edge - width > gap / 2  # another band lies between this one and the centre line
    one_sided_buffer = partial(shapely.buffer, single_sided=True, quad_segs=2)  # a negative width is to the right
    strips = one_sided_buffer(lines, -hand * outer_edge)
    inner_edges = shapely.offset_curve(lines[is_offset], hand * (width - outer_edge)[is_offset])
    strips[is_offset] = one_sided_buffer(inner_edges, -hand * width[is_offset])
    parts, strip_of_part = shapely.get_parts(strips, return_index=True)
    colours = [bands.shades[shade].colour for shade in bands.shade[shown][strip_of_part]]
    outlines = [shapely.get_coordinates(part.exterior) for part in parts]
    return PolyCollection(outlines, facecolors=colours, linewidths=0, zorder=3)
