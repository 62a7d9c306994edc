"""The algorithm that shows who uses the links that are selected on the map."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterEnum,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)

from .command import Command, Given
from .selection import WAYS, check_places, selected_links


class OnSelectedLinks(Command):
    """An algorithm that works on the links that are selected on the map."""

    links = ""  # as in '29AB,48'

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        lines = [QgsProcessing.SourceType.TypeVectorLine]
        return [
            QgsProcessingParameterVectorLayer("LINKS", "Layer in which links are selected", lines),
            QgsProcessingParameterEnum("DIRECTION", "Direction", list(WAYS), defaultValue=0),
        ]

    def prepare_inputs(self, given: Given, context: Any) -> None:
        """See `Command`."""
        self.links = selected_links(given.layer("LINKS"), list(WAYS.values())[given.choice("DIRECTION")])
        check_places(given.layer("LINKS"), given.text("PROJECT"), context)


class SelectLink(OnSelectedLinks):
    """`aeq-cmm report --select-link`, or `compare` if there is a base."""

    ID, TITLE = "select_link", "Select link"
    HELP = (
        "Select some links on the map first, in the project's links or in a layer of flows. This loads the vehicles "
        "that use any of them, and lists their main OD pairs in the log. Nothing is solved, so the result needs its "
        "routes: tick 'Save the routes' when you assign the traffic."
    )

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return [
            *super().own_parameters(),
            QgsProcessingParameterString("RESULT", "Result, as name or scenario:name", "base"),
            QgsProcessingParameterString("BASE", "Result to compare it with", optional=True),
        ]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        command, base = ("compare", [given.text("BASE")]) if given.text("BASE") else ("report", [])
        options = [f"--select-link={self.links}", f"--output={given.output}"]
        return [([command, *options, "--", given.text("PROJECT"), *base, given.text("RESULT")], 1)]

    def loads(self, table: str) -> bool:
        """Only the answer."""
        return bool(re.match(r"select_link(_a|_b)?_on_", table))
