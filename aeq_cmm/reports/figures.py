"""Matplotlib charts for the pages. They need no display, and leave pyplot's state alone."""

import base64
import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from aeq_cmm.common.wording import amount
from aeq_cmm.reports.bands import GAIN, INK, LOSS, MUTED, ROAD, Subject, bands_of
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.result import Result

_SHARPNESS = 150  # dots in an inch
_PALETTE = 96  # colours, which are enough for a map's few and their blends


def chart(width: float = 5.6, height: float = 3.6) -> tuple[Figure, Axes]:
    """Return an empty chart. Its margins are fixed, as fitting them would take longer than the rest of a small page."""
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0.95 / width, 0.55 / height, 1 - 1.2 / width, 1 - 0.7 / height))
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(color=MUTED, labelcolor=MUTED, labelsize=9)
    return figure, axes


def plot_convergence(subject: Subject) -> Figure:
    """Plot the convergence gaps by iteration.

    Args:
        subject: A `Result` or a `Comparison`.

    Returns:
        A Matplotlib figure.

    Example:
        ```python
        result = aeq_cmm.load_result("town", "base")
        aeq_cmm.plot_convergence(result).savefig("gaps.png")
        ```
    """
    figure, axes = chart()
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    for result, colour in zip(results, (LOSS, GAIN), strict=False):
        side = "before" if result is results[0] else "after"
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
    """Plot each link's flow in B against A for a comparison, or vehicle-km by volume over capacity for a result.

    Args:
        subject: A `Result` or a `Comparison`.

    Returns:
        A Matplotlib figure.

    Example:
        ```python
        result = aeq_cmm.load_result("town", "base")
        aeq_cmm.plot_flows(result).savefig("loads.png")
        ```
    """
    links = subject.links
    figure, axes = chart()
    if isinstance(subject, Comparison):
        axes.axline((0, 0), slope=1, color=ROAD, zorder=0)
        colours = np.where(links.flow_difference > 0, GAIN, LOSS)
        axes.scatter(links.flow_a, links.flow_b, s=10, c=colours, linewidths=0, rasterized=True)
        axes.set(xlabel="Vehicles before", ylabel="Vehicles after")
    else:
        bands = bands_of(subject)
        vehicle_km = np.bincount(bands.shade, (links.flow * links.distance_m).fillna(0) / 1000, len(bands.shades))
        axes.bar([shade.label for shade in bands.shades], vehicle_km, color=[shade.colour for shade in bands.shades])
        axes.set(xlabel=bands.colour_title, ylabel="Vehicle-km")
    axes.yaxis.set_major_formatter(lambda value, _: amount(value))
    return figure


def scatter(
    across: pd.Series, up: pd.Series, labels: tuple[str, str], colours: Sequence[str] | str, *, with_slope: bool = True
) -> Figure:
    """Plot one set of values against another, with the line of equality and the slope through the origin."""
    figure, axes = chart(4.4, 3.9)
    top = 1.05 * max(across.max(), up.max()) or 1.0
    axes.axline((0, 0), slope=1, color=ROAD, linewidth=1, zorder=0, label="equal")
    if with_slope and across.any():
        slope = float(across.to_numpy() @ up.to_numpy() / (across**2).sum())
        axes.axline((0, 0), slope=slope, color=INK, linewidth=1, linestyle="--", label=f"slope {slope:.3f}")
    axes.scatter(across, up, s=14, c=colours, alpha=0.8, linewidths=0, clip_on=False, rasterized=len(up) > 1000)
    axes.set(xlabel=labels[0], ylabel=labels[1], xlim=(0, top), ylim=(0, top))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: amount(value))
    axes.locator_params(nbins=4)
    axes.legend(frameon=False, loc="upper left")
    return figure


def inline(figure: Figure) -> str:
    """Return a figure as a data URL, to be the source of an image in a page."""
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=_SHARPNESS, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def inline_bitmap(figure: Figure) -> str:
    """Do the same for a figure with many lines."""
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(_SHARPNESS)
    canvas.draw()  # type: ignore[no-untyped-call]
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
    picture.quantize(_PALETTE, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(image := io.BytesIO(), "png")
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
