"""Reading an assignment's graphs, matrices and settings as inputs."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import TrafficAssignment, TrafficClass

from aeq_cmm.common.checks import number, whole_number
from aeq_cmm.data.host.aeq1 import internals
from aeq_cmm.data.host.options import Options
from aeq_cmm.data.inputs.checked import Inputs, checked_inputs
from aeq_cmm.data.inputs.classes import UserClass
from aeq_cmm.data.inputs.links import Links
from aeq_cmm.data.inputs.supply import USUAL_PARAMETERS, Supply, preload_values
from aeq_cmm.data.inputs.turns import Turns, class_movements
from aeq_cmm.data.project.matrices import differing_zones
from aeq_cmm.data.project.network import with_project_turns
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.engine.memory import check_memory, dense_bytes
from aeq_cmm.errors import Faults, InputError, refuse, warn

_ARRAYS = {"free_flow_tt": "time_field", "capacity": "capacity_field"}  # stock arrays, and what names their fields


NO_TURNS = (
    "The stock algorithm '{}' cannot obey turn bans and penalties in AequilibraE 1.7, and this model has some. Use "
    "one of ours, such as 'cmm-sue', or AequilibraE 2, or remove the turns."
)


@dataclass
class GraphOptions(Options):
    """What 1.7's setters were given, until there are graphs to read, and what they have read from those."""

    preloads: list[tuple[pd.DataFrame, str | None]] = field(default_factory=list)  # until there are classes
    shown: dict[str, Floats] = field(default_factory=dict)  # the stock arrays, as they were read from the graph
    shown_parameters: list[str] = field(default_factory=list)  # the names of the arrays in `vdf_parameters`


def edited_arrays(assignment: TrafficAssignment, options: GraphOptions) -> dict[str, Floats]:
    """Those of the stock arrays that a script has changed. A delay parameter's goes by that parameter's name."""
    arrays = {name: getattr(assignment, name) for name in _ARRAYS}
    if isinstance(assignment.vdf_parameters, list):
        arrays |= dict(zip(options.shown_parameters, assignment.vdf_parameters, strict=False))
    return {
        name: array
        for name, array in arrays.items()
        if array is not None and not np.array_equal(array, options.shown.get(name, []), equal_nan=True)
    }


def show_arrays(assignment: TrafficAssignment, options: GraphOptions) -> None:
    """Fill the other arrays from the graph, and the table of preloads, as the stock setters do.

    Faults of fields wait for `execute`.
    """
    if not assignment.classes or assignment.classes[0].graph.centroids is None:
        return
    links, edited = internals.links_of(assignment.classes[0].graph), edited_arrays(assignment, options)
    stated = {name: getattr(assignment, source) for name, source in _ARRAYS.items()} | stated_parameters(assignment)
    arrays = dict(edited)
    for name, source in stated.items():
        with suppress(InputError, ValueError, TypeError):
            if name not in edited and source is not None:
                options.shown[name] = (
                    links.field(source, name) if isinstance(source, str) else np.full(len(links), float(source))
                )
                arrays[name] = options.shown[name].copy()
    options.shown_parameters = list(stated)[len(_ARRAYS) :]
    parameters = [arrays[name] for name in options.shown_parameters if name in arrays]
    whole = parameters and len(parameters) == len(options.shown_parameters)
    vars(assignment).update({name: arrays.get(name) for name in _ARRAYS}, vdf_parameters=parameters if whole else None)
    assignment.cores = assignment.cores or assignment.classes[0].results.cores
    _show_preloads(assignment, options, links)


def stated_parameters(assignment: TrafficAssignment) -> dict[str, Any]:
    """The delay function's parameters in its own order, with None for one that is missing."""
    given = internals.specification(assignment).get("VDF parameters") or {}
    if not (function := assignment.vdf.function):
        return {}
    return {name: (USUAL_PARAMETERS.get(function, {}) | given).get(name) for name in FUNCTIONS[function][1]}


def _show_preloads(assignment: TrafficAssignment, options: GraphOptions, links: Links) -> None:
    """The stock table has a row for each link, in their order, and a column for each preload."""
    waiting, keys = options.preloads, ["link_id", "direction"]
    if (shown := assignment.preloads) is not None:
        waiting = [(shown[keys].assign(preload=shown[name]), name) for name in shown.columns.drop(keys)] + waiting
    table = pd.DataFrame({"link_id": links.link_id, "direction": links.direction})
    options.preloads = []
    for given, name in waiting:
        column = name or f"preload_{len(table.columns) - 1}"
        table[column] = table.get(column, 0.0) + preload_values(given, links, logging.getLogger("aeq_cmm"))
    assignment.preloads = table if waiting else None


def read_inputs(assignment: TrafficAssignment, options: GraphOptions, logger: logging.Logger) -> Inputs:
    """As things stand now, with every fault in one error."""
    links, faults = class_links(assignment.classes), Faults()
    show_arrays(assignment, options)
    options.check_classes([internals.class_name(source) for source in assignment.classes], faults)
    with faults.collect():
        number("rgap_target", assignment.rgap_target, at_least=0)
    with faults.collect():
        whole_number("max_iter", assignment.max_iter, 1)
    if assignment.steps_below_needed_to_terminate != 1:
        warn("Our algorithms stop as soon as they meet the target, whatever steps_below_needed_to_terminate says.")
    preloads, keys = [], ["link_id", "direction"]
    if (added := assignment.preloads) is not None:
        preloads.append(added[keys].assign(preload=added.drop(columns=keys).sum(axis=1)))
    parameters, edited = internals.specification(assignment).get("VDF parameters"), edited_arrays(assignment, options)
    fields = {
        name: getattr(assignment, _ARRAYS[name]) if name in _ARRAYS else f"vdf_parameters ({name})" for name in edited
    }
    parameters = parameters and parameters | {name: source for name, source in fields.items() if name not in _ARRAYS}
    for name, array in edited.items():
        if np.shape(array) != (len(links[0]),):
            raise InputError(f"The array {name} must have a value for each of the graph's {len(links[0])} links.")
        links[0].edited[fields[name]] = array
    supply = Supply(assignment.vdf.function, parameters, assignment.time_field, assignment.capacity_field, preloads)
    zones = len(links[0].zone_id)
    sizes = (
        (len(c.matrix.view_names), len(c.graph.skim_fields), len(internals.query_names(c))) for c in assignment.classes
    )
    check_memory(sum(dense_bytes(zones, *size) for size in sizes))
    turns = _all_turns(assignment, options)
    classes = [
        replace(user_class(*pair, options, faults), turns=turns) for pair in zip(assignment.classes, links, strict=True)
    ]
    return checked_inputs(supply, classes, faults, logger)


def refuse_turns(assignment: TrafficAssignment, options: GraphOptions) -> None:
    """For a stock algorithm, if any class would meet a ban or penalty."""
    if (turns := _all_turns(assignment, options)).tables:
        for source, links in zip(assignment.classes, class_links(assignment.classes), strict=True):
            movements = class_movements(turns, links, source.graph.mode, faults := Faults())
            refuse(faults)
            if movements and movements.restricted.any():
                raise InputError(NO_TURNS.format(assignment.algorithm))


def _all_turns(assignment: TrafficAssignment, options: Options) -> Turns:
    folder = getattr(assignment.project, "project_base_path", None)
    return with_project_turns(options.turns, folder and Path(folder))


def class_links(classes: list[TrafficClass]) -> list[Links]:
    """Faults that make all other checks pointless are refused here."""
    if not classes:
        raise InputError("There are no traffic classes. Call set_classes() before execute().")
    links: list[Links] = []
    for source in classes:
        name, first = internals.class_name(source), internals.class_name(classes[0])
        if source.graph.centroids is None or not len(source.graph.centroids):
            raise InputError(f"The graph of class '{name}' has no centroids. Mark the zones' nodes as such.")
        links.append(own := internals.links_of(source.graph))
        if not np.array_equal(own.zone_id, links[0].zone_id) or not np.array_equal(own.signed_id, links[0].signed_id):
            raise InputError(
                f"The graphs of classes '{first}' and '{name}' differ in their links or centroids. "
                "Build both from one network, and bar a class from links by mode or with exclude_links()."
            )
    return links


def user_class(source: TrafficClass, links: Links, options: GraphOptions, faults: Faults) -> UserClass:
    """A class as it stands, with a copy of its demand."""
    name, matrix, zones = internals.class_name(source), source.matrix, len(links.zone_id)
    if np.array_equal(matrix.index, links.zone_id):
        demand = np.array(matrix.matrix_view, np.float64).reshape(zones, zones, -1)
    else:
        difference = differing_zones(matrix.index, links.zone_id) or "they are in another order"
        faults.append(f"The matrix of class '{name}' does not have the network's zones: {difference}.")
        demand = np.zeros((zones, zones, len(matrix.view_names)))
    return UserClass(
        name,
        links,
        demand,
        list(matrix.view_names),
        mode=source.graph.mode,
        blocked=source.graph.block_centroid_flows,
        pce=source.pce,
        vot=source.vot,
        fixed_cost_field=source.fixed_cost_field,
        fixed_cost_multiplier=source.fc_multiplier,
        fixed_cost=source.fixed_cost.copy() if np.any(source.fixed_cost) else None,
        skim_fields=list(source.graph.skim_fields),
        selections=internals.selections(source, links),
        routes=options.routes_of(name),
        perception=options.perception_of(name),
    )
