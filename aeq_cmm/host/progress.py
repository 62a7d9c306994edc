"""Showing a run where AequilibraE's users look: the project's log, and the progress bar."""

import logging

from aequilibrae.utils.python_signal import PythonSignal

from aeq_cmm.kernels import Floats
from aeq_cmm.model.progress import Progress


class _Relay(logging.Handler):
    def __init__(self, project_logger: logging.Logger) -> None:
        super().__init__()
        self._loggers = (project_logger, logging.getLogger("aeq_cmm"))

    def emit(self, record: logging.LogRecord) -> None:
        project, own = self._loggers
        if not project.propagate or project.handlers:  # or else the root logger would show the line twice
            project.handle(record)
        if own.isEnabledFor(record.levelno) and not hasattr(record, "also_warned"):
            own.handle(record)


class HostProgress(Progress):
    """It logs to a project and to 'aeq_cmm', and stands in for the stock solver as `TrafficAssignment.assignment`."""

    max_iter: int
    rgap_target: float
    fw_total_flow: Floats | None = None
    preload: Floats | None = None

    def __init__(self, project_logger: logging.Logger) -> None:
        super().__init__(logging.Logger("aeq_cmm", logging.INFO))  # noqa: LOG001 - outside the hierarchy
        self.logger.addHandler(_Relay(project_logger))
        self.signal = PythonSignal(object)

    def show(self, *event: object) -> None:
        """See `Progress`."""
        self.signal.emit(list(event))
