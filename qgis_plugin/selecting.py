"""The algorithm that shows who uses the links that are selected on the map."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterEnum,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)

from .command import Command, Given

_WAYS = {"as the features have it": "", "AB only": "AB", "BA only": "BA"}


class SelectLink(Command):
    """`aeq-cmm report --select-link`, or `compare` if there is a base."""

    ID, TITLE = "select_link", "Select link"
    HELP = (
        "Select some links on the map first, in the project's links or in a layer of flows. This loads the vehicles "
        "that use any of them, and lists their main OD pairs in the log. Nothing is solved, so the result needs its "
        "routes: 'save_routes: true' in the assignment file."
    )

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        lines = [QgsProcessing.SourceType.TypeVectorLine]
        return [
            QgsProcessingParameterVectorLayer("LINKS", "Layer in which links are selected", lines),
            QgsProcessingParameterEnum("DIRECTION", "Direction", list(_WAYS), defaultValue=0),
            QgsProcessingParameterString("RESULT", "Result, as name or scenario:name", "base"),
            QgsProcessingParameterString("BASE", "Result to compare it with", optional=True),
        ]

    def prepareAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> bool:
        """Read the selection, as only QGIS's main thread may."""
        layer = self.parameterAsVectorLayer(parameters, "LINKS", context)
        if layer is None or layer.fields().lookupField("link_id") < 0:
            raise QgsProcessingException("Choose a layer that has the field link_id, such as the links or the flows.")
        if not layer.selectedFeatureCount():
            raise QgsProcessingException(
                f"Nothing is selected in '{layer.name()}'. Select some links on the map first."
            )
        way = list(_WAYS.values())[self.parameterAsEnum(parameters, "DIRECTION", context)]
        self._query = ",".join(dict.fromkeys(_term(feature, way) for feature in layer.selectedFeatures()))
        return True

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        command, base = ("compare", [given.text("BASE")]) if given.text("BASE") else ("report", [])
        options = [f"--select-link={self._query}", f"--output={given.output}"]
        return [([command, *options, "--", given.text("PROJECT"), *base, given.text("RESULT")], 1)]

    def loads(self, table: str) -> bool:
        """Only the answer."""
        return bool(re.match(r"select_link(_a|_b)?_on_", table))


def _term(feature: Any, way: str) -> str:
    """A `direction` of 1 or -1 is one way, in the project's links and in our layers alike."""
    values = {name.lower(): value for name, value in zip(feature.fields().names(), feature.attributes())}
    link = re.fullmatch(r"([0-9]+)(\.0)?", str(values["link_id"]))
    if not link:
        raise QgsProcessingException(f"A selected feature has the link_id '{values['link_id']}', which is no link's.")
    direction = values.get("direction")
    return link[1] + (way or ("AB" if direction == 1 else "BA" if direction == -1 else ""))
