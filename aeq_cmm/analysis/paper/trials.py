"""What the experiments share: how they are run, and the form of their findings."""

import logging
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.errors import ConvergenceWarning
from aeq_cmm.host.assignment import StochasticAssignment
from aeq_cmm.host.in_memory import bpr_assignment
from aeq_cmm.kernels import Floats, Ints

MAX_ITERATIONS = 5000
logger = logging.getLogger("aeq_cmm")


class Claim(NamedTuple):
    """Something that the paper says, beside what was measured."""

    subject: str
    published: str
    measured: str


@dataclass(frozen=True)
class Findings:
    """One network's. Tables are named for the paper's table or figure, and each has a caption."""

    title: str
    assumptions: list[str]
    claims: list[Claim]
    tables: dict[str, tuple[str, pd.DataFrame]]


class Network(NamedTuple):
    """In the terms of `bpr_assignment`."""

    links: pd.DataFrame
    zone_id: Ints
    demand: Floats


class Trial(NamedTuple):
    """A finished run."""

    assignment: StochasticAssignment
    seconds: float

    @property
    def flow(self) -> Floats:
        """In the order of link_id."""
        return np.asarray(self.assignment.results().car_ab)

    @property
    def time(self) -> Floats:
        """In the order of link_id."""
        return np.asarray(self.assignment.results().Congested_Time_AB)

    @property
    def total_cost(self) -> float:
        """The paper's T(f)."""
        return float(self.flow @ self.time)

    @property
    def iterations(self) -> int:
        """How many it took."""
        return len(self.assignment.report())


def solve(
    network: Network,
    algorithm: str,
    rgap: float,
    routes: dict[str, Any],
    perception: dict[str, Any],
    *,
    solver: str = "newton",
    stop_after: int | None = None,
) -> Trial:
    """Run quietly on fixed routes. A run that falls short warns, unless it was meant to `stop_after` some steps."""
    assignment = bpr_assignment(*network, algorithm, rgap)
    assignment.set_routes(grow=False, **routes)
    assignment.set_perception(**perception)
    assignment.set_solver(solver)
    assignment.max_iter = stop_after or MAX_ITERATIONS
    assignment.assignment.signal.deactivate = True
    level, start = logger.level, time.perf_counter()
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            if stop_after:
                warnings.simplefilter("ignore", ConvergenceWarning)
            assignment.execute(log_specification=False)
    finally:
        logger.setLevel(level)
    return Trial(assignment, time.perf_counter() - start)


def side_by_side(copies: Sequence[pd.DataFrame], trips: Sequence[float]) -> Network:
    """Small networks, each with trips from its node 1 to its node 2, as the separate parts of one."""
    links = pd.concat(
        [copy.assign(a_node=copy.a_node + 10 * n, b_node=copy.b_node + 10 * n) for n, copy in enumerate(copies)]
    )
    origin, demand = np.arange(0, 2 * len(copies), 2), np.zeros((2 * len(copies),) * 2)
    demand[origin, origin + 1] = trips
    zone_id = np.array([10 * n + node for n in range(len(copies)) for node in (1, 2)])
    return Network(links.assign(link_id=np.arange(1, len(links) + 1)).reset_index(drop=True), zone_id, demand)


def random_covariances(routes: pd.DataFrame, random: np.random.Generator) -> dict[tuple[int, int], Floats]:
    """The paper's recipe: positive definite, with each route's number of links as its variance.

    It does not say how they are drawn. Here the correlations of K routes are those of 2K normal samples.
    """
    covariances = {}
    for pair, rows in routes.groupby(["origin", "destination"]):
        factor = random.standard_normal((len(rows), 2 * len(rows)))
        factor *= np.sqrt([[len(links)] for links in rows.links]) / np.linalg.norm(factor, axis=1, keepdims=True)
        covariances[pair] = factor @ factor.T
    return covariances


def distance(flow: Floats, reference: Floats) -> float:
    """The relative 2-norm of a difference in flows."""
    return float(np.linalg.norm(flow - reference) / np.linalg.norm(reference))


def span(values: Any, style: str) -> str:
    """The least and the greatest of some values, for a claim."""
    return f"{np.nanmin(values):{style}} to {np.nanmax(values):{style}}"
