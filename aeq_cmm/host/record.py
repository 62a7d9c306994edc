"""What a saved result says about itself. `docs/formats.md` describes it."""

import json
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

import aeq_cmm
from aeq_cmm.errors import InputError, amount, counted
from aeq_cmm.host.solved import Solved

FORMAT_VERSION = 1


def describe_versions() -> dict[str, Any]:
    """The format's version, and those of the libraries that shape the numbers."""
    libraries = {name: version(name) for name in ("aequilibrae", "numpy", "numba")}
    return {"Format version": FORMAT_VERSION, "Versions": {"aeq_cmm": aeq_cmm.__version__, **libraries}}


def describe_run(solved: Solved) -> dict[str, Any]:
    """Settings and convergence that concern the whole run."""
    solution, supply = solved.solution, solved.model.supply
    return {
        "Converged": solution.converged,
        "RGap": solution.point.rgap,
        "Route gap": solution.gap.overall,
        "Routes": solved.loading.routes,
        "VDF": supply.function,
        "VDF parameters": dict(supply.parameters or {}),
        "Time field": supply.time_field,
        "Capacity field": supply.capacity_field,
    }


def describe_class(solved: Solved, group: int) -> dict[str, Any]:
    """A class's settings as they were resolved, and where its trips went."""
    given, problem, survey = (
        solved.model.classes[group],
        solved.model.problem.classes[group],
        solved.loading.surveys[group],
    )
    routes = given.routes.model_dump(exclude={"supplied"})
    routes |= {"k": problem.travellers.generation.k, "supplied": given.routes.supplied is not None}
    perception = given.perception.model_dump(exclude={"covariances"})
    perception |= {"variance": solved.loading.variance[group], "covariances": len(problem.perception.matrices)}
    if given.perception.variance or given.perception.variance_field:
        perception["spread"] = None
    return {
        "Blocked centroid flows": bool(problem.travellers.roads.network.first_through),
        "Routes": routes,
        "Route digest": solved.route_digests[group],
        "Perception": perception,
        "Assigned trips": float(solved.trips(group).sum()) if problem.elasticity else survey.trips,
        "Intrazonal trips": float(np.trace(problem.demand).sum()),
        "Unassigned trips": float(survey.unreachable.demand.sum()),
    }


def summarise(info: dict[str, Any], results: pd.DataFrame, report: pd.DataFrame) -> str:
    """A few lines for people, from an assignment's `info`, `results` and `report`."""
    ending = "converged" if info["Converged"] else "DID NOT CONVERGE"
    first = f"{info['Algorithm']} {ending} in {counted(len(report), 'iteration')}"
    if "Routes" in info:
        first += f": rgap {info['RGap']:.1e}, route gap {info['Route gap']:.1e}, {counted(info['Routes'], 'route')}"
    stems = [stem for given in info["Classes"].values() for stem in given["matrix_totals"]]
    time = sum(
        (results[f"{stem}_{way}"] * results[f"Congested_Time_{way.upper()}"]).sum()
        for stem in stems
        for way in ("ab", "ba")
    )
    overloaded = int((results[["VOC_AB", "VOC_BA"]] > 1).sum(axis=None))
    lines = [first, f"Vehicle-time {amount(time)}; {counted(overloaded, 'link direction')} over capacity"]
    for name, given in info["Classes"].items():
        kinds = {kind: given.get(f"{kind} trips") for kind in ("Assigned", "Intrazonal", "Unassigned")}
        if trips := [f"{amount(value)} {kind.lower()}" for kind, value in kinds.items() if value]:
            lines.append(f"Trips of {name}: {', '.join(trips)}")
    return "\n  ".join(lines)


def encode_report(report: dict[str, Any]) -> str:
    """JSON inside JSON, which is how AequilibraE stores a report and so how its readers expect one."""
    return json.dumps(json.dumps(report, default=lambda value: value.item() if hasattr(value, "item") else str(value)))


def decode_report(name: str, stored: str | None) -> dict[str, Any]:
    """A stored report, ours or stock; empty if there is none."""
    report: object = stored
    try:
        while isinstance(report, str):
            report = json.loads(report)
    except ValueError:
        return {}
    if not isinstance(report, dict):
        return {}
    if report.get("setup", {}).get("Format version", 0) > FORMAT_VERSION:
        raise InputError(f"The result '{name}' was saved by a later aeq_cmm. Upgrade to read it.")
    return report
