"""Making projects from `project_templates/`."""

import shutil
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from aeq_cmm.common.files import PathLike, shipped, template_names
from aeq_cmm.config.assignment_file import FILE_NAME
from aeq_cmm.config.choice_settings import choose
from aeq_cmm.config.starter import add_study_file
from aeq_cmm.host.installed import create_example
from aeq_cmm.importers.builder import build_project, creating, demand_matrix
from aeq_cmm.importers.coquimbo import complete_coquimbo
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.project.databases import connect_spatial
from aeq_cmm.project.demand_files import read_cores
from aeq_cmm.project.network import read_network
from aeq_cmm.runs.installation import add_procedures


def new_project(folder: PathLike, template: str = "sioux-falls") -> Path:
    """Make a project that is ready to run, in a new or empty folder.

    Args:
        folder: Where to make it.
        template: 'sioux-falls' or 'coquimbo', or one of the paper's networks: 'two-link', 'five-link', 'braess' or
            'grid'.

    Returns:
        The project's folder.

    Example:
        ```python
        aeq_cmm.new_project("small", "five-link")
        ```
    """
    name = choose("template", template, template_names())
    source = shipped("project_templates") / name
    with creating(folder) as draft:
        if name == "sioux-falls":
            create_example(draft, "sioux_falls")
        elif name == "coquimbo":
            create_example(draft, "coquimbo")
            complete_coquimbo(draft, pd.read_csv(source / "link_types.csv", comment="#"))
        else:
            links, nodes, trips = template_tables(name)
            zone_id = np.union1d(trips.origin, trips.destination)
            build_project(draft, links, nodes.set_index("node_id"), zone_id, demand_matrix(trips, zone_id))
        shutil.copyfile(source / FILE_NAME, draft / FILE_NAME)
        add_procedures(draft)
        add_study_file(draft, source)
    return Path(folder)


def template_tables(name: str) -> list[pd.DataFrame]:
    """Return the links, nodes and trips of one of the small template networks."""
    source = shipped("project_templates") / name
    return [pd.read_csv(source / f"{table}.csv", comment="#") for table in ("links", "nodes", "trips")]


def sioux_falls_tables() -> list[pd.DataFrame]:
    """Return the links, nodes and trips of Sioux Falls. The trips list every pair of different zones."""
    with TemporaryDirectory() as scratch:
        folder = new_project(Path(scratch, "project"))
        network, zone_id, _ = read_network(folder)
        demand = read_cores(folder / "matrices" / "demand.omx", ["matrix"], zone_id)[:, :, 0]
        with closing(connect_spatial(folder)) as connection:
            nodes = connection.execute("SELECT node_id, X(geometry), Y(geometry) FROM nodes").fetchall()
    links = by_direction(network)[["link_id", "a_node", "b_node", "free_flow_time", "capacity", "b", "power"]]
    origin, destination = np.nonzero(1 - np.eye(len(zone_id)))
    trips = {"origin": zone_id[origin], "destination": zone_id[destination], "trips": demand[origin, destination]}
    return [links, pd.DataFrame(nodes, columns=["node_id", "x", "y"]), pd.DataFrame(trips)]
