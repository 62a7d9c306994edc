"""Which Python runs `aeq-cmm`, and asking before the plugin makes one of its own."""

from __future__ import annotations

from typing import Any

from qgis import utils
from qgis.core import QgsApplication, QgsProcessingException, QgsSettings
from qgis.PyQt.QtCore import QThread
from qgis.PyQt.QtWidgets import QMessageBox

from . import mac
from .environment import Environment, check_computer
from .packed import packed, wheel

_PYTHON_SETTING = "aeq_cmm/python"
_REFUSED_SETTING = "aeq_cmm/refused_aequilibrae"
_ON_A_MAC = " On a Mac it also compiles AequilibraE with Homebrew's tools, which takes some minutes more."
_MISMATCHES = {  # by the major version of QAequilibraE's AequilibraE
    1: "QAequilibraE has AequilibraE 1, so it cannot open the new projects that aeq_cmm makes with 2.",
    2: "QAequilibraE has AequilibraE 2, so it must upgrade the new projects that aeq_cmm makes with 1.",
}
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
    """Get the user's leave, unless they have given it."""
    if environment.is_allowed:
        return
    check_computer()
    question = _QUESTION.format(environment.home) + _ON_A_MAC * mac.IS_MAC
    if not _can_ask():
        raise QgsProcessingException(f"{question} To allow that, run the algorithm 'Set up' (aeq_cmm:set_up) once.")
    if not _agrees(f"{question}\n\nSet it up now?"):
        raise QgsProcessingException(
            "Nothing was installed. To use a Python of your own, choose it under the advanced parameters."
        )
    environment.allow()


def offer_to_suit(environment: Environment, feedback: Any) -> bool:
    """Offer the AequilibraE of a QAequilibraE that came later, and say whether it is wanted. A refusal is final."""
    major = environment.better_aequilibrae
    if major is None or QgsSettings().value(_REFUSED_SETTING, 0, type=int) == major:
        return False
    mismatch = _MISMATCHES[major]
    if not _can_ask():
        feedback.pushWarning(f"Warning: {mismatch} To give aeq_cmm that version too, run 'Set up' (aeq_cmm:set_up).")
    elif _agrees(f"{mismatch} Projects that you have already stay as they are.\n\nGive aeq_cmm that version too?"):
        return True
    QgsSettings().setValue(_REFUSED_SETTING, major)
    return False


def _can_ask() -> bool:
    """Only QGIS's window can ask, and only on its main thread."""
    return utils.iface is not None and QThread.currentThread() == QgsApplication.instance().thread()


def _agrees(question: str) -> bool:
    answer: Any = QMessageBox.question(utils.iface.mainWindow(), "Set up aeq_cmm", question)
    return bool(answer == QMessageBox.StandardButton.Yes)
