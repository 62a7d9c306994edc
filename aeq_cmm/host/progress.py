"""Showing a run where AequilibraE's users look: the project's log, and the progress bar."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import TextIOWrapper
from pathlib import Path

from aequilibrae.utils.python_signal import PythonSignal

from aeq_cmm.assignment.progress import Progress

_HOST_FORMAT = logging.Formatter("%(asctime)s;%(levelname)s ; %(message)s")


class HostProgress(Progress):
    """It gives each line to `project_log` and to the logger 'aeq_cmm', and shows AequilibraE's progress bar."""

    def __init__(self, project_log: Callable[[logging.LogRecord], None]) -> None:
        super().__init__(logging.Logger("aeq_cmm", logging.INFO))  # noqa: LOG001 - outside the hierarchy
        self.logger.addHandler(_Relay(project_log))
        self.signal = PythonSignal(object)

    def show(self, *event: object) -> None:
        """See `Progress`."""
        self.signal.emit(list(event))


def log_file_in(folder: Path) -> Callable[[logging.LogRecord], None]:
    """Return what adds a line to a scenario's log. It holds no file open, and skips a log that it cannot write."""

    def append(record: logging.LogRecord) -> None:
        with suppress(OSError), (folder / "aequilibrae.log").open("a", errors="backslashreplace") as log:
            log.write(_HOST_FORMAT.format(record) + "\n")

    return append


def tolerate_any_name(logger: logging.Logger) -> None:
    """Let AequilibraE's log files take any letter. They are in the system's code page, which lacks most."""
    for handler in logger.handlers:
        if isinstance(handler, logging.FileHandler) and isinstance(handler.stream, TextIOWrapper):
            handler.stream.reconfigure(errors="backslashreplace")


@contextmanager
def without_log_tracebacks() -> Iterator[None]:
    """Wrap the making or opening of a project, which logs its path before we can reach its log file."""
    was_raising = logging.raiseExceptions
    logging.raiseExceptions = False
    try:
        yield
    finally:
        logging.raiseExceptions = was_raising


class _Relay(logging.Handler):
    """A handler that passes each record to the project's log and to the logger 'aeq_cmm'."""

    def __init__(self, project_log: Callable[[logging.LogRecord], None]) -> None:
        super().__init__()
        self._project_log = project_log

    def emit(self, record: logging.LogRecord) -> None:
        self._project_log(record)
        package_logger = logging.getLogger("aeq_cmm")
        if package_logger.isEnabledFor(record.levelno) and not hasattr(record, "also_warned"):
            package_logger.handle(record)
