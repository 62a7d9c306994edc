"""Run with release 83da2bd on the path, it writes what that release stores to the zip file that is named."""

import sys
import tempfile
from pathlib import Path

import aeq_cmm

# isort: split
import pandas as pd
import yaml
from aequilibrae import Project

from packing import pack

with tempfile.TemporaryDirectory() as scratch:
    folder = aeq_cmm.new_project(Path(scratch, "project"), "five-link")
    (folder / "turns.csv").write_text("from_link,to_link,penalty\n3,5,0.5\n", encoding="utf-8")
    config = yaml.safe_load((folder / "aeq_cmm.yml").read_text(encoding="utf-8"))
    config["select_links"] = {"selection": {"cross": [[5, 1]]}}
    (folder / "no_turns.yml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    config["assignment"]["save_sensitivities"] = True
    config["turns"] = {"file": "turns.csv"}
    (folder / "aeq_cmm.yml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")

    project = Project.from_path(folder)
    project.clone_scenario("wider")
    project.use_scenario("wider")
    with project.db_connection as connection:
        connection.execute("UPDATE links SET capacity_ab = 2 * capacity_ab WHERE link_id = 3")
    project.close()

    aeq_cmm.run_scenarios(folder, ["root", "wider"])
    aeq_cmm.run(folder, algorithm="mnp-sue", name="toll<5")
    aeq_cmm.run(folder, folder / "no_turns.yml", algorithm="bfw", name="stock")
    counts = pd.DataFrame({"link_id": [1, 2, 3, 4, 5], "direction": 1, "count": [30, 80, 80, 30, 50]})
    aeq_cmm.calibrate(folder, counts, ["demand"])
    pack(folder, sys.argv[1])
