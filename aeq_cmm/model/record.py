"""What a solution says about itself. The keys are those of AequilibraE's `info()`, and then ours."""

import socket
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.blocks.loading import Loading
from aeq_cmm.equilibrium.solve import Equilibrium
from aeq_cmm.inputs.checked import Inputs
from aeq_cmm.model.run import describe_versions
from aeq_cmm.model.settings import Settings
from aeq_cmm.model.snapshot import snapshot
from aeq_cmm.routes.movements import Movements
from aeq_cmm.search.generators import ALL, SAMPLED
from aeq_cmm.simulation.solve import NEEDED_GAP, Draws


def describe(
    inputs: Inputs, settings: Settings, loading: Loading, found: Equilibrium, draws: Draws | None
) -> dict[str, Any]:
    """The settings as they were resolved, the convergence, and where the trips went."""
    return {
        "Algorithm": settings.algorithm,
        "Classes": {name: _describe_class(inputs, settings, loading, group) for group, name in enumerate(inputs.names)},
        "Computer name": socket.gethostname(),
        "Maximum iterations": settings.max_iter,
        "Target RGap": NEEDED_GAP * inputs.precision if draws else settings.rgap,
        **describe_versions(),
        "Solver": settings.solver,
        "Converged": found.converged,
        "RGap": found.point.rgap,
        "Route gap": found.gap.overall,
        "Routes": loading.routes,
        **({"Sampling error": draws.last.sampling_error, "Draws": draws.last.draws} if draws else {}),
        "VDF": inputs.supply.function,
        "VDF parameters": dict(inputs.supply.parameters or {}),
        "Time field": inputs.supply.time_field,
        "Capacity field": inputs.supply.capacity_field,
    }


def solved_network(inputs: Inputs) -> pd.DataFrame:
    """See `snapshot`."""
    classes, delay = {one.given.name: (one.given.links, one.fixed_cost) for one in inputs.classes}, inputs.delay
    return snapshot(classes, delay.free_time, delay.capacity, list(delay.parameter.T))


def unreachable_trips(loading: Loading) -> pd.DataFrame:
    """Trips that have no route, by class and OD pair."""
    tables = []
    for who, survey in zip(loading.travellers, loading.surveys, strict=True):
        lost = survey.unreachable
        zones = {"origin": who.zone_id[lost.origin], "destination": who.zone_id[lost.destination]}
        tables.append(pd.DataFrame({"class": who.name, **zones, "trips": lost.demand.sum(axis=1)}))
    return pd.concat(tables, ignore_index=True)


def _describe_class(inputs: Inputs, settings: Settings, loading: Loading, group: int) -> dict[str, Any]:
    one, given, survey = inputs.classes[group], inputs.classes[group].given, loading.surveys[group]
    routes = given.routes.model_dump(exclude={"supplied"})
    routes |= {"k": loading.travellers[group].generation.k, "supplied": given.routes.supplied is not None}
    routes["chosen"] = "method" in given.routes.model_fields_set or given.routes.supplied is not None
    perception = given.perception.model_dump(exclude={"covariances"})
    perception |= {"variance": loading.variance[group], "covariances": len(one.perception.matrices)}
    if given.perception.variance or given.perception.variance_field:
        perception["spread"] = None
    method, simulates = given.routes.method, settings.algorithm == "mnp-sue" and given.perception.draws
    routes["precision"] = inputs.precision
    for block, keys, used in (
        (routes, ["k", "grow"], method != ALL),
        (routes, ["penalty"], method == "link-penalty"),
        (routes, ["seed"], method in {SAMPLED, ALL}),
        (routes, ["precision"], method == ALL),
        (perception, ["scale"], settings.algorithm not in {"cmm-sue", "mnp-sue"}),
        (perception, ["draws", "seed"], simulates),
    ):
        block.update({} if used else dict.fromkeys(keys))
    fixed = {"Fixed cost field": given.fixed_cost_field, "Fixed cost multiplier": given.fixed_cost_multiplier}
    return {
        "matrix_totals": {core: given.demand[:, :, place].sum() for place, core in enumerate(given.cores)},
        "network mode": given.mode,
        "Value-of-time": given.vot,
        "PCE": given.pce,
        **(fixed if given.fixed_cost_field else {}),
        "save_path_files": False,
        "path_file_feather_format": True,
        "Blocked centroid flows": bool(given.blocked),
        **({"Turns": _describe_turns(one.roads.split.movements)} if one.roads.split else {}),
        "Routes": routes,
        "Perception": perception,
        "Assigned trips": survey.trips,
        "Intrazonal trips": float(np.trace(given.demand).sum()),
        "Unassigned trips": float(survey.unreachable.demand.sum()),
    }


def _describe_turns(movements: Movements) -> dict[str, Any]:
    penalty = movements.penalty[movements.restricted]
    return {
        "bans": int(np.isinf(penalty).sum()),
        "penalties": int(np.isfinite(penalty).sum()),
        "u_turns": movements.u_turns,
    }
