"""Run with release 189e48c on the path, it writes what that release stores to the zip file that is named."""

import sys
import tempfile
from pathlib import Path

import aeq_cmm

# isort: split
from aequilibrae import Project

from packing import pack

with tempfile.TemporaryDirectory() as scratch:
    folder = aeq_cmm.new_project(Path(scratch, "project"), "five-link")
    with (folder / "aeq_cmm.yml").open("a", encoding="utf-8") as file:
        file.write("\nselect_links:\n  selection:\n    cross: [[5, 1]]\n")
    project = Project.from_path(folder)
    project.clone_scenario("wider")
    project.use_scenario("wider")
    with project.db_connection as connection:
        connection.execute("UPDATE links SET capacity_ab = 2 * capacity_ab WHERE link_id = 3")
    project.close()
    aeq_cmm.run_scenarios(folder, ["root", "wider"])
    aeq_cmm.run(folder, algorithm="mnp-sue", name="toll<5")
    aeq_cmm.run(folder, algorithm="bfw", name="stock")
    pack(folder, sys.argv[1])
