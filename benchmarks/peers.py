"""Our time beside that of the deterministic solvers."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytraf

from measure import Row, apart, at_most, medians
from networks import CITIES, CORES, Case, flows, load, timed

_SMALLER = ("Winnipeg", "Anaheim", "Chicago Sketch")
_TARGETS = {"Winnipeg": 0.35, "Chicago Sketch": 0.35, "Coquimbo": 0.35, "Roanoke": 1.0}  # for CMM-SUE, sampled
_ALL_ROUTES_TARGETS = {"Winnipeg": 0.7, "Chicago Sketch": 0.7, "Roanoke": 1.3, "Coquimbo": 3.0}
_OTHER_RUNS = (
    ("cmm-sue", "k-shortest", 1e-6),
    ("mnp-sue", "k-shortest", 1e-4),
    ("psl-sue", "k-shortest", 1e-6),
)
_NEAR = 1e-3


def against_bfw(folder: Path) -> Iterator[Row]:
    """The whole of execute() for CMM-SUE on sampled routes to 1e-6, over that of AequilibraE's bfw to 1e-5."""
    for name, target in _TARGETS.items():
        case = load(folder, name)
        trials = partial(_seconds, _ours, case, "cmm-sue", "sampled", 1e-6), partial(bfw_seconds, case)
        ours, stock = medians(*trials, repeats=5 if name == "Coquimbo" else 9)
        yield at_most(f"{name}: over bfw", ours / stock, target, f"{ours:.2f} s against {stock:.2f} s")


def all_routes_against_bfw(folder: Path) -> Iterator[Row]:
    """The same for probit over all routes, at a precision of 0.01."""
    for name, target in _ALL_ROUTES_TARGETS.items():
        case = load(folder, name)
        trials = partial(_seconds, _ours, case, "mnp-sue", "all", 1e-6), partial(bfw_seconds, case)
        ours, stock = medians(*trials, repeats=1 if name == "Coquimbo" else 5)
        yield at_most(f"{name}: all over bfw", ours / stock, target, f"{ours:.2f} s against {stock:.2f} s")


def other_models(folder: Path) -> Iterator[Row]:
    """The same for the other models and route methods."""
    for name in CITIES:
        case = load(folder, name)
        trials = (partial(_seconds, _ours, case, *run) for run in _OTHER_RUNS)
        *ours, stock = medians(*trials, partial(bfw_seconds, case), repeats=3)
        for (algorithm, method, rgap), seconds in zip(_OTHER_RUNS, ours, strict=True):
            measured = f"{seconds / stock:.3g} ({seconds:.2f} s against {stock:.2f} s)"
            yield Row(f"{name}: {algorithm}, {method}, {rgap:g}, over bfw", measured)


def against_pytraf(folder: Path) -> Iterator[Row]:
    """The whole of execute() for CMM-SUE, over PyTraf's `assign` on a network that it has read. Both go to 1e-6."""
    methods = ("sampled", "k-shortest")
    for name in _SMALLER:
        case = load(folder, name)
        trials = (partial(_seconds, _ours, case, "cmm-sue", method, 1e-6) for method in methods)
        *ours, theirs = medians(*trials, partial(_seconds, _pytraf, case, 1e-6))
        for method, seconds in zip(methods, ours, strict=True):
            yield Row(
                f"{name}: {method} over pytraf", f"{seconds / theirs:.3g} ({seconds:.3f} s against {theirs:.3f} s)"
            )


def settled_flows(folder: Path) -> Iterator[Row]:
    """Each solver's time at the loosest gap, in half decades, that leaves its link flows within 0.1% of its limit.

    The limit is the flows at a gap of 1e-9. Since bfw cannot get there, it is held to PyTraf's.
    """
    for name in _SMALLER:
        case = load(folder, name)
        solvers = {method: partial(_ours, case, "cmm-sue", method) for method in ("k-shortest", "sampled")}
        for solver, run in (solvers | {"pytraf": partial(_pytraf, case), "bfw": partial(_bfw, case)}).items():
            if solver != "bfw":
                limit = run(1e-9)[1]
            for gap in 10 ** -np.arange(1, 6.1 if solver == "bfw" else 9, 0.5):
                seconds, flow = run(gap)
                if (distance := apart(flow, limit)) <= _NEAR:
                    break
            if solver != "bfw":
                [seconds] = medians(partial(_seconds, run, gap))
            yield Row(f"{name}: seconds for {solver} to settle", f"{seconds:.3g} (gap {gap:.0e}, {distance:.2%} off)")


def pytraf_run(case: Case, gap: float, turns: pd.DataFrame | None = None) -> tuple[float, Any]:
    """Its seconds and its result. It counts nodes and links from 0, and refuses the power 0 that Winnipeg has."""
    links = case.links.assign(from_node=case.links.a_node - 1, to_node=case.links.b_node - 1)
    zones = np.arange(max(links.a_node.max(), links.b_node.max())) < len(case.zone_id)
    network = pytraf.Network.from_tables(
        links.assign(power=links.power.clip(1)), turns, is_centroid=zones & case.blocked
    )
    origin, destination = np.nonzero(case.demand)
    trips = {"origin": origin, "destination": destination, "flow": case.demand[origin, destination]}
    demand, start = pytraf.Demand.from_table(network, trips), time.perf_counter()
    result = network.assign(demand, gap=gap, max_iter=5000, threads=CORES)
    seconds = time.perf_counter() - start
    if not result.converged:
        raise RuntimeError("pytraf did not converge")
    return seconds, result


def _pytraf(case: Case, gap: float) -> tuple[float, np.ndarray]:
    seconds, result = pytraf_run(case, gap)
    return seconds, np.asarray(result.links.flow)


def _bfw(case: Case, gap: float) -> tuple[float, np.ndarray]:
    return timed(assignment := case.assignment("bfw", gap)), flows(assignment)


def _ours(case: Case, algorithm: str, method: str, gap: float) -> tuple[float, np.ndarray]:
    return timed(assignment := case.assignment(algorithm, gap, method=method)), flows(assignment)


def bfw_seconds(case: Case) -> float:
    """The time of execute() for AequilibraE's bfw to 1e-5."""
    return _seconds(_bfw, case, 1e-5)


def _seconds(run: Callable[..., tuple[float, Any]], *arguments: Any) -> float:
    return run(*arguments)[0]
