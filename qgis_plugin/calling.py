"""Calling `aeq-cmm` in another Python."""

from __future__ import annotations

from typing import Any, Mapping

from qgis.core import QgsProcessingException

from .events import FORMAT_VERSION, Listener
from .process import run_program

_CRASHED, _REFUSED, _NOT_CONVERGED = 1, 2, 3
_ADVICE = "Under the advanced parameters, choose the Python in which aeq_cmm is installed."


def call(python: str, arguments: list[str], feedback: Any, solves: int, variables: Mapping[str, str]) -> list[str]:
    """Run a subcommand that makes so many solves, and return the files that it wrote."""
    listener = Listener(feedback, solves)
    # -P keeps the current folder off the path. Unlike -I, it leaves the user's own packages there.
    command = [python, "-P", "-m", "aeq_cmm", "--events", *arguments]
    try:
        status = run_program(command, feedback, listener.read, variables).status
    except OSError as error:
        raise QgsProcessingException(f"{python} cannot be started ({error.strerror}). {_ADVICE}") from error
    if listener.format_version not in (None, FORMAT_VERSION):
        raise QgsProcessingException(f"{python} has a newer aeq_cmm than this plugin can follow. Install its plugin.")
    if status not in (0, _NOT_CONVERGED):
        raise QgsProcessingException(listener.error or _why_it_stopped(python, status, listener))
    feedback.setProgress(100)
    return listener.files


def _why_it_stopped(python: str, status: int, listener: Listener) -> str:
    """Explain an ending that came with no error event."""
    last_line = "".join(listener.other_lines[-1:])
    if status in (_CRASHED, _REFUSED) and listener.format_version is None:
        return f"{python} does not have aeq_cmm, or has one that is older than this plugin. {_ADVICE}\n{last_line}"
    if status == _CRASHED and last_line:
        return f"aeq-cmm failed, and the log has the details. {last_line}"
    return (
        f"aeq-cmm stopped without a message, with the exit status {status}. The computer may have run out of memory, "
        "or another program may have ended it. Earlier results are whole."
    )
