"""The costs of a base or a scheme under AequilibraE's deterministic assignment."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.progress import QUIET, Progress
from aeq_cmm.assignment.run import Run, vehicle_time
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.common.errors import ConvergenceWarning, InputError
from aeq_cmm.common.link_columns import TIME
from aeq_cmm.engine.search.growth import shortest_costs
from aeq_cmm.host import installed
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.results.benefit import Costs
from aeq_cmm.runs.scenario import Scenario

STOCK = "bfw"
_RGAP = 1e-6  # The costs of a stock run are uncertain by about its gap, which must be small beside a benefit.
_ITERATIONS = 2000


class RunCosts(NamedTuple):
    """What a cross-check keeps of a run."""

    costs: dict[str, Costs]
    vehicle_time: float
    converged: bool


def stock_costs(model: Scenario, solution: Solution) -> RunCosts | str:
    """Assign the trips that our solution of a scenario has. If the stock algorithm refuses, return its reason."""
    for class_inputs in model.inputs.classes:
        links = class_inputs.user_class.links
        if np.intersect1d(links.link_id[links.open], links.link_id[~links.open]).size:
            return "AequilibraE cannot close one direction of a link to only some modes."
    inputs = _stock_inputs(model.inputs, solution)
    settings = Settings(STOCK, _RGAP, _ITERATIONS, cores=model.settings.cores, progress=Progress(QUIET), repeat=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the comparison has a note for that
            run = installed.run_stock(installed.assignment_for(inputs, settings), inputs, settings)
    except InputError as error:
        return str(error)
    return RunCosts(_least_costs(inputs, run), vehicle_time(run), run.converged)


def _stock_inputs(inputs: Inputs, solution: Solution) -> Inputs:
    """Give each class the solution's elastic trips, no select links, and skims of only the fields that it pays."""
    classes = []
    for class_index, class_inputs in enumerate(inputs.classes):
        user_class = class_inputs.user_class
        demand = user_class.demand
        if solution.inputs.classes[class_index].elasticity:
            trips = solution.trips(class_index)
            demand = demand * np.divide(trips, demand.sum(axis=2), out=np.ones_like(trips), where=trips > 0)[:, :, None]
        paid = [field for field, costs in class_inputs.field_costs.items() if costs.any()]
        user_class = replace(user_class, demand=demand, skim_fields=paid, selections={})
        classes.append(replace(class_inputs, user_class=user_class))
    return replace(inputs, classes=classes)


def _least_costs(inputs: Inputs, run: Run) -> dict[str, Costs]:
    """Return each class's cheapest costs at the times of a stock run, split by what its mean route pays."""
    links, zones = inputs.links, inputs.zone_id
    times = run.results().loc[links.link_id]
    time = np.where(links.direction > 0, *(times[side] for side in TIME.sides))
    time = np.where(time > 0, time, inputs.delay.free_time)
    destination, origin = np.divmod(np.arange(len(zones) ** 2), len(zones))
    costs = {}
    for class_index, class_inputs in enumerate(inputs.classes):
        user_class, graph = class_inputs.user_class, class_inputs.graph
        least = shortest_costs(graph.network, graph.costs(time + class_inputs.fixed_cost), origin, destination)
        total = least.reshape(len(zones), len(zones)).T
        fixed_cost, charges = np.zeros((2, *total.shape))
        for field in user_class.skim_fields:
            skim = run.skims(class_index).blended.core(field)
            paid = np.where(np.isfinite(skim), skim, 0.0) * user_class.fixed_costs.terms[field] / user_class.vot
            fixed_cost += paid
            charges += paid * (field in inputs.charged_fields(class_index))
        matrices = run.trips(class_index), total, total - fixed_cost, total, charges
        costs[user_class.name] = Costs(*(pd.DataFrame(matrix, zones, zones) for matrix in matrices))
    return costs
