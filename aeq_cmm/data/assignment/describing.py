"""Filling in what a run says about itself."""

import socket
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.data.assignment.settings import Settings
from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.data.inputs.classes import ClassInputs
from aeq_cmm.data.records.run_record import ClassRecord, RunRecord
from aeq_cmm.data.records.snapshot import snapshot
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.routes.movements import Movements


def describe_model(inputs: Inputs, settings: Settings) -> RunRecord:
    """Record what any algorithm was given."""
    supply = inputs.supply
    record = RunRecord(
        algorithm=settings.algorithm,
        classes={class_inputs.user_class.name: _describe_class(class_inputs) for class_inputs in inputs.classes},
        computer_name=socket.gethostname(),
        max_iterations=settings.max_iter,
        target_rgap=settings.rgap,
        vdf=supply.function_name,
        vdf_parameters=dict(supply.parameters or {}),
        time_field=supply.time_field,
        capacity_field=supply.capacity_field,
    )
    return record.with_versions()


def describe_solution(inputs: Inputs, settings: Settings, loading: Loading, equilibrium: Equilibrium) -> RunRecord:
    """Record the settings as they were resolved, the convergence, and where the trips went."""
    record = describe_model(inputs, settings)
    record.solver, record.converged = settings.solver, bool(equilibrium.converged)
    record.rgap, record.route_gap = float(equilibrium.point.rgap), float(equilibrium.gap.overall)
    record.routes = int(loading.routes)
    for index, described in enumerate(record.classes.values()):
        described.routes, described.perception = _describe_choice(inputs, settings, loading, index)
        described.assigned_trips = float(loading.reachability[index].trips)
        described.intrazonal_trips = float(np.trace(inputs.classes[index].user_class.demand).sum())
        described.unassigned_trips = float(loading.reachability[index].unreachable.demand.sum())
    return record


def solved_network(inputs: Inputs) -> pd.DataFrame:
    """See `snapshot`. A class with a cost of its own gains a column for the part that it pays."""
    costs = {own.user_class.name: (own.user_class.links, own.fixed_cost) for own in inputs.classes}
    table = snapshot(costs, inputs.delay.free_time, inputs.delay.capacity, list(inputs.delay.parameter.T))
    return table.assign(
        **{f"charge to {own.user_class.name}": own.charge for own in inputs.classes if own.user_class.cost_field}
    )


def unreachable_trips(loading: Loading) -> pd.DataFrame:
    """Trips that have no route, by class and OD pair."""
    tables = []
    for who, reached in zip(loading.travellers, loading.reachability, strict=True):
        lost = reached.unreachable
        zones = {"origin": who.zone_id[lost.origin], "destination": who.zone_id[lost.destination]}
        tables.append(pd.DataFrame({"class": who.name, **zones, "trips": lost.demand.sum(axis=1)}))
    return pd.concat(tables, ignore_index=True)


def _describe_class(class_inputs: ClassInputs) -> ClassRecord:
    user_class = class_inputs.user_class
    record = ClassRecord(
        core_totals={core: user_class.demand[:, :, place].sum() for place, core in enumerate(user_class.cores)},
        mode=user_class.mode,
        value_of_time=user_class.vot,
        pce=user_class.pce,
        save_path_files=False,
        path_file_feather_format=True,
        blocked_centroid_flows=bool(user_class.blocked),
    )
    if user_class.cost_field:
        record.cost_field = user_class.cost_field
    if user_class.fixed_cost_field:
        record.fixed_cost_field = user_class.fixed_cost_field
        record.fixed_cost_multiplier = float(user_class.fixed_cost_multiplier)
    if class_inputs.graph.split:
        record.turns = _describe_turns(class_inputs.graph.split.movements)
    return record


def _describe_choice(
    inputs: Inputs, settings: Settings, loading: Loading, class_index: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a class's settings of routes and of perception. Those that had no effect are None."""
    one, given = inputs.classes[class_index], inputs.classes[class_index].user_class
    routes = given.routes.model_dump(exclude={"supplied"})
    routes |= {"k": loading.travellers[class_index].generation.k, "supplied": given.routes.supplied is not None}
    routes["chosen"] = "method" in given.routes.model_fields_set or given.routes.supplied is not None
    perception = given.perception.model_dump(exclude={"covariances"})
    perception |= {"variance": loading.variance[class_index], "covariances": len(one.perception.matrices)}
    if given.perception.variance or given.perception.variance_field:
        perception["spread"] = None
    method, simulates = given.routes.method, settings.algorithm == "mnp-sue" and given.perception.draws
    for block, keys, used in (
        (routes, ["penalty"], method == "link-penalty"),
        (perception, ["scale"], settings.algorithm not in {"cmm-sue", "mnp-sue"}),
        (perception, ["draws", "seed"], simulates),
    ):
        block.update({} if used else dict.fromkeys(keys))
    return routes, perception


def _describe_turns(movements: Movements) -> dict[str, Any]:
    penalty = movements.penalty[movements.restricted]
    return {
        "bans": int(np.isinf(penalty).sum()),
        "penalties": int(np.isfinite(penalty).sum()),
        "u_turns": movements.u_turns,
    }
