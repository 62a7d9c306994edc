"""Run with release b5aadf1 on the path, it writes what that release stores to the zip file that is named.

It was run once beside each AequilibraE. The project's folder `expected` holds the figures that the release gave.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import aeq_cmm

# isort: split
import aequilibrae
import yaml
from aequilibrae import Project
from figures import PAIRS, figures_of

from packing import pack

STUDY = """\
format_version: 1
periods:
  am: {config: few_routes.yml, hours_a_year: 1500, period_hours: 3}
years:
  2030: []
  2040: [{multiply_trips: 1.2}]
schemes:
  quicker:
    cost: {2029: 20000, 2031-2032: 100}
    changes: [{links: [1], set: {free_flow_time: 3}}]
  bypass:
    cost: {2029: 50000}
    changes: [{add_links: [{from_node: 1, to_node: 2, free_flow_time: 9}], like: 1}, {close: 5}]
cross_check: [mnl-sue]
appraisal:
  opening_year: 2030
  years: 15
  discount_rate: 3.5%
  value_of_time: 12
  emissions: co2.csv
  emissions_value: 50
"""
ROADS = """\
ID,A,B,WAY,KM,KIND,CAP_AB,CAP_BA
1,1,3,0,2,street,900,800
2,3,2,0,3,street,700,600
3,1,2,1,6,fast,,
"""
MAPPING = """\
links: {link_id: ID, from_node: A, to_node: B, direction: WAY, length: KM, road_type: KIND, capacity: [CAP_AB, CAP_BA]}
length_unit: km
speed_unit: km/h
capacity_is_for: link
road_types:
  street: {speed: 40}
  fast: {speed: 90, lanes: 2, lane_capacity: 1000}
"""
FILES = {
    "study.yml": STUDY,
    "co2.csv": "speed_kmh,car\n0,300\n100,100\n",
    "source/roads.csv": ROADS,
    "source/nodes.csv": "node_id,x,y\n1,4.0,52.0\n2,4.06,52.0\n3,4.025,52.01\n",
    "source/trips.csv": "origin,destination,trips\n1,2,500\n2,1,300\n",
}

target = str(Path(sys.argv[1]).resolve())
with tempfile.TemporaryDirectory() as scratch:
    folder = aeq_cmm.new_project(Path(scratch, "project"), "five-link")
    os.chdir(folder)
    for name in ("source", "expected"):
        Path(name).mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")

    # With one route to a pair, a scheme finds a route that its base lacks, and so it gets a matched base.
    config = yaml.safe_load(Path("aeq_cmm.yml").read_text(encoding="utf-8"))
    config["routes"] |= {"method": "k-shortest", "k": 1, "grow": False}
    Path("few_routes.yml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    config["routes"] = {"method": "all", "precision": 0.002}
    config["assignment"] |= {"algorithm": "mnp-sue", "save_routes": False}
    Path("probit.yml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")

    project = Project.from_path(folder) if hasattr(aequilibrae, "TrafficAssignment") else Project.open(folder)
    project.clone_scenario("quicker")
    project.use_scenario("quicker")
    with project.db_connection as connection:
        connection.execute("UPDATE links SET free_flow_time = 1 WHERE link_id IN (1, 2)")
    project.close()

    aeq_cmm.run_scenarios(folder, ["root", "quicker"], "few_routes.yml", name="cmm")
    # Nearly all take one route in 'quicker'. So 'root' needs more draws, and as its scheme it gets a matched base.
    aeq_cmm.run_scenarios(folder, ["quicker", "root"], "probit.yml", name="probit", repeats=2)
    study = aeq_cmm.run_study(folder, output=Path(scratch, "reports"))
    for name in ("cases", "schemes", "years"):
        getattr(study, name).to_csv(f"expected/{name}.csv", index=False)
    figures = {b: figures_of(aeq_cmm.compare(folder, a, b)) for a, b in PAIRS}
    Path("expected/comparisons.json").write_text(json.dumps(figures, indent=0), encoding="utf-8")

    Path(scratch, "ours.yml").write_text(MAPPING, encoding="utf-8")
    files = {"nodes": "source/nodes.csv", "demand": "source/trips.csv", "mapping": Path(scratch, "ours.yml")}
    imported = aeq_cmm.import_gis("source/roads.csv", Path(scratch, "imported"), **files)
    shutil.copy(imported / "mapping.yml", "source")
    os.chdir(Path(target).parent)
    pack(folder, target)
