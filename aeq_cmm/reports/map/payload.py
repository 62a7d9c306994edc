"""Packing arrays and scripts into a page that needs no other file. `assets/js/unpacking.js` unpacks the arrays."""

import base64
import json
import re
import string
import zlib
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import numpy as np
import shapely
from numpy.typing import ArrayLike

from aeq_cmm.common.arrays import Ints

WORLD = 2**28  # the map's coordinates are Web Mercator, in whole numbers up to this; one is 15 cm at the equator
# What may stand for itself in a data URL. Without "<", nothing in a module can end the element that holds it.
_UNESCAPED = " " + "".join(sign for sign in string.punctuation if sign not in "%#<")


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
    """Return the JavaScript as an import map that holds every module, since a page may not import from other files."""
    folder = files("aeq_cmm.reports").joinpath("assets/js")
    sources = {file.name: file.read_text("utf-8") for file in folder.iterdir() if file.name.endswith(".js")}
    urls = {name: _module_url(name, source) for name, source in sorted(sources.items())}
    return json.dumps({"imports": urls}, indent=0)


def _module_url(name: str, source: str) -> str:
    """Return a module as a data URL. A browser's errors still give its name and its line numbers.

    Indents and lines of comment are emptied to save room, so no string in a module may span lines.
    """
    code = re.sub(r"^ *(//.*)?", "", source, flags=re.MULTILINE)
    code = code.replace(' from "./', ' from "')  # a data URL has no folder, so modules go by their names in the map
    return "data:text/javascript," + quote(f"{code}//# sourceURL={name}", safe=_UNESCAPED)
