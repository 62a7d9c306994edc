"""The assignment that a script would have set up for inputs that came from files."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
from aequilibrae import Project
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.routing.network import Network
from aequilibrae.traffic import VDF, TrafficClass
from aequilibrae.traffic.vdf import builtin_vdfs

from aeq_cmm.assignment.run import Run
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.host.aeq2.assignment import StochasticAssignment
from aeq_cmm.host.aeq2.inputs import open_to_mode
from aeq_cmm.host.aeq2.link_order import LinkOrder
from aeq_cmm.host.aeq2.stock import StockRun
from aeq_cmm.inputs.classes import COST_SKIMS, UserClass
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.project.folders import ScenarioFolder


def assignment_for(
    inputs: Inputs, settings: Settings, project: Project | None = None, home: ScenarioFolder | None = None
) -> StochasticAssignment:
    """Set up an assignment, whose `execute()` has the limits of these settings by default."""
    supply, links = inputs.supply, inputs.links
    user_classes = [class_inputs.user_class for class_inputs in inputs.classes]
    try:
        network = Network(links.network, centroids=inputs.zone_id)
    except ValueError as error:
        raise InputError(f"AequilibraE cannot build a network of these links: {error}.") from error
    preload = None
    if supply.preloads:
        preload = links.table[["link_id", "direction"]].assign(preload=inputs.delay.preload)
    assignment = StochasticAssignment(
        network=network,
        classes=[_traffic_class(user_class, str(supply.time_field)) for user_class in user_classes],
        time_field=supply.time_field,
        capacity_field=supply.capacity_field,
        vdf=_delay_function(inputs, LinkOrder(network, links)),
        algorithm=settings.algorithm,
        name_mapping=supply.parameters,
        preload=preload,
        project=project,
    )
    assignment.allow_unreachable = settings.allow_unreachable
    assignment.max_iter, assignment.rgap_target, assignment.cores = settings.max_iter, settings.rgap, settings.cores
    assignment.parameters = deepcopy(assignment.parameters)
    assignment.parameters["assignment"]["equilibrium"] = {
        "maximum_iterations": settings.max_iter,
        "rgap": settings.rgap,
    }
    assignment.parameters["system"]["cpus"] = settings.cores

    options = assignment._options
    options.home = home
    options.solver, options.cluster, options.turns = settings.solver, settings.cluster, user_classes[0].turns
    for user_class in user_classes:
        admitted = network.links.link_id[open_to_mode(network.links, user_class.mode)]
        options.excluded_links[user_class.name] = np.setdiff1d(admitted, links.link_id[user_class.links.open])
    return assignment


def fill_from_solution(assignment: StochasticAssignment, solution: Solution) -> None:
    """Leave an assignment as if its `execute` had found this solution of its inputs."""
    assignment._show(solution)


def run_stock(assignment: StochasticAssignment, inputs: Inputs, settings: Settings) -> Run:
    """Execute the stock algorithm of an assignment that was set up for these inputs."""
    run = StockRun(assignment, inputs, settings, {})
    assignment._show_stock(run)
    return run


def _delay_function(inputs: Inputs, order: LinkOrder) -> VDF:
    """Return one of AequilibraE's five functions, or else one that calls each link's own."""
    if isinstance(inputs.supply.function, str):
        return builtin_vdfs()[inputs.supply.function.lower()]

    def filling(part: int) -> Callable[..., None]:
        def fill(out: Floats, flow: Floats, free_time: Floats, capacity: Floats, _cores: int) -> None:
            fields = {"free_time": order.from_host(free_time), "capacity": order.from_host(capacity)}
            delay = inputs.delay._replace(preload=np.zeros(len(flow)), **fields)  # the flows include any preload
            out[:] = order.to_host(times_and_slopes(delay, np.maximum(order.from_host(flow), 0.0))[part])

        return fill

    return VDF(inputs.supply.function_name, filling(0), {}, derivative=filling(1))


def _traffic_class(user_class: UserClass, time_field: str) -> TrafficClass:
    links = user_class.links
    demand = AequilibraeMatrix(index=links.zone_id)
    demand.update(dict(zip(user_class.cores, np.moveaxis(user_class.demand, 2, 0), strict=True)))
    pairs = np.column_stack([links.link_id, links.direction])
    return TrafficClass(
        name=user_class.name,
        mode=user_class.mode,
        cost=user_class.cost_field or time_field,
        demand=demand,
        pce=float(user_class.pce),
        vot=float(user_class.vot),
        skimming=[name for name in user_class.skim_fields if name not in COST_SKIMS],
        fixed_cost_field=user_class.fixed_cost_field or None,
        fixed_cost_multiplier=float(user_class.fixed_cost_multiplier),
        select_link_sets={query: pairs[chosen].tolist() for query, chosen in user_class.selections.items()},
        graph_options={"block_centroid_flows": bool(user_class.blocked)},
    )
