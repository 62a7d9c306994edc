"""What the Processing algorithms share: they run `aeq-cmm`, and load the layers that it writes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputHtml,
    QgsProcessingOutputMultipleLayers,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsSettings,
)

from . import layers
from .calling import call
from .process import Canceled
from .setting_up import ask_to_make, offer_to_suit, own_environment, remember_python, usual_python

ANY_FILE = "All files (*)"  # QGIS's usual filter refuses a name that has no suffix
MODEL, SOLVE, COUNTS = "1. Make a model", "2. Solve and compare", "3. Check against counts"
_PROJECT_SETTING = "aeq_cmm/project"


class Given:
    """The values of an algorithm's parameters."""

    def __init__(self, algorithm: Any, parameters: Any, context: Any) -> None:
        def reader(method: Any) -> Callable[[str], Any]:
            return lambda name: method(parameters, name, context)

        self._string, self.choice = reader(algorithm.parameterAsString), reader(algorithm.parameterAsEnum)
        self.ticked = reader(algorithm.parameterAsBoolean)
        self.layer = reader(algorithm.parameterAsVectorLayer)
        self.files, self.crs = reader(algorithm.parameterAsFileList), reader(algorithm.parameterAsCrs)
        wgs84 = QgsCoordinateReferenceSystem("EPSG:4326")
        self.degrees = reader(lambda *arguments: algorithm.parameterAsPoint(*arguments, wgs84))
        # A temporary folder gets a new name each time that it is read, so it is read once.
        self.output: str = algorithm.parameterAsFileOutput(parameters, "OUTPUT", context)

    def text(self, name: str) -> str:
        """Empty if it was not given."""
        return str(self._string(name)).strip()

    def options(self, *names: str) -> list[str]:
        """Those that were given, each as the option of the same name."""
        return [f"--{name.lower()}={self.text(name)}" for name in names if self.text(name)]

    def flags(self, *names: str) -> list[str]:
        """Those that were ticked, likewise."""
        return [f"--{name.lower().replace('_', '-')}" for name in names if self.ticked(name)]


class Algorithm(QgsProcessingAlgorithm):
    """A subclass states its texts. The methods in camel case are QGIS's."""

    ID = TITLE = HELP = GROUP = ""

    def name(self) -> str:
        """Its id."""
        return self.ID

    def displayName(self) -> str:
        """Its title."""
        return self.TITLE

    def shortHelpString(self) -> str:
        """Its help."""
        return self.HELP

    def group(self) -> str:
        """Its heading in the toolbox."""
        return self.GROUP

    def groupId(self) -> str:
        """The id of that heading."""
        return self.GROUP[:1]

    def createInstance(self) -> Algorithm:
        """Another of its kind."""
        return type(self)()


class SetUp(Algorithm):
    """Makes the plugin's environment. Running it is the user's leave for that."""

    ID, TITLE = "set_up", "Set up"
    HELP = (
        "Installs aeq_cmm in a Python environment of its own, in your QGIS profile, and uses that from now on. It "
        "downloads about 400 MB from PyPI. QGIS's own packages are not changed. The other algorithms offer to do this "
        "when you first run one, so you need it only in a script, or to install afresh. It also takes the version of "
        "AequilibraE that QAequilibraE has. A Mac first needs: brew install llvm libspatialite python@3.12"
    )

    def initAlgorithm(self, config: Any = None) -> None:
        """Declare the parameters."""
        self.addParameter(QgsProcessingParameterBoolean("AFRESH", "Install afresh", defaultValue=False))

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        """Make the environment."""
        environment = own_environment()
        environment.allow()
        try:
            environment.provide(feedback, self.parameterAsBoolean(parameters, "AFRESH", context))
            environment.suit_qaequilibrae(feedback)
        except Canceled:
            return {}
        remember_python("")
        return {"PYTHON": environment.python}


class Command(Algorithm):
    """A subclass states its parameters and its commands."""

    GROUP = SOLVE
    MAKES_PROJECT = False  # if so, its output folder is the project
    WRITES_FILES = True
    MAIN_PAGE = -1  # which of the pages that its commands write is the report

    def own_parameters(self) -> list[Any]:
        """Those between the project and the output folder."""
        raise NotImplementedError

    def prepare_inputs(self, given: Given, context: Any) -> None:
        """Read what only QGIS's main thread may, such as the layers that are open."""

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """The arguments of each call of `aeq-cmm`, and how many solves it makes. After `--`, no text is an option."""
        raise NotImplementedError

    def loads(self, table: str) -> bool:
        """Whether that layer joins the map. A comparison's own flows would hide its difference."""
        return table not in ("flows_a", "flows_b")

    def initAlgorithm(self, config: Any = None) -> None:
        """Declare the parameters and outputs."""
        if not self.MAKES_PROJECT:
            last = QgsSettings().value(_PROJECT_SETTING) or ""
            self.addParameter(
                QgsProcessingParameterFile(
                    "PROJECT",
                    "AequilibraE project folder",
                    behavior=QgsProcessingParameterFile.Behavior.Folder,
                    defaultValue=last if last and Path(last).is_dir() else None,
                )
            )
        for parameter in self.own_parameters():
            self.addParameter(parameter)
        if self.WRITES_FILES:
            title = (
                "New or empty folder for the project" if self.MAKES_PROJECT else "Folder for the layers and the report"
            )
            self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", title))
            self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
            self.addOutput(QgsProcessingOutputMultipleLayers("LAYERS", "Layers"))
        python = QgsProcessingParameterFile(
            "PYTHON",
            "A Python of your own that has aeq_cmm",
            defaultValue=usual_python() or None,
            optional=True,
            fileFilter=ANY_FILE,
        )
        python.setFlags(python.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        self.addParameter(python)

    def prepareAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> bool:
        """Read the parameters, and ask before the first installation."""
        self._given = Given(self, parameters, context)
        self._open_files = layers.open_files(context)
        self._open_names = layers.open_names(context)
        if not self.MAKES_PROJECT:
            for name in layers.unsaved_layers(context, self._given.text("PROJECT")):
                feedback.pushWarning(f"Warning: the edits to '{name}' are not saved, so this run does not see them.")
        self.prepare_inputs(self._given, context)
        self._commands = self.commands(self._given)
        if not self._given.text("PYTHON"):
            ask_to_make(own_environment())
            self._suits_qaequilibrae = offer_to_suit(own_environment(), feedback)
        return True

    def processAlgorithm(self, parameters: Any, context: Any, feedback: Any) -> dict[str, Any]:
        """Run the commands, and load what they wrote."""
        given = self._given
        try:
            files = self._run_commands(feedback)
        except Canceled:
            return {}
        if given.text("PYTHON") != usual_python():
            remember_python(given.text("PYTHON"))
        QgsSettings().setValue(_PROJECT_SETTING, given.output if self.MAKES_PROJECT else given.text("PROJECT"))
        if not self.WRITES_FILES:
            return {}
        maps = [file for file in files if file.endswith(".gpkg")]
        outputs = {"OUTPUT": given.output, "LAYERS": layers.load(maps, context, self.loads, self._open_names)}
        pages = [file for file in files if file.endswith(".html")]
        return {**outputs, "REPORT": pages[self.MAIN_PAGE]} if pages else outputs

    def _run_commands(self, feedback: Any) -> list[str]:
        python = self._given.text("PYTHON")
        variables = {"AEQ_CMM_OPEN_FILES": os.pathsep.join(self._open_files)}
        if not python:
            environment = own_environment()
            environment.provide(feedback)
            if self._suits_qaequilibrae:
                environment.suit_qaequilibrae(feedback)
            python = environment.python
            variables.update(environment.variables)
        files: list[str] = []
        is_made = False
        try:
            for arguments, solves in self._commands:
                files += call(python, arguments, feedback, solves, variables)
                is_made = self.MAKES_PROJECT
        except QgsProcessingException as error:
            if not is_made:
                raise
            # The map of what looks wrong is most needed now, and QGIS loads no layer after an exception.
            feedback.reportError(f"The project was made, but its traffic was not assigned. {error}")
        return files
