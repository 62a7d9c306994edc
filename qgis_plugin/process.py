"""Running another program, with its lines in the log, and with cancelling."""

from __future__ import annotations

import os
import queue
import subprocess
import threading
from typing import IO, Any, Callable, Mapping, NamedTuple

_OF_QGIS = ("PYTHON", "GDAL_", "PROJ_", "QT_", "__PYVENV")  # these would make the other Python load QGIS's libraries
_KEPT = ("PYTHONUSERBASE",)  # where `pip install --user` puts packages


class Canceled(Exception):  # noqa: N818 - it is no error
    """The user pressed Cancel."""


class Finished(NamedTuple):
    """How a program ended."""

    status: int
    lines: list[str]

    @property
    def output(self) -> str:
        """All that it printed."""
        return "\n".join(self.lines)


def run_program(
    command: list[str],
    feedback: Any,
    show: Callable[[str], None] | None = None,
    variables: Mapping[str, str] | None = None,
) -> Finished:
    """Run a program to its end, and give each line that it prints to `show`. It raises OSError if it cannot start."""
    inherited = {
        key: value for key, value in os.environ.items() if key in _KEPT or not key.upper().startswith(_OF_QGIS)
    }
    process = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        env={**inherited, "PYTHONUTF8": "1", **(variables or {})},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    waiting: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=_forward, args=(process.stdout, waiting), daemon=True).start()
    lines: list[str] = []
    while not feedback.isCanceled():
        try:
            line = waiting.get(timeout=0.1)
        except queue.Empty:
            continue
        if line is None:
            return Finished(process.wait(), lines)
        lines.append(line)
        if show:
            show(line)
    process.kill()  # safe at any moment, since saving is all or nothing
    process.wait()
    raise Canceled


def _forward(stream: IO[str], waiting: queue.Queue[str | None]) -> None:
    with stream:
        for line in stream:
            waiting.put(line.rstrip())
    waiting.put(None)
