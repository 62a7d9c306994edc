"""Places on the map: where a button leads, and the circles of counts and junctions."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
import shapely

from aeq_cmm.reports.bands import Shade
from aeq_cmm.reports.map.payload import to_map_coordinates

Place: TypeAlias = dict[str, Any]


class Places:
    """Makes places from links' signed ids. The map knows a link by its row in the subject's table."""

    def __init__(self, links: pd.DataFrame) -> None:
        self._rows: defaultdict[int, list[int]] = defaultdict(list)  # a link that was moved has two
        for row, signed_id in enumerate((links.link_id * links.direction).tolist()):
            self._rows[signed_id].append(row)

    def rows(self, signed_ids: Iterable[int]) -> list[int]:
        """Return the map's rows for some links."""
        return [row for signed_id in signed_ids for row in self._rows[signed_id]]

    def link(self, *signed_ids: int) -> Place:
        """Show some links, and answer for the first."""
        rows = self.rows(signed_ids)
        return road(rows[0], rows) if rows else {}

    def group(self, title: str, signed_ids: Iterable[int], lines: Sequence[str] = ()) -> Place:
        """Highlight some links, and say some lines about them."""
        return {"title": title, "lines": list(lines), "links": self.rows(signed_ids)}


def road(top: int, rows: Sequence[int]) -> Place:
    """Show some rows, and answer for the one at the top."""
    return {"link": top, "links": list(rows)}


def spot(measure: str, index: int) -> Place:
    """Show a measure, and answer for one of its circles."""
    return {"measure": measure, "spot": index}


def link_name(signed_id: int) -> str:
    """Name one direction of a link, as in '29 AB'."""
    return f"{abs(signed_id)} {'AB' if signed_id > 0 else 'BA'}"


class Spot(NamedTuple):
    """One circle."""

    point: shapely.Point
    size: float
    value: float  # which decides its shade
    title: str
    lines: list[str]  # its figures, as text
    links: list[int]  # the rows that it is about
    nodes: tuple[int, ...] = ()  # those of a turn, which is drawn apart from the others at its junction


class Trail(NamedTuple):
    """A line that is drawn under the circles: a survey route along some links, or a screenline across them."""

    title: str
    lines: list[str]
    links: list[int]
    shade: Shade
    across: Sequence[shapely.Point] = ()  # the points that a screenline joins


class Spots(NamedTuple):
    """The circles of one measure, in the order in which they are drawn."""

    label: str
    size_title: str
    colour_title: str
    shades: Sequence[Shade]
    spots: Sequence[Spot]
    trails: Sequence[Trail] = ()
    full: float = 0.0  # the least size that the largest circle stands for

    def data(self) -> dict[str, Any]:
        """Return them in the form that the page's script reads."""
        points = _on_map([spot.point for spot in self.spots])
        places = [
            {"point": point, "size": spot.size, "colour": self._colour(spot.value)}
            | {"title": spot.title, "lines": spot.lines, "links": spot.links}
            | ({"nodes": spot.nodes} if spot.nodes else {})
            for point, spot in zip(points, self.spots, strict=True)
        ]
        trails = [
            {"title": trail.title, "lines": trail.lines, "links": trail.links, "across": _on_map(trail.across)}
            | {"label": trail.shade.label, "colour": trail.shade.colour}
            for trail in self.trails
        ]
        return {
            "places": places,
            "trails": trails,
            "full": max([self.full, *(spot.size for spot in self.spots)]) or 1.0,
            "sizeTitle": self.size_title,
            "colourTitle": self.colour_title,
            "shades": [[shade.label, shade.colour] for shade in self.shades],
        }

    def _colour(self, value: float) -> str:
        return next(shade.colour for shade in self.shades if value <= shade.high)


def _on_map(points: Sequence[shapely.Point]) -> list[list[int]]:
    coordinates: list[list[int]] = to_map_coordinates(shapely.get_coordinates(list(points))).tolist()
    return coordinates
