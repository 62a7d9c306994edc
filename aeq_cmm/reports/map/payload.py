"""Packing arrays and scripts into a page that needs no other file. `assets/js/data.js` unpacks the arrays."""

import base64
import re
import zlib
from importlib.resources import files
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from aeq_cmm.common.arrays import Ints

WORLD = 2**28  # the map's coordinates are Web Mercator, in whole numbers up to this; one is 15 cm at the equator
_SCRIPTS = (  # each comes after those that it imports
    *("data", "view", "bands", "labels", "legend", "tiles", "changes", "spots", "zones", "routes", "picture"),
    *("panel", "pairs", "users", "search", "picking", "saving", "controls"),
)


def packed(values: ArrayLike, kind: str = "Float32") -> dict[str, str]:
    """Return an array as compressed base64 text. `kind` names the JavaScript typed array that it will become."""
    raw = np.ascontiguousarray(values, np.dtype(kind.lower()).newbyteorder("<")).tobytes()
    return {"packed": kind, "bytes": base64.b64encode(zlib.compress(raw, level=4)).decode()}


def to_map_coordinates(degrees: Any) -> Ints:
    """Convert longitudes and latitudes to the map's coordinates, with one row for each point."""
    east, north = np.reshape(degrees, (-1, 2)).T
    down = 0.5 - np.arcsinh(np.tan(np.radians(np.clip(north, -85, 85)))) / (2 * np.pi)
    return np.asarray(np.rint(np.column_stack([east / 360 + 0.5, down]) * WORLD), np.int64)


def packed_lines(lines: Any) -> dict[str, Any]:
    """Simplify and pack lines. Each point is stored as the step from the previous one, which compresses far better."""
    west, south, east, north = shapely.total_bounds(lines) if len(lines) else np.zeros(4)
    tolerance = min(1e-5, 1e-5 * max(east - west, north - south))
    points, line_of_point = shapely.get_coordinates(shapely.simplify(lines, tolerance), return_index=True)
    steps = np.diff(to_map_coordinates(points), axis=0, prepend=0)
    return {"steps": packed(steps, "Int32"), "sizes": packed(np.bincount(line_of_point, minlength=len(lines)), "Int32")}


def script() -> str:
    """Return the JavaScript modules as one script, since a page that is opened from a file may not import modules."""
    texts = (files("aeq_cmm.reports").joinpath(f"assets/js/{name}.js").read_text("utf-8") for name in _SCRIPTS)
    return re.sub(r"^(import .*\n|export )", "", "\n".join(texts), flags=re.MULTILINE)
