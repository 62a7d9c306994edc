"""Reading the events that `aeq-cmm --events` prints, and showing them in a dialog."""

from __future__ import annotations

import json
import math
from typing import Any

FORMAT_VERSION = 1
_OPENING = '{"format_version":'
_NEXT_STEPS = {
    "run_new_project": "Made {project}.",
    "check_starter": "Check {file}, and then run 'Stochastic assignment'.",
    "map_findings": "The layer 'What looks wrong' shows where.",
    "run_calibrated": "To run it again, give 'Stochastic assignment' the file {file}",
    "adopt": "To make it the model, calibrate again with both of the boxes ticked.",
    "run_adopted": "Saved results are as they were. To solve the adopted model, run 'Stochastic assignment'.",
}


class Listener:
    """Follows one command, which makes so many solves."""

    def __init__(self, feedback: Any, solves: int) -> None:
        self.files: list[str] = []
        self.error = ""
        self.format_version: int | None = None  # None until there is an event
        self.other_lines: list[str] = []  # from Python itself, or from a library
        self._feedback, self._progress = feedback, _Progress(solves)

    def read(self, line: str) -> None:
        """Take a line of output. An event may follow a library's text that has no line end."""
        other, opening, rest = line.partition(_OPENING)
        try:
            event = json.loads(opening + rest)
        except ValueError:
            other, event = line, None
        if other:
            self.other_lines.append(other)
            self._feedback.pushInfo(other)
        if event:
            self.format_version = event["format_version"]
            if self.format_version == FORMAT_VERSION:
                self._take(event)

    def _take(self, event: dict[str, Any]) -> None:
        """An event or a next step of an unknown kind is shown in the command's own words."""
        name, text = event["event"], event["text"]
        if name == "error":
            self.error = text  # QGIS shows it as the exception
            return
        if name == "file":
            self.files.append(event["path"])
        elif name == "solve_started":
            self._progress.start(event["target_rgap"])
        elif name == "iteration":
            self._feedback.setProgress(self._progress.at(event["rgap"]))
        elif name == "next_step" and event["kind"] in _NEXT_STEPS:
            text = _NEXT_STEPS[event["kind"]].format(**event["arguments"])
        show = self._feedback.pushWarning if event.get("severity") == "warning" else self._feedback.pushInfo
        for line in text.splitlines():
            show(line)


class _Progress:
    """Counts a solve's progress in the decades by which its gap has closed."""

    def __init__(self, solves: int) -> None:
        self._solves, self._finished, self._decades, self._percent = solves, -1, 1.0, 0.0

    def start(self, target: float | None) -> None:
        self._finished, self._decades = self._finished + 1, max(_decades(target), 1.0)

    def at(self, gap: float | None) -> float:
        done = self._finished + min(_decades(gap) / self._decades, 1.0)
        self._percent = min(max(self._percent, 95 * done / self._solves), 95.0)
        return self._percent


def _decades(gap: float | None) -> float:
    return 0.0 if gap is None else -math.log10(max(gap, 1e-16))
