"""Arrays and scripts, as a page that needs no other file holds them. `assets/js/data.js` unpacks the arrays."""

import base64
import re
import zlib
from importlib.resources import files
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from aeq_cmm.engine.kernels import Ints

WORLD = 2**28  # the map's coordinates are Web Mercator, in whole numbers up to this; one is 15 cm at the equator
_SCRIPTS = ("data", "view", "bands", "labels", "tiles", "zones", "routes", "picture", "panel", "controls")


def packed(values: ArrayLike, kind: str = "Float32") -> dict[str, str]:
    """`kind` names a JavaScript typed array."""
    raw = np.ascontiguousarray(values, np.dtype(kind.lower()).newbyteorder("<")).tobytes()
    return {"packed": kind, "bytes": base64.b64encode(zlib.compress(raw)).decode()}


def on_map(degrees: Any) -> Ints:
    """[point, 2] from longitudes and latitudes."""
    east, north = np.reshape(degrees, (-1, 2)).T
    down = 0.5 - np.arcsinh(np.tan(np.radians(np.clip(north, -85, 85)))) / (2 * np.pi)
    return np.asarray(np.rint(np.column_stack([east / 360 + 0.5, down]) * WORLD), np.int64)


def packed_lines(lines: Any) -> dict[str, Any]:
    """Each point is stored as the step from the last, which packs far better."""
    west, south, east, north = shapely.total_bounds(lines) if len(lines) else np.zeros(4)
    tolerance = min(1e-5, 1e-5 * max(east - west, north - south))
    points, owner = shapely.get_coordinates(shapely.simplify(lines, tolerance), return_index=True)
    steps = np.diff(on_map(points), axis=0, prepend=0)
    return {"steps": packed(steps, "Int32"), "sizes": packed(np.bincount(owner, minlength=len(lines)), "Int32")}


def script() -> str:
    """The modules as one, since a page that is opened from a file may not import."""
    texts = (files("aeq_cmm.studies.views").joinpath(f"assets/js/{name}.js").read_text("utf-8") for name in _SCRIPTS)
    return re.sub(r"^(import .*\n|export )", "", "\n".join(texts), flags=re.MULTILINE)
