"""Cutting a class's OD pairs into blocks. The cut depends on the problem alone, never on the machine."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from aeq_cmm.engine.blocks.block import Block, Pairs
from aeq_cmm.engine.blocks.problem import ClassProblem
from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.engine.routes.table import take
from aeq_cmm.engine.search.generators import GENERATORS

_PAIRS_A_BLOCK = 12_000  # enough work to hide the cost of calling it
_MOST_PAIRS = 16_000  # little enough to stay in cache, and to stop promptly
_ENOUGH_BLOCKS = 64


def cut_into_blocks(problem: ClassProblem) -> list[Block]:
    """Blocks that together own every destination, and every pair with trips between two zones."""
    has_trips = problem.demand.sum(axis=2).T > 0
    np.fill_diagonal(has_trips, val=False)
    supplied, elasticity, base_routes, blocks = problem.supplied, problem.elasticity, problem.base_routes, []
    mean = mean_trips(problem.demand)
    if supplied is not None:
        order = np.argsort(supplied.destination * len(has_trips) + supplied.origin, kind="stable")
        route_start = np.searchsorted(supplied.destination[order], np.arange(len(has_trips) + 1))

    starts = {start.destinations: start for start in problem.starts}
    for zones in starts or _ranges(_work(problem, has_trips.sum(axis=1))):
        destination, origin = np.divmod(np.flatnonzero(has_trips[zones.start : zones.stop]), len(has_trips))
        destination += zones.start
        cells, none = (origin, destination), np.zeros(len(origin))
        pivot = elasticity.pivot[cells] if elasticity else none
        weight = base_routes.weight[cells] if base_routes else problem.demand[cells].sum(axis=1) / mean
        lost = (base_routes.lost[cells] if base_routes else none).astype(np.int8)
        blocks.append(
            Block(
                problem.travellers,
                zones,
                Pairs(origin, destination, problem.demand[cells], pivot, weight, lost),
                float(elasticity.sensitivity) if elasticity else 0.0,
                None if supplied is None else take(supplied, order[route_start[zones.start] : route_start[zones.stop]]),
                {pair: matrix for pair, matrix in problem.perception.matrices.items() if pair[1] in zones},
                starts.get(zones),
            )
        )
    return blocks


def mean_trips(demand: Floats) -> float:
    """Of the pairs of different zones that have any."""
    trips = demand.sum(axis=2)
    np.fill_diagonal(trips, 0.0)
    return float(trips.sum() / max(np.count_nonzero(trips), 1)) or 1.0


def arrivals(demand: Floats) -> Floats:
    """[zone] the trips that end there, from other zones."""
    return np.asarray(np.sum(demand, axis=(0, 2), where=~np.eye(len(demand), dtype=bool)[:, :, None]))


def _work(problem: ClassProblem, pairs: Ints) -> Floats:
    """[zone] the work of a destination with so many pairs, in units of a pair's. Drawn trees cost more."""
    who = problem.travellers
    trees = 40 if who.generation.method in GENERATORS else 8
    return np.asarray(pairs + (pairs > 0) * who.graph.arcs / trees)


def _ranges(by_zone: Floats) -> Iterator[range]:
    """Runs of destinations with about equal work. Their number is a power of two, which most core counts divide."""
    work = np.cumsum(by_zone)
    wanted = max(min(work[-1] / _PAIRS_A_BLOCK, _ENOUGH_BLOCKS), work[-1] / _MOST_PAIRS, 2 if work[-1] > 1000 else 1)
    count = 2 ** int(np.ceil(np.log2(wanted)))
    cuts = np.searchsorted(work, work[-1] * np.arange(1, count) / count) + 1
    for first, end in pairwise(np.unique([0, *cuts, len(by_zone)]).tolist()):
        yield range(first, end)
