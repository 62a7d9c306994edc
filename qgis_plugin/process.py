"""Running `aeq-cmm` in the user's own Python, with progress and cancelling."""

from __future__ import annotations

import math
import os
import queue
import re
import subprocess
import threading
from typing import IO, Any

from qgis.core import QgsProcessingException

_NOT_CONVERGED = 3
_ADVICE = "Under the advanced parameters, choose the Python in which aeq_cmm is installed."
_OF_QGIS = ("PYTHON", "GDAL_", "PROJ_", "QT_", "__PYVENV")  # these would make the other Python load QGIS's libraries


def run_command(python: str, arguments: list[str], feedback: Any, solves: int) -> list[str]:
    """Run a subcommand that makes so many solves. Returns the files that it wrote; none if it was cancelled."""
    try:
        process = subprocess.Popen(
            [python, "-I", "-X", "utf8", "-m", "aeq_cmm", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env={key: value for key, value in os.environ.items() if not key.upper().startswith(_OF_QGIS)},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise QgsProcessingException(f"{python} cannot be started ({error.strerror}). {_ADVICE}") from error

    waiting: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=_forward, args=(process.stdout, waiting), daemon=True).start()
    lines, progress = [], _Progress(solves)
    while not feedback.isCanceled():
        try:
            line = waiting.get(timeout=0.1)
        except queue.Empty:
            continue
        if line is None:
            break
        lines.append(line)
        (feedback.pushWarning if line.startswith("Warning") else feedback.pushInfo)(line)
        feedback.setProgress(progress.after(line))
    else:
        process.kill()  # safe at any moment, since saving is all or nothing
        process.wait()
        return []

    if process.wait() not in (0, _NOT_CONVERGED):
        output = "\n".join(lines)
        if "No module named aeq_cmm" in output:
            raise QgsProcessingException(f"{python} does not have aeq_cmm. {_ADVICE}")
        raise QgsProcessingException(output.rpartition("Error: ")[2][-4000:] or "aeq-cmm stopped without a message.")
    feedback.setProgress(100)
    return [line[len("Wrote ") :] for line in lines if line.startswith("Wrote ")]


def _forward(stream: IO[str], waiting: queue.Queue[str | None]) -> None:
    with stream:
        for line in stream:
            waiting.put(line.rstrip())
    waiting.put(None)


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
