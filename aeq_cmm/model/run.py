"""What a finished run offers, whether ours or one of AequilibraE's algorithms made it."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple, Protocol
from uuid import uuid4

import pandas as pd

import aeq_cmm
from aeq_cmm.errors import amount, counted
from aeq_cmm.kernels import Floats, Ints
from aeq_cmm.units import HOURS

FORMAT_VERSION = 2
_version = cache(version)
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

    def info(self) -> dict[str, Any]:
        """What the run records about itself. `docs/formats.md` describes it."""

    def skims(self, group: int) -> Skims:
        """A class's skims."""

    def trips(self, group: int) -> Floats:
        """[origin, destination] the vehicles that were assigned."""

    def select_link_flows(self) -> pd.DataFrame:
        """By link_id, the vehicles that use each query's links, in columns named class_query_core."""

    def selected_links(self, group: int) -> dict[str, Ints]:
        """The link ids of each of a class's queries, negative for BA."""

    def select_link_trips(self, group: int) -> dict[str, Floats]:
        """[origin, destination, core] the vehicles that use each query's links."""


def new_identity() -> tuple[str, str]:
    """An id and a timestamp, so that a new run does not pass for the last one, whose outputs may have been saved."""
    return uuid4().hex, str(datetime.today())  # noqa: DTZ002 - as AequilibraE's


def describe_versions() -> dict[str, Any]:
    """The format's version, and those of the libraries that shape the numbers."""
    libraries = {name: _version(name) for name in ("aequilibrae", "numpy", "numba")}
    return {"Format version": FORMAT_VERSION, "Versions": {"aeq_cmm": aeq_cmm.__version__, **libraries}}


def summarise(run: Run, time_unit: str | None) -> str:
    """A few lines for people."""
    info, results = run.info(), run.results()
    ending = "converged" if run.converged else "DID NOT CONVERGE"
    first = f"{info['Algorithm']} {ending} in {counted(len(run.convergence['iteration']), 'iteration')}"
    if "Draws" in info:
        error = "unknown" if info["Sampling error"] is None else f"{100 * info['Sampling error']:.2g}%"
        first += f": rgap {info['RGap']:.1e}, sampling error {error}, {counted(info['Draws'], 'draw')} over all routes"
    elif "Routes" in info:
        first += f": rgap {info['RGap']:.1e}, route gap {info['Route gap']:.1e}, {counted(info['Routes'], 'route')}"
    time = sum(
        (results[f"{core}_{way}"] * results[f"Congested_Time_{way.upper()}"]).sum()
        for cores in run.cores.values()
        for core in cores
        for way in ("ab", "ba")
    )
    overloaded = int((results[["VOC_AB", "VOC_BA"]] > 1).sum(axis=None))
    total = f"Vehicle-hours {amount(time * HOURS[time_unit])}" if time_unit else f"Vehicle-time {amount(time)}"
    lines = [first, f"{total}; {counted(overloaded, 'link direction')} over capacity"]
    for name, given in info["Classes"].items():
        kinds = {kind: given.get(f"{kind} trips") for kind in ("Assigned", "Intrazonal", "Unassigned")}
        if trips := [f"{amount(value)} {kind.lower()}" for kind, value in kinds.items() if value]:
            lines.append(f"Trips of {name}: {', '.join(trips)}")
    if not all(given.get("Routes", {}).get("chosen", True) for given in info["Classes"].values()):
        lines.append(_DEFAULT_ROUTES)
    return "\n  ".join(lines)
