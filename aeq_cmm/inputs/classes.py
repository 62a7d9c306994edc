"""One class of travellers: as the user states it, and checked."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aeq_cmm.common.arguments import number
from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import Faults, InputError
from aeq_cmm.common.wording import named_pairs
from aeq_cmm.config.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.engine.blocks.problem import BaseRoutes, Elasticity, Perception
from aeq_cmm.engine.choice.single import checked_covariance
from aeq_cmm.engine.routes.movements import Movements
from aeq_cmm.engine.routes.network import CompressedGraph, compress_graph
from aeq_cmm.engine.routes.splitting import graph_with_turns
from aeq_cmm.engine.routes.table import RouteTable
from aeq_cmm.engine.search.generators import ALL
from aeq_cmm.inputs.fixed_costs import FixedCosts, checked_terms
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.supply import checked_field
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.inputs.warm_start import ClassStart, supplied_routes

COST_SKIMS = ("congested_time", "generalised_cost", "expected_cost")
CHARGES_SKIM = "fixed_charges"  # a further skim of a class that has several fields of fixed costs


@dataclass(frozen=True)
class UserClass:
    """A class of travellers, as a script or a file states it."""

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
    cost_terms: Mapping[str, float] = field(default_factory=dict)  # if it has several; `fixed_cost_field` is their sum
    charges: Sequence[str] | None = None  # see `FixedCosts`
    fixed_cost: Floats | None = None  # [link] in units of time; used only if no fixed cost field is named
    skim_fields: Sequence[str] = ()
    selections: Mapping[str, Bools] = field(default_factory=dict)  # the links of each select-link query
    known_link_ids: Ints | None = None  # the signed ids of the links in any version of the network
    routes: RouteSettings = field(default_factory=RouteSettings)
    perception: PerceptionSettings = field(default_factory=PerceptionSettings)
    turns: Turns = field(default_factory=Turns)

    @property
    def fixed_costs(self) -> FixedCosts:
        """Its fields of fixed costs, whether it has several, one or none."""
        one_term = {self.fixed_cost_field: self.fixed_cost_multiplier} if self.fixed_cost_field else {}
        return FixedCosts(self.cost_terms or one_term, self.charges)

    @property
    def selected_ids(self) -> dict[str, Ints]:
        """The link ids of each select-link query, negative for BA."""
        return {query: self.links.signed_id[chosen] for query, chosen in self.selections.items()}


@dataclass(frozen=True)
class ClassInputs:
    """A class of travellers as checked arrays, ready to solve."""

    user_class: UserClass
    graph: CompressedGraph
    fixed_cost: Floats  # [link] its whole cost apart from the congested time, in units of time
    field_costs: Mapping[str, Floats]  # by field, the part of `fixed_cost` on each link that comes from it
    perception: Perception
    supplied: RouteTable | ClassStart | None
    elasticity: Elasticity | None = None
    base_routes: BaseRoutes | None = None


def checked_class(
    user_class: UserClass, movements: Movements | None, free_time: Floats, faults: Faults, logger: logging.Logger
) -> ClassInputs:
    """Turn a class into arrays, and add its faults to `faults`. The result is fit to solve only if it had none."""
    links = user_class.links
    settings = user_class.perception
    with faults.collect():
        number(f"pce of class {user_class.name}", user_class.pce, above=0)
    field_costs = _field_costs(user_class, faults)
    fixed_cost = sum(field_costs.values(), _array_cost(user_class, faults))
    if user_class.cost_field:
        free_cost = checked_field(
            links, links.open, user_class.cost_field, f"the cost of class '{user_class.name}'", faults
        )
        fixed_cost = fixed_cost + np.nan_to_num(free_cost - free_time)
    graph = _class_graph(user_class, movements, free_time + fixed_cost)

    link_variance = None
    if settings.variance_field:
        link_variance = checked_field(links, links.open, settings.variance_field, "perception variance", faults)
        link_variance = np.nan_to_num(link_variance)
    supplied = None
    if user_class.routes.supplied is not None:
        with faults.collect():
            supplied = supplied_routes(
                user_class.routes.supplied, user_class.name, links, graph, logger, user_class.known_link_ids
            )
    matrices = _covariances(user_class, faults)
    check_demand(user_class, faults)
    for name in set(user_class.skim_fields).difference(COST_SKIMS):
        with faults.collect():
            links.zero_filled(name, "skimming")
    perception = Perception(settings.spread, settings.variance, link_variance, settings.own_share, matrices=matrices)
    return ClassInputs(user_class, graph, fixed_cost, field_costs, perception, supplied)


def _class_graph(user_class: UserClass, movements: Movements | None, free_cost: Floats) -> CompressedGraph:
    """Build a class's compressed graph, with its turn bans and penalties if it has any."""
    links, routes = user_class.links, user_class.routes
    if movements is None:
        return compress_graph(links.tail, links.head, len(links.zone_id), blocked=user_class.blocked)
    # Drawn and supplied routes may go round a ban by any way, however long, so costs cannot rule a way out.
    may_detour_anywhere = routes.supplied is not None or (routes.method == ALL and not movements.u_turns)
    cost = None if may_detour_anywhere else free_cost
    return graph_with_turns(movements, len(links.zone_id), cost, blocked=user_class.blocked)


def check_demand(user_class: UserClass, faults: Faults) -> None:
    """Add a fault for demand that is NaN, infinite or negative.

    An intrazonal cell is never assigned, so it may be NaN, and is then set to 0 in place.
    """
    zone = np.arange(len(user_class.demand))
    intrazonal = user_class.demand[zone, zone]
    user_class.demand[zone, zone] = np.where(np.isnan(intrazonal), 0.0, intrazonal)
    for core, trips in zip(user_class.cores, np.moveaxis(user_class.demand, 2, 0), strict=True):
        for kind, wrong in (("NaN", np.isnan(trips)), ("infinite", trips == np.inf), ("negative", trips < 0)):
            if wrong.any():
                origin_id, destination_id = user_class.links.zone_id[np.argwhere(wrong).T]
                faults.append(
                    f"The demand of class '{user_class.name}' (core '{core}') is {kind} for "
                    f"{named_pairs(origin_id, destination_id)}. Give each a number of trips, or 0."
                )


def _field_costs(user_class: UserClass, faults: Faults) -> dict[str, Floats]:
    """Return what each of a class's fields of fixed costs adds to each link, in units of time."""
    vot = 1.0  # stands in for a value that is refused, so that the other checks can go on
    with faults.collect():
        vot = number(f"value of time (vot) of class {user_class.name}", user_class.vot, above=0)
    terms = checked_terms(user_class.fixed_costs, user_class.links, user_class.name, faults)
    return {name: money / vot for name, money in terms.items()}


def _array_cost(user_class: UserClass, faults: Faults) -> Floats:
    """Return the fixed costs that a script gave as an array, which count only if it named no field."""
    links = user_class.links
    if user_class.fixed_cost is None or user_class.fixed_cost_field:
        return np.zeros(len(links))
    if not (np.isfinite(user_class.fixed_cost) & (user_class.fixed_cost >= 0))[links.open].all():
        faults.append(f"The array fixed_cost of class '{user_class.name}' must be finite, and not negative.")
    return np.where(links.open, user_class.fixed_cost, 0.0)


def _covariances(user_class: UserClass, faults: Faults) -> dict[tuple[int, int], Floats]:
    """Return the covariance matrices that the user gave, checked, by origin index and destination index."""
    covariances: Any = user_class.perception.covariances
    if covariances is None:
        return {}
    try:
        if not isinstance(covariances, Mapping):
            covariances = {(item["origin"], item["destination"]): item["matrix"] for item in map(dict, covariances)}
        by_zones = {(int(origin), int(destination)): matrix for (origin, destination), matrix in covariances.items()}
    except (KeyError, TypeError, ValueError):
        faults.append("Each of the 'covariances' needs an origin, a destination and a matrix.")
        return {}
    zone_index = {zone: index for index, zone in enumerate(user_class.links.zone_id.tolist())}
    matrices: dict[tuple[int, int], Floats] = {}
    for (origin, destination), matrix in by_zones.items():
        subject = f"The covariance of class '{user_class.name}' from zone {origin} to zone {destination}"
        with faults.collect():
            if origin not in zone_index or destination not in zone_index:
                raise InputError(f"{subject} names a zone that the network lacks.")
            matrices[zone_index[origin], zone_index[destination]] = checked_covariance(subject, matrix)
    return matrices
