"""Following a run: its log lines and its table of convergence."""

import logging
import time
from typing import Any

from aeq_cmm.equilibrium.solve import Iteration

ALSO_WARNED = {"also_warned": True}  # marks a line for the project's log alone, as the console shows the warning


class Progress:
    """Its attributes are named as those of AequilibraE's solver."""

    def __init__(self, logger: logging.Logger | None = None) -> None:
        self.logger = logger or logging.getLogger("aeq_cmm")
        self.restart()

    def restart(self) -> None:
        """Forget any earlier run."""
        self.iter, self.rgap = 0, float("inf")
        self.convergence_report: dict[str, list[Any]] = {name: [] for name in (*Iteration._fields, "time")}
        self._started = time.perf_counter()

    def record(self, row: Iteration) -> None:
        """Note an iteration."""
        self.iter, self.rgap = row.iteration, row.rgap
        for name, value in {**row._asdict(), "time": time.perf_counter() - self._started}.items():
            self.convergence_report[name].append(value)
        route_gap = "" if row.route_gap is None else f", route gap {row.route_gap:.1e}"
        line = f"Iteration {row.iteration}: rgap {row.rgap:.1e}{route_gap}, {row.routes:,} routes"
        self.logger.info(line)
        self.show("update", row.iteration, line)

    def show(self, *event: object) -> None:
        """Pass an event to a progress bar, of which there is none here."""
