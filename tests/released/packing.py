"""Packing a project as a zip file, without what names the computer, and without most of its size."""

import shutil
import socket
import sqlite3
import sys


def pack(folder, target):
    host = socket.gethostname()  # it is matched with its quotes, since a short name can also occur in Base64
    private = {f'"{host}"': '""', f'"{host}\\"': '"\\"', str(folder.parent): ""}
    for database in folder.rglob("*.sqlite"):
        with sqlite3.connect(database) as connection:
            if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'results'").fetchone():
                for change in private.items():
                    connection.execute("UPDATE results SET procedure_report = replace(procedure_report, ?, ?)", change)
            if database.name == "project_database.sqlite":
                connection.execute("DELETE FROM spatial_ref_sys_aux WHERE srid <> 4326")
                connection.execute("DELETE FROM spatial_ref_sys WHERE srid > 0 AND srid <> 4326")
        connection.execute("VACUUM")
    for path in folder.rglob("parameters.yml"):
        path.write_text(path.read_text().replace(sys.executable, "python").replace(str(folder.parent), ""))
    for path in [*folder.rglob("*.log"), *folder.rglob("*.pyc"), *folder.rglob("public_transport.sqlite")]:
        path.unlink()
    shutil.make_archive(target.removesuffix(".zip"), "zip", folder)
