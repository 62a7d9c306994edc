"""Convergence, and the errors that remain."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import aeq_cmm
from aeq_cmm.engine.choice.models import MODELS
from aeq_cmm.paper.trials import distance

from measure import Row, at_most
from networks import Case, flows, load, timed

_NETWORKS = ("Sioux Falls", "Anaheim", "Winnipeg", "Chicago Sketch")
_DRAWS = 50_000
_RANDOM_RUNS = 1000


def convergence(folder: Path) -> Iterator[Row]:
    """CMM-SUE to 1e-8, with its total of flow × time."""
    for name in (*_NETWORKS, "Berlin-Friedrichshain", "Winnipeg-Asymmetric"):
        timed(assignment := load(folder, name).assignment("cmm-sue", 1e-8))
        last, total = assignment.report().iloc[-1], flows(assignment) @ assignment.results().Congested_Time_AB
        gaps = f"rgap {last.rgap:.0e}, route gap {last.route_gap:.0e}"
        yield Row(f"{name}: cmm-sue", f"total {total:.5g}; {gaps}, in {last.iteration:.0f} iterations")


def probit(folder: Path) -> Iterator[Row]:
    """MNP-SUE's flows, against one simulated loading on the same routes at the same costs."""
    for name in _NETWORKS:
        case = load(folder, name)
        timed(analytic := case.assignment("mnp-sue", 1e-4))
        links = case.links.assign(
            free_flow_time=analytic.results().Congested_Time_AB.to_numpy(),
            b=0.0,
            variance=analytic.info()["Classes"]["car"]["Perception"]["variance"]
            * (case.links.free_flow_time + case.links.fixed_cost),
        )
        simulated = replace(case, links=links).assignment("mnp-sue", 1e-4, supplied=analytic, grow=False)
        simulated.set_perception(variance_field="variance", draws=_DRAWS)
        timed(simulated)
        error = 100 * distance(flows(analytic), flows(simulated))
        yield at_most(f"{name}: analytic probit's error in flows, %", error, 0.5, f"{_DRAWS:,} draws")


def random_networks(folder: Path) -> Iterator[Row]:
    """Grids with 0.01 to 10 times the demand that fills a link, costs of 1e-3 to 1e4 and spreads of 0.01 to 1."""
    converged = [random_network_converges(seed, list(MODELS)[seed % len(MODELS)]) for seed in range(_RANDOM_RUNS)]
    yield Row("Random networks that converge to 1e-6", f"{sum(converged)} of {len(converged)}", "all", all(converged))


def random_network_converges(seed: int, algorithm: str, **routes: str) -> bool:
    """Solve one of those grids, in at most 250 iterations."""
    random = np.random.default_rng(seed)
    load_, unit, spread = 10 ** random.uniform([-2, -3, -2], [1, 4, 0])
    assignment = _random_grid(random, load_, unit).assignment(algorithm, 1e-6, max_iterations=250, **routes)
    assignment.set_perception(spread)
    with warnings.catch_warnings(action="ignore", category=aeq_cmm.ConvergenceWarning):
        assignment.execute()
    return assignment.converged


def _random_grid(random: np.random.Generator, load_: float, unit: float) -> Case:
    side, zones = random.integers(3, 8), random.integers(2, 9)
    node = random.permutation(side * side).reshape(side, side) + 1
    ends = np.array([[*node[:, :-1].flat, *node[:-1].flat], [*node[:, 1:].flat, *node[1:].flat]])
    links = pd.DataFrame(np.hstack([ends, ends[::-1]]).T, columns=["a_node", "b_node"])
    links = links.assign(link_id=links.index + 1, b=0.15, power=4.0, fixed_cost=0.0)
    links["free_flow_time"] = unit * random.uniform(1, 10, len(links)) * (random.random(len(links)) > 0.05)
    links["capacity"] = random.uniform(50, 150, len(links))
    return Case(links, np.arange(1, zones + 1), load_ * random.uniform(0, 400 / zones, (zones, zones)), blocked=False)
