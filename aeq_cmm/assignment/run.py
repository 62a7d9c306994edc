"""What a finished run offers, whether ours or one of AequilibraE's algorithms made it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple, Protocol, runtime_checkable
from uuid import uuid4

import pandas as pd

from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.link_columns import TIME, VOC
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import amount, counted
from aeq_cmm.config.abilities import Abilities

_DEFAULT_ROUTES = (
    "No route method was chosen. The default, k-shortest, finds near copies, so its flows stay close to "
    "deterministic ones. We recommend 'sampled'."
)


class Matrix(NamedTuple):
    """A zone-to-zone matrix with named cores."""

    names: Sequence[str]
    values: Floats  # [origin, destination, core]

    def core(self, name: str) -> Floats:
        """Return one core, indexed by origin and destination."""
        return self.values[:, :, self.names.index(name)]


class Skims(NamedTuple):
    """A class's skims: `final` along the cheapest route at equilibrium, and `blended` over routes by their shares."""

    final: Matrix
    blended: Matrix


class Run(Protocol):
    """A finished run. A class is known by its index in `cores`."""

    abilities: Abilities
    procedure_id: str
    timestamp: str
    zone_id: Ints
    cores: dict[str, list[str]]  # each class's matrix cores, by its name
    converged: bool
    convergence: dict[str, list[Any]]  # the columns of `report()`
    unassigned: pd.DataFrame | None  # by class, origin and destination; None if that was not checked
    network: pd.DataFrame  # the links as they were solved, from `snapshot`
    turn_rules: pd.DataFrame | None  # from `solved_turns`

    def results(self) -> pd.DataFrame:
        """Return the table of `TrafficAssignment.results`."""

    def describe(self) -> RunRecord:
        """Return a new record of the run."""

    def skims(self, class_index: int) -> Skims:
        """Return a class's skims."""

    def trips(self, class_index: int) -> Floats:
        """Return the vehicles that were assigned, indexed by origin and destination."""

    def select_link_flows(self) -> pd.DataFrame:
        """Return, by link_id, the vehicles that use each query's links, in columns named class_query_core."""

    def selected_links(self, class_index: int) -> dict[str, Ints]:
        """Return the link ids of each of a class's queries, negative for BA."""

    def select_link_trips(self, class_index: int) -> dict[str, Floats]:
        """Return the vehicles that use each query's links, indexed by origin, destination and core."""


@runtime_checkable
class _WithTurnFlows(Protocol):
    def turn_flows(self) -> pd.DataFrame:
        """Return the flow, the delay and the load of each movement."""


def new_identity() -> tuple[str, str]:
    """Return a new id and timestamp, so that a run is not taken for the last, whose outputs may have been saved."""
    return uuid4().hex, str(datetime.today())  # noqa: DTZ002 - as AequilibraE's


def summarise(run: Run, time_unit: str | None) -> str:
    """Return a few lines that tell a reader how a run ended, how congested it is, and what became of its trips."""
    record = run.describe()
    lines = [_convergence_line(run, record), _congestion_line(run, time_unit) + _junction_clause(run, record)]
    for name, class_record in record.classes.items():
        totals = {
            "assigned": class_record.assigned_trips,
            "intrazonal": class_record.intrazonal_trips,
            "unassigned": class_record.unassigned_trips,
        }
        if trips := [f"{amount(total)} {kind}" for kind, total in totals.items() if total]:
            lines.append(f"Trips of {name}: {', '.join(trips)}")
    if not all(class_record.routes.get("chosen", True) for class_record in record.classes.values()):
        lines.append(_DEFAULT_ROUTES)
    return "\n  ".join(lines)


def _convergence_line(run: Run, record: RunRecord) -> str:
    ending = "converged" if run.converged else "DID NOT CONVERGE"
    line = f"{record.algorithm} {ending} in {counted(len(run.convergence['iteration']), 'iteration')}"
    if record.draws is not None:
        error = "unknown" if record.sampling_error is None else f"{100 * record.sampling_error:.2g}%"
        line += f": rgap {record.rgap:.1e}, sampling error {error}, {counted(record.draws, 'draw')} over all routes"
    elif record.routes is not None:
        line += f": rgap {record.rgap:.1e}, route gap {record.route_gap:.1e}, {counted(record.routes, 'route')}"
    return line


def vehicle_time(run: Run) -> float:
    """Return the time that all vehicles spend on links and at junctions."""
    results = run.results()
    on_links = sum(
        (results[f"{core}_{way}"] * results[time]).sum()
        for cores in run.cores.values()
        for core in cores
        for way, time in zip(("ab", "ba"), TIME.sides, strict=True)
    )
    return float(on_links + (run.describe().junction_time or 0.0))


def overloaded_junctions(turns: pd.DataFrame) -> int:
    """Count the nodes at which a movement is over its capacity, in a table of turn flows."""
    return int(turns.via_node[turns.voc > 1].nunique())


def _junction_clause(run: Run, record: RunRecord) -> str:
    if record.period_hours is None or not isinstance(run, _WithTurnFlows):
        return ""
    return f"; {counted(overloaded_junctions(run.turn_flows()), 'junction')} over capacity"


def _congestion_line(run: Run, time_unit: str | None) -> str:
    results = run.results()
    time = vehicle_time(run)
    overloaded = int((results[VOC.sides] > 1).sum(axis=None))
    total = f"Vehicle-hours {amount(time * HOURS[time_unit])}" if time_unit else f"Vehicle-time {amount(time)}"
    return f"{total}; {counted(overloaded, 'link direction')} over capacity"
