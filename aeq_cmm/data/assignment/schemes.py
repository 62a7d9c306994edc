"""A scheme's inputs and start, from the solution of its base, so that the two differ by the scheme and not by noise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.data.assignment.methods.protocol import ClassChange
from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.data.inputs.carrying import Carrier
from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.data.inputs.classes import ClassInputs
from aeq_cmm.data.inputs.warm import WarmStart, on_zones
from aeq_cmm.engine.blocks.partition import mean_trips
from aeq_cmm.engine.blocks.problem import Elasticity
from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.errors import warn


class Scheme(NamedTuple):
    """The arguments of `solve` for a scheme."""

    inputs: Inputs
    start: WarmStart | None = None
    base_costs: Mapping[str, Floats] = {}  # by class, if it has new pairs: [origin, destination] expected in the base


def after_base(inputs: Inputs, base: Solution, sensitivity: float) -> Scheme:
    """Give each class the base's perception variance, and its routes or draws unless it asks for other ones.

    Pairs that are new in the scheme are first solved at the base's costs, so that both costs rest on the same routes.
    """
    classes = dict(zip(inputs.names, inputs.classes, strict=True))
    changes = []
    base_costs = {}
    for name in inputs.names:
        if name not in base.inputs.names:
            continue
        change = _class_change(base, classes[name])
        origin, destination = _new_pairs(change)
        classes[name] = _perceiving_as(change.old, base.loading.variance[change.base_index], change.new)
        if sensitivity or len(origin):
            base_cost = base.skims(change.base_index).blended.core("expected_cost")
            cost = on_zones(base_cost, change.base_zone, np.inf)
            if len(origin):
                effort = base.solved.sampling_effort(change, origin, destination)
                in_base = change.base_zone[origin], change.base_zone[destination]
                cost[origin, destination], routes = base.zero_demand_pairs(change.base_index, *in_base, effort)
                change = change._replace(new_routes=routes)
                base_costs[name] = cost
            if sensitivity:
                classes[name] = replace(classes[name], elasticity=Elasticity(sensitivity, cost))
        changes.append(change)

    start, base_routes = base.solved.start_scheme(inputs, changes)
    classes = {name: replace(class_inputs, base_routes=base_routes.get(name)) for name, class_inputs in classes.items()}
    return Scheme(replace(inputs, classes=list(classes.values())), start, base_costs)


def _class_change(base: Solution, new: ClassInputs) -> ClassChange:
    """Describe how a class differs between the base and the scheme."""
    base_index = base.inputs.names.index(new.user_class.name)
    old = base.inputs.classes[base_index]
    base_zone = pd.Index(base.zone_id).get_indexer(new.user_class.links.zone_id)
    old_trips = on_zones(old.user_class.demand.sum(axis=2), base_zone, 0.0)
    trips = np.where(old_trips > 0, old_trips, new.user_class.demand.sum(axis=2))
    carrier = Carrier(old.user_class.links, new.user_class.links)
    return ClassChange(base_index, old, new, carrier, base_zone, trips / mean_trips(old.user_class.demand))


def _new_pairs(change: ClassChange) -> tuple[Ints, Ints]:
    """List the OD pairs that have trips in the scheme but none in the base, among the zones that both have.

    They come in the base's order of pairs.
    """
    base_zone = change.base_zone
    old_trips = on_zones(change.old.user_class.demand.sum(axis=2), base_zone, np.nan)
    is_new = (old_trips == 0) & (change.new.user_class.demand.sum(axis=2) > 0)
    np.fill_diagonal(is_new, val=False)
    origin, destination = np.nonzero(is_new)
    order = np.lexsort((base_zone[origin], base_zone[destination]))
    return origin[order], destination[order]


def _perceiving_as(old: ClassInputs, variance: float, new: ClassInputs) -> ClassInputs:
    """Give a class the base's variance, and the settings that led to it. A class keeps its own variance field."""
    base_settings, settings = old.user_class.perception, new.user_class.perception
    if not settings.variance_field:
        base_variance = variance if base_settings.variance_field else base_settings.variance
        spread_differs = not settings.variance and settings.spread != base_settings.spread
        if settings.variance != base_variance or spread_differs:
            request = f"variance {settings.variance:g}" if settings.variance else f"spread {settings.spread:g}"
            warn(
                f"A scheme asks for the {request} for class '{new.user_class.name}', but takes the base's variance, "
                f"{variance:.6g}. To compare two perceptions, run each on its own and use 'aeq-cmm compare'."
            )
        settings = settings.model_copy(update={"spread": base_settings.spread, "variance": base_variance})
    user_class = replace(new.user_class, perception=settings)
    return replace(new, user_class=user_class, perception=replace(new.perception, variance=variance))
