"""Finding a model's tables, in one network file or in the files of an export, and naming their columns in English."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
from pyproj import CRS
from pyproj.exceptions import CRSError

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import joined
from aeq_cmm.importers.connectors import SHAPE
from aeq_cmm.importers.layers import load_layer
from aeq_cmm.importers.roads.mapping import ImportMapping
from aeq_cmm.importers.roads.source import logger
from aeq_cmm.tables.gis_files import layer_headings
from aeq_cmm.tables.sheets import heading
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.text import read_text
from aeq_cmm.tables.visum_names import REVERSE, attribute_name, table_spellings
from aeq_cmm.tables.visum_text import VisumText, is_visum_text
from aeq_cmm.tables.workbooks import is_workbook

_MAX_BYTES = 2_000_000_000
_JUNCTION = "no|[xy]coord|t0prt|capprt|controltype|(use)?methodimpatnode"
_WANTED = {  # by table, the columns that are read from a network file
    "version": "unit|filetype",
    "network": "unit|lefthandtraffic|projectiondefinition",
    "tsys": "code|name|type|pcu",
    "mode": "code|tsysset",
    "demandsegment": "code|mode|occupancyrate",
    "node": f"{_JUNCTION}|mainnodeno",
    "mainnode": _JUNCTION,
    "zone": "no|[xy]coord|shareprt(orig|dest)",
    "linktype": "no|name|tsysset|numlanes|capprt|v0prt|vmax_prtsys_.*",
    "link": r"no|(from|to)nodeno|name|typeno|tsysset|length|numlanes|capprt|v0prt|addval\d|toll_prtsys_.*|wktpoly",
    "linkpoly": "(from|to)nodeno|index|[xy]coord",
    "turn": "(from|via|to)nodeno|tsysset|capprt|t0prt",
    "mainturn": "(from|to)(cordon)?nodeno|tsysset|capprt|t0prt",
    "connector": "zoneno|nodeno|direction|tsysset|length|t0_tsys_.*",
}
_UNREAD = {  # tables that would move traffic
    "tollsystem": "area or matrix tolls",
    "restrictedtrafficarea": "restricted traffic areas",
    "linktimevaryingatt": "time-varying attributes of links",
    "turntimevaryingatt": "time-varying attributes of turns",
}
_TEXT_SUFFIXES = (".csv", ".txt", ".tsv")
_GIS_SUFFIXES = (".shp", ".dbf", ".geojson", ".json", ".gpkg")
_BETTER_FOR_ZONES = ["zone_centroid", "bezirk_schwerpunkt", "bezirksschwerpunkt"]  # than the zones' areas


@dataclass
class Files:
    """A model's tables, by their English names. One that is missing or has no rows is left out."""

    tables: dict[str, Table] = field(default_factory=dict)
    crs: Any = None

    def setting(self, name: str) -> str:
        """Return a value that holds for the whole network, or ''."""
        holders = (self.tables[key] for key in ("version", "network") if name in self.tables.get(key, ()))
        return next((str(table.text(name).iloc[0]) for table in holders), "")


def is_visum(path: Path) -> bool:
    """Say whether a file is Visum's text, or a table of links with Visum's headings."""
    start = _start(path)
    if is_visum_text(start):
        return True
    names = {attribute_name(cell) for cell in _headings(path, start)}
    return {"fromnodeno", "tonodeno"} <= names and bool({"tsysset", "capprt", "v0prt"} & names)


def _start(path: Path) -> str:
    """Return what is ASCII among a file's first characters, in whatever encoding."""
    try:
        with path.open("rb") as file:
            return file.read(20_000).replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", "ignore")
    except OSError:
        return ""


def _headings(path: Path, start: str) -> Collection[str]:
    """Return a file's headings, perhaps among other cells. A file that cannot be read is for its reader to explain."""
    try:
        if path.suffix.lower() in _GIS_SUFFIXES:
            return layer_headings(path)
        if start and is_workbook(path):
            return list(load_layer(path, None, "link").table.frame)
    except InputError:
        return []
    return re.split(r"[\t;,|\n]", start) if path.suffix.lower() in _TEXT_SUFFIXES else []


def read_files(links: Path, given: dict[str, Path | None], mapping: ImportMapping) -> Files:
    """Read the file of links. Other tables come from the files `given`, from that one, or from those beside it."""
    files = Files()
    named = {
        attribute_name(name)
        for columns in (mapping.links, mapping.nodes)
        for both in columns.values()
        for name in both or ()
    }
    _read_file(files, links, "link", mapping.links_layer, named)
    if files.setting("filetype").lower().startswith("trans"):
        raise InputError(f"{links.name} has only the changes to a network. In Visum, save the network as a .net file.")
    if "link" not in files.tables:
        raise InputError(f"{links.name} has no links. In Visum, save the whole network as a .net file.")
    for name in _WANTED:
        path = given.get(name)
        if path is None and name not in files.tables and (path := _beside(links, name)):
            logger.info("%s is read too.", path.name)
        if path is not None:
            files.tables.pop(name, None)
            _read_file(files, path, name, mapping.nodes_layer if name == "node" else None, named)
        if given.get(name) and name not in files.tables:
            raise InputError(f"{given[name]} has no {name}s.")
    files.crs = mapping.crs or (files.crs.to_string() if files.crs else _projection(files, links))
    return files


def _read_file(files: Files, path: Path, name: str, layer: str | None, named: set[str]) -> None:
    """Read the table `name`. Visum's text may have others too, which are taken if they are still lacking."""
    if not is_visum_text(_start(path)):
        table, shapes, files.crs = _layer(path, layer, name, files.crs)
        found = {name: replace(table, frame=table.frame.assign(**{SHAPE: shapes}))}
    else:
        text = VisumText(read_text(path, _MAX_BYTES), f"The file {path.name}")
        _warn_of_unread(text)
        is_list = sum(block.name in _WANTED and block.name != "version" for block in text.blocks) == 1
        own = {*named, *_user_defined(text)}
        tables = {
            key: text.table(key, _wanted(key, own, is_list=is_list)) for key in _WANTED if key not in files.tables
        }
        found = {key: table for key, table in tables.items() if table is not None}
    files.tables |= {key: table for key, table in found.items() if len(table.frame)}


def _warn_of_unread(text: VisumText) -> None:
    unread = {_UNREAD[block.name] for block in text.blocks if block.name in _UNREAD and any(text.lines(block))}
    if unread:
        logger.warning(
            "%s has %s, which are not read. If they matter to your period, set their tolls and bans on the links.",
            *(text.subject, joined(sorted(unread))),
        )


def _layer(path: Path, layer: str | None, name: str, crs: Any) -> tuple[Table, Any, Any]:
    table, shapes, own_crs = load_layer(path, layer, name, crs)
    columns = list(table.frame)
    if columns and (first := re.fullmatch(f"(?:{'|'.join(table_spellings(name))})_(.+)", columns[0])):
        # A pasted list starts with the table's name, as in $LINK:NO.
        columns[0] = first[1] if attribute_name(first[1]) not in map(attribute_name, columns) else columns[0]
    english = pd.Index(map(attribute_name, columns))
    table.frame = table.frame.set_axis(english, axis=1).loc[:, ~english.duplicated()]
    return table, shapes, own_crs or crs


def _wanted(table: str, own: set[str], *, is_list: bool) -> Callable[[str], bool]:
    """Choose a table's columns. A list of links has those that its maker chose, but a network file has hundreds."""

    def is_wanted(name: str) -> bool:
        bare = name.removeprefix(REVERSE)
        is_users = bool({name, bare, name.rpartition("_")[0]} & own) or f"{REVERSE}{name}" in own
        return bool(re.fullmatch(_WANTED[table], bare)) or (table in {"link", "node"} and (is_users or is_list))

    return is_wanted


def _user_defined(text: VisumText) -> set[str]:
    """Return the attributes that the user has added to the links."""
    name = next((block.name for block in text.blocks if "ATTID" in block.title.upper()), "")
    table = text.table(name, {"objid", "attid"}.__contains__)
    if table is None or "objid" not in table:
        return set()
    of_links = table.text("objid").str.lower().isin(table_spellings("link"))
    return set(map(attribute_name, table.text("attid")[of_links]))


def _beside(links: Path, name: str) -> Path | None:
    """Find a table's file by Visum's naming: NAME_node.shp goes with NAME_link.shp."""
    prefix = re.fullmatch(f"(.*?)(?:{'|'.join(table_spellings('link'))})s?", heading(links.stem))
    if prefix is None:
        return None
    suffixes = (links.suffix.lower(), ".shp", ".att", ".csv", ".txt", ".xlsx", ".geojson")
    present = {(heading(path.stem), path.suffix.lower()): path for path in sorted(links.parent.iterdir())}
    kinds = _BETTER_FOR_ZONES * (name == "zone") + table_spellings(name)
    keys = ((prefix[1] + kind + end, suffix) for kind in kinds for end in ("", "s", "e", "en") for suffix in suffixes)
    return next((present[key] for key in keys if key in present), None)


def _projection(files: Files, links: Path) -> str | None:
    definition = files.setting("projectiondefinition")
    try:
        return CRS(definition).to_string() if definition else None
    except CRSError:
        logger.warning("The projection in %s is not known, so it is left out. State one with --crs.", links.name)
        return None
