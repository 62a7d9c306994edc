"""The inputs of an assignment, checked before any long work starts."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import Faults, refuse
from aeq_cmm.common.link_columns import STORED_COLUMNS
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import counted
from aeq_cmm.engine.delay.functions import AnyDelay, RoadDelay, times_and_slopes
from aeq_cmm.engine.kernels import on_compilation
from aeq_cmm.engine.routes.movements import free_movements
from aeq_cmm.engine.routes.splitting import graph_with_turns
from aeq_cmm.inputs.classes import ClassInputs, UserClass, checked_class
from aeq_cmm.inputs.controls import IS_DOUBT, Controls, joined_controls, measured
from aeq_cmm.inputs.junctions.conflicts import junction_doubts, junctions_among, link_ranks
from aeq_cmm.inputs.junctions.signals import signal_doubts
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.supply import Supply, checked_delay
from aeq_cmm.inputs.turns import class_turns

BPR = Supply("BPR", {"alpha": "b", "beta": "power"}, "free_flow_time", "capacity")


@dataclass(frozen=True)
class Inputs:
    """The checked inputs that `checked_inputs` makes. A class is known by its index in `classes`."""

    supply: Supply
    delay: RoadDelay
    controls: Controls
    classes: list[ClassInputs]

    @property
    def solver_delay(self) -> AnyDelay:
        """The delay functions of all of the solver's links: the roads, the controlled movements, and their queues."""
        return self.controls.with_roads(self.delay)

    @property
    def links(self) -> Links:
        """The first class's links, which give times and capacities to all."""
        return self.classes[0].user_class.links

    @property
    def zone_id(self) -> Ints:
        """The id of each zone."""
        return self.links.zone_id

    @property
    def used(self) -> Bools:
        """The links that any class may use."""
        return np.asarray(np.logical_or.reduce([class_inputs.user_class.links.open for class_inputs in self.classes]))

    @property
    def cores(self) -> dict[str, list[str]]:
        """Each class's matrix cores, by its name."""
        return {class_inputs.user_class.name: list(class_inputs.user_class.cores) for class_inputs in self.classes}

    @property
    def names(self) -> list[str]:
        """The classes' names."""
        return [class_inputs.user_class.name for class_inputs in self.classes]

    def charged_fields(self, class_index: int) -> list[str]:
        """List those of a class's fields of fixed costs that someone collects."""
        in_money = any(class_inputs.user_class.vot != 1 for class_inputs in self.classes)
        return self.classes[class_index].user_class.fixed_costs.charged_fields(in_money=in_money)

    def charges(self, class_index: int) -> Floats:
        """Return what a class is charged on each link, in units of time."""
        field_costs = self.classes[class_index].field_costs
        return sum((field_costs[name] for name in self.charged_fields(class_index)), np.zeros(len(self.links)))


def checked_inputs(supply: Supply, classes: Sequence[UserClass], faults: Faults, logger: logging.Logger) -> Inputs:
    """Return the checked inputs, or raise one error that lists the faults found here and those already in `faults`.

    All classes must have the same link ids and zone ids.
    """
    used = np.logical_or.reduce([user_class.links.open for user_class in classes])
    with on_compilation(logger):
        delay = checked_delay(supply, classes[0].links, used, faults, logger)
        placed = [class_turns(user_class.turns, user_class.links, user_class.mode, faults) for user_class in classes]
        checked_classes = [
            checked_class(user_class, turns.movements if turns else None, delay.free_time, faults, logger)
            for user_class, turns in zip(classes, placed, strict=True)
        ]
    controls = _checked_controls([turns.controls for turns in placed if turns], classes[0], delay, faults)
    if not faults:
        _check_costs(delay, checked_classes, faults)
    for note in dict.fromkeys(note for user_class in classes for note in user_class.links.notes):
        logger.warning("%s", note)
    for doubt in controls.doubts:
        logger.warning("%s", doubt, extra={IS_DOUBT: True})
    _check_column_names(classes, faults)
    refuse(faults)
    return with_controls(Inputs(supply, delay, controls, checked_classes))


def _checked_controls(tables: Sequence[pd.DataFrame], first: UserClass, delay: RoadDelay, faults: Faults) -> Controls:
    """Join the classes' tables of controls, and find the conflicts at junctions. All classes share their `Turns`."""
    stated = first.turns
    table = joined_controls(tables)
    junctions = None
    doubts: list[str] = []
    with faults.collect():
        doubts += signal_doubts(table, first.links, stated.layout, delay.capacity / stated.period_hours)
    if stated.junctions is not None and stated.layout is not None and stated.networks is not None:
        rank = link_ranks(first.links, delay.capacity, stated.networks.added_ids())
        junctions = junctions_among(table, stated.junctions, first.links, stated.layout, rank, faults)
        queue = junctions.conflicts.movements.queue if junctions else np.full(len(table), -1)
        doubts += junction_doubts(table, stated.junctions, first.links, queue)
    if stated.time_unit is None and (junctions or np.isfinite(table.capacity).any()):
        faults.append(
            f"The turns give a capacity to {counted(len(table), 'movement')}, whose delays come out in seconds. "
            "Set 'time_unit' to the unit of the link times: seconds, minutes or hours."
        )
    return Controls(table, stated.period_hours, 3600 * HOURS[stated.time_unit or "minutes"], junctions, doubts)


def with_controls(inputs: Inputs) -> Inputs:
    """Tell each class's graph, which has just been built, where the controlled movements are."""
    movements = inputs.controls.before, inputs.controls.after, inputs.controls.queue
    classes = [
        replace(class_inputs, graph=class_inputs.graph.with_controls(*movements)) for class_inputs in inputs.classes
    ]
    return replace(inputs, classes=classes)


def _check_column_names(classes: Sequence[UserClass], faults: Faults) -> None:
    """Add a fault for each matrix core whose result columns would have the same names as others."""
    owners = dict.fromkeys(STORED_COLUMNS, "a stock column")
    for user_class in classes:
        for core in user_class.cores:
            if core.casefold() in owners:
                faults.append(
                    f"The result columns '{core}_ab' and '{core}_ba' of class '{user_class.name}' would collide with "
                    f"{owners[core.casefold()]}. Rename its matrix core."
                )
            owners[core.casefold()] = f"those of class '{user_class.name}'"


def _check_costs(delay: RoadDelay, classes: Sequence[ClassInputs], faults: Faults) -> None:
    """Add a fault where a class's cost would be negative on an empty link.

    That can happen when its own cost is below the free-flow time, and the delay function starts below that too.
    """
    for class_inputs in classes:
        user_class = class_inputs.user_class
        if user_class.cost_field:
            least_time = times_and_slopes(delay, np.zeros(len(user_class.links)))[0]
            is_negative = user_class.links.open & (least_time + class_inputs.fixed_cost < -1e-12)
            if is_negative.any():
                negative_links = " ".join(user_class.links.named(is_negative))
                faults.append(
                    f"The cost of class '{user_class.name}' is negative on {negative_links}, "
                    f"as the delay function starts below the free-flow time. Raise '{user_class.cost_field}' there."
                )


def with_measured_movements(inputs: Inputs, before: Ints, after: Ints) -> Inputs:
    """Add some movements to the controlled ones, with an infinite capacity and so no delay."""
    first = inputs.classes[0].user_class
    stated = first.turns
    controls = _checked_controls([inputs.controls.table, measured(before, after)], first, inputs.delay, Faults())
    classes = []
    for class_inputs in inputs.classes:
        user_class, split = class_inputs.user_class, class_inputs.graph.split
        links = user_class.links
        movements = split.movements if split else free_movements(links.tail, links.head, u_turns=bool(stated.u_turns))
        controlled = np.append(movements.controlled, False)  # the last is for those that the class cannot make
        controlled[movements.between(before, after)] = True
        movements = movements._replace(controlled=controlled[:-1])
        graph = graph_with_turns(movements, len(links.zone_id), None, blocked=user_class.blocked)
        classes.append(replace(class_inputs, graph=graph))
    return with_controls(replace(inputs, controls=controls, classes=classes))


def bpr_inputs(links: pd.DataFrame, zone_id: Ints, demand: Floats, **class_fields: Any) -> Inputs:
    """Return the inputs for a single class, 'car', with BPR delays.

    The `links` are one-way and have the fields that `BPR` names. `class_fields` are further fields of `UserClass`.
    """
    car_links = Links.of_network(links.assign(direction=1), zone_id)
    cars = UserClass("car", car_links, demand[:, :, None], ["car"], **class_fields)
    return checked_inputs(BPR, [cars], Faults(), logging.getLogger("aeq_cmm"))
