"""`solve`, the one way to an equilibrium, with the messages that go with it."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from aeq_cmm.assignment.description import unreachable_trips
from aeq_cmm.assignment.methods import LOADING_METHODS
from aeq_cmm.assignment.overload import hopeless_links, overload_warning
from aeq_cmm.assignment.progress import ALSO_WARNED, QUIET, Progress
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.common.errors import ConvergenceWarning, refuse, warn
from aeq_cmm.common.events import SolveStarted, log
from aeq_cmm.common.limits import MAX_ROUTES
from aeq_cmm.common.wording import amount, counted, named_pairs
from aeq_cmm.engine.blocks.problem import ClassProblem, Problem, Travellers
from aeq_cmm.engine.choice.models import MODELS, ModelOptions
from aeq_cmm.engine.kernels import on_compilation
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.memory import check_memory, plain_memory_errors, route_bytes
from aeq_cmm.engine.pools.cluster import Cluster
from aeq_cmm.engine.pools.pool import Pool, Threads
from aeq_cmm.engine.precompiling import precompile
from aeq_cmm.engine.routes.splitting import graph_with_turns, nodes_to_split
from aeq_cmm.engine.search.generators import ALL, METHODS, Generation
from aeq_cmm.inputs.carry_over import Carrier
from aeq_cmm.inputs.classes import ClassInputs
from aeq_cmm.inputs.controls import Controls
from aeq_cmm.inputs.inputs import Inputs, with_controls
from aeq_cmm.inputs.warm_start import ClassStart, WarmStart


@plain_memory_errors()
def solve(inputs: Inputs, settings: Settings, start: WarmStart | None = None) -> Solution:
    """Find the equilibrium. The routes of `start` that are valid here take the place of any that were supplied."""
    progress = settings.progress
    abilities = settings.abilities(inputs)
    method = LOADING_METHODS[abilities]
    progress.restart(method.report_row)
    loading = check_reachability(inputs, settings, start)
    if abilities.drawn_travellers:
        opening = f"Drawing travellers for {settings.algorithm}"
    else:
        opening = f"Finding routes for {settings.algorithm}, with a target rgap of {settings.rgap:g}"
    log(progress.logger, SolveStarted(opening, settings.rgap))
    progress.show("start", None, "Finding routes")
    try:
        with on_compilation(progress.logger):
            solved = method.solve(inputs, settings, loading, start)
    finally:
        progress.show("finished")
    solution = Solution(inputs, settings, loading, solved)
    if not all(_obeys_turns(solution, class_index) for class_index in range(len(inputs.classes))):
        progress.logger.info("Congestion has lengthened the way round a turn, so the run goes on with more care")
        if start is None:
            start = solution.warm_start()
        split_classes = [_all_split(class_inputs) for class_inputs in inputs.classes]
        return solve(with_controls(replace(inputs, classes=split_classes)), settings, start)
    _announce(solution)
    return solution


def _obeys_turns(solution: Solution, class_index: int) -> bool:
    """Say whether no flow, and no cheapest route, makes a banned U-turn at a node that was not split."""
    class_inputs = solution.inputs.classes[class_index]
    split = class_inputs.graph.split
    if not split or split.movements.u_turns:
        return True
    blocked = (np.arange(len(split.node)) < class_inputs.graph.zones) & class_inputs.user_class.blocked
    is_unsplit = ~split.node & ~blocked  # [node]
    if not is_unsplit.any():
        return True

    movements = split.movements
    cost = solution.road_time + class_inputs.fixed_cost
    link_before, link_after, _ = solution.turning[class_index]
    used_movements = movements.between(link_before, link_after)
    evades_rule = is_unsplit[movements.via[used_movements]] & (movements.penalty[used_movements] > 0)
    if evades_rule.any():
        return False
    return not (is_unsplit & nodes_to_split(movements, cost, blocked)).any()


def _all_split(class_inputs: ClassInputs) -> ClassInputs:
    """Rebuild a class's graph so that its turn rules hold whatever the link costs are."""
    graph = class_inputs.graph
    if not graph.split:
        return class_inputs
    split_graph = graph_with_turns(graph.split.movements, graph.zones, None, blocked=class_inputs.user_class.blocked)
    return replace(class_inputs, graph=split_graph)


def refuse_unsolvable(inputs: Inputs, settings: Settings) -> None:
    """Refuse what `solve` would refuse before its long work, and do none of that work."""
    quiet = replace(settings, progress=Progress(QUIET))
    _checked_loading(inputs, quiet, _checked_problem(inputs, quiet, WarmStart()))


def trips_without_route(inputs: Inputs, settings: Settings) -> pd.DataFrame:
    """Return the trips that would have no route, by class, origin and destination."""
    quiet = replace(settings, progress=Progress(QUIET), allow_unreachable=True)
    return unreachable_trips(_checked_loading(inputs, quiet, _checked_problem(inputs, quiet, WarmStart())))


def check_reachability(inputs: Inputs, settings: Settings, start: WarmStart | None = None) -> Loading:
    """Check the trips, and warn of any that are lost or hopeless, before the long work. Stock runs do so too."""
    logger = settings.progress.logger
    with on_compilation(logger):
        problem = _checked_problem(inputs, settings, start or WarmStart())
        if settings.abilities(inputs).stochastic and settings.cluster is None:
            precompile(class_problem.travellers.model for class_problem in problem.classes)
        loading = _checked_loading(inputs, settings, problem)
        is_first_solve = start is None and not settings.repeat and logger is not QUIET
        if is_first_solve and len(overloaded := hopeless_links(inputs)):
            logger.warning("%s", overload_warning(overloaded))
    if not settings.repeat:
        for sentence in _unreachable(loading):
            _warn(f"{sentence} They stay unassigned.", UserWarning, logger)
    _log_demand(inputs, problem, loading, settings)
    return loading


def _checked_problem(inputs: Inputs, settings: Settings, start: WarmStart) -> Problem:
    """Put the inputs in the engine's terms, unless the loading method cannot work with some setting."""
    abilities = settings.abilities(inputs)
    if abilities.stochastic:
        refuse(LOADING_METHODS[abilities].faults(inputs, settings))
    classes = [_class_problem(class_inputs, inputs.controls, settings, start) for class_inputs in inputs.classes]
    return Problem(inputs.solver_delay, classes)


def _checked_loading(inputs: Inputs, settings: Settings, problem: Problem) -> Loading:
    """Set up the loading, and refuse any trips that have no route unless the settings allow them."""
    loading = Loading(problem, _pool(problem, settings))
    if not settings.allow_unreachable and not settings.repeat:
        bans = ", the turn bans" if any(class_inputs.graph.split for class_inputs in inputs.classes) else ""
        advice = f"Check the links' directions and modes{bans} and the centroid blocking, or set allow_unreachable."
        refuse([f"{sentence} {advice}" for sentence in _unreachable(loading)])
    return loading


def _unreachable(loading: Loading) -> list[str]:
    """Return a sentence for each class that has trips with no route."""
    sentences = []
    for travellers, reachability in zip(loading.travellers, loading.reachability, strict=True):
        pairs = reachability.unreachable
        if len(pairs.origin):
            sentences.append(
                f"{amount(pairs.demand.sum())} trips of class '{travellers.name}' cannot reach their destination, in "
                f"{named_pairs(travellers.zone_id[pairs.origin], travellers.zone_id[pairs.destination])}."
            )
    return sentences


def _log_demand(inputs: Inputs, problem: Problem, loading: Loading, settings: Settings) -> None:
    """Log each class's trips and OD pairs, and its perception variance if the algorithm has any use for one."""
    logger = settings.progress.logger
    for name, class_problem, reachability, variance in zip(
        inputs.names, problem.classes, loading.reachability, loading.variance, strict=True
    ):
        trips = amount(reachability.trips)
        pairs = counted(reachability.pairs, "OD pair")
        perception = f", perception variance {variance:.6g}" if settings.abilities(inputs).stochastic else ""
        logger.info("Class '%s': %s trips in %s%s", name, trips, pairs, perception)
        if intrazonal := np.trace(class_problem.demand).sum():
            logger.info("Class '%s': %s intrazonal trips use no link", name, amount(intrazonal))


def _class_problem(class_inputs: ClassInputs, controls: Controls, settings: Settings, start: WarmStart) -> ClassProblem:
    """Put a class in the engine's terms, with the routes that it starts from."""
    user_class = class_inputs.user_class
    routes, perception = user_class.routes, user_class.perception
    options = ModelOptions(perception.scale, perception.draws, perception.seed, settings.solver == "paper")
    algorithm = settings.algorithm
    if routes.method == ALL:  # its route sets only guide it, and take none of the user's settings
        algorithm = "cmm-sue"
        routes = routes.model_copy(update={"k": None, "grow": True})
    travellers = Travellers(
        user_class.name,
        user_class.links.zone_id,
        class_inputs.graph,
        float(user_class.pce),
        controls.padded(class_inputs.fixed_cost),
        MODELS.get(algorithm, MODELS["mnl-sue"])(options),  # for a stock algorithm, any model will do
        Generation(routes.method, routes.k or METHODS[routes.method], routes.max_detour, routes.penalty, routes.seed),
        routes.grow and start.may_grow,
        class_inputs.graph.arc_names(*user_class.links.node_id[[user_class.links.tail, user_class.links.head]]),
    )
    source = start.get(user_class.name, class_inputs.supplied)
    if isinstance(source, ClassStart) and not source.fits(user_class.links, class_inputs.graph):
        source = source.carried_by(Carrier(source.links, user_class.links), class_inputs.graph, settings.cores)
    supplied, blocks = (
        (start.added.get(user_class.name), source.blocks) if isinstance(source, ClassStart) else (source, [])
    )
    return ClassProblem(
        travellers,
        user_class.demand,
        class_inputs.perception,
        supplied,
        blocks,
        class_inputs.elasticity,
        class_inputs.base_routes,
        start.lineages.get(user_class.name),
    )


def _pool(problem: Problem, settings: Settings) -> Pool:
    if settings.cluster is not None:
        return Cluster(settings.cluster, settings.progress.logger)
    check_memory(route_bytes(problem))
    return Threads(settings.cores)


def _announce(solution: Solution) -> None:
    """Log how the run ended, and warn if that was short of its target."""
    equilibrium = solution.equilibrium
    settings = solution.settings
    progress = settings.progress
    gaps, targets = solution.solved.gaps_and_targets()
    if equilibrium.converged:
        progress.logger.info("%s converged in %s, at %s", settings.algorithm, counted(progress.iter, "iteration"), gaps)
        return
    if not equilibrium.point.choices_converged:
        cause = "The paper's Algorithm 1 cannot settle nearly singular overlap; raise 'own_share', or use 'newton'."
    elif progress.iter >= settings.max_iter:
        cause = f"It used all of max_iter ({settings.max_iter}); raise that."
    elif equilibrium.point.rgap <= settings.rgap:
        cause = f"Routes stopped growing, as they do at the limit of {MAX_ROUTES} for a pair; lower 'k'."
    else:
        cause = "Rounding or sampling noise hides further progress; raise rgap_target, 'spread' or 'draws'."
    message = f"{settings.algorithm} did not converge: it stopped at {gaps}, for targets of {targets}. {cause}"
    _warn(message, ConvergenceWarning, progress.logger)


def _warn(message: str, category: type[Warning], logger: logging.Logger) -> None:
    logger.info(message, extra=ALSO_WARNED)
    warn(message, category)
