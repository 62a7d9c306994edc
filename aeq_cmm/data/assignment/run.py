"""What a finished run offers, whether ours or one of AequilibraE's algorithms made it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple, Protocol
from uuid import uuid4

import pandas as pd

from aeq_cmm.data.records.run_record import RunRecord
from aeq_cmm.data.units import HOURS
from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.errors import amount, counted

_DEFAULT_ROUTES = (
    "No route method was chosen. The default, k-shortest, finds near copies: on three cities its flows were 4% to 19% "
    "off the perception model's. 'sampled' is 3 to 4 times nearer."
)


class Matrix(NamedTuple):
    """Named cores over the zones."""

    names: Sequence[str]
    values: Floats  # [origin, destination, core]

    def core(self, name: str) -> Floats:
        """[origin, destination]."""
        return self.values[:, :, self.names.index(name)]


class Skims(NamedTuple):
    """Along the cheapest route at equilibrium, and over all routes by their shares."""

    final: Matrix
    blended: Matrix


class Run(Protocol):
    """Classes are known by their place in `cores`."""

    procedure_id: str
    timestamp: str
    zone_id: Ints
    cores: dict[str, list[str]]  # each class's matrix cores, by its name
    converged: bool
    convergence: dict[str, list[Any]]  # the columns of `report()`
    unassigned: pd.DataFrame | None  # by class, origin and destination; None if nobody looked
    network: pd.DataFrame  # the links as they were solved, from `snapshot`

    def results(self) -> pd.DataFrame:
        """The table of `TrafficAssignment.results`."""

    def describe(self) -> RunRecord:
        """Return a new record of the run."""

    def skims(self, class_index: int) -> Skims:
        """A class's skims."""

    def trips(self, class_index: int) -> Floats:
        """[origin, destination] the vehicles that were assigned."""

    def select_link_flows(self) -> pd.DataFrame:
        """By link_id, the vehicles that use each query's links, in columns named class_query_core."""

    def selected_links(self, class_index: int) -> dict[str, Ints]:
        """The link ids of each of a class's queries, negative for BA."""

    def select_link_trips(self, class_index: int) -> dict[str, Floats]:
        """[origin, destination, core] the vehicles that use each query's links."""


def new_identity() -> tuple[str, str]:
    """An id and a timestamp, so that a new run does not pass for the last one, whose outputs may have been saved."""
    return uuid4().hex, str(datetime.today())  # noqa: DTZ002 - as AequilibraE's


def summarise(run: Run, time_unit: str | None) -> str:
    """A few lines for people."""
    record, results = run.describe(), run.results()
    ending = "converged" if run.converged else "DID NOT CONVERGE"
    first = f"{record.algorithm} {ending} in {counted(len(run.convergence['iteration']), 'iteration')}"
    if record.draws is not None:
        error = "unknown" if record.sampling_error is None else f"{100 * record.sampling_error:.2g}%"
        first += f": rgap {record.rgap:.1e}, sampling error {error}, {counted(record.draws, 'draw')} over all routes"
    elif record.routes is not None:
        first += f": rgap {record.rgap:.1e}, route gap {record.route_gap:.1e}, {counted(record.routes, 'route')}"
    time = sum(
        (results[f"{core}_{way}"] * results[f"Congested_Time_{way.upper()}"]).sum()
        for cores in run.cores.values()
        for core in cores
        for way in ("ab", "ba")
    )
    overloaded = int((results[["VOC_AB", "VOC_BA"]] > 1).sum(axis=None))
    total = f"Vehicle-hours {amount(time * HOURS[time_unit])}" if time_unit else f"Vehicle-time {amount(time)}"
    lines = [first, f"{total}; {counted(overloaded, 'link direction')} over capacity"]
    for name, user_class in record.classes.items():
        totals = {
            "assigned": user_class.assigned_trips,
            "intrazonal": user_class.intrazonal_trips,
            "unassigned": user_class.unassigned_trips,
        }
        if trips := [f"{amount(total)} {kind}" for kind, total in totals.items() if total]:
            lines.append(f"Trips of {name}: {', '.join(trips)}")
    if not all(user_class.routes.get("chosen", True) for user_class in record.classes.values()):
        lines.append(_DEFAULT_ROUTES)
    return "\n  ".join(lines)
