"""The commands that need no project."""

from pathlib import Path
from typing import Any

import click

import aeq_cmm
from aeq_cmm.cli.events import show, show_files
from aeq_cmm.cli.options import PATH, folder_argument


@click.command()
@folder_argument
@click.option("--quick", is_flag=True, help="Use fewer instances and draws, to finish far sooner.")
def paper(folder: Path, quick: bool) -> None:
    """Rerun the experiments of the CMM-SUE paper."""
    show_files([aeq_cmm.reproduce_paper(folder, quick=quick)])


@click.command("qgis-plugin")
@click.argument("path", metavar="[ZIP]", type=PATH, default="aeq_cmm_qgis.zip")
@click.option("--wheel", type=PATH, help="A wheel of aeq_cmm for the zip to carry. [default: it uses this Python]")
@click.option("--email", metavar="ADDRESS", help="The publisher's email address.")
@click.option("--repository", metavar="URL", help="Where the source code is.")
@click.option("--tracker", metavar="URL", help="Where faults are reported.")
@click.option("--homepage", metavar="URL", help="Where the manual is.")
def qgis_plugin(path: Path, **options: Any) -> None:
    """Pack the QGIS Processing plugin as a zip.

    QGIS's plugin repository asks for all four addresses. A zip that has them needs --wheel too.
    """
    show_files([aeq_cmm.pack_qgis_plugin(path, **options)])
    show("In QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP.")
