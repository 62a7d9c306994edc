"""Making projects from `project_templates/`."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from aequilibrae.utils.create_example import create_example

from aeq_cmm.errors import InputError
from aeq_cmm.formats.config import FILE_NAME
from aeq_cmm.host import graphs
from aeq_cmm.host.assignment import StochasticAssignment
from aeq_cmm.host.builder import build_project, demand_matrix
from aeq_cmm.host.coquimbo import complete_coquimbo
from aeq_cmm.host.install import add_procedures
from aeq_cmm.host.matrices import read_cores
from aeq_cmm.host.projects import DATABASE, PathLike, creating, opened
from aeq_cmm.host.runs import run
from aeq_cmm.resources import shipped, template_names
from aeq_cmm.settings import choose

_DEMO_MARK = ".aeq_cmm_demo"


def new_project(folder: PathLike, template: str = "sioux-falls") -> Path:
    """Make a project that is ready to run, in a new or empty folder."""
    name = choose("template", template, template_names())
    source = shipped("project_templates") / name
    with creating(folder) as draft:
        if name == "sioux-falls":
            create_example(draft, "sioux_falls")
        elif name == "coquimbo":
            complete_coquimbo(create_example(draft, "coquimbo"), pd.read_csv(source / "link_types.csv", comment="#"))
        else:
            links, nodes, trips = template_tables(name)
            zone_id = np.union1d(trips.origin, trips.destination)
            build_project(draft, links, nodes.set_index("node_id"), zone_id, demand_matrix(trips, zone_id))
        shutil.copyfile(source / FILE_NAME, draft / FILE_NAME)
        add_procedures(draft)
    return Path(folder)


def template_tables(name: str) -> list[pd.DataFrame]:
    """The links, nodes and trips of one of the small networks."""
    source = shipped("project_templates") / name
    return [pd.read_csv(source / f"{table}.csv", comment="#") for table in ("links", "nodes", "trips")]


def sioux_falls_tables() -> list[pd.DataFrame]:
    """As `template_tables`. The trips list every pair of different zones."""
    with TemporaryDirectory() as scratch, opened(new_project(Path(scratch, "project"))) as project:
        network, zone_id, _ = graphs.read_network(project)
        demand = read_cores(Path(project.project_base_path, "matrices", "demand.omx"), ["matrix"], zone_id)[0]
        nodes = project.network.nodes.data
    links = graphs.by_direction(network)[["link_id", "a_node", "b_node", "free_flow_time", "capacity", "b", "power"]]
    origin, destination = np.nonzero(1 - np.eye(len(zone_id)))
    trips = {"origin": zone_id[origin], "destination": zone_id[destination], "trips": demand[origin, destination]}
    positions = {"node_id": nodes.node_id, "x": nodes.geometry.x, "y": nodes.geometry.y}
    return [links, pd.DataFrame(positions), pd.DataFrame(trips)]


def demo(folder: PathLike) -> dict[str, StochasticAssignment]:
    """Make the Sioux Falls project, and run and save CMM-SUE and MNP-SUE. Returns them by result name.

    In the folder of an earlier demo, it replaces that demo's results. It touches no other project.
    """
    mark = Path(folder, _DEMO_MARK)
    if not mark.exists():
        if Path(folder, DATABASE).exists():
            raise InputError(f"{folder} holds a project that is not the demo's. Choose a new folder.")
        new_project(folder)
        mark.touch()
    algorithms = {"cmm_sue": "cmm-sue", "mnp_sue": "mnp-sue"}
    return {name: run(folder, algorithm=algorithm, name=name, overwrite=True) for name, algorithm in algorithms.items()}
