"""Filling in what a run says about itself."""

import socket
import zlib
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.assignment.record import ClassRecord, RunRecord
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.snapshot import CHARGE_TO, FIELD, FUNCTION, snapshot
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks.problem import TRICKLE
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.routes.movements import Movements
from aeq_cmm.inputs.classes import ClassInputs, UserClass
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.link_functions import LinkFunctions


def describe_model(inputs: Inputs, settings: Settings) -> RunRecord:
    """Record the inputs and settings that every algorithm has, ours or stock."""
    supply = inputs.supply
    record = RunRecord(
        algorithm=settings.algorithm,
        classes={class_inputs.user_class.name: _describe_class(class_inputs) for class_inputs in inputs.classes},
        computer_name=socket.gethostname(),
        max_iterations=settings.max_iter,
        target_rgap=settings.rgap,
        zones=len(inputs.zone_id),
        vdf=supply.function_name,
        vdf_parameters=dict(supply.parameters or {}),
        time_field=supply.time_field,
        capacity_field=supply.capacity_field,
    )
    if isinstance(supply.function, LinkFunctions):
        record.vdf_fields = supply.function.fields
        record.vdf_forms = {function.name: function.text for function, _ in supply.function.uses}
    turns = inputs.classes[0].user_class.turns
    if len(solved_controls(inputs)) or inputs.controls.junctions:
        record.period_hours = turns.period_hours
    if inputs.controls.junctions and turns.junctions is not None:
        record.junctions = {str(node_id): control for node_id, control in turns.junctions.control.items()}
    return record.with_versions()


def describe_solution(inputs: Inputs, settings: Settings, loading: Loading, equilibrium: Equilibrium) -> RunRecord:
    """Record the settings as they were resolved, the convergence, and where the trips went."""
    record = describe_model(inputs, settings)
    record.solver = settings.solver
    record.converged = bool(equilibrium.converged)
    record.rgap = float(equilibrium.point.rgap)
    record.route_gap = float(equilibrium.gap.overall)
    record.routes = int(loading.routes)
    for class_index, class_record in enumerate(record.classes.values()):
        class_record.routes, class_record.perception = _describe_choice(inputs, settings, loading, class_index)
        class_record.assigned_trips = float(loading.reachability[class_index].trips)
        class_record.intrazonal_trips = float(np.trace(inputs.classes[class_index].user_class.demand).sum())
        class_record.unassigned_trips = float(loading.reachability[class_index].unreachable.demand.sum())
    return record


def solved_network(inputs: Inputs) -> pd.DataFrame:
    """Return the links as they were solved, as `snapshot` does.

    It gains the preloads, the other fields that the classes read, and each class's charges where those are not simply
    all of its fixed cost or none.
    """
    costs = {}
    columns = {"preload": inputs.delay.preload}
    if isinstance(inputs.supply.function, LinkFunctions):
        columns[FUNCTION] = inputs.supply.function.fingerprints(len(inputs.links))
    for class_index, class_inputs in enumerate(inputs.classes):
        user_class = class_inputs.user_class
        costs[user_class.name] = (user_class.links, class_inputs.fixed_cost)
        if user_class.cost_field or user_class.cost_terms:
            columns[CHARGE_TO + user_class.name] = inputs.charges(class_index)
        for name in filter(
            None, (*class_inputs.field_costs, user_class.cost_field, user_class.perception.variance_field)
        ):
            values = user_class.links.field(name, "the record", np.zeros(len(inputs.links), bool))
            columns[FIELD + name.lower()] = np.nan_to_num(values)
    table = snapshot(costs, inputs.delay.free_time, inputs.delay.capacity, list(inputs.delay.parameter.T))
    return table.assign(**columns)


def solved_turns(inputs: Inputs) -> pd.DataFrame | None:
    """Return each class's movements that a rule has changed, with their penalties and those that they had without."""
    tables = []
    for class_inputs in inputs.classes:
        if class_inputs.graph.split:
            movements = class_inputs.graph.split.movements
            default = np.where(movements.turning_back & (not movements.u_turns), np.inf, 0.0)
            from_link, to_link = inputs.links.signed_id[[movements.before, movements.after]]
            columns = {"from_link": from_link, "to_link": to_link, "penalty": movements.penalty, "default": default}
            table = pd.DataFrame({"class": class_inputs.user_class.name, **columns})
            tables.append(table[table.penalty != table.default])
    return pd.concat(tables) if tables else None


def solved_controls(inputs: Inputs) -> pd.DataFrame:
    """Return the movements that have a capacity, by the signed ids from_link and to_link."""
    controls = inputs.controls
    from_link, to_link = inputs.links.signed_id[[controls.before, controls.after]]
    table = pd.DataFrame({"from_link": from_link, "to_link": to_link}).join(controls.table.reset_index(drop=True))
    return table[np.isfinite(table.capacity)]


def unreachable_trips(loading: Loading) -> pd.DataFrame:
    """Return the trips that have no route, by class and OD pair."""
    tables = []
    for travellers, reachability in zip(loading.travellers, loading.reachability, strict=True):
        pairs = reachability.unreachable
        zones = {"origin": travellers.zone_id[pairs.origin], "destination": travellers.zone_id[pairs.destination]}
        tables.append(pd.DataFrame({"class": travellers.name, **zones, "trips": pairs.demand.sum(axis=1)}))
    return pd.concat(tables, ignore_index=True)


def describe_fixed_costs(record: ClassRecord, user_class: UserClass) -> None:
    """Add a class's fields of fixed costs to its record, and its charges if it lists them."""
    if user_class.cost_terms:
        record.cost_terms = dict(user_class.cost_terms)
    elif user_class.fixed_cost_field:
        record.fixed_cost_field = user_class.fixed_cost_field
        record.fixed_cost_multiplier = float(user_class.fixed_cost_multiplier)
    if user_class.charges is not None:
        record.charges = list(user_class.charges)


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
        demand_digest=_demand_digest(user_class.demand, user_class.links.zone_id),
    )
    if user_class.cost_field:
        record.cost_field = user_class.cost_field
    describe_fixed_costs(record, user_class)
    if class_inputs.graph.split:
        record.turns = _describe_turns(class_inputs.graph.split.movements)
    return record


def _demand_digest(demand: Floats, zone_id: Ints) -> str:
    """Return a checksum that tells whether two runs had the same trips, whatever zones without trips they have."""
    checksum = 0
    for origin, trips in zip(zone_id, demand, strict=True):  # one origin at a time, to save memory
        destination, core = np.nonzero(trips > TRICKLE)
        for values in (np.full(len(core), origin), zone_id[destination], core, trips[destination, core]):
            checksum = zlib.crc32(values.astype(np.float64).tobytes(), checksum)
    return f"{checksum:08x}"


def _describe_choice(
    inputs: Inputs, settings: Settings, loading: Loading, class_index: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a class's settings of routes and of perception. Those that had no effect are None."""
    class_inputs = inputs.classes[class_index]
    user_class = class_inputs.user_class

    routes = user_class.routes.model_dump(exclude={"supplied"})
    routes["k"] = loading.travellers[class_index].generation.k
    routes["supplied"] = user_class.routes.supplied is not None
    routes["chosen"] = "method" in user_class.routes.model_fields_set or user_class.routes.supplied is not None
    if user_class.routes.method != "link-penalty":
        routes["penalty"] = None

    perception = user_class.perception.model_dump(exclude={"covariances"})
    perception["variance"] = loading.variance[class_index]
    perception["covariances"] = len(class_inputs.perception.matrices)
    if user_class.perception.variance or user_class.perception.variance_field:
        perception["spread"] = None
    if settings.algorithm in {"cmm-sue", "mnp-sue"}:
        perception["scale"] = None
    if settings.algorithm != "mnp-sue" or not user_class.perception.draws:
        perception["draws"] = None
        perception["seed"] = None
    return routes, perception


def _describe_turns(movements: Movements) -> dict[str, Any]:
    penalty = movements.penalty[movements.restricted]
    counts = {"bans": int(np.isinf(penalty).sum()), "penalties": int((np.isfinite(penalty) & (penalty > 0)).sum())}
    return counts | {"u_turns": movements.u_turns}
