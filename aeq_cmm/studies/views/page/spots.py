"""Circles on the map, for counts and junctions. `assets/js/spots.js` draws them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import shapely

from aeq_cmm.studies.views.bands import Shade
from aeq_cmm.studies.views.page.packing import to_map_coordinates


class Spot(NamedTuple):
    """One circle."""

    point: shapely.Point
    size: float
    value: float  # which decides its shade
    title: str
    lines: list[str]  # its figures, as text
    links: list[int]  # the rows that it is about


class Spots(NamedTuple):
    """The circles of one measure, the largest first, so that none hides a smaller."""

    label: str
    size_title: str
    colour_title: str
    shades: Sequence[Shade]
    spots: Sequence[Spot]

    def data(self) -> dict[str, Any]:
        """Return them in the form that the page's script reads."""
        points = to_map_coordinates(shapely.get_coordinates([spot.point for spot in self.spots])).tolist()
        places = [
            {"point": point, "size": spot.size, "colour": self._colour(spot.value)}
            | {"title": spot.title, "lines": spot.lines, "links": spot.links}
            for point, spot in zip(points, self.spots, strict=True)
        ]
        return {
            "places": places,
            "full": max(spot.size for spot in self.spots) or 1.0,
            "sizeTitle": self.size_title,
            "colourTitle": self.colour_title,
            "shades": [[shade.label, shade.colour] for shade in self.shades],
        }

    def _colour(self, value: float) -> str:
        return next(shade.colour for shade in self.shades if value <= shade.high)
