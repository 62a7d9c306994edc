"""The algorithm that makes a clicked point a new zone of a scheme."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterPoint,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)

from .command import Command, Given
from .selection import selected_joint
from .studying import file_parameter


class AddZone(Command):
    """`aeq-cmm add-change --zone`."""

    ID, TITLE = "add_zone", "Add a development to a scheme"
    HELP = (
        "First select the one node or link that the development's access joins, in the project's nodes or links or in "
        "a layer of flows. Then click the site on the map, with the button beside 'Site'. This writes a new zone, with "
        "its access and its trips, into the project's study file. A link is cut where it is nearest to the site. The "
        "network is not edited. Then use 'Run a study'."
    )
    WRITES_FILES = False
    joint = ""  # the option that names the selected node or link

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        shapes = [QgsProcessing.SourceType.TypeVectorLine, QgsProcessing.SourceType.TypeVectorPoint]
        decimal = QgsProcessingParameterNumber.Type.Double
        return [
            QgsProcessingParameterPoint("AT", "Site"),
            QgsProcessingParameterVectorLayer("ACCESS", "Layer in which a node or a link is selected", shapes),
            QgsProcessingParameterString("SCHEME", "Name of the scheme", "development"),
            QgsProcessingParameterNumber("ZONE", "Id of the new zone, which no zone or node has", minValue=1),
            QgsProcessingParameterNumber("LEAVING", "Trips leaving", decimal, optional=True, minValue=0),
            QgsProcessingParameterNumber("ARRIVING", "Trips arriving", decimal, optional=True, minValue=0),
            QgsProcessingParameterNumber("LIKE", "Distributed like the trips of zone", optional=True),
            QgsProcessingParameterFile("TRIPS", "Or from a table of trips or shares", optional=True),
            QgsProcessingParameterString(
                "LENGTH", "Length of the access in metres, if not as on the map", optional=True
            ),
            file_parameter(),
        ]

    def prepare_inputs(self, given: Given, context: Any) -> None:
        """See `Command`."""
        kind, joint_id = selected_joint(given.layer("ACCESS"), given.text("PROJECT"), context)
        self.joint = f"--{kind}={joint_id}"

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        if bool(given.text("LIKE")) == bool(given.text("TRIPS")):
            raise QgsProcessingException("Give either a zone that the trips are distributed like, or else a table.")
        site = given.degrees("AT")
        options = [f"--at={site.x():.6f},{site.y():.6f}", self.joint]
        options += given.options("ZONE", "LEAVING", "ARRIVING", "LIKE", "TRIPS", "FILE")
        options += [f"--set=distance={given.text('LENGTH')}"] if given.text("LENGTH") else []
        return [(["add-change", *options, "--", given.text("PROJECT"), given.text("SCHEME")], 1)]
