"""Small real AequilibraE models, and ways to drive the product as a user does."""

import logging
import subprocess
import sys
import warnings
from contextlib import closing, contextmanager
from pathlib import Path

import aeq_cmm  # before AequilibraE and sqlite3, for Pythons that cannot load SQLite extensions

# isort: split
import sqlite3

import numpy as np
import pandas as pd
import yaml
from aequilibrae import AequilibraeMatrix, Graph, Project, TrafficClass
from click.testing import CliRunner

from aeq_cmm.cli import main

ROOT = Path(__file__).parent.parent
ALGORITHMS = ["cmm-sue", "mnp-sue", "mnl-sue", "c-logit-sue", "psl-sue"]
GENERATORS = ["k-shortest", "link-penalty", "bfsle", "fewest-links", "sampled"]
NASTY = """Rue d'Été "x" </script><img src=x onerror=alert(1)> &amp;"""
DOUBLED = (  # a link 6 on the line of another, in a small template
    "INSERT INTO links (link_id, a_node, b_node, direction, modes, link_type, capacity_ab, free_flow_time, b, power, "
    "variance, geometry) SELECT 6, a_node, b_node, 1, modes, link_type, {capacity}, 1.001 * free_flow_time, {b}, 4, "
    "variance, geometry FROM links WHERE link_id = {link}"
)
DIAMOND = [(1, 3, 4.0), (3, 2, 5.0), (1, 4, 5.0), (4, 2, 4.5), (3, 4, 0.5)]  # zones 1 and 2; three routes


def links_of(rows, **fields):
    """One-way links from (a_node, b_node, time), numbered from 1."""
    links = pd.DataFrame(rows, columns=["a_node", "b_node", "time"]).astype({"time": float})
    defaults = {"link_id": links.index + 1, "direction": 1, "capacity": 100.0, "b": 0.15, "power": 4.0}
    return links.assign(**defaults | fields)


def graph_of(links, zones, blocked=False):
    graph = Graph()
    graph.network = links.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        graph.prepare_graph(np.array(zones, np.int64))
    graph.set_blocked_centroid_flows(blocked)
    return graph


def matrix_of(zones, **cores):
    """Each core is an array, or trips by (origin, destination)."""
    matrix, zones = AequilibraeMatrix(), list(zones)
    matrix.create_empty(zones=len(zones), matrix_names=list(cores), memory_only=True)
    matrix.index[:] = zones
    for name, trips in cores.items():
        matrix.matrix[name][:] = 0.0 if isinstance(trips, dict) else trips
        for (origin, destination), value in trips.items() if isinstance(trips, dict) else ():
            matrix.matrix[name][zones.index(origin), zones.index(destination)] = value
    matrix.computational_view(list(cores))
    return matrix


def assignment_of(classes, algorithm="cmm-sue", *, time="time", rgap=1e-8, project=None, kind=None):
    assignment = (kind or aeq_cmm.StochasticAssignment)(project)
    assignment.set_classes(classes)
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field(time)
    assignment.max_iter, assignment.rgap_target = 2000, rgap
    if algorithm not in ALGORITHMS:
        assignment.set_cores(1)  # stock threads crawl while other tests use the cores
    assignment.set_algorithm(algorithm)
    return assignment


def small(links, trips, algorithm="cmm-sue", *, zones=None, blocked=False, rgap=1e-8):
    """An assignment of the class 'car' in memory."""
    links = links if isinstance(links, pd.DataFrame) else links_of(links)
    zones = sorted({zone for pair in trips for zone in pair}) if zones is None else zones
    cars = TrafficClass("car", graph_of(links, zones, blocked), matrix_of(zones, car=trips))
    return assignment_of([cars], algorithm, rgap=rgap)


def solved(assignment):
    assignment.execute()
    assert assignment.converged
    return assignment


def random_city(seed, side=4, zones=5):
    """A street grid with two-way, one-way and parallel links in shuffled order, its zones, and their trips."""
    random = np.random.default_rng(seed)
    node = random.permutation(side * side).reshape(side, side) + 1
    ends = [*zip(node[:, :-1].flat, node[:, 1:].flat, strict=True), *zip(node[:-1].flat, node[1:].flat, strict=True)]
    extra = [tuple(random.choice(node.ravel(), 2, replace=False)) for _ in range(side)] + ends[:2]
    count = len(ends) + len(extra)
    links = links_of(
        [(a, b, random.uniform(1, 10)) for a, b in ends + extra],
        link_id=random.permutation(count) * 3 + 1,
        direction=[0] * len(ends) + random.choice([1, -1], len(extra)).tolist(),
        capacity=random.uniform(50, 150, count),
        toll=random.uniform(0, 3, count) * (random.random(count) < 0.3),
        length=random.uniform(1, 5, count),
    )
    return links, list(range(1, zones + 1)), random.uniform(5, 60, (zones, zones)) * (1 - np.eye(zones))


def city(seed=0, algorithm="cmm-sue", rgap=1e-8, **size):
    links, zones, trips = random_city(seed, **size)
    return small(links, trips, algorithm, zones=zones, rgap=rgap)


def signed(table, ab, ba):
    """Two columns of a table by link_id as one series, with negative ids for BA."""
    return pd.concat([table[ab], table[ba].set_axis(-table.index.to_numpy(np.int64))]).fillna(0.0)


def flows(assignment, stem="PCE"):
    ends = ("AB", "BA") if stem[0].isupper() else ("ab", "ba")
    return signed(assignment.results().sort_index(), *(f"{stem}_{end}" for end in ends))


def distance(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


@contextmanager
def open_project(folder):
    project = Project.from_path(folder)
    try:
        yield project
    finally:
        project.close()


def project_assignment(project, algorithm="cmm-sue", rgap=1e-8, kind=None):
    """Sioux Falls, set up as AequilibraE's manual does."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        project.network.build_graphs(modes=["c"])
    graph, demand = project.network.graphs["c"], project.matrices.get_matrix("demand_omx")
    graph.set_graph("free_flow_time")
    graph.set_blocked_centroid_flows(False)
    demand.computational_view(["matrix"])
    cars = TrafficClass("car", graph, demand)
    return assignment_of([cars], algorithm, time="free_flow_time", rgap=rgap, project=project, kind=kind)


def sql(folder, query, *values):
    """Run a statement on a project's network, as QGIS would, with its triggers."""
    with open_project(folder) as project, project.db_connection as connection:
        return connection.execute(query, values).fetchall()


def saved(folder, name="base"):
    with closing(sqlite3.connect(Path(folder, "results_database.sqlite"))) as connection:
        cursor = connection.execute(f'SELECT * FROM "{name}"')
        return pd.DataFrame(cursor.fetchall(), columns=[c[0] for c in cursor.description]).set_index("link_id")


@contextmanager
def editing(folder):
    """The project's assignment file as a dict, and its first class's block. It is written back afterwards."""
    path = Path(folder, "aeq_cmm.yml")
    config = yaml.safe_load(path.read_text(encoding="utf-8"))
    yield config, next(iter(config["traffic_classes"][0].values()))
    path.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")


def ask(folder, **keys):
    """Set keys of the block `assignment`."""
    with editing(folder) as (config, _):
        config["assignment"] |= keys


def tables(folder):
    """The names of a project's stored results, which must be the listed ones."""
    with closing(sqlite3.connect(folder / "results_database.sqlite")) as connection:
        stored = {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    assert stored == {name for (name,) in sql(folder, "SELECT table_name FROM results")}
    return stored


def add_scenario(folder, name, *statements):
    with open_project(folder) as project:
        project.clone_scenario(name)
        project.use_scenario(name)
        with project.db_connection as connection:
            for statement in statements:
                connection.execute(statement)
        project.use_scenario("root")


@contextmanager
def at_iteration(number, action):
    """Do something in mid-solve."""
    logger = logging.getLogger("aeq_cmm")
    level, watcher = logger.level, logging.StreamHandler()
    watcher.addFilter(lambda record: record.getMessage().startswith(f"Iteration {number}:") and action() and False)
    logger.setLevel(logging.INFO)
    logger.addHandler(watcher)
    try:
        yield
    finally:
        logger.removeHandler(watcher)
        logger.setLevel(level)


def cli(*arguments, status=0):
    """What the command prints. Any traceback fails the test."""
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def python(*arguments, status=0, **options):
    """What a separate Python prints."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=False, **options)
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr
