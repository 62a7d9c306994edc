"""Setting up assignments and projects as a script would, beside either AequilibraE."""

import warnings
from typing import NamedTuple

import aeq_cmm  # before AequilibraE, for Pythons that cannot load SQLite extensions

# isort: split
import aequilibrae
import numpy as np
from aequilibrae import Project

BESIDE_2 = not hasattr(aequilibrae, "TrafficAssignment")
ALGORITHMS = ["cmm-sue", "mnp-sue", "mnl-sue", "c-logit-sue", "psl-sue"]

if BESIDE_2:
    from aequilibrae.examples import create_example
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.routing.network import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass
    from aequilibrae.traffic.vdf import builtin_vdfs
else:
    from aequilibrae import AequilibraeMatrix, Graph, TrafficAssignment, TrafficClass
    from aequilibrae.utils.create_example import create_example

__all__ = ["TrafficAssignment", "create_example"]


class Travellers(NamedTuple):
    """A class. Each core is an array, or trips by (origin, destination)."""

    name: str
    cores: dict
    mode: str = "c"
    blocked: bool = False
    pce: float = 1.0
    vot: float = 1.0
    toll: str | None = None
    toll_multiplier: float = 1.0
    skims: tuple = ()
    select: dict | None = None


class Solving(NamedTuple):
    """All else that a script says."""

    algorithm: str = "cmm-sue"
    rgap: float = 1e-8
    max_iter: int = 2000
    time: str = "time"
    vdf: str = "BPR"
    parameters: dict | None = None
    preload: object = None
    threads: int | None = None
    project: object = None
    kind: type | None = None


def open_project(folder):
    return Project.open(folder) if BESIDE_2 else Project.from_path(folder)


def run_procedure(project, name, **arguments):
    return (project.run[name] if BESIDE_2 else getattr(project.run, name))(**arguments)


def matrix_of(zones, **cores):
    zones, arrays = list(zones), {}
    for name, trips in cores.items():
        arrays[name] = np.zeros((len(zones), len(zones))) + (0.0 if isinstance(trips, dict) else trips)
        for (origin, destination), value in trips.items() if isinstance(trips, dict) else ():
            arrays[name][zones.index(origin), zones.index(destination)] = value
    if BESIDE_2:
        matrix = AequilibraeMatrix(index=np.array(zones))
        matrix.update(arrays)
        return matrix
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=list(cores), memory_only=True)
    matrix.index[:] = zones
    for name, trips in arrays.items():
        matrix.matrix[name][:] = trips
    matrix.computational_view(list(cores))
    return matrix


def graph_of(links, zones, mode="c"):
    """AequilibraE 1.7's."""
    graph = Graph()
    graph.network, graph.mode = links.drop(columns="modes", errors="ignore"), mode
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        graph.prepare_graph(np.array(zones, np.int64))
        if "modes" in links and len(closed := links.link_id[~links.modes.str.contains(mode)]):
            graph.exclude_links(closed.tolist())
    return graph


def assignment_of(links, zones, classes, algorithm="cmm-sue", **solving):
    """On a table of links, or on the network of `project` if `links` is None."""
    solving = Solving(algorithm, **solving)
    solving = solving._replace(
        parameters=solving.parameters or {"alpha": "b", "beta": "power"},
        kind=solving.kind or aeq_cmm.StochasticAssignment,
        threads=solving.threads or (0 if algorithm in ALGORITHMS else 1),  # stock threads crawl beside other tests
    )
    return (_beside_2 if BESIDE_2 else _beside_1)(links, zones, classes, solving)


def skims_of(assignment, name="car"):
    """A class's blended skims, by field."""
    skims = assignment.get_skim_results()[name]
    return skims.matrices if BESIDE_2 else skims.matrix


def congested_skims(assignment, fields=None, name="car"):
    skims = assignment.skim_congested(fields, return_matrices=True)[name]
    return skims.matrices if BESIDE_2 else skims.matrix


def _beside_2(links, zones, classes, solving):
    network = solving.project.road.build_network() if links is None else Network(links, centroids=np.array(zones))
    sources = []
    for own in classes:
        source = TrafficClass(
            name=own.name,
            mode=own.mode,
            cost=solving.time,
            demand=matrix_of(zones, **dict.fromkeys(own.cores, 0.0)),
            pce=own.pce,
            vot=own.vot,
            skimming=own.skims,
            fixed_cost_field=own.toll,
            fixed_cost_multiplier=own.toll_multiplier,
            select_link_sets=own.select or {},
            graph_options={"block_centroid_flows": own.blocked},
        )
        source.demand.update(matrix_of(zones, **own.cores))  # afterwards, so that unsound trips reach our checks
        sources.append(source)
    assignment = solving.kind(
        network=network,
        classes=sources,
        time_field=solving.time,
        capacity_field="capacity",
        vdf=builtin_vdfs()[solving.vdf.lower()] if isinstance(solving.vdf, str) else solving.vdf,
        name_mapping=solving.parameters,
        algorithm=solving.algorithm,
        preload=solving.preload,
        project=solving.project,
    )
    limits = {"maximum_iterations": solving.max_iter, "rgap": solving.rgap}
    system = assignment.parameters["system"] | {"cpus": solving.threads}
    assignment.parameters = assignment.parameters | {"assignment": {"equilibrium": limits}, "system": system}
    return assignment


def _beside_1(links, zones, classes, solving):
    sources = []
    for own in classes:
        if links is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                solving.project.network.build_graphs(modes=[own.mode])
            graph = solving.project.network.graphs[own.mode]
        else:
            graph = graph_of(links, zones, own.mode)
        if links is None or own.skims:
            graph.set_graph(solving.time)
            graph.set_skimming(list(own.skims))
        graph.set_blocked_centroid_flows(own.blocked)
        source = TrafficClass(own.name, graph, matrix_of(zones, **own.cores))
        source.set_pce(own.pce)
        source.set_vot(own.vot)
        if own.toll:
            source.set_fixed_cost(own.toll, own.toll_multiplier)
        if own.select:
            source.set_select_links(own.select)
        sources.append(source)
    assignment = solving.kind(solving.project)
    assignment.set_classes(sources)
    assignment.set_vdf(solving.vdf)
    assignment.set_vdf_parameters(solving.parameters)
    assignment.set_capacity_field("capacity")
    assignment.set_time_field(solving.time)
    assignment.max_iter, assignment.rgap_target = solving.max_iter, solving.rgap
    assignment.set_cores(solving.threads)
    if solving.preload is not None:
        assignment.add_preload(solving.preload)
    assignment.set_algorithm(solving.algorithm)
    return assignment
