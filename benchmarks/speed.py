"""The speed of our parts and options."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.sparse.csgraph import yen

from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solve import check_reachability
from aeq_cmm.config.choice_settings import RouteSettings
from aeq_cmm.engine.choice.cmm import Cmm
from aeq_cmm.engine.choice.models import MODELS
from aeq_cmm.engine.routes.sets import no_routes
from aeq_cmm.engine.search.generators import generate
from aeq_cmm.paper.trials import Instance, distance, run_trial

from measure import Row, at_least, at_most, medians
from networks import CITIES, CORES, load, timed

_YEN_SAMPLE = 500


def sensitivities(folder: Path) -> Iterator[Row]:
    """Those of every link of Chicago Sketch, over the solve that they follow."""
    case, latest = load(folder, "Chicago Sketch"), []

    def solving() -> float:
        latest.append(case.assignment("cmm-sue", 1e-6))
        return timed(latest[-1])

    def asking() -> float:
        assignment, start = latest.pop(), time.perf_counter()
        assignment.sensitivities()
        return time.perf_counter() - start

    solve, seconds = medians(solving, asking, repeats=3)
    detail = f"{seconds:.2f} s against {solve:.2f} s"
    yield at_most("Chicago Sketch: sensitivities(), over cmm-sue to 1e-6", seconds / solve, 0.33, detail)


def route_search(folder: Path) -> Iterator[Row]:
    """Ten routes for each pair of Chicago Sketch. Both sides only search, on one thread."""
    case = load(folder, "Chicago Sketch")
    pairs = case.zone_id[np.argwhere((case.demand > 0) & ~np.eye(len(case.zone_id), dtype=bool))]

    def ours() -> float:
        loading = check_reachability(case.inputs(routes=RouteSettings(k=10)), Settings(cores=1))
        [who], [cost], start = loading.travellers, loading.costs(loading.problem.delay.free_time), time.perf_counter()
        loading.pool.results(
            lambda block: generate(
                who.graph,
                cost,
                *block.pairs[:2],
                who.generation,
                no_routes(len(block.trips)),
                np.arange(len(block.trips)),
            ),
            [()],
        )
        return time.perf_counter() - start

    [one] = medians(ours, repeats=3)
    matrix, start = case.cost_matrix(), time.perf_counter()
    for origin, destination in np.random.default_rng(0).choice(pairs, _YEN_SAMPLE):
        yen(matrix, origin, destination, 10, return_predecessors=True)
    scipy = (time.perf_counter() - start) * len(pairs) / _YEN_SAMPLE
    yield at_least(
        "SciPy's yen over ours, on one core", scipy / one, 100, f"{scipy:.0f} s, scaled up, against {one:.2f} s"
    )


def against_the_paper(folder: Path) -> Iterator[Row]:
    """Sioux Falls on fixed routes, to 1e-3.

    Algorithm 1 may stall, so the last row gives Algorithm 2 our own choice kernel: no inner solver could do better.
    """
    case = load(folder, "Sioux Falls")
    network = Instance(case.links, case.zone_id, case.demand)
    run_trial(network, "cmm-sue", 1e-3, {"k": 2}, {}, solver="paper", stop_after=1)
    for k, inner, patience in ((3, "its", 1000), (10, "its", 100), (10, "our", 1000)):
        exact = run_trial(network, "cmm-sue", 1e-8, {"k": k}, {})
        [ours] = medians(lambda k=k: run_trial(network, "cmm-sue", 1e-3, {"k": k}, {}).seconds)
        with patch.dict(MODELS, {"cmm-sue": lambda _: Cmm()} if inner == "our" else {}):
            paper = run_trial(network, "cmm-sue", 1e-3, {"k": k}, {}, solver="paper", stop_after=patience)
        ending = "converged" if paper.solution.converged else "NOT converged"
        detail = (
            f"{paper.seconds:.1f} s against {ours:.3f} s; {ending} after {paper.iterations} iterations, "
            f"{distance(paper.flow, exact.flow):.1e} from the equilibrium"
        )
        yield at_least(
            f"Algorithm 2 with {inner} inner solver over ours, {k} routes", paper.seconds / ours, 100, detail
        )


def two_cores(folder: Path) -> Iterator[Row]:
    """CMM-SUE to 1e-6."""
    for name, method in product(CITIES, ("k-shortest", "sampled")):
        runs = (partial(load(folder, name).assignment, "cmm-sue", 1e-6, cores, method=method) for cores in (1, CORES))
        one, two = medians(*(lambda run=run: timed(run()) for run in runs), repeats=9 if method == "k-shortest" else 3)
        target, detail = 1.5 if name == "Winnipeg" else 1.75, f"{one:.2f} s against {two:.2f} s"
        yield at_least(f"{name}, {method}: one core over two", one / two, target, detail)


def warm_start(folder: Path) -> Iterator[Row]:
    """CMM-SUE to 1e-6 after 5% more demand, from the finished assignment and from its table of routes."""
    for name in CITIES:
        case = load(folder, name)
        timed(before := case.assignment("cmm-sue", 1e-6))
        grown = replace(case, demand=1.05 * case.demand)
        cold, *warm = medians(
            *(
                lambda source=source, grown=grown: timed(grown.assignment("cmm-sue", 1e-6, supplied=source))
                for source in (None, before, before.routes())
            ),
            repeats=9,
        )
        for source, seconds in zip(("an assignment", "a table"), warm, strict=True):
            yield at_least(
                f"{name}: cold over warm from {source}", cold / seconds, 3, f"{cold:.2f} s against {seconds:.2f} s"
            )
