"""The formats that are known and not read, and what to export in their place."""

import gzip
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from zlib import error as ZlibError  # noqa: N812

_START = 4096  # bytes
_FROM_VISUM = "In Visum, save the network as a .net file and the demand as a .dmd file, and import those."
_FROM_EMME = "In EMME, export the base network, modes, turns, extra attributes and matrices as batch files."
_AS_SHAPEFILES = "export the links and nodes as shapefiles, and the matrix as CSV or OMX."
_WITH_OSMNX = "and save it with osmnx.save_graph_geopackage. Then import the GeoPackage."


class _Foreign(NamedTuple):
    what: str
    advice: str
    name: str  # the pattern of the file's name, in lower case
    start: bytes = b""  # a pattern that is somewhere near the start of the file


_BINARY = rb"(?s)\A(?!\xff\xfe|\xfe\xff|.\x00.\x00.\x00[^\x00]|\x00.\x00.\x00[^\x00]).*\x00"  # and not UTF-16
_KNOWN = (
    _Foreign("a Visum version file", _FROM_VISUM, r".*\.ver"),
    _Foreign("an EMME database or project", _FROM_EMME, r"emmebank|emme2ban|.*\.emp"),
    _Foreign("an EMME network package", "It is a zip file: unpack it, and import its base.211.", r".*\.nwp"),
    _Foreign("a binary network of Cube or TransCAD", f"In that package, {_AS_SHAPEFILES}", r".*\.net", _BINARY),
    _Foreign("a TransCAD geographic file", f"In TransCAD, {_AS_SHAPEFILES}", r".*\.(dbd|cdf)"),
    _Foreign("a SATURN network", f"From SATURN, {_AS_SHAPEFILES}", r".*\.uf[ns]"),
    _Foreign("a SATURN network", f"From SATURN, {_AS_SHAPEFILES}", r".*\.dat", rb"(?im)^\s*&(param|option)\b"),
    _Foreign("an Aimsun model", f"In Aimsun, {_AS_SHAPEFILES}", r".*\.ang"),
    _Foreign("a Vissim network", f"Open it in Visum, or use the model that it came from. {_FROM_VISUM}", r".*\.inpx"),
    _Foreign(
        "a SUMO network",
        "Convert its edges to GeoJSON with SUMO's net2geojson.py, give them their from and to nodes, and import that.",
        r".*\.xml(\.gz)?",
        rb"<net[\s>]",
    ),
    _Foreign(
        "a MATSim network",
        "Write its links and nodes as two CSV files, as matsim-tools can, and import those.",
        r".*\.xml(\.gz)?",
        rb"<network[\s>]",
    ),
    _Foreign("raw OpenStreetMap data", f"Make a graph of it in OSMnx, {_WITH_OSMNX}", r".*\.(osm(\.\w+)?|pbf|o5m)"),
    _Foreign("raw OpenStreetMap data", f"Make a graph of it in OSMnx, {_WITH_OSMNX}", r".*\.xml", rb"<osm[\s>]"),
    _Foreign("a GraphML file", f"Load it in OSMnx, {_WITH_OSMNX}", r".*", rb"<graphml[\s>]"),
    _Foreign(
        "the database of an AequilibraE project",
        "That needs no import. Give its folder to 'aeq-cmm install', or to 'Prepare an existing project' in QGIS.",
        r"project_database\.sqlite",
    ),
)


def foreign_format(path: Path) -> str | None:
    """Return sentences that name a file's format and say what to do, if it is one that is known and not read."""
    start = _start(path)
    for known in _KNOWN:
        if re.fullmatch(known.name, path.name.lower()) and re.search(known.start, start):
            return f"{path.name} is {known.what}, which cannot be imported as it is. {known.advice}"
    return None


def _start(path: Path) -> bytes:
    with suppress(gzip.BadGzipFile, EOFError, ZlibError), gzip.open(path) as packed:
        return packed.read(_START)
    with path.open("rb") as file:
        return file.read(_START)
