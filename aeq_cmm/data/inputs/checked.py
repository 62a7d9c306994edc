"""All that is solved, checked before any long work."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aeq_cmm.data.inputs.classes import ClassInputs, UserClass, checked_class
from aeq_cmm.data.inputs.links import Links
from aeq_cmm.data.inputs.supply import Supply, checked_delay
from aeq_cmm.engine.delay.functions import AnyDelay, times_and_slopes
from aeq_cmm.engine.kernels import Bools, Ints, on_compilation
from aeq_cmm.errors import Faults, refuse

_STOCK_STEMS = ("preload", "congested_time", "delay_factor", "voc", "pce")


@dataclass(frozen=True)
class Inputs:
    """Made by `checked_inputs`. Classes are known by their place in the list."""

    supply: Supply
    delay: AnyDelay
    classes: list[ClassInputs]

    @property
    def links(self) -> Links:
        """The first class's links, which give times and capacities to all."""
        return self.classes[0].user_class.links

    @property
    def zone_id(self) -> Ints:
        """[zone] its id."""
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
        return [one.user_class.name for one in self.classes]


def checked_inputs(supply: Supply, classes: Sequence[UserClass], faults: Faults, logger: logging.Logger) -> Inputs:
    """The inputs, unless there are faults, found here or before. The classes share their link and zone ids."""
    used = np.logical_or.reduce([given.links.open for given in classes])
    with on_compilation(logger):
        delay = checked_delay(supply, classes[0].links, used, faults, logger)
        checked = [checked_class(given, delay.free_time, faults, logger) for given in classes]
    if not faults:
        _check_costs(delay, checked, faults)
    for note in dict.fromkeys(note for given in classes for note in given.links.notes):
        logger.warning("%s", note)
    owners = dict.fromkeys(_STOCK_STEMS, "a stock column")
    for given in classes:
        for core in given.cores:
            if core.casefold() in owners:
                faults.append(
                    f"The result columns '{core}_ab' and '{core}_ba' of class '{given.name}' would collide with "
                    f"{owners[core.casefold()]}. Rename its matrix core."
                )
            owners[core.casefold()] = f"those of class '{given.name}'"
    refuse(faults)
    return Inputs(supply, delay, checked)


def _check_costs(delay: AnyDelay, classes: Sequence[ClassInputs], faults: Faults) -> None:
    """A class's own cost may be below the free-flow time, and a delay function may start below that too."""
    for class_inputs in classes:
        user_class = class_inputs.user_class
        if user_class.cost_field:
            least_time = times_and_slopes(delay, np.zeros(len(user_class.links)))[0]
            if (wrong := user_class.links.open & (least_time + class_inputs.fixed_cost < -1e-12)).any():
                faults.append(
                    f"The cost of class '{user_class.name}' is negative on {' '.join(user_class.links.named(wrong))}, "
                    f"as the delay function starts below the free-flow time. Raise '{user_class.cost_field}' there."
                )
