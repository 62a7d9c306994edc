"""Following a run: its log lines and its table of convergence."""

import logging
import time
from typing import Any

from aeq_cmm.common.events import Iterated, log
from aeq_cmm.engine.equilibrium.iterating import Iteration
from aeq_cmm.engine.simulation.states import Sweep

ALSO_WARNED = {"also_warned": True}  # marks a line for the project's log alone, as the console shows the warning
QUIET = logging.getLogger("aeq_cmm.quiet")  # for runs whose steps are of no interest
QUIET.setLevel(logging.WARNING)


class Progress:
    """Logs and keeps each iteration of a run. Its attributes have the same names as those of AequilibraE's solver."""

    def __init__(self, logger: logging.Logger | None = None) -> None:
        self.logger = logger or logging.getLogger("aeq_cmm")
        self.restart()

    def restart(self, row: type[Any] = Iteration) -> None:
        """Forget any earlier run, and expect rows of this kind."""
        self.iter = 0
        self.rgap = float("inf")
        self.convergence_report: dict[str, list[Any]] = {name: [] for name in (*row._fields, "time")}
        self._started = time.perf_counter()

    def record(self, row: Iteration | Sweep) -> None:
        """Add an iteration to the convergence table, the log and the progress bar."""
        self.iter = row.iteration
        self.rgap = row.rgap
        for name, value in {**row._asdict(), "time": time.perf_counter() - self._started}.items():
            self.convergence_report[name].append(value)
        log(self.logger, Iterated(str(row), row.iteration, row.rgap))
        self.show("update", row.iteration, str(row))

    def show(self, *event: object) -> None:
        """Pass an event to a progress bar. This class has none, so it does nothing unless it is overridden."""
