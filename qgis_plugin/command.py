"""What the Processing algorithms share: they run `aeq-cmm`, and load the layers that it writes."""

from __future__ import annotations

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingOutputHtml,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsSettings,
    QgsVectorLayer,
)

from .process import run_command

_PYTHON_SETTING = "aeq_cmm/python"
_LAYERS = "SELECT table_name, identifier FROM layer_styles JOIN gpkg_contents ON table_name = f_table_name ORDER BY id"


def packed() -> Any:
    """What `aeq-cmm qgis-plugin` recorded."""
    return json.loads(Path(__file__).with_name("packed.json").read_text(encoding="utf-8"))


class Given:
    """The values of an algorithm's parameters."""

    def __init__(self, algorithm: Any, parameters: Any, context: Any) -> None:
        def reader(method: Any) -> Callable[[str], Any]:
            return lambda name: method(parameters, name, context)

        self._string, self.choice = reader(algorithm.parameterAsString), reader(algorithm.parameterAsEnum)
        self.ticked = reader(algorithm.parameterAsBoolean)
        self.output: str = algorithm.parameterAsFileOutput(parameters, "OUTPUT", context)

    def text(self, name: str) -> str:
        """Empty if it was not given."""
        return str(self._string(name)).strip()

    def options(self, *names: str) -> list[str]:
        """Those that were given, each as the option of the same name."""
        return [f"--{name.lower()}={self.text(name)}" for name in names if self.text(name)]

    def flags(self, *names: str) -> list[str]:
        """Those that were ticked, likewise."""
        return [f"--{name.lower()}" for name in names if self.ticked(name)]


class Command(QgsProcessingAlgorithm):
    """A subclass states its texts, its parameters and its commands. The methods in camel case are QGIS's."""

    ID = TITLE = HELP = ""

    def own_parameters(self) -> list[Any]:
        """Those between the project and the output folder."""
        raise NotImplementedError

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """The arguments of each call of `aeq-cmm`, and how many solves it makes. After `--`, no text is an option."""
        raise NotImplementedError

    def loads(self, table: str) -> bool:
        """Whether that layer joins the map. A comparison's own flows would hide its difference."""
        return table not in ("flows_a", "flows_b")

    def name(self) -> str:
        """Its id."""
        return self.ID

    def displayName(self) -> str:
        """Its title."""
        return self.TITLE

    def shortHelpString(self) -> str:
        """Its help."""
        return self.HELP

    def createInstance(self) -> Command:
        """Another of its kind."""
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        """Declare the parameters and outputs."""
        default = QgsSettings().value(_PYTHON_SETTING) or packed()["python"]
        python = QgsProcessingParameterFile("PYTHON", "Python that has aeq_cmm", defaultValue=default)
        python.setFlags(python.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        folder = QgsProcessingParameterFile.Behavior.Folder
        for parameter in (
            QgsProcessingParameterFile("PROJECT", "AequilibraE project folder", behavior=folder),
            *self.own_parameters(),
            QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the layers and the report"),
            python,
        ):
            self.addParameter(parameter)
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(QgsProcessingOutputMultipleLayers("LAYERS", "Layers"))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        """Run the commands, and load what they wrote."""
        given, files = Given(self, parameters, context), []
        for arguments, solves in self.commands(given):
            files += run_command(given.text("PYTHON"), arguments, feedback, solves)
            if feedback.isCanceled():
                return {}
        if given.text("PYTHON") != self.parameterDefinition("PYTHON").defaultValue():
            QgsSettings().setValue(_PYTHON_SETTING, given.text("PYTHON"))
        layers = [source for file in files if file.endswith(".gpkg") for source in self._load(file, context)]
        pages = [file for file in files if file.endswith(".html")]
        return {"OUTPUT": given.output, "REPORT": pages[-1], "LAYERS": layers}

    def _load(self, file: str, context: Any) -> list[str]:
        """Have QGIS add a GeoPackage's layers when the run ends, with the first on top."""
        with closing(sqlite3.connect(file)) as connection:
            tables = [row for row in connection.execute(_LAYERS) if self.loads(row[0])]
        sources = []
        for place, (table, title) in enumerate(tables):
            # QGIS stacks them in the order of their ids, which start with their first names. This reads the style too.
            layer = QgsVectorLayer(f"{file}|layername={table}", f"layer{len(tables) - place:04}", "ogr")
            layer.setName(title)
            context.temporaryLayerStore().addMapLayer(layer)
            details = QgsProcessingContext.LayerDetails(title, context.project(), "LAYERS")
            details.forceName = True
            context.addLayerToLoadOnCompletion(layer.id(), details)
            sources.append(layer.source())
        return sources
