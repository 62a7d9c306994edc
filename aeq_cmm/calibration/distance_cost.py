"""A model at each distance cost that is tried. That cost is in the model's unit of time, for one kilometre."""

from collections.abc import Sequence

import numpy as np

from aeq_cmm.assignment.progress import QUIET
from aeq_cmm.calibration.targets import with_counted_turns
from aeq_cmm.common.errors import Faults, InputError
from aeq_cmm.common.units import METRES
from aeq_cmm.config.assignment_file import ClassConfig, Config
from aeq_cmm.config.choice_settings import choose
from aeq_cmm.inputs.fixed_costs import FixedCosts
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.runs.inputs import read_inputs
from aeq_cmm.runs.save_plan import SavePlan
from aeq_cmm.runs.scenario import Scenario
from aeq_cmm.validation.counts import Counts

STEPS = 16
_MOST_PACES = 2  # the largest cost that is tried, over the time that a kilometre of the network takes at free flow
_FIELD = "distance"


class DistanceCosts:
    """The distance costs that some classes may get. With no `classes` named, all get them."""

    def __init__(self, model: Scenario, counts: Counts, classes: Sequence[str]) -> None:
        self._model, self._counts = model, counts
        blocks = model.config.traffic_classes
        self.classes = list(dict.fromkeys(choose("class", name, list(blocks)) for name in classes or blocks))
        for name in self.classes:
            if _FIELD in (blocks[name].charges or ()):
                raise InputError(f"Class '{name}' has 'distance' in its charges, and a price cannot be fitted.")
        inputs = model.inputs
        metres = inputs.links.zero_filled(_FIELD, "a distance cost")
        is_road = inputs.used & (metres > 0) & (inputs.delay.free_time > 0)
        if not is_road.any():
            raise InputError("A distance cost cannot be fitted, as no link has both a distance and a free-flow time.")
        self._pace = METRES["km"] * float(np.median(inputs.delay.free_time[is_road] / metres[is_road]))

    def cost(self, step: int) -> float:
        """Return the cost at a step of the ladder, whose steps widen from 0."""
        return float(f"{_MOST_PACES * self._pace * (step / STEPS) ** 2:.2g}")

    def config(self, config: Config, cost: float) -> Config:
        """Return a file's settings with this cost for the classes, in place of any that they had."""
        in_money = any(block.vot != 1 for block in config.traffic_classes.values())
        changed = {name: _with_cost(config.traffic_classes[name], cost, in_money=in_money) for name in self.classes}
        return config.model_copy(update={"traffic_classes": config.traffic_classes | changed})

    def inputs(self, cost: float) -> Inputs:
        """Read the model as a file with this cost would give it."""
        model = self._model
        plan = SavePlan(self.config(model.config, cost))
        return with_counted_turns(read_inputs(plan, model.files, model.network, Faults(), QUIET), self._counts)


def _with_cost(block: ClassConfig, cost: float, *, in_money: bool) -> ClassConfig:
    before = {field: rate * block.fixed_cost_multiplier for field, rate in (block.fixed_cost or {}).items()}
    after = {field: rate for field, rate in before.items() if field != _FIELD}
    if cost:
        after[_FIELD] = float(f"{cost * block.vot / METRES['km']:.6g}")
    changes: dict[str, object] = {"fixed_cost": after or None}
    if block.fixed_cost_multiplier != 1:
        changes["fixed_cost_multiplier"] = 1.0
    charges = FixedCosts(before, block.charges).charged_fields(in_money=in_money)
    if charges != FixedCosts(after, block.charges).charged_fields(in_money=in_money):
        changes["charges"] = charges  # They were guessed from the number of fields, which has changed.
    return block.model_copy(update=changes)
