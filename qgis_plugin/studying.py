"""The algorithms that write and run a study file."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterString,
)

from .command import Command, Given
from .selecting import OnSelectedLinks

_CHANGES = {"multiply the field by the value": "multiply", "set the field to the value": "set", "close them": "close"}


class AddChange(OnSelectedLinks):
    """`aeq-cmm add-change`."""

    ID, TITLE = "add_change", "Add selected links to a scheme"
    HELP = (
        "Select some links on the map first, in the project's links or in a layer of flows. This writes a change to "
        "them into the project's study file, under a new scheme or one that it has. The network is not edited. Then "
        "use 'Run a study'."
    )
    WRITES_FILES = False

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return [
            *super().own_parameters(),
            QgsProcessingParameterString("SCHEME", "Name of the scheme", "scheme"),
            QgsProcessingParameterEnum("CHANGE", "Change", list(_CHANGES), defaultValue=0),
            QgsProcessingParameterString("FIELD", "Field", "capacity", optional=True),
            QgsProcessingParameterString("VALUE", "Value", "1.5", optional=True),
            file_parameter(),
        ]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        change = list(_CHANGES.values())[given.choice("CHANGE")]
        if change != "close" and not (given.text("FIELD") and given.text("VALUE")):
            raise QgsProcessingException("Give a field and a value, or choose to close the links.")
        option = "--close" if change == "close" else f"--{change}={given.text('FIELD')}={given.text('VALUE')}"
        arguments = [option, *given.options("FILE"), "--", given.text("PROJECT"), given.text("SCHEME"), self.links]
        return [(["add-change", *arguments], 1)]


class RunStudy(Command):
    """`aeq-cmm study`."""

    ID, TITLE = "run_study", "Run a study"
    HELP = (
        "Solves every scheme of the project's study file, ranks them on one page, and loads where each moves traffic. "
        "A second run solves only what has changed."
    )

    def own_parameters(self) -> list[Any]:
        """See `Command`."""
        return [
            file_parameter(),
            QgsProcessingParameterBoolean("DRY_RUN", "Only say what each scheme changes", defaultValue=False),
            QgsProcessingParameterBoolean("OVERWRITE", "Solve every case again", defaultValue=False),
        ]

    def commands(self, given: Given) -> list[tuple[list[str], int]]:
        """See `Command`."""
        paths = [given.text(name) for name in ("PROJECT", "FILE") if given.text(name)]
        options = ["--maps", f"--output={given.output}", *given.flags("DRY_RUN", "OVERWRITE")]
        return [(["study", *options, "--", *paths], 1)]

    def loads(self, table: str) -> bool:
        """Each scheme's change in flow."""
        return table == "difference"


def file_parameter() -> Any:
    """Return the parameter that names another study file."""
    return QgsProcessingParameterFile(
        "FILE", "Study file, if not study.yml", optional=True, fileFilter="YAML (*.yml *.yaml)"
    )
