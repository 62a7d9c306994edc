"""All that is solved, checked before any long work."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aeq_cmm.blocks.delay import Delay
from aeq_cmm.errors import Faults, refuse
from aeq_cmm.inputs.classes import ClassInputs, UserClass, checked_class
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.supply import Supply, checked_delay
from aeq_cmm.kernels import Ints, on_compilation
from aeq_cmm.search.generators import ALL

_STOCK_STEMS = ("preload", "congested_time", "delay_factor", "voc", "pce")


@dataclass(frozen=True)
class Inputs:
    """Made by `checked_inputs`. Classes are known by their place in the list."""

    supply: Supply
    delay: Delay
    classes: list[ClassInputs]

    @property
    def links(self) -> Links:
        """The first class's links, which give times and capacities to all."""
        return self.classes[0].given.links

    @property
    def zone_id(self) -> Ints:
        """[zone] its id."""
        return self.links.zone_id

    @property
    def simulated(self) -> bool:
        """Whether any class has the method 'all'."""
        return any(one.given.routes.method == ALL for one in self.classes)

    @property
    def precision(self) -> float:
        """The finest that any class asks of that method."""
        return min(one.given.routes.precision for one in self.classes)

    @property
    def names(self) -> list[str]:
        """The classes' names."""
        return [one.given.name for one in self.classes]


def checked_inputs(supply: Supply, classes: Sequence[UserClass], faults: Faults, logger: logging.Logger) -> Inputs:
    """The inputs, unless there are faults, found here or before. The classes share their link and zone ids."""
    used = np.logical_or.reduce([given.links.open for given in classes])
    with on_compilation(logger):
        delay = checked_delay(supply, classes[0].links, used, faults, logger)
        checked = [checked_class(given, delay.free_time, faults, logger) for given in classes]
    for note in dict.fromkeys(note for given in classes for note in given.links.notes):
        logger.warning("%s", note)
    owners = dict.fromkeys(_STOCK_STEMS, "a stock column")
    for given in classes:
        for core in given.cores:
            if core.casefold() in owners:
                faults.append(
                    f"The result columns '{core}_ab' and '{core}_ba' of class '{given.name}' would collide with "
                    f"{owners[core.casefold()]}. Rename its matrix core, for example through matrix.view_names."
                )
            owners[core.casefold()] = f"those of class '{given.name}'"
    refuse(list(dict.fromkeys(faults)))
    return Inputs(supply, delay, checked)
