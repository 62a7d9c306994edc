"""The commands that solve a model, its scenarios or a study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import aeq_cmm
from aeq_cmm.cli.events import show, show_files
from aeq_cmm.cli.options import PATH, folder_argument, output_option, run_options, scheduler_option
from aeq_cmm.cli.session import exit_if_unconverged


@click.command()
@folder_argument
@click.argument("config", type=PATH, required=False)
@click.option("--scenario", metavar="NAME", help="Run this AequilibraE scenario. [default: root]")
@run_options
@click.option("--save-routes", is_flag=True, help="Save the routes too, so that reports can say who uses a road.")
@click.option("--output", type=PATH, help="Also write the report and the map layers to this folder.")
def run(folder: Path, scheduler: str | None, **options: Any) -> None:
    """Run an assignment file and save its results.

    CONFIG is DIR/aeq_cmm.yml by default.
    """
    from aeq_cmm.engine.pools.cluster import connected
    from aeq_cmm.tasks.run import run_for_command

    with connected(scheduler) as cluster:
        ending = run_for_command(folder, cluster=cluster, **options)
        show(ending.summary)
    show_files(ending.files)
    exit_if_unconverged([ending])


@click.command()
@folder_argument
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@click.option("--config", type=PATH, help="One file for all. [default: each scenario's aeq_cmm.yml, or else DIR's]")
@click.option(
    "--sensitivity", type=float, default=0.0, help="Elastic demand: the share of trips lost for each unit of cost."
)
@click.option("--repeats", type=int, default=1, help="Solve this many seeds, to give each benefit a standard error.")
@click.option("--cross-check", is_flag=True, help="Also give each benefit under probit and under AequilibraE's bfw.")
@run_options
@output_option
def scenarios(folder: Path, names: Sequence[str], scheduler: str | None, output: Path | None, **options: Any) -> None:
    """Solve a base and its schemes, and compare each with the base.

    The base comes first. The project itself is the scenario 'root'. The last page written ranks all the schemes.
    """
    from aeq_cmm.engine.pools.cluster import connected

    with connected(scheduler) as cluster:
        comparisons = aeq_cmm.run_scenarios(
            folder, names, cluster=cluster, output=output or folder / "reports", **options
        )
    show(comparisons.summary())
    show_files(comparisons.files)
    exit_if_unconverged(comparisons)


@click.command()
@folder_argument
@click.argument("file", type=PATH, required=False)
@click.option("--dry-run", is_flag=True, help="Check the file and say what each scheme changes, but solve nothing.")
@click.option("--overwrite", is_flag=True, help="Solve every case again, and replace other results of their names.")
@click.option("--maps", is_flag=True, help="Also write each scheme's own page and map layers.")
@scheduler_option
@click.option("--output", type=PATH, help="The folder for the page and the tables. [default: DIR/reports]")
def study(folder: Path, file: Path | None, dry_run: bool, scheduler: str | None, **options: Any) -> None:
    """Solve every scheme of a study file for every period and year, and appraise them.

    FILE is DIR/study.yml by default. A second run solves only the cases whose inputs have changed.
    """
    from aeq_cmm.engine.pools.cluster import connected
    from aeq_cmm.study.study import describe_study

    named: dict[str, Any] = {} if file is None else {"file": file.absolute() if file.exists() else file}
    if dry_run:
        show(describe_study(folder, overwrite=options["overwrite"], **named))
        return
    with connected(scheduler) as cluster:
        finished = aeq_cmm.run_study(folder, cluster=cluster, **named, **options)
    show(finished.summary())
    show_files(finished.files)
    exit_if_unconverged([finished])


@click.command("add-change")
@folder_argument
@click.argument("scheme")
@click.argument("links", required=False)
@click.option("--close", is_flag=True, help="Close the links.")
@click.option("--set", "values", metavar="FIELD=VALUE", multiple=True, help="Give a field this value.")
@click.option("--multiply", "factors", metavar="FIELD=FACTOR", multiple=True, help="Multiply a field.")
@click.option("--file", type=PATH, default="study.yml", help="The study file. [default: DIR/study.yml]")
@click.option("--zone", type=int, help="Add a zone with this id, in place of a change to LINKS.")
@click.option("--at", metavar="LON,LAT", help="Where the new zone is.")
@click.option("--node", type=int, help="The node that its access joins.")
@click.option("--link", type=int, help="Or the link, which is cut.")
@click.option("--leaving", metavar="TRIPS", help="The trips that leave it.")
@click.option("--arriving", metavar="TRIPS", help="The trips that arrive.")
@click.option("--like", type=int, metavar="ZONE", help="Distribute them like this zone's.")
@click.option("--trips", type=PATH, help="Or take them from this table.")
def add_change(folder: Path, scheme: str, links: str | None, close: bool, file: Path, **options: Any) -> None:
    """Add a change to some links, or a new zone, to a scheme of the study file.

    LINKS are the project's ids, as in 29,48BA. With --zone, --set gives values to the zone's access.
    """
    from aeq_cmm.study.add_change import add_change, add_zone

    stated = {"set": options.pop("values"), "multiply": options.pop("factors")}
    edits = {key: dict(text.partition("=")[::2] for text in texts) for key, texts in stated.items() if texts}
    site = {key: value for key, value in options.items() if value is not None}
    file = file.absolute() if file.parent.name else file
    if site:
        if links or close or "multiply" in edits:
            raise click.UsageError(
                "A new zone goes with no LINKS, --close or --multiply. Add those in another command."
            )
        if not {"zone", "at"} <= site.keys() or ("node" in site) == ("link" in site):
            raise click.UsageError("A new zone needs --zone, --at, and either --node or --link.")
        show(add_zone(folder, file, scheme, site | edits))
    elif links is None:
        raise click.UsageError("Give the LINKS to change, or --zone to add a zone.")
    elif close == bool(edits):
        raise click.UsageError("Give either --close, or else --set or --multiply.")
    else:
        show(add_change(folder, file, scheme, links.split(","), edits))
