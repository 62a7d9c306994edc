"""`solve`, the one way to an equilibrium, with the messages that go with it."""

import logging
from dataclasses import replace

import numpy as np

from aeq_cmm.common.limits import MAX_ROUTES
from aeq_cmm.data.assignment.methods import method_of
from aeq_cmm.data.assignment.progress import ALSO_WARNED
from aeq_cmm.data.assignment.settings import Settings
from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.data.inputs.carrying import Carrier
from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.data.inputs.classes import ClassInputs
from aeq_cmm.data.inputs.warm import ClassStart, WarmStart
from aeq_cmm.engine.blocks.problem import ClassProblem, Problem, Travellers
from aeq_cmm.engine.choice.models import MODELS, ModelOptions
from aeq_cmm.engine.kernels import on_compilation
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.memory import check_memory, plain_memory_errors, route_bytes
from aeq_cmm.engine.pools.cluster import Cluster
from aeq_cmm.engine.pools.pool import Pool, Threads
from aeq_cmm.engine.routes.splitting import graph_with_turns, nodes_to_split
from aeq_cmm.engine.search.generators import METHODS, Generation
from aeq_cmm.errors import ConvergenceWarning, amount, counted, named_pairs, refuse, warn


@plain_memory_errors()
def solve(inputs: Inputs, settings: Settings, start: WarmStart | None = None) -> Solution:
    """Find the equilibrium. The routes of `start` that are valid here take the place of any that were supplied."""
    progress, method = settings.progress, method_of(inputs)
    progress.restart(method.report_row)
    loading = check_reachability(inputs, settings, start)
    progress.logger.info("Finding routes for %s, with a target rgap of %g", settings.algorithm, settings.rgap)
    progress.show("start", None, "Finding routes")
    try:
        with on_compilation(progress.logger):
            solved = method.solve(inputs, settings, loading, start)
    finally:
        progress.show("finished")
    solution = Solution(inputs, settings, loading, solved)
    if not all(_obeys_turns(solution, class_index) for class_index in range(len(inputs.classes))):
        progress.logger.info("Congestion has lengthened the way round a turn, so the run goes on with more care")
        if not any(class_inputs.base_routes for class_inputs in inputs.classes):
            start = solution.warm_start()
        return solve(replace(inputs, classes=[_all_split(one) for one in inputs.classes]), settings, start)
    _announce(solution)
    return solution


def _obeys_turns(solution: Solution, class_index: int) -> bool:
    """Whether no flow, and no cheapest route, makes a banned U-turn at a node that was left whole."""
    one = solution.inputs.classes[class_index]
    if not (split := one.graph.split) or split.movements.u_turns:
        return True
    blocked = (np.arange(len(split.node)) < one.graph.zones) & one.user_class.blocked
    if (whole := ~split.node & ~blocked).any():
        moves, cost = split.movements, solution.equilibrium.point.time + one.fixed_cost
        made = moves.between(*solution.turning[class_index][:2])
        dodging = whole[moves.via[made]] & (moves.penalty[made] > 0)
        return not dodging.any() and not (whole & nodes_to_split(moves, cost, blocked)).any()
    return True


def _all_split(one: ClassInputs) -> ClassInputs:
    if not one.graph.split:
        return one
    return replace(
        one, graph=graph_with_turns(one.graph.split.movements, one.graph.zones, None, blocked=one.user_class.blocked)
    )


def check_reachability(inputs: Inputs, settings: Settings, start: WarmStart | None = None) -> Loading:
    """Account for every trip, before the long work starts. This serves stock algorithms too."""
    logger = settings.progress.logger
    if settings.algorithm in MODELS:
        refuse(method_of(inputs).faults(inputs, settings))
    with on_compilation(logger):
        problem = Problem(inputs.delay, [_class_problem(one, settings, start or WarmStart()) for one in inputs.classes])
        loading = Loading(problem, _pool(problem, settings))
    unreachable = [
        f"{amount(pairs.demand.sum())} trips of class '{who.name}' cannot reach their destination, in "
        f"{named_pairs(who.zone_id[pairs.origin], who.zone_id[pairs.destination])}."
        for who, found in zip(loading.travellers, loading.reachability, strict=True)
        if len((pairs := found.unreachable).origin)
    ]
    if not settings.allow_unreachable:
        bans = ", the turn bans" if any(one.graph.split for one in inputs.classes) else ""
        advice = f"Check the links' directions and modes{bans} and the centroid blocking, or set allow_unreachable."
        refuse([f"{sentence} {advice}" for sentence in unreachable])
    for sentence in unreachable:
        _warn(f"{sentence} They stay unassigned.", UserWarning, logger)
    for name, one, found, variance in zip(
        inputs.names, problem.classes, loading.reachability, loading.variance, strict=True
    ):
        count = counted(found.pairs, "OD pair")
        logger.info("Class '%s': %s trips in %s, perception variance %.6g", name, amount(found.trips), count, variance)
        if intrazonal := np.trace(one.demand).sum():
            logger.info("Class '%s': %s intrazonal trips use no link", name, amount(intrazonal))
    return loading


def _class_problem(one: ClassInputs, settings: Settings, start: WarmStart) -> ClassProblem:
    given, routes, perception = one.user_class, one.user_class.routes, one.user_class.perception
    options = ModelOptions(perception.scale, perception.draws, perception.seed, settings.solver == "paper")
    travellers = Travellers(
        given.name,
        given.links.zone_id,
        one.graph,
        float(given.pce),
        one.fixed_cost,
        MODELS.get(settings.algorithm, MODELS["mnl-sue"])(options),  # a stock algorithm is only surveyed
        Generation(routes.method, routes.k or METHODS[routes.method], routes.max_detour, routes.penalty, routes.seed),
        routes.grow,
        one.graph.arc_names(*given.links.node_id[[given.links.tail, given.links.head]]),
    )
    source = start.get(given.name, one.supplied)
    if isinstance(source, ClassStart) and not source.fits(given.links, one.graph):
        source = source.carried_by(Carrier(source.links, given.links), one.graph, settings.cores)
    if isinstance(source, ClassStart):
        return ClassProblem(
            travellers, given.demand, one.perception, None, source.blocks, one.elasticity, one.base_routes
        )
    return ClassProblem(travellers, given.demand, one.perception, source, (), one.elasticity, one.base_routes)


def _pool(problem: Problem, settings: Settings) -> Pool:
    if settings.cluster is not None:
        return Cluster(settings.cluster, settings.progress.logger)
    check_memory(route_bytes(problem))
    return Threads(settings.cores)


def _announce(solution: Solution) -> None:
    """Log how the run ended, and warn if that was short of its target."""
    found, settings, progress = solution.equilibrium, solution.settings, solution.settings.progress
    state, targets = solution.solved.gaps_and_targets()
    if found.converged:
        progress.logger.info(
            "%s converged in %s, at %s", settings.algorithm, counted(progress.iter, "iteration"), state
        )
        return
    if not found.point.choices_converged:
        cause = "The paper's Algorithm 1 cannot settle nearly singular overlap; raise 'own_share', or use 'newton'."
    elif progress.iter >= settings.max_iter:
        cause = f"It used all of max_iter ({settings.max_iter}); raise that."
    elif found.point.rgap <= settings.rgap:
        cause = f"Routes stopped growing, as they do at the limit of {MAX_ROUTES} for a pair; lower 'k'."
    else:
        cause = "Rounding or sampling noise hides further progress; raise rgap_target, 'spread' or 'draws'."
    message = f"{settings.algorithm} did not converge: it stopped at {state}, for targets of {targets}. {cause}"
    _warn(message, ConvergenceWarning, progress.logger)


def _warn(message: str, category: type[Warning], logger: logging.Logger) -> None:
    logger.info(message, extra=ALSO_WARNED)
    warn(message, category)
