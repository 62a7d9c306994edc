"""The commands that report on saved results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import aeq_cmm
from aeq_cmm.cli.events import show, show_files
from aeq_cmm.cli.options import folder_argument, output_option

_routes = click.option(
    "--routes",
    type=(int, int),
    multiple=True,
    metavar="ORIGIN DESTINATION",
    help="Add a layer with this pair's routes.",
)
_select_link = click.option(
    "--select-link",
    "select_links",
    multiple=True,
    metavar="LINKS",
    help="Say who uses a link, and add a layer of them: 29 for both ways, 29AB for one, or 29,48BA for any of several.",
)
_select_zone = click.option(
    "--select-zone",
    "select_zones",
    multiple=True,
    metavar="ZONE",
    help="Show this zone's own traffic on links and turns, with its share of each flow, on the page and as layers.",
)


@click.command()
@folder_argument
@click.argument("a")
@click.argument("b")
@output_option
@_routes
@_select_link
@_select_zone
def compare(folder: Path, a: str, b: str, output: Path | None, **layers: Any) -> None:
    """Compare two saved results, each [scenario:]name.

    Differences are B minus A.
    """
    _report(aeq_cmm.compare(folder, a, b), output or folder / "reports", **layers)


@click.command()
@folder_argument
@click.argument("name", metavar="RESULT")
@output_option
@_routes
@_select_link
@_select_zone
def report(folder: Path, name: str, output: Path | None, **layers: Any) -> None:
    """Write the HTML report and the GeoPackage of one result.

    RESULT is its name, or scenario:name for one in a scenario.
    """
    _report(aeq_cmm.load_result(folder, name), output or folder / "reports", **layers)


def _report(
    subject: Any,
    folder: Path,
    routes: Sequence[tuple[int, int]],
    select_links: Sequence[str],
    select_zones: Sequence[str],
) -> None:
    from aeq_cmm.reports.files import publish
    from aeq_cmm.results.select_link import select
    from aeq_cmm.results.select_zone import select_zone_traffic

    selections = select(subject, select_links)
    traffic = select_zone_traffic(subject, select_zones)
    show(subject.summary())
    for selection in selections:
        show(selection.summary())
    for zone in traffic:
        show(zone.summary())
    show_files(publish(subject, folder, routes, selections, traffic))
