"""The `aeq-cmm` command. Each subcommand is a thin call of a public function, which is imported on use."""

import click

import aeq_cmm
from aeq_cmm.cli import counts, extras, projects, reports, runs
from aeq_cmm.cli.session import CommandGroup

_COMMANDS = [
    command
    for subject in (projects, runs, reports, counts, extras)
    for command in vars(subject).values()
    if isinstance(command, click.Command)
]


@click.group(cls=CommandGroup, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(aeq_cmm.__version__)
@click.option("--events", "as_json", is_flag=True, hidden=True, help="Print events as JSON lines.")
def main(as_json: bool) -> None:
    """Stochastic traffic assignment for AequilibraE projects.

    Exit status: 0 done, 2 input refused, 3 not converged.
    """
