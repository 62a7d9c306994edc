"""The Cross Moment model: maximise φ(p) - cᵀp over the simplex, by Newton's method.

All unsettled pairs take one step together, then those still unsettled take another, and so on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aeq_cmm.choice.cmm_derivatives import Lanes, differentiate, new_lanes
from aeq_cmm.choice.state import Choices, apply_slope, difference_variance, store_factors
from aeq_cmm.kernels import Floats, Ints, kernel, scratch, wide
from aeq_cmm.routes.overlap import Overlap

_LANES = 64
_MAX_STEPS = 200
_LEAST = 1e-40  # keeps every power of a probability within floating point


class Progress(NamedTuple):
    """Where each pair's search stands, so that a step that lost ground can be retaken shorter."""

    base: Floats  # [route] the best probabilities so far
    step: Floats  # [route] the step from them
    objective: Floats  # [pair] at `base`
    pull: Floats  # [route of one pair] scratch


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
        sizes = np.diff(choices.start)
        most = int(sizes.max())
        base, step = scratch("routes", 2 * len(cost)).reshape(2, -1)
        progress = Progress(base, step, np.full(len(sizes), -np.inf), np.empty(most))
        waiting = np.argsort(sizes.astype(np.int16), kind="stable")
        lanes = new_lanes(most, min(_LANES, len(sizes)))
        _solve(choices, cost, tolerance, waiting, progress, lanes, np.empty((_LANES, most), np.int64))


@kernel
def _solve(
    choices: Choices,
    cost: Floats,
    tolerance: Floats,
    waiting: Ints,  # pairs, sorted by their number of routes
    progress: Progress,
    lanes: Lanes,
    seat: Ints,  # [lane, route] the route's row in its lane
) -> None:
    start, left = choices.start, 0
    for pair in range(len(waiting)):
        _first_guess(choices, cost, pair, progress)
    for pair in waiting:
        waiting[left] = pair
        left += start[pair + 1] - start[pair] > 1

    for _ in range(_MAX_STEPS):
        taken, total, left = 0, left, 0
        while taken < total:
            size = start[waiting[taken] + 1] - start[waiting[taken]]
            count, tightest = wide(0), 1.0
            for pair in waiting[taken : min(taken + _LANES, total)]:
                if start[pair + 1] - start[pair] != size:
                    break
                _fill_lane(choices, pair, lanes, count, seat[count])
                count, tightest = count + 1, min(tightest, tolerance[pair])
            differentiate(lanes, size, count, max(0.1 * tightest, 1e-15))
            for lane in range(count):
                pair = waiting[taken + lane]
                if not _advance(choices, pair, tolerance[pair], progress, lanes, lane, seat[lane]):
                    waiting[left] = pair
                    left += 1
            taken += count


@kernel
def _first_guess(choices: Choices, cost: Floats, pair: int, progress: Progress) -> None:
    """Take the new costs. Extrapolate from the last answer or, without one, use the two-route odds (3.13)."""
    first, size = choices.start[pair], choices.start[pair + 1] - choices.start[pair]
    p, old = choices.probability[first : first + size], choices.cost[first : first + size]
    solved, best = not np.isnan(old[0]), 0
    for route in range(size):
        progress.pull[route] = old[route] - cost[first + route]
        old[route] = cost[first + route]
        best = route if old[route] < old[best] else best

    if size == 1:
        p[0], choices.expected_cost[pair] = 1.0, old[0]
    elif solved:
        apply_slope(choices.slope[choices.slope_start[pair] :], progress.pull, progress.step[first:], size)
        _move(p, progress.step[first:], p)
    else:
        guessed = not np.isnan(p[0])
        for route in range(size):
            if guessed:
                p[route] = max(p[route], 1e-12)
            elif route == best:
                p[route] = 1.0
            else:
                gap = old[route] - old[best]
                variance = difference_variance(choices.data[choices.data_start[pair] :], size, route, best)
                p[route] = variance / (gap + np.sqrt(gap * gap + variance)) ** 2
        _normalise(p)


@kernel
def _fill_lane(choices: Choices, pair: int, lanes: Lanes, lane: int, seat: Ints) -> None:
    p = choices.probability[choices.start[pair] : choices.start[pair + 1]]
    factor, rank, likeliest = choices.data[choices.data_start[pair] :], len(p) - 1, 0
    for route in range(len(p)):
        seat[route] = route
        likeliest = route if p[route] > p[likeliest] else likeliest
    seat[0], seat[likeliest] = likeliest, 0
    for route in range(len(p)):
        row, values = np.uint64(seat[route]), factor[route * rank :]
        lanes.probability[row, np.uint64(lane)] = p[route]
        for axis in range(rank):
            lanes.factor[row, axis, np.uint64(lane)] = values[axis]


@kernel
def _read_lane(choices: Choices, pair: int, lanes: Lanes, lane: int, seat: Ints) -> None:
    size = choices.start[pair + 1] - choices.start[pair]
    factor, slope = choices.data[choices.data_start[pair] :], choices.slope[choices.slope_start[pair] :]
    for route in range(size):
        row, values, slopes = np.uint64(seat[route]), factor[route * (size - 1) :], slope[route * (route - 1) // 2 :]
        for axis in range(size - 1):
            values[axis] = lanes.factor[row, axis, np.uint64(lane)]
        for other in range(route):
            column = np.uint64(seat[other])
            slopes[other] = lanes.slope[max(row, column), min(row, column), np.uint64(lane)]


@kernel
def _advance(
    choices: Choices, pair: int, tolerance: float, progress: Progress, lanes: Lanes, lane: int, seat: Ints
) -> bool:
    """Take the Newton step J (g - c), or retake the last one shorter. Returns whether the pair has settled."""
    first, size = choices.start[pair], choices.start[pair + 1] - choices.start[pair]
    p, cost = choices.probability[first : first + size], choices.cost[first:]
    base, step = progress.base[first : first + size], progress.step[first:]
    reference, spread, paid = cost[0], 0.0, 0.0
    for route in range(1, size):
        reference = min(reference, cost[route])
        spread += lanes.root[route - 1, lane]
    for route in range(size):
        paid += p[route] * (cost[route] - reference)
        progress.pull[route] = lanes.gradient[seat[route], lane] - (cost[route] - reference)

    if not spread - paid >= progress.objective[pair] - max(tolerance**2, 1e-12) * (spread + paid):
        for route in range(size):
            step[route] *= 0.3
        _move(base, step, p)
        return False

    _read_lane(choices, pair, lanes, lane, seat)
    apply_slope(choices.slope[choices.slope_start[pair] :], progress.pull, step, size)
    gain = error = 0.0
    for route in range(size):
        base[route] = p[route]
        gain += 0.5 * step[route] * progress.pull[route]
        error = max(error, step[route] ** 2 / p[route] * max(1.0, 0.01 / p[route]))
    progress.objective[pair] = spread - paid
    choices.expected_cost[pair] = reference - (spread - paid + gain)
    _move(base, step, p)
    return error <= tolerance  # a step of δ leaves an error near δ²/p; rare routes are held to a relative one


@kernel
def _move(base: Floats, step: Floats, p: Floats) -> None:
    """P = base / (1 - step / (2 base) + μ)², with the μ that makes the sum 1.

    This is base + step to first order. It stays positive, and it is exact for a rare route, whose gradient grows
    like p^-½.
    """
    shift, largest = 0.0, 0.0
    for route in range(len(p)):
        largest = max(largest, step[route] / base[route])
    if largest > 0.2:
        for route in range(len(p)):
            shift = max(shift, 0.5 * step[route] / base[route] - 1.0 + np.sqrt(base[route]))
        for _ in range(4):
            total = fall = 0.0
            for route in range(len(p)):
                ratio = _ratio(base[route], step[route], shift)
                total += base[route] * ratio * ratio
                fall += base[route] * ratio * ratio * ratio
            if total < 1.01:
                break
            shift += total * (np.sqrt(total) - 1.0) / fall  # Newton's method on total^-½, which is almost linear
    for route in range(len(p)):
        p[route] = base[route] * _ratio(base[route], step[route], shift) ** 2
    _normalise(p)


@kernel
def _ratio(base: float, step: float, shift: float) -> float:
    return base / max(base * (1.0 + shift) - 0.5 * step, base * 1e-20)


@kernel
def _normalise(p: Floats) -> None:
    total = 0.0
    for value in p:
        total += value
    for route in range(len(p)):
        p[route] = max(p[route] * (1.0 / total), _LEAST)
