"""Street names and figures on the map's figure. The widest bands get theirs first, and none lies on another."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.patheffects import withStroke

from aeq_cmm.common.arrays import Bools, Floats
from aeq_cmm.common.digits import fixed
from aeq_cmm.reports.bands import INK, MUTED, Bands
from aeq_cmm.results.road_names import RoadNames

# Lengths are in points.
_FONT = 8.0
_LETTER = 0.6 * _FONT  # about the width of one
_APART = 70.0  # between two figures of one sign
_SCALE_ROOM = 14.0  # along the lower edge
_MOST_TRIED = 600
_MOST_NAMES = 25
_EDGE = [withStroke(linewidth=2.2, foreground="white")]


class Labels:
    """Writes on a map within some `corners`. `hand` is 1 where bands lie to the right, and -1 to the left."""

    def __init__(self, axes: Axes, corners: Floats, point_length: float, hand: int) -> None:
        self._axes = axes
        self._point_length = point_length
        self._hand = hand
        self._frame = shapely.box(*corners.ravel() / point_length + [0, _SCALE_ROOM, 0, 0])
        self._taken: list[Any] = []  # the outline of each label

    def write(self, bands: Bands, lines: Floats, chosen: Bools, width: Floats, *, with_figures: bool) -> None:
        """Label the `chosen` links, whose bands have some `width`."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(-width[rows], kind="stable")][:_MOST_TRIED]
        middle = shapely.get_coordinates(shapely.line_interpolate_point(lines[rows], 0.5, normalized=True))
        start, end = (shapely.get_coordinates(shapely.get_point(lines[rows], vertex)) for vertex in (0, -1))
        heading = np.arctan2(*(end - start).T[::-1])
        places = list(zip(rows, middle / self._point_length, heading, width[rows], strict=True))
        if with_figures:
            self._write_figures(bands, places)
        self._write_names(RoadNames(bands.links), places)

    def _write_figures(self, bands: Bands, places: list[Any]) -> None:
        values = bands.links[bands.width_field].to_numpy()
        written: dict[bool, list[Floats]] = {True: [], False: []}
        for row, middle, heading, width in places:
            alike = written[bool(values[row] > 0)]
            if any(np.hypot(*(middle - other)) < _APART for other in alike):
                continue
            text = fixed(values[row], 0 if bands.full >= 20 else 1, signed=True)
            clearance = width + 2 + abs(np.sin(heading)) * len(text) * _LETTER / 2 + abs(np.cos(heading)) * _FONT / 2
            if self._put(text, self._beside(middle, heading, clearance), 0.0, color=INK, weight="bold"):
                alike.append(middle)

    def _write_names(self, names: RoadNames, places: list[Any]) -> None:
        written: set[str] = set()
        for row, middle, heading, width in places:
            name = names.names[names.own[row]]
            if name in written or not names.is_street[row] or len(written) == _MOST_NAMES or not has_glyphs(name):
                continue
            upright = (heading + np.pi / 2) % np.pi - np.pi / 2
            if self._put(name, self._beside(middle, heading, width + _FONT), upright, color=MUTED):
                written.add(name)

    def _beside(self, middle: Floats, heading: float, distance: float) -> Floats:
        return np.asarray(middle + self._hand * distance * np.array([np.sin(heading), -np.cos(heading)]))

    def _put(self, text: str, place: Floats, angle: float, **style: Any) -> bool:
        """Write a label if there is room, and say whether there was."""
        half = len(text) * _LETTER / 2 * np.array([np.cos(angle), np.sin(angle)])
        outline = shapely.LineString([place - half, place + half]).buffer(0.65 * _FONT, cap_style="square")
        if not self._frame.contains(outline) or shapely.intersects(outline, self._taken or [None]).any():
            return False
        self._taken.append(outline)
        style |= {"ha": "center", "va": "center", "fontsize": _FONT, "path_effects": _EDGE, "parse_math": False}
        east, north = place * self._point_length
        self._axes.text(east, north, text, rotation=np.degrees(angle), zorder=6, **style)
        return True


def has_glyphs(text: str) -> bool:
    """Say whether Matplotlib's font can write a name. It would draw empty boxes, and warn of each."""
    font = get_font(findfont(FontProperties()))
    return all(font.get_char_index(ord(letter)) for letter in text)
