"""Telling from its content what a file holds."""

import re
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

from aeq_cmm.common.errors import InputError
from aeq_cmm.importers.emme import is_emme
from aeq_cmm.importers.emme.contents import contents
from aeq_cmm.importers.layers import TABLE_SUFFIXES
from aeq_cmm.importers.visum import is_visum
from aeq_cmm.tables.dbf_text import dbf_headings
from aeq_cmm.tables.emme_matrices import is_emme_matrix
from aeq_cmm.tables.gis_files import layer_shapes, parquet_headings
from aeq_cmm.tables.headings import LINK_HEADINGS, NODE_HEADINGS
from aeq_cmm.tables.sheets import TOP_ROWS, heading
from aeq_cmm.tables.visum_matrices import is_visum_matrix
from aeq_cmm.tables.visum_names import table_name
from aeq_cmm.tables.visum_text import is_visum_text
from aeq_cmm.tables.workbooks import is_workbook

_START = 65_536  # bytes
_GIS_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".tab", ".mif")
_OF_A_ROAD = ("length", "time", "speed", "capacity", "lanes", "road_type")
_NAMED_AS_TRIPS = re.compile(r"demand|trip|matri[xc]|(^|[\W_])od([\W_\d]|$)")
_NAMED_AS_SKIMS = re.compile(r"skim")


class Format(StrEnum):
    """The formats of a network, as messages name them."""

    GIS = "GIS files or tables"
    GMNS = "GMNS files"
    TNTP = "TNTP files"
    VISUM = "Visum's files"
    EMME = "EMME's files"


def format_of(path: Path) -> Format:
    """Return the format of a file of links. One that shows no other is left to the reader of GIS files."""
    if _is_tntp_network(path):
        return Format.TNTP
    if is_visum(path):
        return Format.VISUM
    return Format.EMME if is_emme(path) else Format.GIS


def is_main_file(path: Path, kind: Format) -> bool:
    """Say whether one of a package's files is that of the links, from which its reader finds the others."""
    if kind is Format.EMME:
        found = contents(path)
        return found is not None and "links" in found.parts
    if kind is Format.VISUM and is_visum_text(_start(path)):
        tables = re.findall(r"(?m)^\$(\w+):", _start(path, size=-1))
        return "link" in map(table_name, tables)
    return kind is not Format.GIS


def is_gmns(folder: Path) -> bool:
    """Say whether a folder has the link and node tables of GMNS."""
    files = {path.name.casefold(): path for path in folder.iterdir()}
    link, node = (files.get(f"{name}.csv") or files.get(f"{name}s.csv") for name in ("link", "node"))
    if link is None or node is None:
        return False
    return "config.csv" in files or any("fromnodeid" in row for row in _heading_rows(link))


def holds_links(path: Path) -> bool:
    """Say whether a GIS file has lines, or a table has the ends of links and something else that a road has."""
    if path.suffix.lower() in _GIS_SUFFIXES:
        return any("LineString" in shape for shape in _shapes(path))
    for row in _heading_rows(path):
        keys = _keys(row, LINK_HEADINGS)
        if {"from_node", "to_node"} <= keys and (keys.intersection(_OF_A_ROAD) or "geometry" in row):
            return not _NAMED_AS_SKIMS.search(path.name.lower())
    return is_workbook(path) and "link" in path.stem.lower()


def holds_nodes(path: Path) -> bool:
    """Say whether a file is named for nodes, and has points or coordinates."""
    if not re.search("node|knoten", path.stem.lower()):
        return False
    if path.suffix.lower() in _GIS_SUFFIXES:
        return any("Point" in shape for shape in _shapes(path))
    has_places = (_keys(row, NODE_HEADINGS) >= {"x", "y"} or "geometry" in row for row in _heading_rows(path))
    return path.suffix.lower() == ".tntp" or is_workbook(path) or any(has_places)


def holds_trips(path: Path) -> bool:
    """Say whether a file is plainly demand: a matrix that is not named as a skim, or a table named for trips."""
    name, suffix = path.stem.lower(), path.suffix.lower()
    if _NAMED_AS_SKIMS.search(name):
        return False
    start = _start(path)
    if suffix in (".dmd", ".omx", ".aem") or is_visum_matrix(start) or is_emme_matrix(start):
        return True
    is_table = suffix in (*TABLE_SUFFIXES, ".parquet")
    return is_table and bool(_NAMED_AS_TRIPS.search(name)) and not holds_links(path)


def holds_tntp_trips(path: Path) -> bool:
    """Say whether a file is a trip table of TNTP."""
    return bool(re.search(r'(?im)^[\s"]*(<total od flow>|origin[ \t:]+\d)', _start(path)))


def _is_tntp_network(path: Path) -> bool:
    start = _start(path).lower()
    if re.search(r'(?m)^[\s"]*<(number of (links|nodes)|first thru node)>', start):
        return True
    is_named = path.suffix.lower() == ".tntp" and not re.search("node|flow|trip", path.stem.lower())
    return is_named and not holds_tntp_trips(path)


def _start(path: Path, size: int = _START) -> str:
    """Return the start of a file as text, well enough to see its ASCII in any encoding."""
    if path.is_dir():
        return ""
    with path.open("rb") as file:
        data = file.read(size)
    return data.replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", errors="ignore")


def _shapes(path: Path) -> list[str]:
    with suppress(InputError):  # A JSON file, for one, need not be a GIS file.
        return list(layer_shapes(path).values())
    return []


def _heading_rows(path: Path) -> list[set[str]]:
    """Return the rows that may be a table's header, with each cell in lower case and without underscores."""
    rows: list[list[str]] = []
    suffix = path.suffix.lower()
    with suppress(InputError):
        if suffix in (".parquet", ".geoparquet"):
            rows = [parquet_headings(path)]
        elif suffix == ".dbf":
            rows = [dbf_headings(path)]
        elif suffix in TABLE_SUFFIXES and not is_workbook(path):
            lines = [line for line in _start(path).split("\n") if line.strip()][:TOP_ROWS]
            rows = [re.split(r"[,;\t|]" if re.search(r"[,;\t|]", line) else " +", line) for line in lines]
    return [{heading(cell).replace("_", "") for cell in row} for row in rows]


def _keys(row: set[str], headings: dict[str, str]) -> set[str]:
    """Return the keys for which a row has a heading. That of one direction will do."""
    patterns = {key: re.compile(f"(ab)?({'|'.join(names.split())})(ab)?") for key, names in headings.items()}
    return {key for key, pattern in patterns.items() if any(map(pattern.fullmatch, row))}
