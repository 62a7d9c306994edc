"""Printing events: as lines for people, or with `--events` as JSON lines for the QGIS plugin."""

import json
import logging
import math
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import click

from aeq_cmm.common.events import Event, FileWritten, Message, event_of

FORMAT_VERSION = 1


def are_wanted() -> bool:
    """Say whether the command that is running was given `--events`."""
    context = click.get_current_context(silent=True)
    return bool(context and context.find_root().params["as_json"])


def show(event: Event | str, *, is_aside: bool = False) -> None:
    """Print an event or a plain message. For people, an aside such as progress goes to standard error."""
    _print(Message(event) if isinstance(event, str) else event, as_json=are_wanted(), is_aside=is_aside)


def show_files(paths: Iterable[Path]) -> None:
    """Print each file that was written."""
    for path in paths:
        show(FileWritten(str(path)))


class LogHandler(logging.Handler):
    """Prints the log. Other threads use it too, and they have no click context."""

    def __init__(self) -> None:
        super().__init__()
        self._as_json = are_wanted()

    def emit(self, record: logging.LogRecord) -> None:
        """Print a record's event."""
        _print(event_of(record), as_json=self._as_json, is_aside=True)

    def show_warning(self, message: Warning | str, *_: object, **__: object) -> None:
        """Take the place of `warnings.showwarning`."""
        _print(Message(f"Warning: {message}", "warning"), as_json=self._as_json, is_aside=True)


def _print(event: Event, *, as_json: bool, is_aside: bool) -> None:
    if not as_json:
        click.echo(str(event), err=is_aside)
        return
    fields = {key: None if _is_not_finite(value) else value for key, value in asdict(event).items()}
    click.echo(json.dumps({"format_version": FORMAT_VERSION, "event": event.name, "text": str(event), **fields}))


def _is_not_finite(value: object) -> bool:
    """JSON has no such numbers."""
    return isinstance(value, float) and not math.isfinite(value)
