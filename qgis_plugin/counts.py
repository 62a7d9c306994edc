"""The algorithms that set a model against traffic counts."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from .command import ANY_FILE, COUNTS, Command, Given
from .solving import DOUBLE, config_parameter

_PERIODS = {"another period: no pass marks": [], "an hour": ["--period=hour"], "a day": ["--period=day"]}
_TABLES = f"Tables (*.csv *.xlsx);;{ANY_FILE}"
_FITS = {
    "the spread": ["spread"],
    "the demand": ["demand"],
    "the spread and the demand": ["spread", "demand"],
    "the spread and a distance cost": ["spread", "distance"],
    "the spread, a distance cost and the demand": ["spread", "distance", "demand"],
}


class Validate(Command):
    """`aeq-cmm validate`."""

    ID, TITLE, GROUP = "validate", "Validate", COUNTS
    HELP = (
        "Sets a saved result against traffic counts, and loads the errors as a layer. The counts are a CSV or Excel "
        "file with the columns link_id, direction and count, or else a field of the links. A turning count has "
        "from_node_id, via_node_id and to_node_id. Journey times are a file with the columns route, nodes and minutes. "
        "The model is not changed."
    )

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return [
            QgsProcessingParameterString("RESULT", "Result, as name or scenario:name", "base"),
            *_parameters(),
            QgsProcessingParameterFile("JOURNEY_TIMES", "File of journey times", optional=True, fileFilter=_TABLES),
        ]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        return [_validation(given, given.text("RESULT"), given.text("JOURNEY_TIMES"))]


class Calibrate(Command):
    """`aeq-cmm calibrate`, and then `validate` on its result."""

    ID, TITLE, GROUP = "calibrate", "Calibrate", COUNTS
    MAIN_PAGE = 0
    HELP = (
        "Fits the spread, a distance cost or the demand to traffic counts. It saves a new assignment file, result and "
        "any matrix under the name that you give, and loads the errors that remain. The counts are as for Validate."
    )

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        loosen = "Let the demand change by so many times the guidance"
        return [
            QgsProcessingParameterString("SCENARIO", "Scenario that the counts describe", "root"),
            *_parameters(),
            QgsProcessingParameterEnum("FIT", "Fit", list(_FITS), defaultValue=0),
            QgsProcessingParameterString("CLASS", "Class that gets the distance cost, if not all", optional=True),
            QgsProcessingParameterNumber("LOOSEN", loosen, DOUBLE, 1.0, minValue=1e-6),
            config_parameter(),
            QgsProcessingParameterString("NAME", "Name of the result, the file and the matrix", "calibrated"),
            QgsProcessingParameterBoolean("OVERWRITE", "Replace outputs of the same name", defaultValue=False),
            QgsProcessingParameterBoolean("ADOPT", "Make it the model, and keep a backup", defaultValue=False),
        ]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        options = [f"--output={given.output}"]
        options += [f"--fit={fit}" for fit in list(_FITS.values())[given.choice("FIT")]]
        options += given.options("SCENARIO", "CLASS", "LOOSEN", "CONFIG", "NAME")
        options += given.flags("OVERWRITE", "ADOPT")
        result = f"{given.text('SCENARIO') or 'root'}:{given.text('NAME') or 'calibrated'}"
        return [(["calibrate", *options, "--", given.text("PROJECT"), _counts(given)], 1), _validation(given, result)]


def _parameters() -> list[Any]:
    return [
        QgsProcessingParameterFile("COUNTS", "File of counts", optional=True, fileFilter=_TABLES),
        QgsProcessingParameterString("FIELD", "Or the link field that holds them", optional=True),
        QgsProcessingParameterEnum("PERIOD", "The counts are for", list(_PERIODS), defaultValue=0),
    ]


def _counts(given: Given) -> str:
    if bool(given.text("COUNTS")) == bool(given.text("FIELD")):
        raise QgsProcessingException("Give either a file of counts or a link field, and not both.")
    return given.text("COUNTS") or given.text("FIELD")


def _validation(given: Given, result: str, journey_times: str = "") -> tuple[list[str], int]:
    options = [f"--output={given.output}", *list(_PERIODS.values())[given.choice("PERIOD")]]
    if journey_times:
        options.append(f"--journey-times={journey_times}")
    has_counts = given.text("COUNTS") or given.text("FIELD")
    counts = [_counts(given)] if has_counts or not journey_times else []
    return ["validate", *options, "--", given.text("PROJECT"), result, *counts], 1
