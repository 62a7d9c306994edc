"""Reading and checking one traffic class: its demand, costs, perception and supplied routes."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from aequilibrae import TrafficClass

from aeq_cmm.checks import number
from aeq_cmm.choice.models import MODELS, ModelOptions
from aeq_cmm.choice.single import checked_covariance
from aeq_cmm.equilibrium.problem import ClassProblem, Perception, Travellers
from aeq_cmm.equilibrium.warm import Keepsake
from aeq_cmm.errors import InputError, counted, some
from aeq_cmm.formats.route_files import IdRoutes, class_names, read_routes, routes_of_class
from aeq_cmm.host.earlier import Earlier
from aeq_cmm.host.faults import Faults, differing_zones, named_pairs
from aeq_cmm.host.links import Links
from aeq_cmm.host.supply import checked_field
from aeq_cmm.kernels import Floats, Ints
from aeq_cmm.routes import table
from aeq_cmm.routes.generators import GENERATORS, Generation
from aeq_cmm.routes.network import build_roads
from aeq_cmm.settings import PerceptionSettings, RouteSettings

_ROUTE_FAULTS = {
    table.CLOSED: "a link or direction that does not exist or is closed to the class (BA is a negative id)",
    table.BROKEN: "links that are not connected from origin to destination",
    table.LOOPS: "a loop",
    table.THROUGH_ZONE: "a way through another zone's centroid, which is blocked",
}


class ClassInput(NamedTuple):
    """A class, with the settings that apply to it."""

    source: TrafficClass
    links: Links
    routes: RouteSettings
    perception: PerceptionSettings

    @property
    def name(self) -> str:
        """The class's name."""
        return str(self.source._id)


def read_class(given: ClassInput, algorithm: str, solver: str, faults: Faults, logger: logging.Logger) -> ClassProblem:
    """The class in arrays, fit to solve only if no fault was added."""
    graph, links, routes, perception = given.source.graph, given.links, given.routes, given.perception
    zone_id, pce = np.array(graph.centroids, np.int64), 1.0
    with faults.collect():
        pce = number(f"pce of class {given.name}", given.source.pce, above=0)
    travellers = Travellers(
        given.name,
        zone_id,
        build_roads(links.tail, links.head, len(zone_id), blocked=graph.block_centroid_flows),
        pce,
        _fixed_cost(given, faults, logger),
        MODELS[algorithm](ModelOptions(perception.scale, perception.draws, perception.seed, solver == "paper")),
        Generation(routes.method, routes.k or GENERATORS[routes.method].default_k, routes.max_detour, routes.penalty),
        routes.grow,
    )
    link_variance, supplied, keepsakes = None, None, list[Keepsake]()
    if perception.variance_field:
        link_variance = checked_field(links, links.open, perception.variance_field, "perception variance", faults)
        link_variance = np.nan_to_num(link_variance)
    if routes.supplied is not None:
        with faults.collect():
            supplied, keepsakes = _supplied(given, travellers, faults, logger)
    matrices = _covariances(given, zone_id, faults)
    resolved = Perception(perception.spread, perception.variance, link_variance, perception.own_share, matrices)
    return ClassProblem(travellers, _demand(given, zone_id, faults), resolved, supplied, keepsakes)


def _demand(given: ClassInput, zone_id: Ints, faults: Faults) -> Floats:
    matrix = given.source.matrix
    if not np.array_equal(matrix.index, zone_id):
        difference = differing_zones(matrix.index, zone_id) or "they are in another order"
        faults.append(f"The matrix of class '{given.name}' does not have the network's zones: {difference}.")
        return np.zeros((len(zone_id), len(zone_id), 1))
    demand = np.array(matrix.matrix_view, np.float64).reshape(len(zone_id), len(zone_id), -1)
    for core, trips in zip(matrix.view_names, np.moveaxis(demand, 2, 0), strict=True):
        for kind, wrong in (("NaN", np.isnan(trips)), ("infinite", trips == np.inf), ("negative", trips < 0)):
            if wrong.any():
                faults.append(
                    f"The demand of class '{given.name}' (core '{core}') is {kind} for "
                    f"{named_pairs(zone_id, *np.nonzero(wrong))}. Give each a number of trips, or 0."
                )
    return demand


def _fixed_cost(given: ClassInput, faults: Faults, logger: logging.Logger) -> Floats:
    source, links = given.source, given.links
    vot, multiplier, values = 1.0, 1.0, np.zeros(len(links))
    with faults.collect():
        vot = number(f"value of time (vot) of class {given.name}", source.vot, above=0)
    if source.fixed_cost_field:
        with faults.collect():
            multiplier = number(f"fixed cost multiplier of class {given.name}", source.fc_multiplier, at_least=0)
        with faults.collect():
            filled = ~np.isnan(links.field(source.fixed_cost_field, "fixed cost"))
            if (links.open & ~filled).any():
                count, ids = links.named(links.open & ~filled)
                logger.warning("'%s' is empty on %s %s, and counts as 0 there.", source.fixed_cost_field, count, ids)
            values = checked_field(links, links.open & filled, source.fixed_cost_field, "fixed cost", faults)
    return np.nan_to_num(values) * multiplier / vot


def _covariances(given: ClassInput, zone_id: Ints, faults: Faults) -> dict[tuple[int, int], Floats]:
    stated: Any = given.perception.covariances
    if stated is None:
        return {}
    try:
        if not isinstance(stated, Mapping):
            stated = {(item["origin"], item["destination"]): item["matrix"] for item in stated}
        by_zones = {(int(origin), int(destination)): matrix for (origin, destination), matrix in stated.items()}
    except (KeyError, TypeError, ValueError):
        faults.append("Each of the 'covariances' needs an origin, a destination and a matrix.")
        return {}
    index, matrices = {zone: place for place, zone in enumerate(zone_id.tolist())}, {}
    for (origin, destination), matrix in by_zones.items():
        subject = f"The covariance of class '{given.name}' from zone {origin} to zone {destination}"
        with faults.collect():
            if origin not in index or destination not in index:
                raise InputError(f"{subject} names a zone that the network lacks.")
            matrices[index[origin], index[destination]] = checked_covariance(subject, matrix)
    return matrices


def _supplied(
    given: ClassInput, travellers: Travellers, faults: Faults, logger: logging.Logger
) -> tuple[table.RouteTable | None, list[Keepsake]]:
    """Routes of a single class, or of none by name, serve every class."""
    source = given.routes.supplied
    rows = None if isinstance(source, Earlier) else read_routes(source)
    names = list(source) if rows is None else class_names(rows)
    name = names[0] if len(names) == 1 else given.name
    if names and name not in names:
        logger.warning("The supplied routes are for %s; those of '%s' are generated.", ", ".join(names), given.name)
        return None, []
    if rows is not None:
        return _indexed(routes_of_class(rows, name), given, travellers, faults), []
    if source[name].fits(travellers, given.links.signed_id):
        return None, source[name].keepsakes
    return _indexed(source[name].written_out(), given, travellers, faults), []


def _indexed(routes: IdRoutes, given: ClassInput, travellers: Travellers, faults: Faults) -> table.RouteTable:
    zones, links = pd.Index(travellers.zone_id), given.links
    origin, destination = zones.get_indexer(routes.origin), zones.get_indexer(routes.destination)
    if len(unknown := np.union1d(routes.origin[origin < 0], routes.destination[destination < 0])):
        raise InputError(f"The supplied routes name zones that the network lacks ({some(unknown, len(unknown))}).")
    indexed = table.RouteTable(origin, destination, routes.start, links.find(routes.link), routes.weight)
    found = table.find_faults(indexed, links.tail, links.head, travellers.roads.network.first_through)
    for code, what in _ROUTE_FAULTS.items():
        if len(wrong := np.flatnonzero(found == code)):
            shown = (f"number {row + 1}, from {routes.origin[row]} to {routes.destination[row]}" for row in wrong)
            faults.append(
                f"Class '{given.name}' has {counted(len(wrong), 'supplied route')} with {what}: "
                f"{some(shown, len(wrong))}."
            )
    return indexed
