"""Checks on a scheme's benefit: the same study with other seeds, and under other algorithms."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.methods.all_routes import NO_ROUTE_SETS
from aeq_cmm.assignment.progress import QUIET, Progress
from aeq_cmm.assignment.record import CrossCheckRecord
from aeq_cmm.assignment.run import Run, vehicle_time
from aeq_cmm.assignment.schemes import Matched, under_another_model
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.common.errors import ConvergenceWarning, InputError
from aeq_cmm.common.link_columns import TIME
from aeq_cmm.engine.search.growth import shortest_costs
from aeq_cmm.host import installed
from aeq_cmm.inputs.classes import CHARGES_SKIM
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.results.benefit import Costs, rule_of_a_half, saving_parts
from aeq_cmm.results.costs import solved_costs

STOCK = "bfw"
_STOCK_RGAP = 1e-6  # The costs of a stock run are uncertain by about its gap, which must be small beside a benefit.
_STOCK_ITERATIONS = 2000


class StockCosts(NamedTuple):
    """What is kept of a stock run."""

    costs: dict[str, Costs]
    vehicle_time: float
    converged: bool


def with_later_seeds(inputs: Inputs, step: int) -> Inputs:
    """Add a number to every seed."""
    classes = []
    for class_inputs in inputs.classes:
        user_class = class_inputs.user_class
        routes = user_class.routes.model_copy(update={"seed": user_class.routes.seed + step})
        perception = user_class.perception.model_copy(update={"seed": user_class.perception.seed + step})
        classes.append(replace(class_inputs, user_class=replace(user_class, routes=routes, perception=perception)))
    return replace(inputs, classes=classes)


def gains_of(matched: Matched) -> pd.DataFrame | None:
    """Return a scheme's benefit and its parts by class and origin, or None if its classes are not the base's."""
    if set(matched.base.cores) != set(matched.scheme.cores):
        return None
    return rule_of_a_half(solved_costs(matched.base), solved_costs(matched.scheme)).table


def gain_deviations(matched: Matched) -> dict[str, dict[str, list[float]]] | None:
    """Return the deviations of a scheme's benefit and its parts by class, or None if one run does not give them.

    Each side's totals are scaled to the mean of the two sides' trips, as the rule of a half has it.
    """
    base, scheme = matched.base, matched.scheme
    if not matched.started_from_base or set(base.cores) != set(scheme.cores):
        return None
    if base.deviations is None or scheme.deviations is None:
        return None
    gains = {}
    for name, before in base.deviations.items():
        after = scheme.deviations[name]
        trips = [side.record.classes[name].assigned_trips or 1.0 for side in (base, scheme)]
        saving = np.mean(trips) * (before / trips[0] - after / trips[1])
        parts = saving_parts(saving.expected_cost, saving.congested_time, saving.generalised_cost, saving[CHARGES_SKIM])
        parts["revenue"] = after[CHARGES_SKIM] - before[CHARGES_SKIM]
        gains[name] = {part: values.tolist() for part, values in parts.items()}
    return gains


def model_check(matched: Matched, algorithm: str, sensitivity: float) -> CrossCheckRecord:
    """Solve a scheme and its base under another choice model, on the routes that they have."""
    if not matched.scheme.abilities.route_sets:
        return CrossCheckRecord(refusal=NO_ROUTE_SETS)
    other = under_another_model(matched, algorithm, sensitivity)
    gains = gains_of(other)
    return CrossCheckRecord(
        benefit=None if gains is None else float(gains.benefit.sum()),
        vehicle_time=vehicle_time(other.scheme) - vehicle_time(other.base),
        converged=other.base.converged and other.scheme.converged,
    )


def stock_check(base: StockCosts | str, scheme: StockCosts | str) -> CrossCheckRecord:
    """Compare two stock runs, either of which may be the reason why it could not be made."""
    if isinstance(base, str) or isinstance(scheme, str):
        return CrossCheckRecord(refusal=base if isinstance(base, str) else str(scheme))
    same_classes = base.costs.keys() == scheme.costs.keys()
    return CrossCheckRecord(
        benefit=float(rule_of_a_half(base.costs, scheme.costs).table.benefit.sum()) if same_classes else None,
        vehicle_time=scheme.vehicle_time - base.vehicle_time,
        converged=base.converged and scheme.converged,
    )


def stock_costs(inputs: Inputs, settings: Settings) -> StockCosts | str:
    """Run the stock algorithm with fixed demand. If it refuses the model, return its reason."""
    for class_inputs in inputs.classes:
        links = class_inputs.user_class.links
        if np.intersect1d(links.link_id[links.open], links.link_id[~links.open]).size:
            return "AequilibraE cannot close one direction of a link to only some modes."
    classes = [
        replace(class_inputs, user_class=replace(class_inputs.user_class, skim_fields=(), selections={}))
        for class_inputs in inputs.classes
    ]
    inputs = replace(inputs, classes=classes)
    settings = Settings(
        STOCK, _STOCK_RGAP, _STOCK_ITERATIONS, cores=settings.cores, progress=Progress(QUIET), repeat=True
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the comparison has a note for that
            run = installed.run_stock(installed.assignment_for(inputs, settings), inputs, settings)
    except InputError as error:
        return str(error)
    return StockCosts(_least_costs(inputs, run), vehicle_time(run), run.converged)


def _least_costs(inputs: Inputs, run: Run) -> dict[str, Costs]:
    """Return each class's cheapest generalised costs at the times of a stock run."""
    links, zones = inputs.links, inputs.zone_id
    times = run.results().loc[links.link_id]
    time = np.where(links.direction > 0, *(times[side] for side in TIME.sides))
    time = np.where(time > 0, time, inputs.delay.free_time)
    destination, origin = np.divmod(np.arange(len(zones) ** 2), len(zones))
    costs = {}
    for class_index, class_inputs in enumerate(inputs.classes):
        graph = class_inputs.graph
        least = shortest_costs(graph.network, graph.costs(time + class_inputs.fixed_cost), origin, destination)
        total = pd.DataFrame(least.reshape(len(zones), len(zones)).T, zones, zones)
        trips = pd.DataFrame(run.trips(class_index), zones, zones)
        costs[class_inputs.user_class.name] = Costs(trips, total, None, None, None)
    return costs
