"""The `aeq-cmm` command. Each subcommand is a thin layer over a public function, which is imported on use."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

import aeq_cmm
from aeq_cmm.common.files import template_names

_REFUSED = 2
_NOT_CONVERGED = 3
_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_PATH = click.Path(path_type=Path)
_Decorator = Callable[[Callable[..., None]], Callable[..., None]]


class _ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


class _CommandGroup(click.Group):
    """Shows progress on standard error, and ends with a message where Python would print a traceback."""

    def invoke(self, ctx: click.Context) -> None:
        os.environ.setdefault("AEQ_SHOW_PROGRESS", "FALSE")  # Our progress lines replace AequilibraE's bars.
        # The libraries make a million lasting objects, which Python would search for garbage again and again.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")
        logger = logging.getLogger("aeq_cmm")
        console = _ConsoleHandler()
        level = logger.level
        logger.setLevel(logging.INFO)
        logger.addHandler(console)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", aeq_cmm.ConvergenceWarning)
                warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
                super().invoke(ctx)
        except (aeq_cmm.InputError, OSError, MemoryError) as error:
            click.echo(f"Error: {str(error) or 'This computer ran out of memory.'}", err=True)
            ctx.exit(_REFUSED)
        except KeyboardInterrupt:
            click.echo("Stopped. Earlier results are whole.", err=True)
            ctx.exit(_INTERRUPTED)
        finally:
            logger.removeHandler(console)
            logger.setLevel(level)


_folder = click.argument("folder", metavar="DIR", type=_PATH)
_output = click.option(
    "--output", type=_PATH, help="The folder for the report and the map layers. [default: DIR/reports]"
)
_mapping = click.option("--mapping", type=_PATH, help="A file that says which column is what. [default: guessed]")
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster of this scheduler.")
_routes = click.option(
    "--routes",
    type=(int, int),
    multiple=True,
    metavar="ORIGIN DESTINATION",
    help="Add a layer with this pair's routes.",
)
_select_link = click.option(
    "--select-link",
    "queries",
    multiple=True,
    metavar="LINKS",
    help="Say who uses a link, and add a layer of them: 29 for both ways, 29AB for one, or 29,48BA for any of several.",
)


def _run_options(command: Callable[..., None]) -> Callable[..., None]:
    options: list[_Decorator] = [
        click.option("--algorithm", metavar="NAME", help="Use this algorithm in place of the file's."),
        click.option("--method", metavar="NAME", help="Use this route method, such as sampled or all."),
        click.option("--spread", type=float, help="Use this perception error, such as 0.1."),
        click.option("--seed", type=int, help="Use this seed for sampled routes and draws."),
        click.option("--name", metavar="NAME", help="Save under this name in place of the file's."),
        click.option(
            "--overwrite", is_flag=True, help="Replace results of the same name, once the new ones are whole."
        ),
        click.option("--allow-unreachable", is_flag=True, help="Warn about trips that have no route, and carry on."),
        _scheduler,
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.group(cls=_CommandGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(aeq_cmm.__version__)
def main() -> None:
    """Stochastic traffic assignment for AequilibraE projects.

    Exit status: 0 done, 2 input refused, 3 not converged.
    """


@main.command()
@click.argument("folder", metavar="[DIR]", type=_PATH, default="demo")
def demo(folder: Path) -> None:
    """Make Sioux Falls, run CMM-SUE and MNP-SUE on it, and write a page to open."""
    from aeq_cmm.reports.files import page_path

    runs = aeq_cmm.demo(folder)
    for assignment in runs.values():
        click.echo(assignment.summary())
    click.echo(f'Saved as {" and ".join(runs)}. To map their difference: aeq-cmm compare "{folder}" {" ".join(runs)}')
    result = aeq_cmm.load_result(folder, next(iter(runs)))
    page = aeq_cmm.write_report(result, page_path(folder / "reports", result.name))
    click.echo(f"Open this page in a browser: {page.resolve()}")
    _exit_if_unconverged(list(runs.values()))


@main.command()
@_folder
@click.option(
    "--template", type=click.Choice(template_names(), case_sensitive=False), default="sioux-falls", show_default=True
)
def new(folder: Path, template: str) -> None:
    """Make a project from a template, ready to run."""
    _announce_project(aeq_cmm.new_project(folder, template))


@main.command("import-tntp")
@click.argument("network", metavar="NET", type=_PATH)
@click.argument("trips", type=_PATH)
@_folder
@click.option("--nodes", type=_PATH, help="Node coordinates, as TNTP or GeoJSON.")
@click.option("--crs", help="Their coordinate system, such as EPSG:26771, if they are not degrees.")
@click.option("--distance-weight", type=float, help="The time that a unit of length is worth.")
@click.option("--toll-weight", type=float, help="The time that a unit of toll is worth.")
@click.option("--length-unit", metavar="UNIT", help="m, km, foot or mile. [default: by the map, or else km]")
def import_tntp(**arguments: Any) -> None:
    """Make a project from TNTP files, ready to run."""
    _announce_project(aeq_cmm.import_tntp(**arguments))


@main.command("import-gmns")
@click.argument("source", type=_PATH)
@_folder
@click.option("--demand", type=_PATH, help="Trips in CSV, Excel or OMX. [default: SOURCE/demand.csv]")
@click.option("--length-unit", metavar="UNIT", help="m, km, foot or mile. [default: by config.csv and the geometry]")
@click.option("--crs", help="The coordinate system, such as EPSG:3735. [default: by config.csv, or else degrees]")
@_mapping
def import_gmns(**arguments: Any) -> None:
    """Make a project from a folder of GMNS files, ready to run."""
    _announce_project(aeq_cmm.import_gmns(**arguments))


@main.command("import-gis")
@click.argument("links", type=_PATH)
@_folder
@click.option("--nodes", type=_PATH, help="The nodes, with their ids and places. [default: the ends of the lines]")
@click.option("--demand", type=_PATH, help="Trips in CSV, Excel or OMX.")
@_mapping
@click.option("--crs", help="The coordinate system, such as EPSG:3735. [default: the file's, or else degrees]")
def import_gis(**arguments: Any) -> None:
    """Make a project from a shapefile, GeoPackage, GeoJSON, DBF or CSV file of links, ready to run."""
    _announce_project(aeq_cmm.import_gis(**arguments))


@main.command()
@_folder
@click.argument("config", type=_PATH, required=False)
@click.option("--scenario", metavar="NAME", help="Check this AequilibraE scenario. [default: root]")
@click.option("--output", type=_PATH, help="The folder for the map layer and the table. [default: DIR/reports]")
def check(folder: Path, config: Path | None, scenario: str | None, output: Path | None) -> None:
    """List what looks wrong in a model, without solving it.

    CONFIG is DIR/aeq_cmm.yml by default.
    """
    from aeq_cmm.reports.check_files import publish_check

    findings = aeq_cmm.check(folder, config, scenario=scenario)
    click.echo(findings.summary())
    for path in publish_check(findings, output or folder / "reports"):
        click.echo(f"Wrote {path}")


@main.command()
@_folder
def install(folder: Path) -> None:
    """Add a starter aeq_cmm.yml and run procedures to a project."""
    click.echo(f'Check {aeq_cmm.install(folder)}, then run it with: aeq-cmm run "{folder}"')


@main.command()
@_folder
@click.argument("config", type=_PATH, required=False)
@click.option("--scenario", metavar="NAME", help="Run this AequilibraE scenario. [default: root]")
@_run_options
@click.option("--save-routes", is_flag=True, help="Save the routes too, so that reports can say who uses a road.")
@click.option("--output", type=_PATH, help="Also write the report and the map layers to this folder.")
def run(folder: Path, config: Path | None, scheduler: str | None, output: Path | None, **options: Any) -> None:
    """Run an assignment file and save its results.

    CONFIG is DIR/aeq_cmm.yml by default.
    """
    from aeq_cmm.assignment.run import summarise
    from aeq_cmm.engine.pools.cluster import connected
    from aeq_cmm.project.folders import locate
    from aeq_cmm.runs.request import Request
    from aeq_cmm.runs.run import run_and_save
    from aeq_cmm.runs.scenario import read_scenario

    home = locate(folder, options.pop("scenario"))
    with connected(scheduler) as cluster:
        scenario = read_scenario(home, Request(config=config, cluster=cluster, **options))
        finished = run_and_save(scenario, overwrite=options["overwrite"])
        click.echo(summarise(finished, scenario.config.assignment.time_unit))
    if output is not None:
        _publish(aeq_cmm.load_result(folder, f"{home.name}:{finished.procedure_id}"), output)
    _exit_if_unconverged([finished])


@main.command()
@_folder
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@click.option("--config", type=_PATH, help="One file for all. [default: each scenario's aeq_cmm.yml, or else DIR's]")
@click.option(
    "--sensitivity", type=float, default=0.0, help="Elastic demand: the share of trips lost for each unit of cost."
)
@click.option("--repeats", type=int, default=1, help="Solve this many seeds, to give each benefit a standard error.")
@click.option("--cross-check", is_flag=True, help="Also give each benefit under probit and under AequilibraE's bfw.")
@_run_options
@_output
def scenarios(folder: Path, names: Sequence[str], scheduler: str | None, output: Path | None, **options: Any) -> None:
    """Solve a base and its schemes, and compare each with the base.

    The base comes first. The project itself is the scenario 'root'. The last page written has all schemes in one table.
    """
    from aeq_cmm.engine.pools.cluster import connected
    from aeq_cmm.study.scenarios_page import write_scenarios_page

    with connected(scheduler) as cluster:
        comparisons = aeq_cmm.run_scenarios(folder, names, cluster=cluster, **options)
    for comparison in comparisons:
        click.echo(comparison.summary())
        _publish(comparison, output or folder / "reports")
    click.echo(f"Wrote {write_scenarios_page(comparisons, output or folder / 'reports')}")
    _exit_if_unconverged(comparisons)


@main.command()
@_folder
@click.argument("file", type=_PATH, required=False)
@click.option("--dry-run", is_flag=True, help="Check the file and say what each scheme changes, but solve nothing.")
@click.option("--overwrite", is_flag=True, help="Solve every case again, and replace other results of their names.")
@click.option("--maps", is_flag=True, help="Also write each scheme's own page and map layers.")
@_scheduler
@click.option("--output", type=_PATH, help="The folder for the page and the tables. [default: DIR/reports]")
def study(folder: Path, file: Path | None, dry_run: bool, scheduler: str | None, **options: Any) -> None:
    """Solve every scheme of a study file for every period and year, and appraise them.

    FILE is DIR/study.yml by default. A second run solves only the cases whose inputs have changed.
    """
    from aeq_cmm.engine.pools.cluster import connected
    from aeq_cmm.study.study import describe_study

    named: dict[str, Any] = {} if file is None else {"file": file.absolute() if file.exists() else file}
    if dry_run:
        click.echo(describe_study(folder, overwrite=options["overwrite"], **named))
        return
    with connected(scheduler) as cluster:
        finished = aeq_cmm.run_study(folder, cluster=cluster, **named, **options)
    click.echo(finished.summary())
    for path in finished.files:
        click.echo(f"Wrote {path}")
    _exit_if_unconverged([finished])


@main.command("add-change")
@_folder
@click.argument("scheme")
@click.argument("links")
@click.option("--close", is_flag=True, help="Close the links.")
@click.option("--set", "values", metavar="FIELD=VALUE", multiple=True, help="Give a field this value.")
@click.option("--multiply", "factors", metavar="FIELD=FACTOR", multiple=True, help="Multiply a field.")
@click.option("--file", type=_PATH, default="study.yml", help="The study file. [default: DIR/study.yml]")
def add_change(folder: Path, scheme: str, links: str, close: bool, file: Path, **fields: Sequence[str]) -> None:
    """Add a change to some links to a scheme of the study file.

    LINKS are the project's ids, as in 29,48BA.
    """
    from aeq_cmm.study.add_change import add_change

    stated = {"set": fields["values"], "multiply": fields["factors"]}
    edits = {key: dict(text.partition("=")[::2] for text in texts) for key, texts in stated.items() if texts}
    if close == bool(edits):
        raise click.UsageError("Give either --close, or else --set or --multiply.")
    click.echo(add_change(folder, file.absolute() if file.parent.name else file, scheme, links.split(","), edits))


@main.command()
@_folder
@click.argument("a")
@click.argument("b")
@_output
@_routes
@_select_link
def compare(folder: Path, a: str, b: str, output: Path | None, **layers: Any) -> None:
    """Compare two saved results, each [scenario:]name.

    Differences are B minus A.
    """
    _report(aeq_cmm.compare(folder, a, b), output or folder / "reports", **layers)


@main.command()
@_folder
@click.argument("name", metavar="RESULT")
@_output
@_routes
@_select_link
def report(folder: Path, name: str, output: Path | None, **layers: Any) -> None:
    """Write the HTML report and the GeoPackage of one result.

    RESULT is its name, or scenario:name for one in a scenario.
    """
    _report(aeq_cmm.load_result(folder, name), output or folder / "reports", **layers)


@main.command()
@_folder
@click.argument("name", metavar="RESULT")
@click.argument("counts", required=False)
@click.option("--journey-times", type=_PATH, metavar="FILE", help="Routes with observed times, in CSV or Excel.")
@click.option(
    "--period", type=click.Choice(["hour", "day"], case_sensitive=False), help="What was counted, for the pass marks."
)
@_output
def validate(folder: Path, name: str, counts: str | None, output: Path | None, **options: Any) -> None:
    """Set a saved result against traffic counts and journey times.

    RESULT is its name, or scenario:name for one in a scenario. COUNTS is a CSV or Excel file, or a link field.
    It may be left out if there are journey times.
    """
    from aeq_cmm.reports.validation_files import publish_validation

    validation = aeq_cmm.validate(folder, name, counts, **options)
    click.echo(validation.summary())
    for path in publish_validation(validation, output or folder / "reports"):
        click.echo(f"Wrote {path}")


@main.command()
@_folder
@click.argument("counts")
@click.option(
    "--fit",
    type=click.Choice(["spread", "demand"], case_sensitive=False),
    multiple=True,
    default=["spread"],
    help="What to fit; give it twice for both. [default: spread]",
)
@click.option("--name", default="calibrated", show_default=True, help="Names the result, the file and the matrix.")
@click.option("--config", type=_PATH, help="The assignment file to start from. [default: DIR/aeq_cmm.yml]")
@click.option("--scenario", metavar="NAME", help="The scenario that the counts describe. [default: root]")
@click.option("--loosen", type=float, default=1.0, help="Let the matrix change by so many times the guidance, or inf.")
@click.option("--overwrite", is_flag=True, help="Replace outputs of the same names.")
@click.option("--adopt", is_flag=True, help="Then make the new file the model's aeq_cmm.yml, and keep a backup.")
def calibrate(folder: Path, counts: str, **options: Any) -> None:
    """Fit the spread, or the demand too, to counts.

    COUNTS is a CSV or Excel file, or a link field.
    """
    calibration = aeq_cmm.calibrate(folder, counts, **options)
    click.echo(calibration.summary())
    click.echo(f"Wrote {calibration.config}")
    scenario = _scenario_option(options["scenario"])
    if options["adopt"]:
        _announce_adoption(folder, options["scenario"])
    else:
        click.echo(f'To run it again: aeq-cmm run "{folder}" "{calibration.config}"{scenario} --overwrite')
        if calibration.rmse_percent["fitted"] < calibration.rmse_percent["before"]:
            click.echo(f'To make it the model: aeq-cmm adopt "{folder}" "{calibration.name}"{scenario}')
    _exit_if_unconverged([calibration])


@main.command()
@_folder
@click.argument("name", default="calibrated")
@click.option("--scenario", metavar="NAME", help="The scenario that was calibrated. [default: root]")
def adopt(folder: Path, name: str, scenario: str | None) -> None:
    """Make a calibrated model the project's own, and keep a backup.

    NAME is that of the calibration, 'calibrated' by default. Its file takes the place of aeq_cmm.yml.
    """
    aeq_cmm.adopt(folder, name, scenario=scenario)
    _announce_adoption(folder, scenario)


@main.command()
@_folder
@click.option("--quick", is_flag=True, help="Fewer instances and draws, to finish within a minute.")
def paper(folder: Path, quick: bool) -> None:
    """Rerun the experiments of the CMM-SUE paper."""
    click.echo(f"Wrote {aeq_cmm.reproduce_paper(folder, quick=quick)}")


@main.command("qgis-plugin")
@click.argument("path", metavar="[ZIP]", type=_PATH, default="aeq_cmm_qgis.zip")
@click.option("--wheel", type=_PATH, help="A wheel of aeq_cmm for the zip to carry. [default: it uses this Python]")
def qgis_plugin(path: Path, wheel: Path | None) -> None:
    """Pack the QGIS Processing plugin as a zip."""
    click.echo(f"Wrote {aeq_cmm.pack_qgis_plugin(path, wheel=wheel)}")
    click.echo("In QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP.")


def _announce_project(folder: Path) -> None:
    click.echo(f'Made {folder}. Run it with: aeq-cmm run "{folder}"')


def _announce_adoption(folder: Path, scenario: str | None) -> None:
    command = f'aeq-cmm run "{folder}"{_scenario_option(scenario)} --overwrite'
    click.echo(f"Saved results are as they were. To solve the adopted model: {command}")


def _scenario_option(scenario: str | None) -> str:
    return f' --scenario "{scenario}"' if scenario else ""


def _report(subject: Any, folder: Path, routes: Sequence[tuple[int, int]], queries: Sequence[str]) -> None:
    from aeq_cmm.results.select_link import select

    selections = select(subject, queries)
    click.echo(subject.summary())
    for selection in selections:
        click.echo(selection.summary())
    _publish(subject, folder, routes, selections)


def _publish(
    subject: Any, folder: Path, routes: Sequence[tuple[int, int]] = (), selections: Sequence[Any] = ()
) -> None:
    """Write the report and the map layers, and list the files. The QGIS plugin reads these 'Wrote' lines."""
    from aeq_cmm.reports.files import publish

    for path in publish(subject, folder, routes, selections):
        click.echo(f"Wrote {path}")


def _exit_if_unconverged(runs: Sequence[Any]) -> None:
    if not all(outcome.converged for outcome in runs):
        sys.exit(_NOT_CONVERGED)
