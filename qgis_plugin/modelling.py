"""The algorithms that make a project, or get one ready."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
    QgsProcessingUtils,
    QgsVectorFileWriter,
)

from .command import ANY_FILE, MODEL, Command, Given
from .packed import packed
from .solving import config_parameter

_KINDS = QgsProcessing.SourceType


class NewProject(Command):
    """`aeq-cmm new`, and then `run`."""

    ID, TITLE, GROUP = "new_project", "New project from a template", MODEL
    HELP = (
        "Makes an example project, assigns its traffic, and loads the flows. Start here. Choose a folder if you want "
        "to keep the project: a temporary one is deleted when QGIS closes."
    )
    MAKES_PROJECT = True

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return [QgsProcessingParameterEnum("TEMPLATE", "Template", packed()["templates"], defaultValue=0), _run()]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        template = packed()["templates"][given.choice("TEMPLATE")]
        return [(["new", f"--template={template}", "--", given.output], 1), *_first_run(given)]


class ImportLayers(Command):
    """`aeq-cmm import-gis` on copies of some layers, and then `check` and `run`."""

    ID, TITLE, GROUP = "import_layers", "New project from layers", MODEL
    HELP = (
        "Makes a project from a layer of links, with its filter and any edits that are not yet saved. The usual "
        "headings of Cube, Visum, EMME and TransCAD are known. For others, the log names a mapping file: fill it in, "
        "and choose it here. The trips are a table with origin, destination and trips, or a file. Read the log, which "
        "says what was guessed."
    )
    MAKES_PROJECT = True

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        layer = QgsProcessingParameterVectorLayer
        return [
            layer("LINKS", "Links", [_KINDS.TypeVectorLine]),
            layer("NODES", "Nodes, if not the ends of the links", [_KINDS.TypeVectorPoint], optional=True),
            layer("TRIPS", "Table of trips", [_KINDS.TypeVector], optional=True),
            QgsProcessingParameterFile(
                "DEMAND", "Or a CSV, Excel or OMX file of them", optional=True, fileFilter=ANY_FILE
            ),
            QgsProcessingParameterFile("MAPPING", "Mapping file", optional=True, fileFilter="YAML (*.yml *.yaml)"),
            _run(),
        ]

    def prepare_inputs(self, given: Given, context: Any) -> None:
        """Copy the layers to files, since they may be in memory or in a database."""
        if given.layer("TRIPS") is not None and given.text("DEMAND"):
            raise QgsProcessingException("Give either a table of trips or a file of them, and not both.")
        self._links = _copied(given.layer("LINKS"), "links.gpkg", context)
        self._nodes = _copied(given.layer("NODES"), "nodes.gpkg", context)
        self._demand = given.text("DEMAND") or _copied(given.layer("TRIPS"), "trips.csv", context)

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        files = {"nodes": self._nodes, "demand": self._demand}
        options = [*(f"--{key}={path}" for key, path in files.items() if path), *given.options("MAPPING")]
        commands = [(["import-gis", *options, "--", self._links, given.output], 1), (["check", "--", given.output], 1)]
        return commands + (_first_run(given) if self._demand else [])


class PrepareProject(Command):
    """`aeq-cmm install`."""

    ID, TITLE, GROUP = "prepare_project", "Prepare an existing project", MODEL
    HELP = (
        "Adds an assignment file, aeq_cmm.yml, and a study file to an AequilibraE project. All that the project has is "
        "kept. The assignment file's fields are guessed from their names, so open it and check them."
    )
    WRITES_FILES = False

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return []

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        return [(["install", "--", given.text("PROJECT")], 1)]


class CheckProject(Command):
    """`aeq-cmm check`."""

    ID, TITLE, GROUP = "check", "Check a model", MODEL
    HELP = "Lists what looks wrong in the network or the demand, and loads it as a layer. Nothing is solved or changed."

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return [QgsProcessingParameterString("SCENARIO", "Scenario", defaultValue="root"), config_parameter()]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        paths = [given.text(name) for name in ("PROJECT", "CONFIG") if given.text(name)]
        return [(["check", *given.options("SCENARIO"), f"--output={given.output}", "--", *paths], 1)]


def _run() -> Any:
    return QgsProcessingParameterBoolean("RUN", "Assign the traffic, and load the flows", defaultValue=True)


def _first_run(given: Given) -> list[tuple[list[str], int]]:
    arguments = ["run", "--save-routes", f"--output={Path(given.output, 'reports')}", "--", given.output]
    return [(arguments, 1)] if given.ticked("RUN") else []


def _copied(layer: Any, name: str, context: Any) -> str:
    """Write a layer to a temporary file, and return its path. It is empty if there is no layer."""
    if layer is None:
        return ""
    # Messages name the file, so it is called after the layer that the user knows.
    words = re.sub(r"\W+", "_", layer.name())[:40]
    path = str(QgsProcessingUtils.generateTempFilename(f"copy_of_{words}{Path(name).suffix}"))
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = QgsVectorFileWriter.driverForExtension(Path(name).suffix)
    options.fileEncoding = "UTF-8"
    options.layerName = Path(name).stem
    if options.driverName == "GPKG":
        options.layerOptions = ["FID=row_in_copy"]  # the layer's own 'fid' need not be unique
    failure, message, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, context.transformContext(), options)
    if failure != QgsVectorFileWriter.WriterError.NoError:
        raise QgsProcessingException(f"The layer '{layer.name()}' could not be copied: {message}")
    return path
