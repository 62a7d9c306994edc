"""The algorithms that make a project, or get one ready."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterMultipleLayers,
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


class ImportModel(Command):
    """`aeq-cmm import`, and then `check` and `run`."""

    ID, TITLE, GROUP = "import_model", "New project from a model's files", MODEL
    HELP = (
        "Makes a project from the files of Visum, EMME or OSMnx, from GMNS or TNTP, or from any GIS file or table of "
        "links. The format is told from the files. For GMNS, choose link.csv. Give a file of trips for each class. If "
        "the files lack something, the log names a mapping file: fill it in, and choose it here. Read the log, which "
        "says what was guessed."
    )
    MAKES_PROJECT = True

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return [
            QgsProcessingParameterFile("SOURCE", "Network file", fileFilter=ANY_FILE),
            QgsProcessingParameterMultipleLayers("DEMAND", "Files of trips", _KINDS.TypeFile, optional=True),
            _optional_file("NODES", "Nodes, if they have a file of their own"),
            _optional_file("ZONES", "Zones, if they are numbered apart from the nodes"),
            _optional_file("CONNECTORS", "Connectors of those zones"),
            _optional_file("MODES", "EMME's file of modes"),
            QgsProcessingParameterCrs("CRS", "Coordinate system, if the files state none", optional=True),
            _mapping(),
            _run(),
        ]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        options = given.options("NODES", "ZONES", "CONNECTORS", "MODES", "MAPPING")
        options += [f"--demand={path}" for path in given.files("DEMAND") if path]
        crs = given.crs("CRS")
        if crs.isValid():  # A user's own system has an id that only their QGIS knows.
            options.append(f"--crs={crs.authid() if crs.authid().startswith('EPSG:') else crs.toWkt()}")
        return _import(given.text("SOURCE"), options, given) + _first_run(given)


class ImportLayers(Command):
    """`aeq-cmm import` on copies of some layers, and then `check` and `run`."""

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
            _optional_file("DEMAND", "Or a file of them, as a table or a matrix"),
            _mapping(),
            _run(),
            layer("ZONES", "Zones, if they are numbered apart from the nodes", [_KINDS.TypeVector], optional=True),
            layer("CONNECTORS", "Connectors of those zones", [_KINDS.TypeVector], optional=True),
        ]

    def prepare_inputs(self, given: Given, context: Any) -> None:
        """Copy the layers to files, since they may be in memory or in a database."""
        if given.layer("TRIPS") is not None and given.text("DEMAND"):
            raise QgsProcessingException("Give either a table of trips or a file of them, and not both.")
        self._links = _copied(given.layer("LINKS"), "links.gpkg", context)
        self._nodes = _copied(given.layer("NODES"), "nodes.gpkg", context)
        self._zones = _copied(given.layer("ZONES"), "zones.gpkg", context)
        self._connectors = _copied(given.layer("CONNECTORS"), "connectors.gpkg", context)
        self._demand = given.text("DEMAND") or _copied(given.layer("TRIPS"), "trips.csv", context)

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        files = {"nodes": self._nodes, "zones": self._zones, "connectors": self._connectors, "demand": self._demand}
        options = [*(f"--{key}={path}" for key, path in files.items() if path), *given.options("MAPPING")]
        return _import(self._links, options, given) + (_first_run(given) if self._demand else [])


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


def _optional_file(name: str, title: str) -> Any:
    return QgsProcessingParameterFile(name, title, optional=True, fileFilter=ANY_FILE)


def _mapping() -> Any:
    return QgsProcessingParameterFile("MAPPING", "Mapping file", optional=True, fileFilter="YAML (*.yml *.yaml)")


def _import(source: str, options: list[str], given: Given) -> list[tuple[list[str], int]]:
    return [(["import", *options, "--", source, given.output], 1), (["check", "--", given.output], 1)]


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
