"""The algorithms that solve an assignment file."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from .command import Command, Given
from .packed import packed

DOUBLE = QgsProcessingParameterNumber.Type.Double


class StochasticAssignment(Command):
    """`aeq-cmm run`."""

    ID, TITLE = "stochastic_assignment", "Stochastic assignment"
    HELP = (
        "Runs the project's assignment file, saves the result in the project, and loads the flows as bandwidths. "
        "To get a starter file, use 'Prepare an existing project'."
    )

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return [
            QgsProcessingParameterString("SCENARIO", "Scenario", defaultValue="root"),
            *_run_parameters(),
            ticked_in_dialog("SAVE_ROUTES", "Save the routes, for 'Select link' and the report"),
        ]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        paths = [given.text(name) for name in ("PROJECT", "CONFIG") if given.text(name)]
        options = [*given.options("SCENARIO"), *given.flags("SAVE_ROUTES"), *_run_options(given)]
        return [(["run", *options, "--", *paths], 1)]


class SolveScenarios(Command):
    """`aeq-cmm scenarios`."""

    ID, TITLE = "solve_scenarios", "Solve scenarios"
    HELP = (
        "Solves AequilibraE scenarios from the routes of the first, saves each result in its scenario, and loads "
        "each one's difference from the first. The project itself is the scenario 'root'. With a sensitivity "
        "above 0, a scheme loses that share of its trips for each unit by which their cost rises."
    )

    def tags(self) -> list[str]:
        """What the toolbox's search also finds it by."""
        return ["compare", "scheme", "difference"]

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return [
            QgsProcessingParameterString("SCENARIOS", "Scenarios, split by commas, the base first", "root, "),
            QgsProcessingParameterNumber("SENSITIVITY", "Sensitivity of demand", DOUBLE, 0.0, minValue=0.0),
            *_run_parameters(),
        ]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        names = [name.strip() for name in given.text("SCENARIOS").split(",") if name.strip()]
        options = [*given.options("SENSITIVITY", "CONFIG"), *_run_options(given)]
        return [(["scenarios", *options, "--", given.text("PROJECT"), *names], max(len(names), 1))]


class CompareScenarios(SolveScenarios):
    """The same, under the id that saved models and scripts may know it by."""

    ID, TITLE = "compare_scenarios", "Compare scenarios"

    def flags(self) -> Any:
        """The toolbox lists it once."""
        hidden = QgsProcessingAlgorithm.Flag
        return super().flags() | hidden.FlagHideFromToolbox | hidden.FlagHideFromModeler


def config_parameter() -> Any:
    """The assignment file."""
    title = "Assignment file, if not aeq_cmm.yml"
    return QgsProcessingParameterFile("CONFIG", title, optional=True, fileFilter="YAML (*.yml *.yaml)")


def ticked_in_dialog(name: str, title: str) -> Any:
    """A box that starts ticked in the dialog, as most runs there want it. A script must ask for it."""
    parameter = QgsProcessingParameterBoolean(name, title, defaultValue=False)
    parameter.setGuiDefaultValueOverride(True)
    return parameter


def _run_parameters() -> list[Any]:
    algorithms, methods = (["as in the assignment file", *packed()[key]] for key in ("algorithms", "methods"))
    return [
        config_parameter(),
        QgsProcessingParameterEnum("ALGORITHM", "Algorithm", algorithms, defaultValue=0),
        QgsProcessingParameterEnum("METHOD", "Routes (we recommend sampled)", methods, defaultValue=0),
        QgsProcessingParameterNumber(
            "SPREAD", "Spread, if not the file's (start from 0.1)", DOUBLE, optional=True, minValue=1e-6
        ),
        QgsProcessingParameterString("NAME", "Result name, if not the file's", optional=True),
        ticked_in_dialog("OVERWRITE", "Replace results of the same name"),
    ]


def _run_options(given: Given) -> list[str]:
    options = [f"--output={given.output}", *given.options("SPREAD", "NAME"), *given.flags("OVERWRITE")]
    for key in ("algorithm", "method"):
        choice = given.choice(key.upper())
        options += [f"--{key}={packed()[f'{key}s'][choice - 1]}"] if choice else []
    return options
