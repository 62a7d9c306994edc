"""`solve`, the one way to an equilibrium, with the messages that go with it."""

import logging
from dataclasses import replace

import numpy as np

from aeq_cmm.blocks.block import ROUTE_GAP
from aeq_cmm.blocks.cluster import Cluster
from aeq_cmm.blocks.loading import Loading
from aeq_cmm.blocks.pool import Pool, Threads
from aeq_cmm.blocks.problem import ClassProblem, Problem, Travellers
from aeq_cmm.choice.models import MODELS, ModelOptions
from aeq_cmm.equilibrium.solve import Equilibrium, Iteration, equilibrate
from aeq_cmm.equilibrium.starting import first_routes
from aeq_cmm.errors import ConvergenceWarning, amount, counted, named_pairs, refuse, warn
from aeq_cmm.inputs.checked import Inputs
from aeq_cmm.inputs.classes import ClassInputs
from aeq_cmm.inputs.warm import ClassStart, WarmStart
from aeq_cmm.kernels import on_compilation
from aeq_cmm.limits import MAX_ROUTES
from aeq_cmm.model.memory import check_memory, plain_memory_errors, route_bytes
from aeq_cmm.model.progress import ALSO_WARNED
from aeq_cmm.model.settings import Settings
from aeq_cmm.model.solution import Solution
from aeq_cmm.routes.splitting import nodes_to_split, roads_with_turns
from aeq_cmm.search.generators import ALL, METHODS, SAMPLED, Generation
from aeq_cmm.simulation.solve import NEEDED_GAP, Simulated, Sweep, rough_flows, simulate


@plain_memory_errors()
def solve(inputs: Inputs, settings: Settings, start: WarmStart | None = None) -> Solution:
    """Find the equilibrium. The routes of `start` that are valid here take the place of any that were supplied."""
    progress = settings.progress
    progress.restart(Sweep if inputs.simulated else Iteration)
    loading = survey(inputs, settings, start)
    progress.logger.info("Finding routes for %s, with a target rgap of %g", settings.algorithm, settings.rgap)
    progress.show("start", None, "Finding routes")
    try:
        with on_compilation(progress.logger):
            found = _simulated(inputs, loading, settings, start) if inputs.simulated else _on_routes(loading, settings)
    finally:
        progress.show("finished")
    solution = Solution(inputs, settings, loading, found)
    if not all(_obeys_turns(solution, group) for group in range(len(inputs.classes))):
        progress.logger.info("Congestion has lengthened the way round a turn, so the run goes on with more care")
        start = start if any(one.revision for one in inputs.classes) else solution.warm_start()
        return solve(replace(inputs, classes=[_all_split(one) for one in inputs.classes]), settings, start)
    _announce(solution)
    return solution


def _obeys_turns(solution: Solution, group: int) -> bool:
    """Whether no flow, and no cheapest route, makes a banned U-turn at a node that was left whole."""
    one = solution.inputs.classes[group]
    if not (split := one.roads.split) or split.movements.u_turns:
        return True
    blocked = (np.arange(len(split.node)) < one.roads.zones) & one.given.blocked
    if (whole := ~split.node & ~blocked).any():
        moves, cost = split.movements, solution.equilibrium.point.time + one.fixed_cost
        made = moves.between(*solution.turning[group][:2])
        dodging = whole[moves.via[made]] & (moves.penalty[made] > 0)
        return not dodging.any() and not (whole & nodes_to_split(moves, cost, blocked)).any()
    return True


def _all_split(one: ClassInputs) -> ClassInputs:
    if not one.roads.split:
        return one
    return replace(
        one, roads=roads_with_turns(one.roads.split.movements, one.roads.zones, None, blocked=one.given.blocked)
    )


def _simulated(inputs: Inputs, loading: Loading, settings: Settings, start: WarmStart | None) -> Simulated:
    loading.perceive()
    for one in inputs.classes:
        stated, cost = one.perception.link_variance, inputs.delay.free_time + one.fixed_cost
        if stated is not None and (lost := one.given.links.open & (stated > 1e4 * cost**2)).any():
            message = "The method 'all' keeps perceived costs positive, so %s %s, of next to no cost, get no error."
            settings.progress.logger.warning(message, *one.given.links.named(lost))
    draws = None if start is None else start.draws
    return simulate(loading, inputs.precision, settings.rgap, settings.max_iter, settings.progress.record, draws)


def _on_routes(loading: Loading, settings: Settings) -> Equilibrium:
    rough, record = None, settings.progress.record
    if any(who.generation.method == SAMPLED for who in loading.travellers):
        loading.perceive()
        rough = rough_flows(loading)
    start = first_routes(loading, rough, settings.rgap)
    if isinstance(start, Equilibrium):
        record(Iteration(1, start.point.rgap, start.gap.overall, loading.routes))
        return start
    return equilibrate(loading, start, settings.solver, settings.rgap, settings.max_iter, record)


def survey(inputs: Inputs, settings: Settings, start: WarmStart | None = None) -> Loading:
    """Account for every trip, before the long work starts. This serves stock algorithms too."""
    logger = settings.progress.logger
    if inputs.simulated and settings.algorithm in MODELS:
        refuse(_needs_routes(inputs, settings))
    with on_compilation(logger):
        problem = Problem(inputs.delay, [_class_problem(one, settings, start or WarmStart()) for one in inputs.classes])
        loading = Loading(problem, _pool(problem, settings))
    unreachable = [
        f"{amount(pairs.demand.sum())} trips of class '{who.name}' cannot reach their destination, in "
        f"{named_pairs(who.zone_id[pairs.origin], who.zone_id[pairs.destination])}."
        for who, found in zip(loading.travellers, loading.surveys, strict=True)
        if len((pairs := found.unreachable).origin)
    ]
    if not settings.allow_unreachable:
        bans = ", the turn bans" if any(one.roads.split for one in inputs.classes) else ""
        advice = f"Check the links' directions and modes{bans} and the centroid blocking, or set allow_unreachable."
        refuse([f"{sentence} {advice}" for sentence in unreachable])
    for sentence in unreachable:
        _warn(f"{sentence} They stay unassigned.", UserWarning, logger)
    for name, one, found, variance in zip(
        inputs.names, problem.classes, loading.surveys, loading.variance, strict=True
    ):
        count = counted(found.pairs, "OD pair")
        logger.info("Class '%s': %s trips in %s, perception variance %.6g", name, amount(found.trips), count, variance)
        if intrazonal := np.trace(one.demand).sum():
            logger.info("Class '%s': %s intrazonal trips use no link", name, amount(intrazonal))
    return loading


def _needs_routes(inputs: Inputs, settings: Settings) -> list[str]:
    """What cannot go with the method 'all'."""
    faults, advice = [], "The method 'all' keeps no routes, so it cannot go with {}. Use 'sampled', or leave that out."
    if settings.algorithm != "mnp-sue":
        faults.append(
            "The method 'all' is for mnp-sue alone. Choose that algorithm too (--algorithm mnp-sue), "
            f"or keep {settings.algorithm} with the method 'sampled'."
        )
    if settings.solver != "newton":
        faults.append(advice.format(f"the solver '{settings.solver}'"))
    for given in (one.given for one in inputs.classes):
        if given.routes.method != ALL:
            faults.append(
                f"The method 'all' must be that of every class, and '{given.name}' has '{given.routes.method}'."
            )
        stated = {"max_detour": given.routes.max_detour, "supplied": given.routes.supplied}
        stated |= {"covariances": given.perception.covariances, "draws": given.perception.draws}
        faults += [advice.format(f"'{key}'") for key, value in stated.items() if value is not None]
    return faults


def _class_problem(one: ClassInputs, settings: Settings, start: WarmStart) -> ClassProblem:
    given, routes, perception = one.given, one.given.routes, one.given.perception
    options = ModelOptions(perception.scale, perception.draws, perception.seed, settings.solver == "paper")
    travellers = Travellers(
        given.name,
        given.links.zone_id,
        one.roads,
        float(given.pce),
        one.fixed_cost,
        MODELS.get(settings.algorithm, MODELS["mnl-sue"])(options),  # a stock algorithm is only surveyed
        Generation(routes.method, routes.k or METHODS[routes.method], routes.max_detour, routes.penalty, routes.seed),
        routes.grow,
        one.roads.arc_names(*given.links.node_id[[given.links.tail, given.links.head]]),
    )
    source = start.get(given.name, one.supplied)
    if isinstance(source, ClassStart):
        source = source.carried_to(given.links, one.roads, settings.cores)
    if isinstance(source, ClassStart):
        return ClassProblem(travellers, given.demand, one.perception, None, source.blocks, one.elasticity, one.revision)
    return ClassProblem(travellers, given.demand, one.perception, source, (), one.elasticity, one.revision)


def _pool(problem: Problem, settings: Settings) -> Pool:
    if settings.cluster is not None:
        return Cluster(settings.cluster, settings.progress.logger)
    check_memory(route_bytes(problem))
    return Threads(settings.cores)


def _announce(solution: Solution) -> None:
    """Log how the run ended, and warn if that was short of its target."""
    found, settings, progress = solution.equilibrium, solution.settings, solution.settings.progress
    state = f"rgap {found.point.rgap:.1e} and route gap {found.gap.overall:.1e}"
    targets = f"{settings.rgap:g} and {ROUTE_GAP:g}"
    if solution.draws:
        error, precision = solution.draws.last.sampling_error, solution.inputs.precision
        state = f"rgap {found.point.rgap:.1e} and sampling error {'unknown' if error is None else f'{error:.2g}'}"
        targets = f"{NEEDED_GAP * precision:g} and {precision:g}"
    if found.converged:
        progress.logger.info(
            "%s converged in %s, at %s", settings.algorithm, counted(progress.iter, "iteration"), state
        )
        return
    if not found.point.settled:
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
