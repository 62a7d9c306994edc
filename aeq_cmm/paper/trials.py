"""What the experiments share: how they are run, and the form of their findings."""

import logging
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.progress import QUIET, Progress
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import ConvergenceWarning
from aeq_cmm.config.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.inputs.inputs import bpr_inputs

MAX_ITERATIONS = 5000
logger = logging.getLogger("aeq_cmm")


class PaperClaim(NamedTuple):
    """Something that the paper says, beside what was measured."""

    subject: str
    published: str
    measured: str


@dataclass(frozen=True)
class NetworkFindings:
    """The findings on one network. Each table is named for the paper's table or figure, and has a caption."""

    title: str
    assumptions: list[str]
    claims: list[PaperClaim]
    tables: dict[str, tuple[str, pd.DataFrame]]


class Instance(NamedTuple):
    """A network and its demand, in the form that `bpr_inputs` takes."""

    links: pd.DataFrame
    zone_id: Ints
    demand: Floats


class Trial(NamedTuple):
    """A finished run."""

    solution: Solution
    seconds: float

    @property
    def flow(self) -> Floats:
        """The flow on each link, in the order of link_id."""
        return self.solution.vehicles[0][:, 0]

    @property
    def time(self) -> Floats:
        """The travel time on each link, in the order of link_id."""
        return self.solution.time

    @property
    def total_cost(self) -> float:
        """The total travel time, which is the paper's T(f)."""
        return float(self.flow @ self.time)

    @property
    def iterations(self) -> int:
        """The number of iterations that the run took."""
        return len(self.solution.convergence["iteration"])


def run_trial(
    network: Instance,
    algorithm: str,
    rgap: float,
    routes: dict[str, Any],
    perception: dict[str, Any],
    *,
    solver: str = "newton",
    stop_after: int | None = None,
) -> Trial:
    """Run quietly on fixed routes. A run that falls short warns, unless it was meant to `stop_after` some steps."""
    class_settings = {"routes": RouteSettings(grow=False, **routes), "perception": PerceptionSettings(**perception)}
    settings = Settings(algorithm, rgap, stop_after or MAX_ITERATIONS, solver, progress=Progress(QUIET))
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore" if stop_after else None, category=ConvergenceWarning):
        solution = solve(bpr_inputs(network.links, network.zone_id, network.demand, **class_settings), settings)
    return Trial(solution, time.perf_counter() - start)


def side_by_side(copies: Sequence[pd.DataFrame], trips: Sequence[float]) -> Instance:
    """Combine small networks as the unconnected parts of one. Each has trips from its node 1 to its node 2."""
    links = pd.concat(
        [copy.assign(a_node=copy.a_node + 10 * n, b_node=copy.b_node + 10 * n) for n, copy in enumerate(copies)]
    )
    zone_count = 2 * len(copies)
    origin = np.arange(0, zone_count, 2)
    demand = np.zeros((zone_count, zone_count))
    demand[origin, origin + 1] = trips
    zone_id = np.array([10 * n + node for n in range(len(copies)) for node in (1, 2)])
    return Instance(links.assign(link_id=np.arange(1, len(links) + 1)).reset_index(drop=True), zone_id, demand)


def random_covariances(routes: pd.DataFrame, random: np.random.Generator) -> dict[tuple[int, int], Floats]:
    """Draw each pair's covariance by the paper's recipe: positive definite, with a route's link count as its variance.

    The paper does not say how they are drawn. Here the correlations of K routes are those of 2K normal samples.
    """
    covariances = {}
    for pair, rows in routes.groupby(["origin", "destination"]):
        factor = random.standard_normal((len(rows), 2 * len(rows)))
        factor *= np.sqrt([[len(links)] for links in rows.links]) / np.linalg.norm(factor, axis=1, keepdims=True)
        covariances[pair] = factor @ factor.T
    return covariances


def distance(flow: Floats, reference: Floats) -> float:
    """Return the relative 2-norm of a difference in flows."""
    return float(np.linalg.norm(flow - reference) / np.linalg.norm(reference))


def span(values: Any, style: str) -> str:
    """Return the range of the values as text for a claim, with each end in the format `style`."""
    return f"{np.nanmin(values):{style}} to {np.nanmax(values):{style}}"
