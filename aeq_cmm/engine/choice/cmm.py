"""The Cross Moment model: maximise φ(p) - cᵀp over the simplex, by Newton's method.

Each pair first extrapolates from its last answer. A step of δ leaves an error near δ²/p, so a pair whose steps since
its last derivatives add up to little is done. All others take one Newton step together, then those still unsettled
take another, and so on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.choice.cmm_derivatives import PAIRS, by_pair, differentiate, room_needed
from aeq_cmm.engine.choice.state import Choices, difference_variance, store_factors
from aeq_cmm.engine.kernels import Floats, Ints, inner, kernel, scratch, wide
from aeq_cmm.engine.lanes import Vector, Vectors, filled, greater, lesser, some, sqrt, where
from aeq_cmm.engine.routes.overlap import Overlap

_MAX_STEPS = 200
_LEAST = 1e-40  # keeps every power of a probability within floating point
_P, _COST, _PULL, _BASE, _STEP, _OWN, _ROWS = range(7)  # the rows of `Lanes.rows`


class Progress(NamedTuple):
    """Where each pair's search stands, so that a step that lost ground can be retaken shorter."""

    base: Floats  # [route] the best probabilities so far
    step: Floats  # [route] the step from them
    objective: Floats  # [pair] at `base`
    tolerance: Floats  # [pair]


class Lanes(NamedTuple):
    """Scratch for the pairs that are side by side. A pair stands in several lanes if too few have its size."""

    pair: Ints  # [lane]
    places: Ints  # [3, lane] where its routes, factor and slopes start
    rows: Floats  # [row, route, lane]
    factor: Floats  # [route, axis, lane]
    slope: Floats  # [route, other < route, lane]
    room: Floats


@dataclass(frozen=True)
class Cmm:
    """Needs only the mean and covariance of route costs."""

    def data_size(self, routes: Ints) -> Ints:
        """A factor of the covariance of differences."""
        return routes * (routes - 1)

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """See `ChoiceModel`."""
        return store_factors(choices, pairs, overlap)

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """See `ChoiceModel`."""
        sizes = np.diff(choices.start).astype(np.int16)
        most = max(int(sizes.max()), 4)
        base, step = scratch("routes", 2 * len(cost)).reshape(2, -1)
        progress = Progress(base, step, np.full(len(sizes), -np.inf), tolerance)
        room = scratch("lanes", 4 * (room_needed(most) + _ROWS * most) * PAIRS).reshape(4, -1)
        rows, places = room[0, : _ROWS * most * PAIRS].reshape(_ROWS, -1), np.empty((4, PAIRS), np.int64)
        lanes = Lanes(places[0], places[1:], rows, room[1], room[2], room[3])
        _solve(choices, cost, np.argsort(sizes, kind="stable"), progress, lanes)


@kernel
def _solve(choices: Choices, cost: Floats, waiting: Ints, progress: Progress, lanes: Lanes) -> None:
    """`waiting` are the pairs, sorted by their number of routes."""
    start, left = choices.start, len(waiting)
    for steps in range(_MAX_STEPS):
        taken, total, left = 0, left, 0
        while taken < total:
            size, count = start[waiting[taken] + 1] - start[waiting[taken]], 0
            for lane in range(PAIRS):
                pair = waiting[min(taken + count, total - 1)]
                fits = taken + count < total and start[pair + 1] - start[pair] == size
                lanes.pair[lane] = pair = pair if fits else lanes.pair[0]
                lanes.places[0, lane], lanes.places[1, lane] = start[pair], choices.data_start[pair]
                lanes.places[2, lane] = choices.slope_start[pair]
                count += fits
            if steps:
                _newton_step(choices, size, progress, lanes)
            else:
                _extrapolate(choices, cost, size, lanes)
            for pair in lanes.pair[:count]:
                if size == 1 or np.isnan(choices.cost[start[pair]]):
                    _guess(choices, cost, pair)
                waiting[left] = pair
                left += not choices.drift[pair] ** 2 <= progress.tolerance[pair]
            taken += count


@inner
def _get(flat: Floats, first: Ints, count: int, lanes: Floats) -> Vectors:
    """Copy the runs that start at first[lane] into lanes[place, lane]."""
    for place in range(count):
        for lane in range(PAIRS):
            lanes[np.uint64(place * PAIRS + lane)] = flat[np.uint64(first[lane] + place)]
    return by_pair(lanes)


@inner
def _put(flat: Floats, first: Ints, count: int, lanes: Floats) -> None:
    for place in range(count):
        for lane in range(PAIRS):
            flat[np.uint64(first[lane] + place)] = lanes[np.uint64(place * PAIRS + lane)]


@inner
def _extrapolate(choices: Choices, cost: Floats, size: int, lanes: Lanes) -> None:
    """Take the new costs. A pair that was never solved keeps its guess, and its cost of NaN."""
    rows, routes, own, one = lanes.rows, lanes.places[0], lanes.rows[_OWN], wide(1)
    old, new = _get(choices.cost, routes, size, rows[_PULL]), _get(cost, routes, size, rows[_COST])
    base, step, p = _get(choices.probability, routes, size, rows[_BASE]), by_pair(rows[_STEP]), by_pair(rows[_P])
    drift, expected = (
        _get(choices.drift, lanes.pair, one, own),
        _get(choices.expected_cost, lanes.pair, one, own[PAIRS:]),
    )
    for route in range(size):
        old[route] -= new[route]
    drift[0] += _predict(
        base, _get(choices.slope, lanes.places[2], size * (size - 1) // 2, lanes.slope), old, size, step
    )
    _move(base, step, size, p)
    for route in range(size):
        expected[0] -= (base[route] + 0.5 * step[route]) * old[route]
        p[route] = where(old[0] == old[0], p[route], base[route])
        new[route] += 0.0 * old[0]
    _put(choices.cost, routes, size, rows[_COST])
    _put(choices.probability, routes, size, rows[_P])
    _put(choices.drift, lanes.pair, one, own)
    _put(choices.expected_cost, lanes.pair, one, own[PAIRS:])


@inner
def _guess(choices: Choices, cost: Floats, pair: int) -> None:
    """For a pair that was never solved, or has one route. Where it has no guess, use the two-route odds (3.13)."""
    first, size = choices.start[pair], choices.start[pair + 1] - choices.start[pair]
    p, best, total = choices.probability[first : first + size], 0, 0.0
    guessed = not np.isnan(p[0])
    for route in range(size):
        choices.cost[first + route] = cost[first + route]
        best = route if cost[first + route] < cost[first + best] else best
    for route in range(size):
        if guessed:
            p[route] = max(p[route], 1e-12)
        else:
            gap = cost[first + route] - cost[first + best]
            variance = difference_variance(choices.data[choices.data_start[pair] :], size, route, best)
            p[route] = 1.0 if route == best else max(variance / (gap + np.sqrt(gap * gap + variance)) ** 2, _LEAST)
        total += p[route]
    for route in range(size):
        p[route] /= total
    choices.drift[pair], choices.expected_cost[pair] = 0.0 if size == 1 else np.inf, cost[first]


@inner
def _newton_step(choices: Choices, size: int, progress: Progress, lanes: Lanes) -> None:
    """Take the step J (g - c), or retake the last one shorter."""
    rows, routes, own, one = lanes.rows, lanes.places[0], lanes.rows[_OWN], wide(1)
    p, cost = _get(choices.probability, routes, size, rows[_P]), _get(choices.cost, routes, size, rows[_COST])
    factor = _get(choices.data, lanes.places[1], size * (size - 1), lanes.factor)
    tolerance, objective = (
        _get(progress.tolerance, lanes.pair, one, own)[0],
        _get(progress.objective, lanes.pair, one, own),
    )
    pull, slope, base, step = by_pair(rows[_PULL]), by_pair(lanes.slope), by_pair(rows[_BASE]), by_pair(rows[_STEP])
    spread = differentiate(p, factor, size, greater(0.1 * tolerance, 1e-15), pull, slope, lanes.room)

    reference, paid, gain = cost[0], filled(p, 0.0), filled(p, 0.0)
    for route in range(size):
        reference = lesser(reference, cost[route])
    for route in range(size):
        paid += p[route] * (cost[route] - reference)
        pull[route] -= cost[route] - reference
    moved = _predict(p, slope, pull, size, cost)
    excess = greater(spread - paid - objective[0] + greater(tolerance * tolerance, 1e-12) * (spread + paid), -1.0)
    if some(excess < 0.0):
        _get(progress.base, routes, size, rows[_BASE])
        _get(progress.step, routes, size, rows[_STEP])
    for route in range(size):
        gain += 0.5 * cost[route] * pull[route]
        base[route] = where(excess < 0.0, base[route], p[route])
        step[route] = where(excess < 0.0, 0.3 * step[route], cost[route])
    _move(base, step, size, p)
    objective[0] = where(excess < 0.0, objective[0], spread - paid)
    objective[1], objective[2] = where(excess < 0.0, np.inf, moved), reference - (spread - paid + gain)

    _put(progress.objective, lanes.pair, one, own)
    _put(choices.drift, lanes.pair, one, own[PAIRS:])
    _put(choices.expected_cost, lanes.pair, one, own[2 * PAIRS :])
    _put(choices.data, lanes.places[1], size * (size - 1), lanes.factor)
    _put(choices.slope, lanes.places[2], size * (size - 1) // 2, lanes.slope)
    _put(choices.probability, routes, size, rows[_P])
    _put(progress.base, routes, size, rows[_BASE])
    _put(progress.step, routes, size, rows[_STEP])


@inner
def _predict(p: Vectors, slope: Vectors, pull: Vectors, size: int, step: Vectors) -> Vector:
    """Step = J pull. Returns the root of the error that it leaves, in which rare routes are held to a relative one."""
    place, error = 0, filled(p, 0.0)
    for route in range(size):
        total = filled(p, 0.0)
        for other in range(route):
            move = slope[place] * (pull[route] - pull[other])
            total += move
            step[other] -= move
            place += 1
        step[route] = total
    for route in range(size):
        error = greater(error, step[route] * step[route] / (p[route] * lesser(100.0 * p[route], 1.0)))
    return sqrt(error)


@inner
def _move(base: Vectors, step: Vectors, size: int, p: Vectors) -> None:
    """P = base / (1 - step / (2 base) + μ)², with the μ that makes the sum 1.

    This is base + step to first order. It stays positive, and it is exact for a rare route, whose gradient grows
    like p^-½.
    """
    zero = shift = largest = total = filled(p, 0.0)
    for route in range(size):
        p[route] = 1.0 - 0.5 * step[route] / base[route]
        largest = greater(1.0 - p[route], largest)
    for route in range(size if some(largest > 0.1) else 0):
        shift = greater(where(largest > 0.1, sqrt(base[route]) - p[route], 0.0), shift)
    for _ in range(4 if some(largest > 0.1) else 0):
        mass = fall = zero
        for route in range(size):
            ratio = 1.0 / greater(p[route] + shift, 1e-20)
            mass += base[route] * ratio * ratio
            fall += base[route] * ratio * ratio * ratio
        if not some(mass > 1.01):
            break
        shift += where(
            mass > 1.01, mass * (sqrt(mass) - 1.0) / fall, 0.0
        )  # Newton's method on the almost linear mass^-½
    for route in range(size):
        ratio = greater(p[route] + shift, 1e-20)
        p[route] = base[route] / (ratio * ratio)
        total += p[route]
    for route in range(size):
        p[route] = greater(_LEAST, p[route] * (1.0 / total))
