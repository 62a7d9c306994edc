"""Handing a model's files to the reader of their format."""

from pathlib import Path
from typing import NamedTuple

from aeq_cmm.common.errors import InputError, refuse
from aeq_cmm.common.units import METRES, unit_named
from aeq_cmm.common.wording import joined
from aeq_cmm.importers.connectors import with_connectors
from aeq_cmm.importers.emme import read_emme
from aeq_cmm.importers.formats import Format
from aeq_cmm.importers.gis import read_gis, warn_of_missing_connectors
from aeq_cmm.importers.gmns import read_gmns
from aeq_cmm.importers.model_files import ModelFiles, find_files
from aeq_cmm.importers.neutral import NeutralNetwork
from aeq_cmm.importers.roads.mapping import read_mapping
from aeq_cmm.importers.roads.network import neutral_network
from aeq_cmm.importers.roads.source import Source
from aeq_cmm.importers.tntp.network import read_tntp
from aeq_cmm.importers.visum import read_visum

_FORMATS_OF_OPTION = {  # Every format takes the options that are not here.
    "nodes": (Format.GIS, Format.TNTP, Format.VISUM, Format.EMME),
    "zones": (Format.GIS, Format.VISUM),
    "connectors": (Format.GIS, Format.VISUM),
    "modes": (Format.EMME,),
    "mapping": (Format.GIS, Format.GMNS, Format.VISUM, Format.EMME),
    "distance_weight": (Format.TNTP,),
    "toll_weight": (Format.TNTP,),
}


class Options(NamedTuple):
    """What the user says of the files. `import_network` describes each."""

    mapping: Path | None = None
    crs: str | None = None
    length_unit: str | None = None
    distance_weight: float | None = None
    toll_weight: float | None = None


def read_model(named: ModelFiles, options: Options) -> NeutralNetwork:
    """Read a model in whichever format it is."""
    kind, files = find_files(named)
    given = vars(files) | options._asdict()
    faults = [
        f"--{name.replace('_', '-')} cannot be used with {kind}, only with {joined(kinds)}. Leave it out."
        for name, kinds in _FORMATS_OF_OPTION.items()
        if given[name] is not None and kind not in kinds
    ]
    refuse(faults)
    if kind is not Format.TNTP:
        return neutral_network(_source(kind, files, options))
    if len(files.demand) > 1:
        raise InputError("A TNTP network takes one trip file. Name only one with --demand.")
    weights = options.distance_weight, options.toll_weight
    return read_tntp(files.network, files.demand[0], files.nodes, options.crs, weights, _length_unit(options))


def read_as_released(kind: Format, files: ModelFiles, options: Options) -> NeutralNetwork:
    """Read a model for the command of one format, whose projects keep the mode letters that they have always had."""
    source = _source(kind, files, options)
    source.keeps_released_letters = True
    return neutral_network(source)


def _source(kind: Format, files: ModelFiles, options: Options) -> Source:
    crs = options.crs and str(options.crs)
    mapping = read_mapping(options.mapping).changed(length_unit=_length_unit(options), crs=crs)
    if kind is Format.GMNS:
        return read_gmns(files.network, files.demand, mapping)
    if kind is Format.EMME:
        return read_emme(files.network, nodes=files.nodes, modes=files.modes, demand=files.demand, mapping=mapping)
    if kind is Format.VISUM:
        others = {"nodes": files.nodes, "zones": files.zones, "connectors": files.connectors}
        return read_visum(files.network, **others, demand=files.demand, mapping=mapping)
    if files.zones and not files.connectors:
        raise InputError("Zones need connectors to join them to the nodes. Name their file too (--connectors).")
    source = read_gis(files.network, files.nodes, files.demand, mapping)
    if files.connectors:
        return with_connectors(source, files.zones, files.connectors)
    warn_of_missing_connectors(source)
    return source


def _length_unit(options: Options) -> str | None:
    return unit_named(options.length_unit, METRES, "length") if options.length_unit else None
