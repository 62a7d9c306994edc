"""One class of travellers: as the user states it, and checked."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aeq_cmm.common.checks import number
from aeq_cmm.data.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.data.inputs.links import Links
from aeq_cmm.data.inputs.supply import checked_field
from aeq_cmm.data.inputs.turns import Turns, class_movements
from aeq_cmm.data.inputs.warm import ClassStart, supplied_routes
from aeq_cmm.engine.blocks.problem import BaseRoutes, Elasticity, Perception
from aeq_cmm.engine.choice.single import checked_covariance
from aeq_cmm.engine.kernels import Bools, Floats, Ints
from aeq_cmm.engine.routes.network import CompressedGraph, compress_graph
from aeq_cmm.engine.routes.splitting import graph_with_turns
from aeq_cmm.engine.routes.table import RouteTable
from aeq_cmm.engine.search.generators import keeps_routes
from aeq_cmm.errors import Faults, InputError, named_pairs

COST_SKIMS = ("congested_time", "generalised_cost", "expected_cost")


@dataclass(frozen=True)
class UserClass:
    """What a script or a file says of a class."""

    name: str
    links: Links
    demand: Floats  # [origin, destination, core]
    cores: Sequence[str]  # they name its result columns
    mode: str = "c"  # its letter
    blocked: bool = False  # whether routes may not pass through zones
    pce: float = 1.0
    vot: float = 1.0
    cost_field: str = ""  # its free-flow cost, in units of time, where that is not the free-flow time
    fixed_cost_field: str = ""
    fixed_cost_multiplier: float = 1.0
    fixed_cost: Floats | None = None  # [link] in units of time; it counts where no field is named
    skim_fields: Sequence[str] = ()
    selections: Mapping[str, Bools] = field(default_factory=dict)  # the links of each select-link query
    known_link_ids: Ints | None = None  # the signed ids of the links in any version of the network
    routes: RouteSettings = field(default_factory=RouteSettings)
    perception: PerceptionSettings = field(default_factory=PerceptionSettings)
    turns: Turns = field(default_factory=Turns)

    @property
    def selected_ids(self) -> dict[str, Ints]:
        """The link ids of each select-link query, negative for BA."""
        return {query: self.links.signed_id[chosen] for query, chosen in self.selections.items()}


@dataclass(frozen=True)
class ClassInputs:
    """A class in arrays."""

    user_class: UserClass
    graph: CompressedGraph
    fixed_cost: Floats  # [link] all that it counts beside the congested time, in units of time
    charge: Floats  # [link] the part of that which comes from its fixed cost field
    perception: Perception
    supplied: RouteTable | ClassStart | None
    elasticity: Elasticity | None = None
    base_routes: BaseRoutes | None = None


def checked_class(given: UserClass, free_time: Floats, faults: Faults, logger: logging.Logger) -> ClassInputs:
    """Fit to solve only if no fault was added."""
    links, stated = given.links, given.perception
    with faults.collect():
        number(f"pce of class {given.name}", given.pce, above=0)
    charge, link_variance, supplied = _fixed_cost(given, faults), None, None
    fixed_cost = charge
    if given.cost_field:
        free_cost = checked_field(links, links.open, given.cost_field, f"the cost of class '{given.name}'", faults)
        fixed_cost = charge + np.nan_to_num(free_cost - free_time)
    if (movements := class_movements(given.turns, links, given.mode, faults)) is None:
        graph = compress_graph(links.tail, links.head, len(links.zone_id), blocked=given.blocked)
    else:  # drawn and supplied routes may go round a ban by any way, however long
        anywhere = given.routes.supplied is not None or (
            not keeps_routes(given.routes.method) and not movements.u_turns
        )
        cost = None if anywhere else free_time + fixed_cost
        graph = graph_with_turns(movements, len(links.zone_id), cost, blocked=given.blocked)
    if stated.variance_field:
        link_variance = checked_field(links, links.open, stated.variance_field, "perception variance", faults)
        link_variance = np.nan_to_num(link_variance)
    if given.routes.supplied is not None:
        with faults.collect():
            supplied = supplied_routes(given.routes.supplied, given.name, links, graph, logger, given.known_link_ids)
    matrices = _covariances(given, faults)
    check_demand(given, faults)
    for name in set(given.skim_fields).difference(COST_SKIMS):
        with faults.collect():
            links.zero_filled(name, "skimming")
    perception = Perception(stated.spread, stated.variance, link_variance, stated.own_share, matrices)
    return ClassInputs(given, graph, fixed_cost, charge, perception, supplied)


def check_demand(given: UserClass, faults: Faults) -> None:
    """An intrazonal cell is never assigned, so it may be NaN, and is then set to 0."""
    zone = np.arange(len(given.demand))
    given.demand[zone, zone] = np.where(np.isnan(given.demand[zone, zone]), 0.0, given.demand[zone, zone])
    for core, trips in zip(given.cores, np.moveaxis(given.demand, 2, 0), strict=True):
        for kind, wrong in (("NaN", np.isnan(trips)), ("infinite", trips == np.inf), ("negative", trips < 0)):
            if wrong.any():
                faults.append(
                    f"The demand of class '{given.name}' (core '{core}') is {kind} for "
                    f"{named_pairs(*given.links.zone_id[np.argwhere(wrong).T])}. Give each a number of trips, or 0."
                )


def _fixed_cost(given: UserClass, faults: Faults) -> Floats:
    links, name = given.links, given.fixed_cost_field
    vot, multiplier, values = 1.0, 1.0, np.zeros(len(links))
    with faults.collect():
        vot = number(f"value of time (vot) of class {given.name}", given.vot, above=0)
    if name:
        with faults.collect():
            multiplier = number(f"fixed cost multiplier of class {given.name}", given.fixed_cost_multiplier, at_least=0)
        with faults.collect():
            filled = links.zero_filled(name, "fixed cost") != 0
            values = checked_field(links, links.open & filled, name, "fixed cost", faults)
    elif given.fixed_cost is not None:
        if not (np.isfinite(given.fixed_cost) & (given.fixed_cost >= 0))[links.open].all():
            faults.append(f"The array fixed_cost of class '{given.name}' must be finite, and not negative.")
        return np.where(links.open, given.fixed_cost, 0.0)
    return np.nan_to_num(values) * multiplier / vot


def _covariances(given: UserClass, faults: Faults) -> dict[tuple[int, int], Floats]:
    stated: Any = given.perception.covariances
    if stated is None:
        return {}
    try:
        if not isinstance(stated, Mapping):
            stated = {(item["origin"], item["destination"]): item["matrix"] for item in map(dict, stated)}
        by_zones = {(int(origin), int(destination)): matrix for (origin, destination), matrix in stated.items()}
    except (KeyError, TypeError, ValueError):
        faults.append("Each of the 'covariances' needs an origin, a destination and a matrix.")
        return {}
    index, matrices = {zone: place for place, zone in enumerate(given.links.zone_id.tolist())}, {}
    for (origin, destination), matrix in by_zones.items():
        subject = f"The covariance of class '{given.name}' from zone {origin} to zone {destination}"
        with faults.collect():
            if origin not in index or destination not in index:
                raise InputError(f"{subject} names a zone that the network lacks.")
            matrices[index[origin], index[destination]] = checked_covariance(subject, matrix)
    return matrices
