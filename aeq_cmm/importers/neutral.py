"""The network that every importer makes, and the one way from it to a project."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.wording import amount, counted
from aeq_cmm.config.assignment_file import FILE_NAME
from aeq_cmm.config.starter import Starter, add_study_file, starter_text
from aeq_cmm.importers.builder import TRUCK_LETTER, TRUCK_MODE, add_demand, build_project, editing_in_bulk
from aeq_cmm.runs.installation import add_procedures
from aeq_cmm.tables.csv_files import write_csv

MAPPING_FILE = "mapping.yml"
_TURNS_FILE = "turns.csv"


class NeutralNetwork(NamedTuple):
    """A model in the project's own terms, whatever files it came from. `build_project` describes the tables."""

    links: pd.DataFrame
    nodes: pd.DataFrame
    zone_id: Ints
    demand: Mapping[str, Floats]  # by core
    starter: Starter
    modes: Mapping[str, str] | None = None
    turns: pd.DataFrame | None = None  # as a turn table
    mapping: str | None = None  # the text of the mapping by which it was read
    drives_on_left: bool = False

    def __str__(self) -> str:
        trips = amount(sum(core.sum() for core in self.demand.values()))
        return f"{counted(len(self.links), 'link')}, {counted(len(self.zone_id), 'zone')} and {trips} trips"


def write_project(folder: Path, network: NeutralNetwork) -> None:
    """Write a project that is ready to run. It has a mode for trucks and a field for tolls, whatever its files had."""
    links = network.links if "modes" in network.links else network.links.assign(modes=f"c{TRUCK_LETTER}")
    if links.filter(["toll", "toll_ab"]).empty:
        links = links.assign(toll=0.0)
    modes = {**(network.modes or {}), TRUCK_MODE: TRUCK_LETTER}
    build_project(folder, links, network.nodes, network.zone_id, None, modes=modes)
    if network.demand:
        add_demand(folder, network.zone_id, network.demand, "Trips between zones")
    if network.drives_on_left:
        with editing_in_bulk(folder) as connection:
            connection.execute("UPDATE about SET infovalue = 'left' WHERE infoname = 'driving_side'")
    starter = network.starter
    if network.turns is not None and len(network.turns):
        starter = starter._replace(turns=write_csv(folder / _TURNS_FILE, network.turns).name)
    (folder / FILE_NAME).write_text(starter_text(starter), encoding="utf-8")
    if network.mapping:
        (folder / MAPPING_FILE).write_text(network.mapping, encoding="utf-8")
    add_procedures(folder)
    add_study_file(folder)
