"""What a saved result says about itself. `docs/formats.md` describes it."""

import json
from importlib.metadata import version
from typing import Any

import numpy as np

import aeq_cmm
from aeq_cmm.errors import InputError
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
    given, problem, survey = solved.model.classes[group], solved.model.problem.classes[group], solved.loading.surveys[group]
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
        "Assigned trips": survey.trips,
        "Intrazonal trips": float(np.trace(problem.demand).sum()),
        "Unassigned trips": float(survey.unreachable.demand.sum()),
    }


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
