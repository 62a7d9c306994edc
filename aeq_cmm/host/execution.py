"""Solving a model that has been read, with the messages that go with it."""

import logging
import warnings
from functools import partial

import numpy as np

from aeq_cmm.equilibrium.block import ROUTE_GAP
from aeq_cmm.equilibrium.loading import Loading
from aeq_cmm.equilibrium.pool import Pool
from aeq_cmm.equilibrium.solve import Solution, equilibrate
from aeq_cmm.errors import ConvergenceWarning, counted, refuse
from aeq_cmm.host.model import Model, unreachable_demand
from aeq_cmm.host.progress import Progress
from aeq_cmm.host.solved import Solved
from aeq_cmm.limits import MAX_ROUTES

_CALLER = 4  # the frame that called `execute`


def survey(model: Model, pool: Pool, logger: logging.Logger, *, allow_unreachable: bool) -> Loading:
    """Account for every trip before the long work starts."""
    loading = Loading(model.problem, pool)
    lost = unreachable_demand(loading)
    if not allow_unreachable:
        advice = "Check the links' directions and modes and the centroid blocking, or set allow_unreachable."
        refuse([f"{sentence} {advice}" for sentence in lost])
    for sentence in lost:
        logger.info("%s They stay unassigned.", sentence)
        warnings.warn(f"{sentence} They stay unassigned.", stacklevel=_CALLER)
    for one, found, variance in zip(model.problem.classes, loading.surveys, loading.variance, strict=True):
        name = one.travellers.name
        pairs = counted(found.pairs, "OD pair")
        logger.info("Class '%s': %s trips in %s, perception variance %.6g", name, f"{found.trips:,.0f}", pairs, variance)
        if intrazonal := np.trace(one.demand).sum():
            logger.info("Class '%s': %s intrazonal trips use no link", name, f"{intrazonal:,.6g}")
    return loading


def solve(model: Model, loading: Loading, solver: str, progress: Progress, logger: logging.Logger) -> Solved:
    """Find the equilibrium."""
    logger.info("Finding routes for %s", model.algorithm)
    progress.signal.emit(["start", None, "Finding routes"])
    try:
        observe = partial(progress.record, logger=logger)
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
    if progress.iter >= progress.max_iter:
        cause = f"It used all of max_iter ({progress.max_iter}); raise that."
    elif solution.point.rgap <= progress.rgap_target:
        cause = f"Some OD pairs hold the limit of {MAX_ROUTES} routes; lower 'k'."
    else:
        cause = "Rounding or sampling noise hides further progress; raise rgap_target, 'spread' or 'draws'."
    message = f"{algorithm} did not converge: it stopped at {state}, for targets of {progress.rgap_target:g} and {ROUTE_GAP:g}. {cause}"
    logger.info(message)
    warnings.warn(message, ConvergenceWarning, stacklevel=_CALLER)
