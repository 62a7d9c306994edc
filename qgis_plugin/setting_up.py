"""Which Python runs `aeq-cmm`, and asking before the plugin makes one of its own."""

from __future__ import annotations

from typing import Any

from qgis import utils
from qgis.core import QgsApplication, QgsProcessingException, QgsSettings
from qgis.PyQt.QtCore import QThread
from qgis.PyQt.QtWidgets import QMessageBox

from .environment import Environment
from .packed import packed, wheel

_PYTHON_SETTING = "aeq_cmm/python"
_QUESTION = (
    "aeq_cmm needs a Python environment of its own. It downloads about 400 MB from PyPI, and keeps about 1.5 GB in {}. "
    "QGIS's own packages are not changed."
)


def usual_python() -> str:
    """Return the Python that the user last chose, or else the zip's. It is empty for the plugin's own."""
    return str(QgsSettings().value(_PYTHON_SETTING) or packed()["python"] or "")


def remember_python(python: str) -> None:
    """Make a Python the usual one. An empty name goes back to that of the zip."""
    QgsSettings().setValue(_PYTHON_SETTING, python)


def own_environment() -> Environment:
    """Return the plugin's environment, which may not be made yet."""
    path = wheel()
    if path is None:
        raise QgsProcessingException(
            "This zip does not carry aeq_cmm. Under the advanced parameters, choose a Python that has it."
        )
    return Environment(path)


def ask_to_make(environment: Environment) -> None:
    """Get the user's leave, unless they have given it. Only QGIS's window can ask, and only on its main thread."""
    if environment.is_allowed:
        return
    question = _QUESTION.format(environment.home)
    if utils.iface is None or QThread.currentThread() != QgsApplication.instance().thread():
        raise QgsProcessingException(f"{question} To allow that, run the algorithm 'Set up' (aeq_cmm:set_up) once.")
    answer: Any = QMessageBox.question(utils.iface.mainWindow(), "Set up aeq_cmm", f"{question}\n\nSet it up now?")
    if answer != QMessageBox.StandardButton.Yes:
        raise QgsProcessingException(
            "Nothing was installed. To use a Python of your own, choose it under the advanced parameters."
        )
    environment.allow()
