"""Run with a release on the path, it writes what that release stores to the zip file named on the command line."""

import shutil
import socket
import sys
import tempfile
from pathlib import Path

import aeq_cmm

# isort: split
import sqlite3

from aequilibrae import Project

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
    for database in folder.rglob("*.sqlite"):  # leave out what names the computer, and most of the size
        with sqlite3.connect(database) as connection:
            if database.name == "project_database.sqlite":
                host = socket.gethostname()
                connection.execute("UPDATE results SET procedure_report = replace(procedure_report, ?, '')", [host])
                connection.execute("DELETE FROM spatial_ref_sys_aux WHERE srid <> 4326")
                connection.execute("DELETE FROM spatial_ref_sys WHERE srid > 0 AND srid <> 4326")
        connection.execute("VACUUM")
    for path in folder.rglob("parameters.yml"):
        path.write_text(path.read_text().replace(sys.executable, "python").replace(scratch, ""))
    for path in [*folder.rglob("*.log"), *folder.rglob("*.pyc"), *folder.rglob("public_transport.sqlite")]:
        path.unlink()
    shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", folder)
