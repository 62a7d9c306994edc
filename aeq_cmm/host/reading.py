"""Reading an assignment's graphs, matrices and settings as inputs."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import TrafficAssignment, TrafficClass

from aeq_cmm.checks import number, whole_number
from aeq_cmm.errors import Faults, InputError, suggest
from aeq_cmm.host import internals
from aeq_cmm.kernels import Floats
from aeq_cmm.model.classes import UserClass
from aeq_cmm.model.inputs import Inputs, checked_inputs
from aeq_cmm.model.links import Links
from aeq_cmm.model.supply import Supply
from aeq_cmm.project.matrices import differing_zones
from aeq_cmm.settings import PerceptionSettings, RouteSettings

_ARRAYS = {"free_flow_tt": "time_field", "capacity": "capacity_field"}  # stock arrays, and what names their fields


@dataclass
class Options:
    """What our setters were given, where `TrafficAssignment` has no attribute. Key None is for all classes."""

    routes: dict[str | None, RouteSettings] = field(default_factory=lambda: {None: RouteSettings()})
    perception: dict[str | None, PerceptionSettings] = field(default_factory=lambda: {None: PerceptionSettings()})
    preloads: list[tuple[pd.DataFrame, str | None]] = field(default_factory=list)
    shown: dict[str, Floats] = field(default_factory=dict)  # the stock arrays, as they were read from the graph
    cores: int | None = None
    solver: str = "newton"
    cluster: Any = None


def edited_arrays(assignment: TrafficAssignment, options: Options) -> dict[str, Floats]:
    """Those of the arrays `free_flow_tt` and `capacity` that a script has changed."""
    arrays = {name: array for name in _ARRAYS if (array := getattr(assignment, name)) is not None}
    return {name: a for name, a in arrays.items() if not np.array_equal(a, options.shown.get(name, []), True)}


def show_arrays(assignment: TrafficAssignment, options: Options) -> None:
    """Fill the other arrays from the graph, as the stock setters do. Faults wait for `execute`."""
    for name in _ARRAYS.keys() - edited_arrays(assignment, options).keys():
        if assignment.classes and (field_name := getattr(assignment, _ARRAYS[name])):
            with suppress(InputError):
                options.shown[name] = internals.links_of(assignment.classes[0].graph).field(field_name, name)
                setattr(assignment, name, options.shown[name].copy())


def read_inputs(assignment: TrafficAssignment, options: Options, logger: logging.Logger) -> Inputs:
    """As things stand now, with every fault in one error."""
    links, faults = _class_links(assignment.classes), Faults()
    names = [internals.class_name(source) for source in assignment.classes]
    for name in (options.routes.keys() | options.perception.keys()) - {None, *names}:
        faults.append(f"Routes or perception were set for '{name}', which is no class. {suggest(name, names)}")
    with faults.collect():
        number("rgap_target", assignment.rgap_target, at_least=0)
    with faults.collect():
        whole_number("max_iter", assignment.max_iter, 1)
    preloads = [table for table, _ in options.preloads]
    if (added := assignment.preloads) is not None:  # by the stock setter
        keys = ["link_id", "direction"]
        preloads.append(added[keys].assign(preload=added.drop(columns=keys).sum(axis=1)))
    parameters = internals.specification(assignment).get("VDF parameters")
    supply = Supply(assignment.vdf.function, parameters, assignment.time_field, assignment.capacity_field, preloads)
    links[0].edited = {getattr(assignment, _ARRAYS[name]): a for name, a in edited_arrays(assignment, options).items()}
    classes = [_user_class(*pair, options, faults) for pair in zip(assignment.classes, links, strict=True)]
    return checked_inputs(supply, classes, faults, logger)


def _class_links(classes: list[TrafficClass]) -> list[Links]:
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


def _user_class(source: TrafficClass, links: Links, options: Options, faults: Faults) -> UserClass:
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
        skim_fields=list(source.graph.skim_fields),
        selections=internals.selections(source, links),
        routes=options.routes.get(name, RouteSettings()).over(options.routes[None]),
        perception=options.perception.get(name, PerceptionSettings()).over(options.perception[None]),
    )
