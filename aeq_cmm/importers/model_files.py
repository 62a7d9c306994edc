"""The files of one model: those that the user names, and those that are found in its folder."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few
from aeq_cmm.importers.foreign import foreign_format
from aeq_cmm.importers.formats import (
    Format,
    format_of,
    holds_links,
    holds_nodes,
    holds_tntp_trips,
    holds_trips,
    is_gmns,
    is_main_file,
)
from aeq_cmm.tables.dbf_text import part_of

_logger = logging.getLogger("aeq_cmm")


@dataclass(frozen=True)
class ModelFiles:
    """A network's file, or its folder in GMNS, and the files that go with it."""

    network: Path
    nodes: Path | None = None
    zones: Path | None = None
    connectors: Path | None = None
    modes: Path | None = None
    demand: Sequence[Path] = ()


def find_files(named: ModelFiles) -> tuple[Format, ModelFiles]:
    """Tell the format, and find the files that the user has left out. Each that is found is named in the log."""
    source = named.network
    if not source.exists():
        raise InputError(f"{source} does not exist. Name the network's file, or the folder that holds it.")
    if source.is_dir() and source.suffix.lower() != ".gdb":  # A geodatabase is a folder, and is read as one file.
        return _in_folder(named)
    if source.is_file() and (refusal := foreign_format(source)):
        raise InputError(refusal)
    if _is_gmns_links(named):
        return Format.GMNS, replace(named, network=source.parent, nodes=None)
    kind = format_of(source)
    if kind is Format.GIS and not holds_links(source) and (holds_tntp_trips(source) or holds_trips(source)):
        raise InputError(f"{source.name} holds trips. Name the network first, and give this as the demand (--demand).")
    return kind, _with_tntp_trips(named) if kind is Format.TNTP else named


def _is_gmns_links(named: ModelFiles) -> bool:
    """Say whether the user has named the link table of a GMNS folder, and no nodes from elsewhere."""
    links, nodes = named.network, named.nodes
    if links.name.casefold() not in ("link.csv", "links.csv") or not is_gmns(links.parent):
        return False
    is_beside = nodes is not None and nodes.resolve().parent == links.resolve().parent
    return nodes is None or (is_beside and nodes.name.casefold() in ("node.csv", "nodes.csv"))


def _in_folder(named: ModelFiles) -> tuple[Format, ModelFiles]:
    folder = named.network
    taken = {path.resolve() for path in (named.nodes, named.zones, named.connectors, named.modes) if path}
    taken |= {path.resolve() for path in named.demand}
    files = [path for path in _files_in(folder) if path.resolve() not in taken]
    if is_gmns(folder):
        kind, found = Format.GMNS, named
        has_trips = any(path.name.casefold() in ("demand.csv", "demands.csv") for path in files)
    else:
        kind, network = _one_network(folder, files)
        files.remove(network)
        found, has_trips = replace(named, network=network), False
    if kind in (Format.GIS, Format.TNTP) and named.nodes is None:
        found = replace(found, nodes=_only(files, holds_nodes, "nodes", "Name one with --nodes."))
    if kind is Format.TNTP:
        return kind, _with_tntp_trips(found)
    if named.demand or has_trips:
        return kind, found
    trips = _only(files, holds_trips, "demand", "Name one with --demand, or repeat that for a class from each.")
    return kind, replace(found, demand=[trips] if trips else [])


def _one_network(folder: Path, files: Sequence[Path]) -> tuple[Format, Path]:
    """Return a folder's network. A package's own format comes before other files that have lines."""
    refusals = {path: refusal for path in files if (refusal := foreign_format(path))}
    kinds = {path: format_of(path) for path in files if path not in refusals}
    native = [path for path, kind in kinds.items() if is_main_file(path, kind)]
    advice = "Name one of them in place of the folder."
    network = _only(native, bool, "network", advice) or _only(list(kinds), holds_links, "network", advice)
    if network is None:
        advice = "If one of its files has the links, name that in place of the folder."
        raise InputError(next(iter(refusals.values()), f"No network was found in {folder}. {advice}"))
    return kinds[network], network


def _with_tntp_trips(found: ModelFiles) -> ModelFiles:
    """Find the trips beside a TNTP network. Of several files, those that are named like the network come first."""
    if found.demand:
        return found
    network = found.network
    files = [path for path in _files_in(network.parent) if path != network and holds_tntp_trips(path)]
    stem = network.stem.casefold().removesuffix("net")
    alike = [path for path in files if path.stem.casefold().startswith(stem)]
    trips = _only(alike or files, bool, "demand", "Name one with --demand.")
    if trips is None:
        raise InputError(f"{network.name} is a TNTP network, and has no trip file beside it. Name one with --demand.")
    return replace(found, demand=[trips])


def _files_in(folder: Path) -> list[Path]:
    """Leave out hidden files, those with which an office program marks a file as open, and shapefiles' tables."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith((".", "~"))]
    return [path for path in files if not (path.suffix.lower() == ".dbf" and part_of(path, ".shp"))]


def _only(files: Sequence[Path], fits: Callable[[Path], bool], what: str, advice: str) -> Path | None:
    """Return the file that fits, or None if there is none. Several are refused."""
    fitting = [path for path in files if fits(path)]
    if len(fitting) > 1:
        names = first_few((path.name for path in fitting), len(fitting))
        raise InputError(f"{fitting[0].parent} has several files that could be the {what}: {names}. {advice}")
    if not fitting:
        return None
    _logger.info("%s is taken for the %s.", fitting[0].name, what)
    return fitting[0]
