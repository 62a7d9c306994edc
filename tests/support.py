"""Small real AequilibraE models, and ways to drive the product as a user does."""

import logging
import os
import re
import shutil
import subprocess
import sys
import textwrap
from contextlib import closing, contextmanager
from pathlib import Path

import aeq_cmm  # before AequilibraE and sqlite3, for Pythons that cannot load SQLite extensions

# isort: split
import sqlite3

import numpy as np
import openmatrix
import pandas as pd
import pytest
import yaml
from aequilibrae.utils.spatialite_utils import connect_spatialite
from click.testing import CliRunner

from aeq_cmm.cli import main

import building
from building import BESIDE_2, Travellers, assignment_of

ROOT = Path(__file__).parent.parent
AEQUILIBRAE_1 = Path(sys.prefix, "aequilibrae-1.7")  # `dev.py` installs it here, beside the environment's own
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


def small(links, trips, algorithm="cmm-sue", *, zones=None, **options):
    """An assignment of the class 'car' in memory. The options are fields of `Travellers` or of `Solving`."""
    if links is not None and not isinstance(links, pd.DataFrame):
        links = links_of(links)
    zones = sorted({zone for pair in trips for zone in pair}) if zones is None else zones
    own = {name: options.pop(name) for name in Travellers._fields if name in options}
    return assignment_of(
        links, zones, [Travellers(**{"name": "car", "cores": {"car": trips}} | own)], algorithm, **options
    )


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


def city(seed=0, algorithm="cmm-sue", rgap=1e-8, *, side=4, zones=5, scale=1.0, **options):
    links, zone_ids, trips = random_city(seed, side, zones)
    return small(links, scale * trips, algorithm, zones=zone_ids, rgap=rgap, **options)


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
    project = building.open_project(folder)
    try:
        yield project
    finally:
        project.close()


def project_assignment(project, algorithm="cmm-sue", rgap=1e-8, kind=None, links=None, **options):
    """Sioux Falls, on the project's network unless other links are given."""
    with openmatrix.open_file(Path(project.project_base_path, "matrices", "demand.omx")) as demand:
        cores = {"matrix": np.array(demand["matrix"])}
    options = {"time": "free_flow_time", "rgap": rgap, "project": project, "kind": kind, "cores": cores} | options
    return small(links, None, algorithm, zones=range(1, 25), **options)


def released_project(release, tmp_path):
    """The project that a release stored."""
    shutil.unpack_archive(ROOT / "tests" / "released" / f"project_{release}.zip", tmp_path / "stored")
    return tmp_path / "stored"


def links_table(folder):
    """A project's links, as a table."""
    with closing(sqlite3.connect(Path(folder, "project_database.sqlite"))) as connection:
        fields = "link_id, a_node, b_node, direction, capacity_ab, capacity_ba, free_flow_time, b, power, distance"
        return pd.read_sql(f"SELECT {fields} FROM links", connection).astype({"capacity_ba": float})


def is_upgraded(folder):
    """Whether a project is in AequilibraE 2's schema."""
    with closing(sqlite3.connect(Path(folder, "project_database.sqlite"))) as connection:
        return connection.execute("PRAGMA user_version").fetchone() == (1,)


def sql(folder, query, *values):
    """Run a statement on a project as QGIS would, with its triggers. The table `results` is wherever it is kept."""
    about_results = is_upgraded(folder) and re.search(r"(FROM|INTO|UPDATE) results\b", query)
    database = Path(folder, "results_database.sqlite" if about_results else "project_database.sqlite")
    with closing(connect_spatialite(database)) as connection, connection:
        return connection.execute(query, values).fetchall()


def matrix_records(folder):
    """By file, the description of each matrix that AequilibraE lists."""
    with open_project(folder) as project:
        table = project.matrices.list()
    return dict(zip(table.index if BESIDE_2 else table.file_name, table.description, strict=True))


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
    stored.discard("results")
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


def python_beside_1(*arguments, **options):
    """What a separate Python prints, with AequilibraE 1.7 in the place of 2."""
    if not AEQUILIBRAE_1.is_dir():
        pytest.skip("AequilibraE 1.7 is not installed beside 2")
    return python(*arguments, env=os.environ | {"PYTHONPATH": str(AEQUILIBRAE_1)}, cwd=ROOT / "tests", **options)


def write_study(folder, text, name="study.yml"):
    Path(folder, name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")


@contextmanager
def solved_cases(stop_at=None):
    """The cases that are solved, by the log. It can act as Ctrl-C at the start of one."""
    cases = []

    def watch(record):
        if match := re.match(r"Case \d+ of \d+: (.*)", record.getMessage()):
            if match[1] == stop_at:
                raise KeyboardInterrupt
            cases.append(match[1])
        return True

    logger = logging.getLogger("aeq_cmm")
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addFilter(watch)
    try:
        yield cases
    finally:
        logger.removeFilter(watch)
        logger.setLevel(level)


def corridor(folder, trips, capacity=2000):
    """A project with one route from zone 1 to zone 2. Its link 2 is 7 km and 10 minutes, between two of 1 and 1."""
    files = {
        "links.csv": f"ID,A,B,DISTANCE,TIME,CAPACITY\n1,1,3,1,1,1e7\n2,3,4,7,10,{capacity}\n3,4,2,1,1,1e7\n",
        "nodes.csv": "N,X,Y\n1,10.000,50\n3,10.014,50\n4,10.112,50\n2,10.126,50\n",
        "trips.csv": f"origin,destination,trips\n1,2,{trips}\n",
        "mapping.yml": "length_unit: km\ntime_unit: minutes\nthrough_centroids: false\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    links, nodes, demand, mapping = (folder / name for name in files)
    return aeq_cmm.import_gis(links, folder / "model", nodes=nodes, demand=demand, mapping=mapping)
