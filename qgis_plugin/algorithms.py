"""The two Processing algorithms."""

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
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsSettings,
    QgsVectorLayer,
)

from .process import run_command

_DOUBLE = QgsProcessingParameterNumber.Type.Double
_PYTHON_SETTING = "aeq_cmm/python"


def _packed() -> Any:
    """What `aeq-cmm qgis-plugin` recorded."""
    return json.loads(Path(__file__).with_name("packed.json").read_text(encoding="utf-8"))


class _Command(QgsProcessingAlgorithm):
    """What both algorithms share. Their methods are those that QGIS calls."""

    def createInstance(self) -> _Command:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        folder = QgsProcessingParameterFile.Behavior.Folder
        self.addParameter(QgsProcessingParameterFile("PROJECT", "AequilibraE project folder", behavior=folder))
        self._add_own_parameters()
        algorithms = ["as in the assignment file", *_packed()["algorithms"]]
        methods = ["as in the assignment file", *_packed()["methods"]]
        for parameter in (
            QgsProcessingParameterFile(
                "CONFIG", "Assignment file, if not aeq_cmm.yml", optional=True, fileFilter="YAML (*.yml *.yaml)"
            ),
            QgsProcessingParameterEnum("ALGORITHM", "Algorithm", algorithms, defaultValue=0),
            QgsProcessingParameterEnum("METHOD", "Routes (we recommend sampled)", methods, defaultValue=0),
            QgsProcessingParameterNumber(
                "SPREAD", "Spread, if not the file's (start from 0.1)", _DOUBLE, optional=True, minValue=1e-6
            ),
            QgsProcessingParameterString("NAME", "Result name, if not the file's", optional=True),
            QgsProcessingParameterBoolean("OVERWRITE", "Replace results of the same name", defaultValue=False),
            QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the layers and the report"),
        ):
            self.addParameter(parameter)
        default = QgsSettings().value(_PYTHON_SETTING) or _packed()["python"]
        python = QgsProcessingParameterFile("PYTHON", "Python that has aeq_cmm", defaultValue=default)
        python.setFlags(python.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        self.addParameter(python)
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(QgsProcessingOutputMultipleLayers("LAYERS", "Layers"))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        def text(name: str) -> str:
            return str(self.parameterAsString(parameters, name, context)).strip()

        output, choice = (
            self.parameterAsFileOutput(parameters, "OUTPUT", context),
            self.parameterAsEnum(parameters, "ALGORITHM", context),
        )
        options = [f"--output={output}"]
        options += [f"--algorithm={_packed()['algorithms'][choice - 1]}"] if choice else []
        method = self.parameterAsEnum(parameters, "METHOD", context)
        options += [f"--method={_packed()['methods'][method - 1]}"] if method else []
        options += [f"--spread={text('SPREAD')}"] if text("SPREAD") else []
        options += [f"--name={text('NAME')}"] if text("NAME") else []
        options += ["--overwrite"] if self.parameterAsBoolean(parameters, "OVERWRITE", context) else []
        arguments, solves = self._command(text, options)
        files = run_command(text("PYTHON"), arguments, feedback, solves)
        if not files:
            return {}
        if text("PYTHON") != self.parameterDefinition("PYTHON").defaultValue():
            QgsSettings().setValue(_PYTHON_SETTING, text("PYTHON"))
        layers = [source for file in files if file.endswith(".gpkg") for source in _load(file, context)]
        return {"OUTPUT": output, "REPORT": next(file for file in files if file.endswith(".html")), "LAYERS": layers}

    def _add_own_parameters(self) -> None:
        raise NotImplementedError

    def _command(self, text: Callable[[str], str], options: list[str]) -> tuple[list[str], int]:
        """The arguments of `aeq-cmm`, and how many solves it will make. After `--`, no text can be an option."""
        raise NotImplementedError


class StochasticAssignment(_Command):
    """`aeq-cmm run`."""

    def name(self) -> str:
        """Its id."""
        return "stochastic_assignment"

    def displayName(self) -> str:
        """Its title."""
        return "Stochastic assignment"

    def shortHelpString(self) -> str:
        """Its help."""
        return (
            "Runs the project's assignment file, saves the result in the project, and loads the flows as bandwidths. "
            "To get a starter file, run 'aeq-cmm install' on the project."
        )

    def _add_own_parameters(self) -> None:
        self.addParameter(QgsProcessingParameterString("SCENARIO", "Scenario", defaultValue="root"))

    def _command(self, text: Callable[[str], str], options: list[str]) -> tuple[list[str], int]:
        paths = [text(name) for name in ("PROJECT", "CONFIG") if text(name)]
        return ["run", f"--scenario={text('SCENARIO') or 'root'}", *options, "--", *paths], 1


class CompareScenarios(_Command):
    """`aeq-cmm scenarios`."""

    def name(self) -> str:
        """Its id."""
        return "compare_scenarios"

    def displayName(self) -> str:
        """Its title."""
        return "Compare scenarios"

    def shortHelpString(self) -> str:
        """Its help."""
        return (
            "Solves AequilibraE scenarios from the routes of the first, saves each result in its scenario, and loads "
            "each one's difference from the first. The project itself is the scenario 'root'. With a sensitivity "
            "above 0, a scheme loses that share of its trips for each unit by which their cost rises."
        )

    def _add_own_parameters(self) -> None:
        self.addParameter(
            QgsProcessingParameterString("SCENARIOS", "Scenarios, split by commas, the base first", "root, ")
        )
        self.addParameter(
            QgsProcessingParameterNumber("SENSITIVITY", "Sensitivity of demand", _DOUBLE, 0.0, minValue=0.0)
        )

    def _command(self, text: Callable[[str], str], options: list[str]) -> tuple[list[str], int]:
        names = [name.strip() for name in text("SCENARIOS").split(",") if name.strip()]
        own = [f"--sensitivity={text('SENSITIVITY') or 0}", *([f"--config={text('CONFIG')}"] if text("CONFIG") else [])]
        return ["scenarios", *own, *options, "--", text("PROJECT"), *names], max(len(names), 1)


def _load(file: str, context: Any) -> list[str]:
    """Have QGIS add a GeoPackage's layers when the run ends. A comparison's own flows would hide its difference."""
    with closing(sqlite3.connect(file)) as connection:
        names = [row[0] for row in connection.execute("SELECT f_table_name FROM layer_styles")]
    sources = []
    for name in names:
        if name not in ("flows_a", "flows_b"):
            title = f"{Path(file).stem}: {name}"
            layer = QgsVectorLayer(f"{file}|layername={name}", title, "ogr")  # this reads the style too
            context.temporaryLayerStore().addMapLayer(layer)
            details = QgsProcessingContext.LayerDetails(title, context.project(), "LAYERS")
            details.forceName = True
            context.addLayerToLoadOnCompletion(layer.id(), details)
            sources.append(layer.source())
    return sources
