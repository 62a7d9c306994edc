"""Calling `aeq-cmm` in another Python, and reading its progress and its files from what it prints."""

from __future__ import annotations

import math
import re
from typing import Any, Mapping

from qgis.core import QgsProcessingException

from .advice import in_words_of_qgis
from .process import run_program

_NOT_CONVERGED = 3
_ADVICE = "Under the advanced parameters, choose the Python in which aeq_cmm is installed."


def call(python: str, arguments: list[str], feedback: Any, solves: int, variables: Mapping[str, str]) -> list[str]:
    """Run a subcommand that makes so many solves, and return the files that it wrote."""
    progress = _Progress(solves)
    has_failed = False

    def show(line: str) -> None:
        nonlocal has_failed
        has_failed = has_failed or line.startswith("Error: ")  # QGIS shows the rest as the exception
        if not has_failed:
            (feedback.pushWarning if line.startswith("Warning") else feedback.pushInfo)(in_words_of_qgis(line))
        feedback.setProgress(progress.after(line))

    try:
        # -P keeps the current folder off the path. Unlike -I, it leaves the user's own packages there.
        finished = run_program([python, "-P", "-m", "aeq_cmm", *arguments], feedback, show, variables)
    except OSError as error:
        raise QgsProcessingException(f"{python} cannot be started ({error.strerror}). {_ADVICE}") from error
    if finished.status not in (0, _NOT_CONVERGED):
        if "No module named aeq_cmm" in finished.output or "Unknown option: -P" in finished.output:
            raise QgsProcessingException(f"{python} does not have aeq_cmm. {_ADVICE}")
        _, has_message, message = finished.output.rpartition("Error: ")
        if not has_message:
            raise QgsProcessingException(
                f"aeq-cmm stopped without a message, with the exit status {finished.status}. The computer may have run "
                "out of memory, or another program may have ended it. Earlier results are whole."
            )
        raise QgsProcessingException(in_words_of_qgis(message[-4000:]))
    feedback.setProgress(100)
    return [line[len("Wrote ") :] for line in finished.lines if line.startswith("Wrote ")]


class _Progress:
    """Counts a solve's progress in the decades by which its gap has closed."""

    def __init__(self, solves: int) -> None:
        self._solves, self._finished, self._decades, self._percent = solves, -1, 1.0, 0.0

    def after(self, line: str) -> float:
        target, gap = re.search(r"target rgap of (\d\S*)$", line), re.match(r"Iteration \d+: rgap ([\d.e+-]+)", line)
        if target:
            self._finished, self._decades = self._finished + 1, max(_decades(target[1]), 1.0)
        elif gap:
            done = self._finished + min(_decades(gap[1]) / self._decades, 1.0)
            self._percent = min(max(self._percent, 95 * done / self._solves), 95.0)
        return self._percent


def _decades(gap: str) -> float:
    return -math.log10(max(float(gap), 1e-16))
