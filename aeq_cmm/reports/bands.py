"""How flows are drawn. The page, the figures and the QGIS styles all follow it."""

from typing import NamedTuple, TypeAlias

import geopandas as gpd
import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.project.network import drives_on_the_left
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.result import Result, inside

Subject: TypeAlias = Result | Comparison
GAIN, LOSS, ROAD = "#d95f02", "#2166ac", "#c4c4c4"  # orange against blue, which colour-blind readers tell apart
BETTER, WORSE = "#4393c3", "#b2182b"  # what widening a link does
INK, MUTED = "#17222c", "#566471"
PASSES, FAILS = "#7fbf9b", "#b3261e"
_ALL_VALUES = (-np.inf, np.inf)


class Shade(NamedTuple):
    """A colour for values above `low` and up to `high`."""

    label: str
    colour: str
    low: float
    high: float


LOAD = (  # beyond the blue of a free road, each is darker than the last
    Shade("up to 0.6", "#74add1", -np.inf, 0.6),
    Shade("0.6 to 0.8", "#f5c445", 0.6, 0.8),
    Shade("0.8 to 1.0", "#f58a3c", 0.8, 1.0),
    Shade("1.0 to 1.5", "#cf2f27", 1.0, 1.5),
    Shade("over 1.5", "#5c0a22", 1.5, np.inf),
)
CHANGE = (Shade("loses traffic", LOSS, -np.inf, 0.0), Shade("gains traffic", GAIN, 0.0, np.inf))
ERRORS = (Shade("model too low", LOSS, -np.inf, 0.0), Shade("model too high", GAIN, 0.0, np.inf))
MARKED = (  # for counts that have pass marks, by the sign of the error, which is 0 for a pass
    Shade("fails: model too low", LOSS, -np.inf, -1.0),
    Shade("passes", PASSES, -1.0, 0.0),
    Shade("fails: model too high", GAIN, 0.0, np.inf),
)
DELAY = (  # by time over free-flow time
    Shade("up to 1.25", "#f5c445", -np.inf, 1.25),
    Shade("1.25 to 1.5", "#f58a3c", 1.25, 1.5),
    Shade("1.5 to 2", "#cf2f27", 1.5, 2.0),
    Shade("over 2", "#5c0a22", 2.0, np.inf),
)
PLAIN = (Shade("vehicles", "#3b6ea5", *_ALL_VALUES),)
SELECTED = (Shade("uses the selected links", "#6a3d9a", *_ALL_VALUES),)
SHARE = (  # a zone's, of a link's flow
    Shade("up to 5%", "#cbb8e0", -np.inf, 0.05),
    Shade("5% to 20%", "#a17fc6", 0.05, 0.2),
    Shade("20% to 50%", "#6a3d9a", 0.2, 0.5),
    Shade("over 50%", "#35134f", 0.5, np.inf),
)


class Bands(NamedTuple):
    """Each direction of a link is a band beside its centre line, on the side where traffic drives."""

    links: gpd.GeoDataFrame
    width_field: str
    full: float  # the value that a band of full width stands for
    colour_field: str
    colour_title: str
    shades: tuple[Shade, ...]

    @property
    def share(self) -> Floats:
        """The width of each link's band, as a share of the widest."""
        return np.asarray(self.links[self.width_field].abs() / self.full)

    @property
    def shade(self) -> Ints:
        """The index in `shades` of each link's colour."""
        return np.asarray(np.searchsorted([shade.high for shade in self.shades[:-1]], self.links[self.colour_field]))

    @property
    def samples(self) -> list[float]:
        """Round values for a legend of widths."""
        power = 10 ** np.floor(np.log10(self.full))
        top = float(power * max(step for step in (1, 2, 5) if step * power <= self.full * 1.001))
        return [top, top / 2, top / 5]


def keeps_left(subject: Subject) -> bool:
    """Say whether traffic drives on the left, in a result's project."""
    result = subject if isinstance(subject, Result) else subject.b
    return drives_on_the_left(inside(result).saved.folder)


def bands_of(subject: Subject) -> Bands:
    """Return bands of flows coloured by load, or of differences coloured by sign. Rounding is not magnified."""
    links = subject.links
    if isinstance(subject, Result):
        return Bands(links, "flow", float(links.flow.max()) or 1.0, "voc", "Volume over capacity", LOAD)
    full = max(float(links.flow_difference.abs().max()), 1e-4 * float(links.flow_a.max())) or 1.0
    return Bands(links, "flow_difference", full, "flow_difference", "Change in flow", CHANGE)


def select_link_bands(links: gpd.GeoDataFrame) -> Bands:
    """Return bands for the flows of a select-link query."""
    return Bands(links[links.flow > 0], "flow", float(links.flow.max()) or 1.0, "flow", "Flow", SELECTED)


def error_bands(counts: gpd.GeoDataFrame) -> Bands:
    """Return the bands of some counts' errors."""
    full = max(float(counts.error.abs().max()), 0.01 * float(counts["count"].max())) or 1.0
    return Bands(counts, "error", full, "error", "Error", ERRORS)
