"""The paper's figures, each drawn from the table of the same name."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from aeq_cmm.paper.braess import CMM, DETERMINISTIC, OPTIMUM, PROBIT
from aeq_cmm.reports.bands import GAIN, LOSS, ROAD

_MODELS = (("cmm", CMM, GAIN), ("probit", PROBIT, LOSS))
_LINES = {CMM: (GAIN, "-"), PROBIT: (LOSS, "-"), DETERMINISTIC: ("black", "-"), OPTIMUM: ("#009e73", "-")}
_WIDEST_POINTS = 7.0


def _panels(count: int, height: float = 3.8) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, figure.subplots(1, count)


def _two_link_choice(data: pd.DataFrame) -> Figure:
    figure, (left, right) = _panels(2)
    for column, label, colour in _MODELS:
        left.plot(data.z, data[column], color=colour, label=label)
    left.set(xlabel="z", ylabel="Probability of link 1")
    left.legend(frameon=False)
    right.plot(data.z, data.difference, color="black")
    right.set(xlabel="z", ylabel="Absolute difference")
    return figure


def _two_link_equilibrium(data: pd.DataFrame) -> Figure:
    figure, axes = _panels(1)
    grid = data.pivot(index="z1", columns="z2", values="difference")
    figure.colorbar(axes.pcolormesh(grid.columns, grid.index, grid), label="Absolute difference in flow")
    axes.set(xlabel="$z_2$", ylabel="$z_1$")
    return figure


def _braess(data: pd.DataFrame) -> Figure:
    figure, axes = _panels(1, 4.4)
    dashes = iter((":", "--", "-."))
    axes.axhline(0, color=ROAD)
    for model in data.columns.drop("demand"):
        colour, style = _LINES.get(model) or ("#777", next(dashes))
        axes.plot(data.demand, data[model], style, color=colour, label=model, linewidth=1.3)
    axes.set(xlabel="Demand", ylabel="Deviation in total cost")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _bars(axes: Any, data: pd.DataFrame) -> None:
    for shift, (column, label, colour) in zip((-0.2, 0.2), _MODELS, strict=True):
        axes.bar(data.link_id + shift, data[column], 0.4, color=colour, label=label)
    axes.set(xlabel="Link", ylabel="Flow")
    axes.margins(x=0.01, y=0.15)
    axes.legend(frameon=False, ncols=2, loc="upper right")


def _grid_flows(data: pd.DataFrame) -> Figure:
    figure, panels = _panels(2)
    for axes, (power, rows) in zip(panels, data.groupby("power"), strict=True):
        _bars(axes, rows)
        axes.set_title(f"Power {power}")
    return figure


def _residuals(data: pd.DataFrame) -> Figure:
    figure, panels = _panels(2)
    for axes, (paths, rows) in zip(panels, data.groupby("paths"), strict=True):
        for _, label, colour in _MODELS:
            axes.semilogy(rows.iteration, rows[label], color=colour, label=label)
        axes.set(xlabel="Iteration", ylabel="Relative norm of D(f)", title=f"{paths} paths")
        axes.legend(frameon=False)
    return figure


def _maps(data: pd.DataFrame) -> Figure:
    """Draw each model's flows as bands, each to the right of its link."""
    figure, panels = _panels(2, 6.0)
    stretch = [np.cos(np.radians(data.a_y.mean())), 1]  # gives east and north one scale
    start = data[["a_x", "a_y"]].to_numpy() * stretch
    end = data[["b_x", "b_y"]].to_numpy() * stretch
    normals = (end - start)[:, ::-1] * [1, -1] / np.linalg.norm(end - start, axis=1, keepdims=True)
    point_length = np.ptp(start[:, 1]) / (5.2 * 72)  # 1/72 inch, in the map's units
    largest_flow = data[["cmm", "probit"]].max(axis=None)
    for axes, (column, label, colour) in zip(panels, _MODELS[::-1], strict=True):
        widths = data[column] / largest_flow * _WIDEST_POINTS
        for tail, head, normal, width in zip(start, end, normals, widths, strict=True):
            line = np.array([tail, head]) + normal * (width / 2 + 0.4) * point_length
            axes.plot(*line.T, color=colour, linewidth=width, solid_capstyle="butt")
        axes.set(title=label, aspect="equal")
        axes.set_axis_off()
    return figure


def _link_flows(data: pd.DataFrame) -> Figure:
    figure, axes = _panels(1)
    _bars(axes, data)
    return figure


FIGURES: dict[str, Callable[[pd.DataFrame], Figure]] = {
    "figure_3_2": _two_link_choice,
    "figure_6_3": _two_link_equilibrium,
    "figure_6_6": _braess,
    "figure_6_7": _braess,
    "figure_6_9": _grid_flows,
    "figure_6_11": _residuals,
    "figure_6_12": _maps,
    "figure_6_13": _link_flows,
}
