"""The routes of a simulated block, found by drawing its travellers again and tracing them.

Tracing every traveller gives routes that agree exactly with the flows, but a city has millions. So the routes of a
whole model are those of a *sample*. Each pair has a quota of travellers, who share its trips:

- The origins take their quotas one after another from their destination's travellers, and start again at the first when
  those run out. So every traveller's tree stands for about as many trips, and neighbouring origins use different trees.
- A pair's quota is divided among the kept sweeps by their weights, with a systematic rounding.

Neither rule looks at the routes, so the sample's flows are unbiased. It follows from the seed, as the travellers do.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.blocks.outputs import SolvedRoutes
from aeq_cmm.engine.blocks.problem import TRICKLE
from aeq_cmm.engine.kernels import kernel, offsets, runs, wide
from aeq_cmm.engine.routes.sets import RouteSets, Steps, no_routes, open_steps, route_sums, with_room
from aeq_cmm.engine.routes.table import RouteTable, write_out
from aeq_cmm.engine.search.draws import LANES
from aeq_cmm.engine.search.forest import Forest, fill_forest, route_of, set_destination
from aeq_cmm.engine.simulation.replay import kept_sweeps
from aeq_cmm.engine.simulation.sweep import Work

_SAMPLE_SIZE = 300_000  # about how many travellers of a class are traced, if that gives a pair of weight 1 enough
_LEAST_FOR_MEAN_PAIR = 6.0
_LIGHTEST_WEIGHT = 0.25  # a lighter pair gets the quota of this weight, so that its own routes say something
_GOLDEN_STEP = (5**0.5 - 1) / 2  # the fractional parts of its multiples are spread evenly


class _Picks(NamedTuple):
    """The travellers to trace in one sweep. Those of a destination are numbered batch × LANES + lane, in a circle."""

    first: Ints  # [pair] the number of its first traveller
    size: Ints  # [pair] how many follow from there. If the destination has fewer, all are traced once.
    flow: Floats  # [pair] the vehicles that they stand for together


def solved_routes(
    block: Block, cost: Floats, label: Ints, origins: Ints | None, destinations: Ints | None
) -> SolvedRoutes:
    """Return the routes that drawn travellers take, with each pair's busiest first. A pair's flows add up to its trips.

    Given origins or destinations, every traveller between those zones is traced. Given neither, the sample is.
    """
    pairs = block.pairs
    is_wanted = block.fixed_trips > TRICKLE
    for zone, wanted_zones in ((pairs.origin, origins), (pairs.destination, destinations)):
        if wanted_zones is not None:
            is_wanted &= np.isin(zone, wanted_zones)
    sample = origins is None and destinations is None
    steps, (pair, route, flow), trips = _trace_sweeps(block, np.flatnonzero(is_wanted), sample=sample)

    # A route is known by its first step. Add up its flows over the sweeps.
    first_step, first_record, route_of_record = np.unique(
        route.astype(np.int32), return_index=True, return_inverse=True
    )
    pair = pair[first_record].astype(np.int64)
    flow = np.bincount(route_of_record, flow).astype(np.float64)
    probability = flow / np.bincount(pair, flow)[pair]

    order = np.lexsort((-flow, pair))
    pair, probability = pair[order], probability[order]
    used = steps.used[0]
    sets = RouteSets(offsets(np.bincount(pair)), first_step[order], steps.arc[:used], steps.following[:used])
    start, link = write_out(sets, np.arange(len(order)), block.travellers.graph, label)
    table = RouteTable(pairs.origin[pair], pairs.destination[pair], start, link, probability * trips[pair])
    return SolvedRoutes(table, route_sums(sets, cost), probability)


def _quotas(block: Block) -> Ints:
    """Return how many travellers of each pair are in the sample. They are in proportion to its trips, and at least 2.

    The pairs of a region have smaller weights, as `unit_trips` explains, so most of them get only those 2.
    """
    for_mean_pair = max(_SAMPLE_SIZE / len(block.travellers.zone_id) ** 2, _LEAST_FOR_MEAN_PAIR)
    return np.ceil(for_mean_pair * np.maximum(block.pairs.weight, _LIGHTEST_WEIGHT)).astype(np.int64)


def _picks(block: Block, *, sample: bool) -> Iterator[tuple[Work, _Picks, Floats]]:
    """Yield each kept sweep, the travellers to trace in it, and its part of each pair's trips."""
    destination = block.pairs.destination
    quota = _quotas(block)
    before = offsets(quota)[:-1]
    first = before - before[np.searchsorted(destination, destination)]
    zone_id = block.travellers.zone_id
    rounding = (zone_id[block.pairs.origin] + zone_id[destination]) * _GOLDEN_STEP % 1.0
    taken = np.zeros_like(quota)
    weight_so_far = 0.0
    for work, trips, weight in kept_sweeps(block):
        if sample:
            weight_so_far += weight
            count = np.floor(quota * weight_so_far + rounding).astype(np.int64) - taken
            picks = _Picks(first + taken, count, trips * count / quota)
            taken = taken + count
        else:
            picks = _Picks(first, work.batches[destination] * LANES, trips * weight)
        yield work, picks, trips * weight


def _trace_sweeps(block: Block, wanted: Ints, *, sample: bool) -> tuple[Steps, Floats, Floats]:
    """Trace the drawn travellers of the wanted pairs, or a sample of them.

    Return the steps of their routes, a record of each route in each sweep, and the trips of every pair. The records are
    the columns of an array whose three rows are the pair, the route's first step and its flow.
    """
    pairs = block.pairs
    empty = no_routes(0)
    steps = open_steps(empty.arc, empty.following, 0)
    records = [np.empty((3, 0))]
    trips = np.zeros(len(pairs.origin))
    if not len(wanted):
        return steps, np.hstack(records), trips
    for work, picks, sweep_trips in _picks(block, sample=sample):
        trips += sweep_trips
        picked = wanted[(picks.size[wanted] > 0) & (picks.flow[wanted] > 0)]
        for zone in np.unique(pairs.destination[picked]).tolist():
            zone_pairs = picked[pairs.destination[picked] == zone]
            drawn = work.batches[zone] * LANES
            count = np.minimum(picks.size[zone_pairs], drawn)
            pair = np.repeat(zone_pairs, count)  # [traced]
            traveller = runs(picks.first[zone_pairs], count) % drawn  # [traced]
            steps, first_steps = _trace_zone(work, zone, pairs.origin[pair], traveller, steps)
            route, place, takers = np.unique(first_steps, return_index=True, return_counts=True)
            flow_of_one = np.repeat(picks.flow[zone_pairs] / count, count)  # [traced]
            records.append(np.array([pair[place], route, takers * flow_of_one[place]]))
    return steps, np.hstack(records), trips


def _trace_zone(work: Work, zone: int, origin: Ints, traveller: Ints, steps: Steps) -> tuple[Steps, Ints]:
    """Add the route of each traveller[traced] from origin[traced] to a zone. Return the steps, and each one's first."""
    forest = work.forest
    reached = set_destination(forest, zone)
    path = np.empty(len(forest.place), np.int32)
    first_steps = np.empty(len(traveller), np.int32)
    batch_of, lane = np.divmod(traveller, LANES)
    order = np.argsort(batch_of, kind="stable")
    batches, starts = np.unique(batch_of[order], return_index=True)
    for batch, traced in zip(batches.tolist(), np.split(order, starts[1:]), strict=True):
        fill_forest(forest, reached, work.zone_id[zone], batch)
        steps = with_room(steps, min(LANES, len(traced)) * len(path))
        _trace(forest, traced, origin, lane, path, np.zeros(len(forest.arc), np.int32), steps, first_steps)
    return steps, first_steps


@kernel
def _trace(
    forest: Forest,
    in_batch: Ints,  # the traced travellers whose batch the forest holds
    origin: Ints,  # [traced]
    lane: Ints,  # [traced]
    path: Ints,  # [position] scratch
    known: Ints,  # [place, lane] zeros
    steps: Steps,
    first_steps: Ints,  # [traced] out
) -> None:
    """Find the first step of each traveller's route."""
    for traced in in_batch:
        first_steps[traced] = route_of(forest, wide(origin[traced]), wide(lane[traced]), steps, known, path)
