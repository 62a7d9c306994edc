"""What scripts and QAequilibraE find in place of the stock solver."""

import logging
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from aequilibrae import TrafficAssignment

from aeq_cmm.data.host.progress import HostProgress, tolerate_any_name
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.errors import InputError

_SAME = (
    "max_iter rgap_target cores capacity free_flow_tt congested_time vdf vdf_parameters time_field algorithm "
    "procedure_id steps_below_needed_to_terminate"
)
# For each attribute of the stock solver, the attribute of the assignment that holds it.
_SHARED = {name: name for name in _SAME.split()} | {
    "fw_total_flow": "total_flow",
    "cap_field": "capacity_field",
    "traffic_classes": "classes",
}


def logging_to(project_logger: logging.Logger) -> Callable[[logging.LogRecord], None]:
    """Return a function that passes a log record to an assignment's logger."""
    tolerate_any_name(project_logger)

    def deliver(record: logging.LogRecord) -> None:
        if not project_logger.propagate or project_logger.handlers:  # or else the root logger would show it twice
            project_logger.handle(record)

    return deliver


class SolverView:
    """Stands in for the stock solver as `TrafficAssignment.assignment`.

    Setting an attribute that it cannot pass on raises an InputError.
    """

    def __init__(self, assignment: TrafficAssignment, progress: HostProgress) -> None:
        # The reference is weak, because a cycle would keep a whole regional model in memory.
        self.__dict__.update(assig=weakref.proxy(assignment), progress=progress)

    def execute(self) -> None:
        """Execute the assignment, without logging its specification."""
        self.assig.execute(log_specification=False)

    doWork = execute  # noqa: N815 - what QAequilibraE's thread calls

    @property
    def preload(self) -> Floats | None:
        """The sum of all preloads on each link, or None if there are none."""
        table = self.assig.preloads
        return None if table is None else np.asarray(table.drop(columns=["link_id", "direction"]).sum(axis=1))

    def __getattr__(self, name: str) -> Any:
        if name in {"assig", "progress"}:  # while it is being copied
            raise AttributeError(name)
        return getattr(self.assig, _SHARED[name]) if name in _SHARED else getattr(self.progress, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "signal":
            self.progress.signal = value
        elif name in _SHARED:
            setattr(self.assig, _SHARED[name], float(value) if name == "rgap_target" else value)
        else:
            raise InputError(f"assignment.assignment.{name} cannot be set. Use the assignment's own setters.")
