"""What a command reports as it works. Each event is a value, and `str` gives its words for a terminal."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

_KEY = "aeq_cmm_event"
_STEPS = {
    "run_new_project": 'Made {project}. Run it with: aeq-cmm run "{project}"',
    "check_starter": 'Check {file}, then run it with: aeq-cmm run "{project}"',
    "map_findings": 'To map what looks wrong: aeq-cmm check "{project}"',
    "run_calibrated": 'To run it again: aeq-cmm run "{project}" "{file}"{in_scenario} --overwrite',
    "adopt": 'To make it the model: aeq-cmm adopt "{project}" "{name}"{in_scenario}',
    "run_adopted": (
        'Saved results are as they were. To solve the adopted model: aeq-cmm run "{project}"{in_scenario} --overwrite'
    ),
}


@dataclass(frozen=True)
class Event:
    """Something to report. In JSON it has its `name` and its fields."""

    name: ClassVar[str]


@dataclass(frozen=True)
class Message(Event):
    """Words that suit a terminal and QGIS alike."""

    name = "message"
    text: str
    severity: Literal["info", "warning"] = "info"

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class SolveStarted(Event):
    """The start of one solve, of which a command may make several."""

    name = "solve_started"
    text: str
    target_rgap: float

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Iterated(Event):
    """One iteration of the solve that started last."""

    name = "iteration"
    text: str
    iteration: int
    rgap: float

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class FileWritten(Event):
    """A file for the user to open."""

    name = "file"
    path: str

    def __str__(self) -> str:
        return f"Wrote {self.path}"


@dataclass(frozen=True)
class NextStep(Event):
    """Advice that names a command in a terminal. The QGIS plugin words each `kind` for its dialogs."""

    name = "next_step"
    kind: str
    arguments: Mapping[str, str]

    def __str__(self) -> str:
        scenario = self.arguments.get("scenario")
        return _STEPS[self.kind].format(**self.arguments, in_scenario=f' --scenario "{scenario}"' if scenario else "")


@dataclass(frozen=True)
class Failed(Event):
    """The error that ended a command."""

    name = "error"
    text: str
    faults: tuple[str, ...]

    def __str__(self) -> str:
        return f"Error: {self.text}"


def next_step(kind: str, **arguments: object) -> NextStep:
    """Make a `NextStep` from those arguments that are not None."""
    return NextStep(kind, {key: str(value) for key, value in arguments.items() if value is not None})


def log(logger: logging.Logger, event: Event) -> None:
    """Log an event's words, in a record that carries the event too."""
    logger.info(str(event), extra={_KEY: event})


def event_of(record: logging.LogRecord) -> Event:
    """Return the event that a record carries, or else its message."""
    carried: Event | None = getattr(record, _KEY, None)
    return carried or Message(record.getMessage(), "warning" if record.levelno >= logging.WARNING else "info")
