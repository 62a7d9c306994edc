"""Cutting a class's OD pairs into blocks. The cut depends on the problem alone, never on the machine."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks.block import Block, Pairs
from aeq_cmm.engine.blocks.problem import TRICKLE, ClassProblem
from aeq_cmm.engine.routes.table import take
from aeq_cmm.engine.search.generators import ALL, SAMPLED

_PAIRS_PER_BLOCK = 12_000  # enough work to hide the cost of calling a block
_MAX_PAIRS_PER_BLOCK = 20_000  # few enough to stop promptly
_ENOUGH_BLOCKS = 64
_ENOUGH_SMALL_BLOCKS = 8  # Blocks with few pairs slow each Newton step, as every one returns a vector over all arcs.
_PAIRS_OF_A_CITY = 100_000


def cut_into_blocks(problem: ClassProblem) -> list[Block]:
    """Return blocks that together own every destination, and every pair with trips between two zones."""
    has_trips = problem.demand.sum(axis=2).T > 0  # [destination, origin]
    np.fill_diagonal(has_trips, val=False)
    zone_count = len(has_trips)
    unit = unit_trips(problem.demand)
    sensitivity = float(problem.elasticity.sensitivity) if problem.elasticity else 0.0
    supplied = problem.supplied
    if supplied is not None:
        route_order = np.argsort(supplied.destination * zone_count + supplied.origin, kind="stable")
        route_start = np.searchsorted(supplied.destination[route_order], np.arange(zone_count + 1))

    # A warm start keeps the cut of the run that it comes from.
    warm_starts = {start.destinations: start for start in problem.starts}
    blocks = []
    for zones in warm_starts or _balanced_ranges(problem, has_trips.sum(axis=1)):
        destination, origin = np.divmod(np.flatnonzero(has_trips[zones.start : zones.stop]), zone_count)
        destination += zones.start
        pairs = _pairs(problem, origin, destination, unit)
        routes = None
        if supplied is not None:
            routes = take(supplied, route_order[route_start[zones.start] : route_start[zones.stop]])
        matrices = {pair: matrix for pair, matrix in problem.perception.matrices.items() if pair[1] in zones}
        blocks.append(Block(problem.travellers, zones, pairs, sensitivity, routes, matrices, warm_starts.get(zones)))
    return blocks


def unit_trips(demand: Floats) -> float:
    """Return the trips of a pair whose weight for sampling is 1.

    They are those of the mean pair. In a region they are more, so that light pairs get fewer routes: each link there
    carries so many pairs that the error of any one matters little.
    """
    trips = demand.sum(axis=2)
    np.fill_diagonal(trips, 0.0)
    pair_count = int(np.count_nonzero(trips > TRICKLE)) or 1
    return float(trips.sum() / pair_count * np.sqrt(max(pair_count / _PAIRS_OF_A_CITY, 1.0))) or 1.0


def arrivals(demand: Floats) -> Floats:
    """Return the trips that end in each zone and come from other zones."""
    return np.asarray(np.sum(demand, axis=(0, 2), where=~np.eye(len(demand), dtype=bool)[:, :, None]))


def _pairs(problem: ClassProblem, origin: Ints, destination: Ints, unit: float) -> Pairs:
    """Gather the values of these OD pairs from the class's matrices. `unit` is from `unit_trips`."""
    cells = (origin, destination)
    zeros = np.zeros(len(origin))
    demand = problem.demand[cells]
    pivot = problem.elasticity.pivot[cells] if problem.elasticity else zeros
    scale = problem.elasticity.scale if problem.elasticity else None
    base_routes = problem.base_routes
    weight = base_routes.weight[cells] if base_routes else demand.sum(axis=1) / unit
    lost = base_routes.lost[cells] if base_routes else zeros
    return Pairs(
        origin, destination, demand, pivot, zeros if scale is None else scale[cells], weight, lost.astype(np.int8)
    )


def _work_by_destination(problem: ClassProblem, pair_counts: Ints) -> Floats:
    """Estimate the work of each destination, in units of one pair's work. Trees of drawn travellers cost more."""
    travellers = problem.travellers
    arcs_per_unit = {SAMPLED: 16, ALL: 8}.get(travellers.generation.method, 40)
    return np.asarray(pair_counts + (pair_counts > 0) * travellers.graph.arcs / arcs_per_unit)


def _block_count(problem: ClassProblem, work: float, pairs: int) -> int:
    """Return how many blocks to cut. It is a power of two, to suit most core counts."""
    small_blocks = _ENOUGH_SMALL_BLOCKS * (2 if problem.travellers.generation.method == ALL else 1)
    wanted = min(work / _PAIRS_PER_BLOCK, _ENOUGH_BLOCKS, max(pairs / _PAIRS_PER_BLOCK, small_blocks))
    fewest = max(pairs / _MAX_PAIRS_PER_BLOCK, 2 if work > 1000 else 1)
    return int(2 ** np.ceil(np.log2(max(wanted, fewest))))


def _balanced_ranges(problem: ClassProblem, pair_counts: Ints) -> Iterator[range]:
    """Yield runs of destinations with about equal work."""
    cumulative_work = np.cumsum(_work_by_destination(problem, pair_counts))
    total_work = cumulative_work[-1]
    count = _block_count(problem, total_work, int(pair_counts.sum()))
    cuts = np.searchsorted(cumulative_work, total_work * np.arange(1, count) / count) + 1
    for first, end in pairwise(np.unique([0, *cuts, len(pair_counts)]).tolist()):
        yield range(first, end)
