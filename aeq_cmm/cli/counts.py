"""The commands that set a model against counts."""

from pathlib import Path
from typing import Any

import click

import aeq_cmm
from aeq_cmm.cli.events import show, show_files
from aeq_cmm.cli.options import PATH, folder_argument, output_option
from aeq_cmm.cli.session import exit_if_unconverged
from aeq_cmm.common.events import next_step


@click.command()
@folder_argument
@click.argument("name", metavar="RESULT")
@click.argument("counts", required=False)
@click.option("--journey-times", type=PATH, metavar="FILE", help="Routes with observed times, in CSV or Excel.")
@click.option(
    "--period", type=click.Choice(["hour", "day"], case_sensitive=False), help="What was counted, for the pass marks."
)
@output_option
def validate(folder: Path, name: str, counts: str | None, output: Path | None, **options: Any) -> None:
    """Set a saved result against traffic counts and journey times.

    RESULT is its name, or scenario:name for one in a scenario. COUNTS is a CSV or Excel file, or a link field.
    It may be left out if there are journey times.
    """
    validation = aeq_cmm.validate(folder, name, counts, output=output or folder / "reports", **options)
    show(validation.summary())
    show_files(validation.files)


@click.command()
@folder_argument
@click.argument("counts")
@click.option(
    "--fit",
    type=click.Choice(["spread", "distance", "demand"], case_sensitive=False),
    multiple=True,
    default=["spread"],
    help="What to fit; repeat it for several. 'distance' is a cost for each kilometre. [default: spread]",
)
@click.option("--class", "classes", metavar="NAME", multiple=True, help="Gets the distance cost. [default: all]")
@click.option("--name", default="calibrated", show_default=True, help="Names the result, the file and the matrix.")
@click.option("--config", type=PATH, help="The assignment file to start from. [default: DIR/aeq_cmm.yml]")
@click.option("--scenario", metavar="NAME", help="The scenario that the counts describe. [default: root]")
@click.option("--loosen", type=float, default=1.0, help="Let the matrix change by so many times the guidance, or inf.")
@click.option("--overwrite", is_flag=True, help="Replace outputs of the same names.")
@click.option("--adopt", is_flag=True, help="Then make the new file the model's aeq_cmm.yml, and keep a backup.")
@output_option
def calibrate(folder: Path, counts: str, output: Path | None, **options: Any) -> None:
    """Fit the spread, a distance cost or the demand to counts.

    COUNTS is a CSV or Excel file, or a link field.
    """
    calibration = aeq_cmm.calibrate(folder, counts, output=output or folder / "reports", **options)
    show(calibration.summary())
    show_files([calibration.config, *calibration.files])
    place = {"project": folder, "scenario": options["scenario"]}
    if options["adopt"]:
        show(next_step("run_adopted", **place))
    else:
        show(next_step("run_calibrated", file=calibration.config, **place))
        if calibration.rmse_percent["fitted"] < calibration.rmse_percent["before"]:
            show(next_step("adopt", name=calibration.name, **place))
    exit_if_unconverged([calibration])


@click.command()
@folder_argument
@click.argument("name", default="calibrated")
@click.option("--scenario", metavar="NAME", help="The scenario that was calibrated. [default: root]")
def adopt(folder: Path, name: str, scenario: str | None) -> None:
    """Make a calibrated model the project's own, and keep a backup.

    NAME is that of the calibration, 'calibrated' by default. Its file takes the place of aeq_cmm.yml.
    """
    aeq_cmm.adopt(folder, name, scenario=scenario)
    show(next_step("run_adopted", project=folder, scenario=scenario))
