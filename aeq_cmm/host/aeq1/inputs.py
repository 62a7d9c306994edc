"""Reading an assignment's graphs, matrices and settings as inputs."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import TrafficAssignment, TrafficClass

from aeq_cmm.common.arguments import number, whole_number
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import Faults, InputError, refuse, warn
from aeq_cmm.engine.memory import check_memory, dense_bytes
from aeq_cmm.host.aeq1 import internals
from aeq_cmm.host.options import SetterValues
from aeq_cmm.inputs.classes import UserClass
from aeq_cmm.inputs.inputs import Inputs, checked_inputs
from aeq_cmm.inputs.link_functions import NamedFunction
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.supply import Supply, preload_values
from aeq_cmm.inputs.turns import Turns, class_turns
from aeq_cmm.inputs.user_function import UserFunction
from aeq_cmm.project.matrices import differing_zones
from aeq_cmm.project.network import with_project_turns

# For each stock array, the attribute that names its field.
_ARRAYS = {"free_flow_tt": "time_field", "capacity": "capacity_field"}
_LINK_KEYS = ["link_id", "direction"]

NO_TURNS = (
    "The stock algorithm '{}' cannot obey turn bans and penalties in AequilibraE 1.7, and this model has some. Use "
    "one of ours, such as 'cmm-sue', or AequilibraE 2, or remove the turns."
)


@dataclass
class GraphOptions(SetterValues):
    """Our options, with what 1.7's setters hold until there are graphs, and what they have read from the graphs."""

    preloads: list[tuple[pd.DataFrame, str | None]] = field(default_factory=list)  # until there are classes
    link_functions: UserFunction | None = None  # an assignment file's, which count until `set_vdf` is called
    shown: dict[str, Floats] = field(default_factory=dict)  # the stock arrays, as they were read from the graph
    shown_parameters: list[str] = field(default_factory=list)  # the names of the arrays in `vdf_parameters`


def edited_arrays(assignment: TrafficAssignment, options: GraphOptions) -> dict[str, Floats]:
    """Return the stock arrays that a script has changed. A delay parameter's array has that parameter's name."""
    arrays = {name: getattr(assignment, name) for name in _ARRAYS}
    if isinstance(assignment.vdf_parameters, list):
        arrays |= dict(zip(options.shown_parameters, assignment.vdf_parameters, strict=False))
    return {
        name: array
        for name, array in arrays.items()
        if array is not None and not np.array_equal(array, options.shown.get(name, []), equal_nan=True)
    }


def fill_stock_arrays(assignment: TrafficAssignment, options: GraphOptions) -> None:
    """Fill the unedited arrays from the graph, and the table of preloads, as the stock setters do.

    A fault in a field is not reported until `execute`.
    """
    if not assignment.classes or assignment.classes[0].graph.centroids is None:
        return
    links = internals.links_of(assignment.classes[0].graph)
    edited = edited_arrays(assignment, options)
    # Each array comes from a field's name or from a number. The delay parameters follow the time and the capacity.
    sources = {name: getattr(assignment, attribute) for name, attribute in _ARRAYS.items()}
    sources |= stated_parameters(assignment)
    arrays = dict(edited)
    for name, source in sources.items():
        if name in edited or source is None:
            continue
        with suppress(InputError, ValueError, TypeError):
            if isinstance(source, str):
                options.shown[name] = links.field(source, name)
            else:
                options.shown[name] = np.full(len(links), float(source))
            arrays[name] = options.shown[name].copy()

    options.shown_parameters = list(sources)[len(_ARRAYS) :]
    parameters = [arrays[name] for name in options.shown_parameters if name in arrays]
    has_all = 0 < len(parameters) == len(options.shown_parameters)
    vars(assignment).update(
        {name: arrays.get(name) for name in _ARRAYS}, vdf_parameters=parameters if has_all else None
    )
    assignment.cores = assignment.cores or assignment.classes[0].results.cores
    _show_preloads(assignment, options, links)


def stated_parameters(assignment: TrafficAssignment) -> dict[str, Any]:
    """Return the delay function's parameters in its own order, with None for one that is missing."""
    parameters = internals.specification(assignment).get("VDF parameters") or {}
    if not (function := assignment.vdf.function):
        return {}
    return NamedFunction(function, function).sources(parameters)


def _show_preloads(assignment: TrafficAssignment, options: GraphOptions, links: Links) -> None:
    """Add new preloads to the stock table, which has a row for each link, in order, and a column for each preload."""
    preloads = options.preloads
    if (shown := assignment.preloads) is not None:
        earlier = [(shown[_LINK_KEYS].assign(preload=shown[name]), name) for name in shown.columns.drop(_LINK_KEYS)]
        preloads = earlier + preloads
    table = pd.DataFrame({"link_id": links.link_id, "direction": links.direction})
    options.preloads = []
    for preload, name in preloads:
        column = name or f"preload_{len(table.columns) - 1}"
        table[column] = table.get(column, 0.0) + preload_values(preload, links, logging.getLogger("aeq_cmm"))
    assignment.preloads = table if preloads else None


def read_inputs(assignment: TrafficAssignment, options: GraphOptions, logger: logging.Logger) -> Inputs:
    """Read and check an assignment as it is now, with every fault in one error."""
    links_by_class = class_links(assignment.classes)
    faults = Faults()
    fill_stock_arrays(assignment, options)
    options.check_classes([internals.class_name(traffic_class) for traffic_class in assignment.classes], faults)
    with faults.collect():
        number("rgap_target", assignment.rgap_target, at_least=0)
    with faults.collect():
        whole_number("max_iter", assignment.max_iter, 1)
    if assignment.steps_below_needed_to_terminate != 1:
        warn("Our algorithms stop as soon as they meet the target, whatever steps_below_needed_to_terminate says.")
    supply = _read_supply(assignment, options, links_by_class[0])
    _check_matrix_memory(assignment.classes, len(links_by_class[0].zone_id))
    turns = _all_turns(assignment, options)._replace(time_unit=assignment.time_unit)
    classes = [
        replace(user_class(traffic_class, links, options, faults), turns=turns)
        for traffic_class, links in zip(assignment.classes, links_by_class, strict=True)
    ]
    return checked_inputs(supply, classes, faults, logger)


def _read_supply(assignment: TrafficAssignment, options: GraphOptions, links: Links) -> Supply:
    """Read the delay function and the preloads. Each array that a script has edited becomes a field of `links`."""
    preloads: list[pd.DataFrame] = []
    if (table := assignment.preloads) is not None:
        preloads.append(table[_LINK_KEYS].assign(preload=table.drop(columns=_LINK_KEYS).sum(axis=1)))
    parameters = internals.specification(assignment).get("VDF parameters")
    edited = edited_arrays(assignment, options)
    field_of = {
        name: getattr(assignment, _ARRAYS[name]) if name in _ARRAYS else f"vdf_parameters ({name})" for name in edited
    }
    if parameters:
        parameters = parameters | {name: field_of[name] for name in edited if name not in _ARRAYS}
    for name, array in edited.items():
        if np.shape(array) != (len(links),):
            raise InputError(f"The array {name} must have a value for each of the graph's {len(links)} links.")
        links.edited[field_of[name]] = array
    function = assignment.vdf.function or options.link_functions
    return Supply(function, parameters, assignment.time_field, assignment.capacity_field, preloads)


def _check_matrix_memory(classes: list[TrafficClass], zone_count: int) -> None:
    """Check that the classes' demand, skims and select-link matrices will fit in memory."""
    needed = 0.0
    for traffic_class in classes:
        core_count = len(traffic_class.matrix.view_names)
        skim_count = len(traffic_class.graph.skim_fields)
        query_count = len(internals.query_names(traffic_class))
        needed += dense_bytes(zone_count, core_count, skim_count, query_count)
    check_memory(needed)


def refuse_turns(assignment: TrafficAssignment, options: GraphOptions) -> None:
    """Refuse a stock algorithm if any class would meet a turn ban or penalty."""
    turns = _all_turns(assignment, options)
    if not turns.tables:
        return
    for traffic_class, links in zip(assignment.classes, class_links(assignment.classes), strict=True):
        faults = Faults()
        placed = class_turns(turns, links, traffic_class.graph.mode, faults)
        refuse(faults)
        if placed and placed.movements.restricted.any():
            raise InputError(NO_TURNS.format(assignment.algorithm))


def _all_turns(assignment: TrafficAssignment, options: SetterValues) -> Turns:
    folder = getattr(assignment.project, "project_base_path", None)
    return with_project_turns(options.turns, Path(folder) if folder else None)


def class_links(classes: list[TrafficClass]) -> list[Links]:
    """Return each class's links. Faults that would make all other checks pointless are refused here."""
    if not classes:
        raise InputError("There are no traffic classes. Call set_classes() before execute().")
    links_by_class: list[Links] = []
    for traffic_class in classes:
        name = internals.class_name(traffic_class)
        first_name = internals.class_name(classes[0])
        if traffic_class.graph.centroids is None or not len(traffic_class.graph.centroids):
            raise InputError(f"The graph of class '{name}' has no centroids. Mark the zones' nodes as such.")
        links = internals.links_of(traffic_class.graph)
        links_by_class.append(links)
        first_links = links_by_class[0]
        same_zones = np.array_equal(links.zone_id, first_links.zone_id)
        if not (same_zones and np.array_equal(links.signed_id, first_links.signed_id)):
            raise InputError(
                f"The graphs of classes '{first_name}' and '{name}' differ in their links or centroids. "
                "Build both from one network, and bar a class from links by mode or with exclude_links()."
            )
    return links_by_class


def user_class(traffic_class: TrafficClass, links: Links, options: GraphOptions, faults: Faults) -> UserClass:
    """Read a traffic class as it is now, with a copy of its demand."""
    name = internals.class_name(traffic_class)
    matrix = traffic_class.matrix
    zone_count = len(links.zone_id)
    if np.array_equal(matrix.index, links.zone_id):
        demand = np.array(matrix.matrix_view, np.float64).reshape(zone_count, zone_count, -1)
    else:
        difference = differing_zones(matrix.index, links.zone_id) or "they are in another order"
        faults.append(f"The matrix of class '{name}' does not have the network's zones: {difference}.")
        demand = np.zeros((zone_count, zone_count, len(matrix.view_names)))
    return UserClass(
        name,
        links,
        demand,
        list(matrix.view_names),
        mode=traffic_class.graph.mode,
        blocked=traffic_class.graph.block_centroid_flows,
        pce=traffic_class.pce,
        vot=traffic_class.vot,
        fixed_cost_field=traffic_class.fixed_cost_field,
        fixed_cost_multiplier=traffic_class.fc_multiplier,
        fixed_cost=traffic_class.fixed_cost.copy() if np.any(traffic_class.fixed_cost) else None,
        skim_fields=list(traffic_class.graph.skim_fields),
        selections=internals.selections(traffic_class, links),
        routes=options.routes_of(name),
        perception=options.perception_of(name),
    )
