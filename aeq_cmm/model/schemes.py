"""A scheme's inputs and start, from the solution of its base, so that the two differ by the scheme and not by noise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.blocks.partition import arrivals, mean_trips
from aeq_cmm.blocks.problem import Elasticity, Revision
from aeq_cmm.errors import warn
from aeq_cmm.inputs.checked import Inputs
from aeq_cmm.inputs.classes import ClassInputs
from aeq_cmm.inputs.turns import changed_turns
from aeq_cmm.inputs.warm import ClassStart, Move, WarmStart, route_counts
from aeq_cmm.kernels import Floats, Ints
from aeq_cmm.model.solution import Solution
from aeq_cmm.routes.table import RouteTable, join
from aeq_cmm.simulation.solve import batches_at, shares


class Scheme(NamedTuple):
    """Arguments for `solve`."""

    inputs: Inputs
    start: WarmStart | None = None
    base_costs: Mapping[str, Floats] = {}  # by class, if it has new pairs: [origin, destination] expected in the base


def after_base(inputs: Inputs, base: Solution, sensitivity: float) -> Scheme:
    """Each class takes the base's perception variance, and its routes or draws unless it asks for other ones.

    Pairs that are new in the scheme are first solved at the base's costs, so that both costs rest on the same routes.
    """
    earlier, start, classes, base_costs = WarmStart() if base.draws else base.warm_start(), WarmStart(), [], {}
    zone = pd.Index(base.zone_id).get_indexer(inputs.zone_id)  # [zone] its place in the base, or -1
    share = [shares(arrivals(one.given.demand)) for one in inputs.classes]
    for place, one in enumerate(inputs.classes):
        if (name := one.given.name) not in base.inputs.names:
            classes.append(one)
            continue
        group = base.inputs.names.index(name)
        old, revision = base.inputs.classes[group], None
        had, has = _on_zones(old.given.demand.sum(axis=2), zone, 0.0), one.given.demand.sum(axis=2)
        weight = np.where(had > 0, had, has) / mean_trips(old.given.demand)
        new = (had == 0) & (has > 0) & (zone >= 0) & (zone >= 0)[:, None] & ~np.eye(len(zone), dtype=bool)
        origin, destination = np.nonzero(new)
        order = np.lexsort((zone[origin], zone[destination]))
        origin, destination = origin[order], destination[order]
        effort: Floats | Ints = weight[origin, destination]
        if base.draws:
            known = np.append(base.draws.share[group], 0.0)[zone]
            share[place], effort = np.where(known > 0, known, share[place]), np.full(len(base.zone_id), 2)
            effort[zone[zone >= 0]] = batches_at(share[place], base.draws.level)[zone >= 0]
        cost, idle = np.empty(0), None
        if sensitivity or len(origin):
            cost = _on_zones(base.skims(group).blended.core("expected_cost"), zone, np.inf)
        if len(origin):
            cost[origin, destination], idle = base.idle_pairs(group, zone[origin], zone[destination], effort)
            base_costs[name] = cost
        if isinstance(routes := earlier.get(name), ClassStart) and _alike(old, one):
            start[name], lost = _carried(routes, idle, one, zone, base.settings.cores)
            move = Move(old.given.links, one.given.links)
            costs = base.loading.found_at[group], base.equilibrium.point.time + old.fixed_cost
            turned = changed_turns(move, old.roads, one.roads)  # a link whose ban has changed counts as new
            found_at, settled = (move.values(value, np.inf) + turned for value in costs)
            revision = Revision(found_at, settled, lost, weight)
        perceived = _perceiving_as(old, base.loading.variance[group], one)
        elasticity = Elasticity(sensitivity, cost) if sensitivity else None
        classes.append(replace(perceived, elasticity=elasticity, revision=revision))
    seeds = [[one.given.routes.seed for one in some.classes] for some in (inputs, base.inputs)]
    if base.draws and inputs.simulated and set(seeds[0]) == set(seeds[1]):
        move = Move(base.inputs.links, inputs.links)
        delays = [move.values(delay, 0.0) for delay in base.draws.delays]
        start.draws = base.draws._replace(share=share, delays=delays)
    return Scheme(replace(inputs, classes=classes), start if start or start.draws else None, base_costs)


def _perceiving_as(old: ClassInputs, variance: float, new: ClassInputs) -> ClassInputs:
    """A class with the base's variance, and with the settings that gave it. A field of variances stays its own."""
    before, stated = old.given.perception, new.given.perception
    if not stated.variance_field:
        taken = {"spread": before.spread, "variance": variance if before.variance_field else before.variance}
        if stated.variance != taken["variance"] or (not stated.variance and stated.spread != before.spread):
            asked = f"variance {stated.variance:g}" if stated.variance else f"spread {stated.spread:g}"
            warn(
                f"A scheme asks for the {asked} for class '{new.given.name}', but takes the base's variance, "
                f"{variance:.6g}. To compare two perceptions, run each on its own and use 'aeq-cmm compare'."
            )
        stated = stated.model_copy(update=taken)
    given = replace(new.given, perception=stated)
    return replace(new, given=given, perception=replace(new.perception, variance=variance))


def _alike(old: ClassInputs, new: ClassInputs) -> bool:
    return bool(old.given.routes.model_dump() == new.given.routes.model_dump())


def _carried(
    start: ClassStart, idle: RouteTable | None, one: ClassInputs, zone: Ints, cores: int
) -> tuple[ClassStart | RouteTable, Ints]:
    """The base's routes in the scheme, and how many each pair loses. Routes that the user holds fixed stay so."""
    before: ClassStart | RouteTable = start
    if idle is None:
        routes = start.carried_to(one.given.links, one.roads, cores)
    else:
        before = join([start.written_out(), idle])
        routes = Move(start.links, one.given.links).routes(before, one.roads)
    lost = _on_zones(route_counts(before, start.roads.zones), zone, 0) - route_counts(routes, len(zone))
    if one.given.routes.supplied is not None and not one.given.routes.grow:
        lost[:] = -1
    return routes, lost


def _on_zones(values: Any, zone: Ints, missing: float) -> Any:
    return np.asarray(np.pad(values, (0, 1), constant_values=missing)[np.ix_(zone, zone)])
