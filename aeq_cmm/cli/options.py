"""The arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path

import click

PATH = click.Path(path_type=Path)
_Decorator = Callable[[Callable[..., None]], Callable[..., None]]

folder_argument = click.argument("folder", metavar="DIR", type=PATH)
output_option = click.option(
    "--output", type=PATH, help="The folder for the report and the map layers. [default: DIR/reports]"
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster of this scheduler.")


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that go over the assignment file."""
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
        scheduler_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command
