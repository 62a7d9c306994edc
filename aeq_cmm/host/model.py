"""Turning an assignment's settings into a checked problem, before any long work."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from aequilibrae import TrafficClass

from aeq_cmm.equilibrium.loading import Loading
from aeq_cmm.equilibrium.problem import Problem
from aeq_cmm.errors import InputError, refuse
from aeq_cmm.host.classes import ClassInput, read_class
from aeq_cmm.host.faults import Faults
from aeq_cmm.host.links import Links
from aeq_cmm.host.supply import Supply, read_delay
from aeq_cmm.kernels import on_compilation

COST_SKIMS = ("congested_time", "generalised_cost", "expected_cost")
_STOCK_STEMS = ("preload", "congested_time", "delay_factor", "voc", "pce")
_GROWTH = 3  # routes that growth is assumed to add to a pair, for the memory estimate


class Model(NamedTuple):
    """A problem, with what it was read from."""

    algorithm: str
    supply: Supply
    classes: list[ClassInput]
    problem: Problem

    @property
    def links(self) -> Links:
        """The first class's links, which give times and capacities to all."""
        return self.classes[0].links

    @property
    def names(self) -> list[str]:
        """The classes' names."""
        return [given.name for given in self.classes]


def read_links(classes: Sequence[TrafficClass]) -> list[Links]:
    """Each class's links. Faults that make all other checks pointless are refused here."""
    if not classes:
        raise InputError("There are no traffic classes. Call set_classes() before execute().")
    for source in classes:
        if source.graph.centroids is None or not len(source.graph.centroids):
            raise InputError(f"The graph of class '{source._id}' has no centroids. Mark the zones' nodes as such.")
    links = [Links(source.graph) for source in classes]
    for source, own in zip(classes[1:], links[1:], strict=True):
        same_zones = np.array_equal(source.graph.centroids, classes[0].graph.centroids)
        if not same_zones or not np.array_equal(own.signed_id, links[0].signed_id):
            raise InputError(
                f"The graphs of classes '{classes[0]._id}' and '{source._id}' differ in their links or centroids. "
                "Build both from one network, and bar a class from links by mode or with exclude_links()."
            )
    return links


def read_model(
    algorithm: str, solver: str, supply: Supply, classes: list[ClassInput], faults: Faults, logger: logging.Logger
) -> Model:
    """The problem, unless there are faults, found here or before."""
    used = np.logical_or.reduce([given.links.open for given in classes])
    with on_compilation(logger):
        delay = read_delay(supply, classes[0].links, used, faults, logger)
        problem = Problem(delay, [read_class(given, algorithm, solver, faults, logger) for given in classes])

    owners = dict.fromkeys(_STOCK_STEMS, "a stock column")
    for given in classes:
        for field in set(given.source.graph.skim_fields).difference(COST_SKIMS):
            with faults.collect():
                given.links.field(field, "skimming")
        for core in given.source.matrix.view_names:
            if core.casefold() in owners:
                faults.append(
                    f"The result columns '{core}_ab' and '{core}_ba' of class '{given.name}' would collide with "
                    f"{owners[core.casefold()]}. Rename its matrix core, for example through matrix.view_names."
                )
            owners[core.casefold()] = f"those of class '{given.name}'"
    refuse(faults)
    return Model(algorithm, supply, classes, problem)


def check_memory(problem: Problem) -> None:
    """Refuse a problem that this machine plainly cannot hold."""
    needed = 0.0
    for one in problem.classes:
        has_trips, who = one.demand.sum(axis=2) > 0, one.travellers
        routes = who.generation.k + _GROWTH * who.grow
        sizes = np.array([routes])
        pair_bytes = 8 * (int(who.model.data_size(sizes)[0]) + routes * (routes + 6) / 2 + 10)
        steps = np.minimum(has_trips.sum(axis=0) * np.sqrt(who.roads.arcs), who.roads.arcs / 4).sum() * routes
        needed += has_trips.sum() * pair_bytes + 8 * steps
    if needed > (memory := psutil.virtual_memory().total):
        raise InputError(
            f"This run would need about {needed / 1e9:,.0f} GB of memory, and the machine has {memory / 1e9:,.0f} GB. "
            "Lower 'k', drop OD pairs with next to no trips, or run on a cluster."
        )


def unreachable_trips(loading: Loading) -> pd.DataFrame:
    """Trips that have no route, by class and OD pair."""
    tables = []
    for who, survey in zip(loading.travellers, loading.surveys, strict=True):
        lost = survey.unreachable
        zones = {"origin": who.zone_id[lost.origin], "destination": who.zone_id[lost.destination]}
        tables.append(pd.DataFrame({"class": who.name, **zones, "trips": lost.demand.sum(axis=1)}))
    return pd.concat(tables, ignore_index=True)
