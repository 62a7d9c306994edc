"""Telling the user how a run is going: the project's log, the console and AequilibraE's progress bar."""

import logging
import time
from typing import Any

from aequilibrae.utils.python_signal import PythonSignal

from aeq_cmm.equilibrium.solve import Iteration
from aeq_cmm.kernels import Floats

ALSO_WARNED = {"also_warned": True}  # marks a line for the project's log alone, as the console shows the warning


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


def run_logger(project_logger: logging.Logger) -> logging.Logger:
    """A logger that writes both to the project's log and to the logger 'aeq_cmm', which the console shows."""
    logger = logging.Logger("aeq_cmm", logging.INFO)  # noqa: LOG001 - one for each run, outside the hierarchy
    logger.addHandler(_Relay(project_logger))
    return logger


class Progress:
    """Takes the place of the stock solver object in `TrafficAssignment.assignment`, with the fields that it has."""

    def __init__(self, max_iter: int, rgap_target: float) -> None:
        self.signal = PythonSignal(object)
        self.fw_total_flow: Floats | None = None
        self.preload: Floats | None = None
        self.restart(max_iter, rgap_target)

    def restart(self, max_iter: int, rgap_target: float) -> None:
        """Forget any earlier run."""
        self.max_iter, self.rgap_target = max_iter, rgap_target
        self.iter, self.rgap = 0, float("inf")
        self.convergence_report: dict[str, list[Any]] = {name: [] for name in (*Iteration._fields, "time")}
        self._started = time.perf_counter()

    def record(self, row: Iteration, logger: logging.Logger) -> None:
        """Note an iteration."""
        self.iter, self.rgap = row.iteration, row.rgap
        for name, value in {**row._asdict(), "time": time.perf_counter() - self._started}.items():
            self.convergence_report[name].append(value)
        route_gap = "" if row.route_gap is None else f", route gap {row.route_gap:.1e}"
        line = f"Iteration {row.iteration}: rgap {row.rgap:.1e}{route_gap}, {row.routes:,} routes"
        logger.info(line)
        self.signal.emit(["update", row.iteration, line])
