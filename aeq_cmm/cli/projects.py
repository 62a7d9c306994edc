"""The commands that make a project, or get one ready."""

from pathlib import Path
from typing import Any

import click

import aeq_cmm
from aeq_cmm.cli.events import show, show_files
from aeq_cmm.cli.options import PATH, folder_argument
from aeq_cmm.cli.session import exit_if_unconverged
from aeq_cmm.common.events import next_step
from aeq_cmm.common.files import template_names

_mapping = click.option("--mapping", type=PATH, help="A file that says which column is what. [default: guessed]")


@click.command()
@click.argument("folder", metavar="[DIR]", type=PATH, default="demo")
def demo(folder: Path) -> None:
    """Make Sioux Falls, run CMM-SUE and MNP-SUE on it, and write a page to open."""
    from aeq_cmm.reports.files import page_path

    runs = aeq_cmm.demo(folder)
    for assignment in runs.values():
        show(assignment.summary())
    show(f'Saved as {" and ".join(runs)}. To map their difference: aeq-cmm compare "{folder}" {" ".join(runs)}')
    result = aeq_cmm.load_result(folder, next(iter(runs)))
    page = aeq_cmm.write_report(result, page_path(folder / "reports", result.name))
    show(f"Open this page in a browser: {page.resolve()}")
    exit_if_unconverged(list(runs.values()))


@click.command()
@folder_argument
@click.option(
    "--template",
    type=click.Choice(template_names(), case_sensitive=False),
    default="sioux-falls",
    show_default=True,
    help="The model to start from.",
)
def new(folder: Path, template: str) -> None:
    """Make a project from a template, ready to run."""
    _announce_project(aeq_cmm.new_project(folder, template))


@click.command("import")
@click.argument("source", type=PATH)
@folder_argument
@click.option("--demand", type=PATH, multiple=True, help="Trips, as a table or a matrix. Repeat it for more classes.")
@click.option("--nodes", type=PATH, help="The nodes, if they are in a file of their own.")
@click.option("--zones", type=PATH, help="The zones, if they are numbered apart from the nodes, as in Visum.")
@click.option("--connectors", type=PATH, help="The connectors between those zones and the nodes.")
@click.option("--modes", type=PATH, help="EMME's file of modes.")
@_mapping
@click.option("--crs", help="The coordinate system, such as EPSG:3735. [default: the files', or else degrees]")
@click.option("--length-unit", metavar="UNIT", help="m, km, foot or mile. [default: by the files and the geometry]")
@click.option("--distance-weight", type=float, help="For TNTP: the time that a unit of length is worth.")
@click.option("--toll-weight", type=float, help="For TNTP: the time that a unit of toll is worth.")
def import_network(**arguments: Any) -> None:
    """Make a project from another tool's files, ready to run.

    SOURCE is the network's file, or the folder that holds it. It may be from Visum, EMME or OSMnx, in GMNS or TNTP, or
    any shapefile, GeoPackage, GeoJSON, DBF, Parquet, CSV or Excel file of links.
    """
    _announce_project(aeq_cmm.import_network(**arguments))


@click.command("import-tntp", hidden=True)
@click.argument("network", metavar="NET", type=PATH)
@click.argument("trips", type=PATH)
@folder_argument
@click.option("--nodes", type=PATH, help="Node coordinates, as TNTP or GeoJSON.")
@click.option("--crs", help="Their coordinate system, such as EPSG:26771, if they are not degrees.")
@click.option("--distance-weight", type=float, help="The time that a unit of length is worth.")
@click.option("--toll-weight", type=float, help="The time that a unit of toll is worth.")
@click.option("--length-unit", metavar="UNIT", help="m, km, foot or mile. [default: by the map, or else km]")
def import_tntp(**arguments: Any) -> None:
    """Make a project from TNTP files, ready to run."""
    _announce_project(aeq_cmm.import_tntp(**arguments))


@click.command("import-gmns", hidden=True)
@click.argument("source", type=PATH)
@folder_argument
@click.option("--demand", type=PATH, help="Trips in CSV, Excel or OMX. [default: SOURCE/demand.csv]")
@click.option("--length-unit", metavar="UNIT", help="m, km, foot or mile. [default: by config.csv and the geometry]")
@click.option("--crs", help="The coordinate system, such as EPSG:3735. [default: by config.csv, or else degrees]")
@_mapping
def import_gmns(**arguments: Any) -> None:
    """Make a project from a folder of GMNS files, ready to run."""
    _announce_project(aeq_cmm.import_gmns(**arguments))


@click.command("import-gis", hidden=True)
@click.argument("links", type=PATH)
@folder_argument
@click.option("--nodes", type=PATH, help="The nodes, with their ids and places. [default: the ends of the lines]")
@click.option("--demand", type=PATH, help="Trips in CSV, Excel or OMX.")
@_mapping
@click.option("--crs", help="The coordinate system, such as EPSG:3735. [default: the file's, or else degrees]")
def import_gis(**arguments: Any) -> None:
    """Make a project from a shapefile, GeoPackage, GeoJSON, DBF or CSV file of links, ready to run."""
    _announce_project(aeq_cmm.import_gis(**arguments))


@click.command()
@folder_argument
def install(folder: Path) -> None:
    """Add a starter aeq_cmm.yml and run procedures to a project."""
    show(next_step("check_starter", file=aeq_cmm.install(folder), project=folder))


@click.command()
@folder_argument
@click.argument("config", type=PATH, required=False)
@click.option("--scenario", metavar="NAME", help="Check this AequilibraE scenario. [default: root]")
@click.option("--output", type=PATH, help="The folder for the map layer and the table. [default: DIR/reports]")
def check(folder: Path, config: Path | None, scenario: str | None, output: Path | None) -> None:
    """List what looks wrong in a model, without solving it.

    CONFIG is DIR/aeq_cmm.yml by default.
    """
    findings = aeq_cmm.check(folder, config, scenario=scenario, output=output or folder / "reports")
    show(findings.summary())
    show_files(findings.files)


def _announce_project(folder: Path) -> None:
    show(next_step("run_new_project", project=folder))
