"""Solving a model that has been read, with the messages that go with it."""

import logging
import warnings
from functools import partial

import numpy as np

from aeq_cmm.equilibrium.block import ROUTE_GAP
from aeq_cmm.equilibrium.loading import Loading
from aeq_cmm.equilibrium.pool import Pool
from aeq_cmm.equilibrium.solve import Solution, equilibrate
from aeq_cmm.errors import ConvergenceWarning, amount, counted, refuse
from aeq_cmm.host.faults import named_pairs
from aeq_cmm.host.model import Model
from aeq_cmm.host.progress import ALSO_WARNED, Progress
from aeq_cmm.host.solved import Solved
from aeq_cmm.kernels import on_compilation
from aeq_cmm.limits import MAX_ROUTES

_CALLER = 4  # the frame that called `execute`


def survey(model: Model, pool: Pool, logger: logging.Logger, *, allow_unreachable: bool) -> Loading:
    """Find the trips that have no route, before the long work starts."""
    with on_compilation(logger):
        loading = Loading(model.problem, pool)
    if not allow_unreachable:
        advice = "Check the links' directions and modes and the centroid blocking, or set allow_unreachable."
        refuse([f"{sentence} {advice}" for sentence in _unreachable(loading)])
    return loading


def account_for_trips(loading: Loading, logger: logging.Logger) -> None:
    """Say where every trip goes."""
    for sentence in _unreachable(loading):
        logger.info("%s They stay unassigned.", sentence, extra=ALSO_WARNED)
        warnings.warn(f"{sentence} They stay unassigned.", stacklevel=_CALLER + 1)
    for one, found, variance in zip(loading.problem.classes, loading.surveys, loading.variance, strict=True):
        name = one.travellers.name
        pairs = counted(found.pairs, "OD pair")
        logger.info("Class '%s': %s trips in %s, perception variance %.6g", name, amount(found.trips), pairs, variance)
        if intrazonal := np.trace(one.demand).sum():
            logger.info("Class '%s': %s intrazonal trips use no link", name, amount(intrazonal))


def solve(model: Model, loading: Loading, solver: str, progress: Progress, logger: logging.Logger) -> Solved:
    """Find the equilibrium."""
    logger.info("Finding routes for %s, with a target rgap of %g", model.algorithm, progress.rgap_target)
    progress.signal.emit(["start", None, "Finding routes"])
    try:
        observe = partial(progress.record, logger=logger)
        with on_compilation(logger):
            solution = equilibrate(loading, solver, progress.rgap_target, progress.max_iter, observe)
    finally:
        progress.signal.emit(["finished"])
    return Solved(model, loading, solution, [list(given.source.matrix.view_names) for given in model.classes])


def announce(algorithm: str, solution: Solution, progress: Progress, logger: logging.Logger) -> None:
    """Log how the run ended, and warn if that was short of its target."""
    state = f"rgap {solution.point.rgap:.1e} and route gap {solution.gap.overall:.1e}"
    if solution.converged:
        logger.info("%s converged in %s, at %s", algorithm, counted(progress.iter, "iteration"), state)
        return
    if not solution.point.settled:
        cause = "The paper's Algorithm 1 cannot settle nearly singular overlap; raise 'own_share', or use 'newton'."
    elif progress.iter >= progress.max_iter:
        cause = f"It used all of max_iter ({progress.max_iter}); raise that."
    elif solution.point.rgap <= progress.rgap_target:
        cause = f"Routes stopped growing, as they do at the limit of {MAX_ROUTES} for a pair; lower 'k'."
    else:
        cause = "Rounding or sampling noise hides further progress; raise rgap_target, 'spread' or 'draws'."
    targets = f"{progress.rgap_target:g} and {ROUTE_GAP:g}"
    message = f"{algorithm} did not converge: it stopped at {state}, for targets of {targets}. {cause}"
    logger.info(message, extra=ALSO_WARNED)
    warnings.warn(message, ConvergenceWarning, stacklevel=_CALLER)


def _unreachable(loading: Loading) -> list[str]:
    return [
        f"{amount(pairs.demand.sum())} trips of class '{who.name}' cannot reach their destination, in "
        f"{named_pairs(who.zone_id, pairs.origin, pairs.destination)}."
        for who, found in zip(loading.travellers, loading.surveys, strict=True)
        if len((pairs := found.unreachable).origin)
    ]
