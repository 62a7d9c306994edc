"""Checking a project's model, and listing what looks wrong."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from aeq_cmm.assignment.solve import refuse_unsolvable
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import Faults, InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.config.assignment_file import FILE_NAME, Config
from aeq_cmm.host import installed
from aeq_cmm.inputs.links import Links, by_direction
from aeq_cmm.project.databases import require_spatialite
from aeq_cmm.project.folders import ProjectLike, ScenarioFolder, locate
from aeq_cmm.project.network import StoredNetwork
from aeq_cmm.runs.check.roads import Finding, check_overload, check_roads
from aeq_cmm.runs.check.zones import check_load, check_reach
from aeq_cmm.runs.inputs import class_demand, mode_letter
from aeq_cmm.runs.installation import guessed_config
from aeq_cmm.runs.named_files import NamedFiles
from aeq_cmm.runs.request import Request
from aeq_cmm.runs.scenario import scenario_in

_COLUMNS = {"kind": "str", "link_id": "Int64", "zone_id": "Int64", "detail": "str"}
_DUMMY_CAPACITY = 9_000  # a link at a zone with this much capacity, and more than twice the median, is a connector


class Check:
    """What looks wrong in a model. `check` makes it.

    Attributes:
        sentences: One for each fault that a run would refuse, and then one for each
            kind of finding, with the first few links or zones.
        findings: A row for each link or zone: kind, link_id or zone_id, detail, and a point to map it.
        files: The paths that were written to `output`.

    Example:
        ```python
        for sentence in aeq_cmm.check("town").sentences:
            print(sentence)
        ```
    """

    def __init__(self, sentences: list[str], findings: gpd.GeoDataFrame) -> None:
        self.sentences = sentences
        self.findings = findings
        self.files: list[Path] = []

    def summary(self) -> str:
        """Return the sentences as readable text."""
        return "\n".join(self.sentences) or "Nothing looks wrong."


def check_model(project: ProjectLike, config: PathLike | None = None, scenario: str | None = None) -> Check:
    """Do the work of `check`."""
    home = locate(project, scenario)
    network = _network(home)
    if config is None and not any((folder / FILE_NAME).exists() for folder in (home.root, home.path)):
        files = NamedFiles(home, home.root / FILE_NAME)
        files.config = guessed_config(home.path)
        return _check(network, files)
    files = NamedFiles(home, Path(config) if config else None)
    refusals = Faults()
    overload = []
    with refusals.collect():
        model = scenario_in(files, Request(overwrite=True))  # A result from an earlier run is no fault of the model.
        overload.append(check_overload(model.inputs))
        if not model.config.abilities.stochastic:
            installed.refuse_for_stock(model.inputs, model.settings)
        refuse_unsolvable(model.inputs, model.settings)
    return _check(network, files, refusals, overload)


def check_imported(folder: Path, *, has_demand: bool) -> Check:
    """List what looks wrong in a new project, without setting up a run, which may have to compile kernels."""
    home = locate(folder, None)
    return _check(_network(home), NamedFiles(home, None), reports_unread=has_demand)


def _network(home: ScenarioFolder) -> StoredNetwork:
    require_spatialite()
    network = StoredNetwork(home)
    if network.tables.links.empty:
        raise InputError("The network has no links.")
    return network


def _check(
    network: StoredNetwork,
    files: NamedFiles,
    refusals: Sequence[str] = (),
    more: Sequence[Finding] = (),
    *,
    reports_unread: bool = True,
) -> Check:
    """Look for findings. A run's `refusals` come first, and stand for anything that could not be read here."""
    unread = Faults()
    found = [finding for finding in (*_findings(network, files, unread), *more) if len(finding.details)]
    rows = [row for finding in found for row in _rows(finding, network)]
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "geometry"]).astype(_COLUMNS)
    faults = refusals or (unread if reports_unread else ())
    return Check([*dict.fromkeys(faults), *map(_sentence, found)], gpd.GeoDataFrame(table, crs=4326))


def _findings(network: StoredNetwork, files: NamedFiles, faults: Faults) -> Iterator[Finding]:
    """Run every check that the files allow. What cannot be read goes to `faults`."""
    config, zone_id = files.config, network.tables.zone_id
    links = _links(network, config, faults)
    is_used = np.zeros(len(links), bool)
    pce: Floats = np.zeros((len(zone_id), len(zone_id)))
    by_class: list[Finding] = []
    for name, block in config.traffic_classes.items():
        letter = mode_letter(name, block.network_mode, network.tables.modes, faults) or ""
        is_open = links.modes.str.contains(re.escape(letter)) & ~links.link_id.isin(block.excluded_links)
        is_used |= is_open.to_numpy(bool)
        trips = np.nan_to_num(class_demand(block, files, zone_id, faults).sum(axis=2))
        pce += block.pce * trips
        by_class += check_reach(links[is_open], zone_id, name, trips, blocked=block.blocked_centroid_flows)
    yield from check_roads(links[is_used], config.assignment.time_unit)
    yield from by_class
    yield check_load(links[is_used], zone_id, pce)


def _links(network: StoredNetwork, config: Config, faults: Faults) -> pd.DataFrame:
    """Return the links by direction, with the fields that `check_roads` reads."""
    fields = ["a_node", "b_node", "direction", "modes", "link_type", "distance", "geometry"]
    table = by_direction(network.links[fields].reset_index()).fillna({"modes": "", "link_type": ""})
    links = Links.of_network(network.tables.links, network.tables.zone_id)
    nowhere = np.zeros(len(links), bool)  # Text in a field of numbers is then read as empty.
    block = config.assignment
    for name, field in (("time", block.time_field), ("capacity", block.capacity_field)):
        table[name] = 1.0  # which stays if there is no such field
        with faults.collect():
            table[name] = links.field(field, name, nowhere)
    for name, field in (("lanes", "lanes"), ("length_field", "length")):
        table[name] = np.nan
        with suppress(InputError):
            table[name] = links.field(field, name, nowhere)
    at_zone = table.a_node.isin(links.zone_id) | table.b_node.isin(links.zone_id)
    is_dummy = (table.time == 0) | (table.capacity > max(_DUMMY_CAPACITY, 2 * table.capacity.median()))
    is_blocked = all(user_class.blocked_centroid_flows for user_class in config.traffic_classes.values())
    is_like_one = at_zone & (is_blocked | (is_dummy & (not at_zone.all())))
    table["is_connector"] = table.link_type.astype(str).str.contains("connector") | is_like_one
    return table[table.a_node != table.b_node].astype({"distance": float})


def _sentence(finding: Finding) -> str:
    details = finding.details
    examples = first_few((f"{each} ({detail})" for each, detail in details.items()), len(details))
    noun = "zone" if finding.of_zones else "link"
    return f"{counted(len(details), noun)} {finding.what}: {examples}. {finding.advice}"


def _rows(finding: Finding, network: StoredNetwork) -> Iterator[tuple[object, ...]]:
    ids = finding.details.index
    if finding.of_zones:
        points = network.nodes[ids].to_numpy()
    else:
        points = shapely.line_interpolate_point(network.links.geometry[ids].to_numpy(), 0.5, normalized=True)
    for each, detail, point in zip(ids, finding.details, points, strict=True):
        yield finding.kind, None if finding.of_zones else each, each if finding.of_zones else None, detail, point
