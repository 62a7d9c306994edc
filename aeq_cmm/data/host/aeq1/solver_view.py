"""What scripts and QAequilibraE find in place of the stock solver."""

import logging
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from aequilibrae import TrafficAssignment

from aeq_cmm.data.host.progress import HostProgress
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.errors import InputError

_SAME = (
    "max_iter rgap_target cores capacity free_flow_tt congested_time vdf vdf_parameters time_field algorithm "
    "procedure_id steps_below_needed_to_terminate"
)
_SHARED = {
    name: name for name in _SAME.split()
} | {  # the stock solver's attributes, by the assignment's names for them
    "fw_total_flow": "total_flow",
    "cap_field": "capacity_field",
    "traffic_classes": "classes",
}


def logging_to(project_logger: logging.Logger) -> Callable[[logging.LogRecord], None]:
    """Return what gives a line to an assignment's logger."""

    def deliver(record: logging.LogRecord) -> None:
        if not project_logger.propagate or project_logger.handlers:  # or else the root logger would show it twice
            project_logger.handle(record)

    return deliver


class SolverView:
    """Stands in for the stock solver as `TrafficAssignment.assignment`. What cannot be set through it raises."""

    def __init__(self, assignment: TrafficAssignment, progress: HostProgress) -> None:
        self.__dict__.update(
            assig=weakref.proxy(assignment), progress=progress
        )  # a cycle would hold a region in memory

    def execute(self) -> None:
        """As the assignment's, without logging its specification."""
        self.assig.execute(log_specification=False)

    doWork = execute  # noqa: N815 - what QAequilibraE's thread calls

    @property
    def preload(self) -> Floats | None:
        """[link] all preloads together."""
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
