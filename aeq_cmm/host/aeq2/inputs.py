"""Reading an assignment's network, classes and delay function as inputs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae.routing.network import Network
from aequilibrae.traffic import VDF, TrafficAssignment, TrafficClass
from aequilibrae.traffic.vdf import builtin_vdfs
from scipy.sparse import issparse

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.wording import first_few, suggest
from aeq_cmm.engine.memory import check_memory, dense_bytes
from aeq_cmm.host.aeq2.link_order import LinkOrder
from aeq_cmm.host.options import SetterValues
from aeq_cmm.inputs.classes import UserClass
from aeq_cmm.inputs.inputs import Inputs, checked_inputs
from aeq_cmm.inputs.link_functions import bounds_of
from aeq_cmm.inputs.links import Links, by_direction
from aeq_cmm.inputs.scenario_links import ScenarioLinks
from aeq_cmm.inputs.supply import Supply, checked_preload
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.inputs.user_function import UserFunction
from aeq_cmm.project.matrices import differing_zones
from aeq_cmm.project.network import with_restrictions

NO_CAPACITY = "no capacity"  # stands for the capacity field of an assignment that has no delay function
_ENDS = ["link_id", "direction", "a_node", "b_node"]


@dataclass
class NetworkOptions(SetterValues):
    """An assignment file can bar a class from links, which AequilibraE 2's classes cannot say."""

    excluded_links: dict[str, Ints] = field(default_factory=dict)  # by class


def read_inputs(
    assignment: TrafficAssignment, parameters: dict[str, Any], options: NetworkOptions, logger: logging.Logger
) -> Inputs:
    """Read and check an assignment, with every fault in one error. `parameters` are its delay function's."""
    network, classes = assignment.network, assignment.classes
    faults = Faults()
    if ((network.links.link_id == 0) & (network.links.direction != 1)).any():
        raise InputError("The link_id 0 cannot run from B to A, because we write that direction as a negative id.")
    zone_id = np.array(classes[0].demand.index if network.centroids is None else network.centroids, np.int64)
    options.check_classes([traffic_class.name for traffic_class in classes], faults)
    sizes = [
        (len(traffic_class.demand), len(traffic_class.skimming), len(traffic_class.select_link_sets))
        for traffic_class in classes
    ]
    check_memory(sum(dense_bytes(len(zone_id), *size) for size in sizes))

    time_field = assignment.time_field or classes[0].cost
    options = replace(options, turns=options.turns._replace(time_unit=assignment.time_unit))
    user_classes = [
        _user_class(traffic_class, network, zone_id, time_field, options, faults) for traffic_class in classes
    ]
    links = user_classes[0].links
    if assignment.vdf is None:
        if any(user_class.cost_field for user_class in user_classes):
            note = f"There is no time field, so the times in the results are the first class's cost, '{time_field}'."
            links.notes[note] = None
        links.edited[NO_CAPACITY] = np.full(len(links), np.finfo(np.float32).max)
        supply = Supply("BPR", {"alpha": 0.0, "beta": 1.0}, time_field, NO_CAPACITY)
    else:
        function = _delay_function(assignment.vdf, LinkOrder(network, links))
        preloads = _preloads(assignment.preload, network)
        supply = Supply(function, parameters, time_field, assignment.capacity_field, preloads)
    return checked_inputs(supply, user_classes, faults, logger)


def open_to_mode(links: pd.DataFrame, mode: str) -> Bools:
    """Mark the rows of a network's table that a mode may use. Without the column `modes`, it may use all."""
    if "modes" not in links:
        return np.ones(len(links), bool)
    return np.asarray(links.modes.fillna("").astype(str).str.contains(mode, regex=False), bool)


def _user_class(
    traffic_class: TrafficClass,
    network: Network,
    zone_id: Ints,
    time_field: str,
    options: NetworkOptions,
    faults: Faults,
) -> UserClass:
    if network.modes is not None and traffic_class.mode not in network.modes:
        hint = suggest(traffic_class.mode, network.modes)
        refuse([f"Class '{traffic_class.name}' has the mode '{traffic_class.mode}', which the network lacks. {hint}"])
    table = network.links.astype(dict.fromkeys(_ENDS, np.int64)).reset_index(drop=True)
    excluded = table.link_id.isin(options.excluded_links.get(traffic_class.name, ())).to_numpy()
    links = Links.of_network(table, zone_id, excluded | ~open_to_mode(table, traffic_class.mode))
    return UserClass(
        traffic_class.name,
        links,
        _demand(traffic_class, zone_id, faults),
        list(traffic_class.demand),
        mode=traffic_class.mode,
        blocked=traffic_class.graph_options["block_centroid_flows"],
        pce=traffic_class.pce,
        vot=traffic_class.vot,
        cost_field="" if traffic_class.cost == time_field else traffic_class.cost,
        fixed_cost_field=traffic_class.fixed_cost_field or "",
        fixed_cost_multiplier=traffic_class.fixed_cost_multiplier,
        skim_fields=list(traffic_class.skimming),
        selections=_selections(traffic_class, links, faults),
        routes=options.routes_of(traffic_class.name),
        perception=options.perception_of(traffic_class.name),
        turns=_turns(traffic_class, network, table, options.turns),
    )


def _demand(traffic_class: TrafficClass, zone_id: Ints, faults: Faults) -> Floats:
    demand = np.zeros((len(zone_id), len(zone_id), len(traffic_class.demand)))
    matrix_zones = np.array(traffic_class.demand.index, np.int64)
    if not np.array_equal(matrix_zones, zone_id):
        difference = differing_zones(matrix_zones, zone_id) or "they are in another order"
        faults.append(f"The matrix of class '{traffic_class.name}' does not have the network's zones: {difference}.")
        return demand
    for core_index, trips in enumerate(traffic_class.demand.values()):
        demand[:, :, core_index] = trips.toarray() if issparse(trips) else trips
    return demand


def _selections(traffic_class: TrafficClass, links: Links, faults: Faults) -> dict[str, Bools]:
    for query, pairs in traffic_class.select_link_sets.items():
        if unknown := [list(pair) for pair in pairs if not links.among([pair]).any()]:
            faults.append(
                f"The select-link query '{query}' names a link or direction that the network lacks: "
                f"{first_few(unknown, len(unknown))}."
            )
    return {query: links.among(list(pairs)) for query, pairs in traffic_class.select_link_sets.items()}


def _turns(traffic_class: TrafficClass, network: Network, table: pd.DataFrame, script_turns: Turns) -> Turns:
    """Add the network's restrictions to those of `set_turns`, whose rule for U-turns comes before the class's."""
    rows = network.turn_restrictions
    if rows is not None:
        rows = rows[open_to_mode(rows, traffic_class.mode)]
    u_turns = traffic_class.graph_options.get("allow_uturns", network.allow_uturns)
    turns = with_restrictions(script_turns, rows, u_turns, "The network's table of turn restrictions")
    if turns.tables and turns.networks is None:
        return turns._replace(networks=ScenarioLinks.alone(by_direction(table[_ENDS])))
    return turns


def _delay_function(vdf: VDF, order: LinkOrder) -> str | UserFunction:
    """Return the name of a function that our kernels have, or else a way to call the user's."""
    for name, built_in in builtin_vdfs().items():
        if vdf.func is built_in.func:
            return str(name).upper()

    def times(flow: Floats, free_time: Floats, capacity: Floats, parameters: dict[str, Floats]) -> Floats:
        # A callable may hold arrays of its own, so it gets the links in the order that the stock code gives them.
        congested_time = np.full(len(flow), np.nan)
        vdf.apply_vdf(
            congested_time=congested_time,
            link_flows=order.to_host(flow),
            fftime=order.to_host(free_time),
            capacity=order.to_host(capacity),
            cores=1,
            **{name: order.to_host(values) for name, values in parameters.items()},
        )
        return np.asarray(order.from_host(congested_time))

    return UserFunction(
        vdf.name, times, {name: bounds_of(spec if isinstance(spec, dict) else {}) for name, spec in vdf.spec.items()}
    )


def _preloads(preload: Any, network: Network) -> Sequence[pd.DataFrame]:
    if preload is None:
        return []
    if isinstance(preload, pd.DataFrame):
        return [checked_preload(preload)]
    if preload.shape != network.link_ids.shape:
        raise InputError(f"The preload must have a value for each of the network's {len(network.link_ids)} directions.")
    return [pd.DataFrame({"link_id": network.link_ids, "direction": network.directions, "preload": preload})]
