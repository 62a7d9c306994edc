"""The Cross Moment model: maximise φ(p) - cᵀp over the simplex, by Newton's method.

Each OD pair first extrapolates from its last answer. A step of δ leaves an error near δ²/p, so a pair is done if the
steps that it has taken since its derivatives were last computed add up to little. All other pairs take one Newton step
together, then those that have still not converged take another, and so on.

Pairs with equally many routes are solved side by side, one in each lane of a vector (see `lanes`).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.choice.cmm_derivatives import PAIRS, by_pair, differentiate, scratch_needed
from aeq_cmm.engine.choice.state import Choices, difference_variance, store_factors
from aeq_cmm.engine.kernels import inner, kernel, scratch, wide
from aeq_cmm.engine.lanes import Vector, Vectors, any_lane, filled, greater, lesser, sqrt, where
from aeq_cmm.engine.routes.overlap import Overlap

_MAX_STEPS = 200
_MIN_PROBABILITY = 1e-40  # keeps every power of a probability within floating point
# The rows of `Lanes.rows`, and their number. The last row holds values by pair, and the others values by route.
_P, _COST, _PULL, _BASE, _STEP, _PAIR_VALUES, _ROWS = range(7)


class Progress(NamedTuple):
    """Where each pair's search stands, so that a step that lost ground can be retaken shorter."""

    base: Floats  # [route] the best probabilities so far
    step: Floats  # [route] the step from them
    objective: Floats  # [pair] at `base`
    tolerance: Floats  # [pair]


class Lanes(NamedTuple):
    """Scratch arrays for the pairs that are solved side by side.

    If too few pairs have the same number of routes, the first of them also fills the spare lanes.
    """

    pair: Ints  # [lane]
    starts: Ints  # [3, lane] where the pair's routes, factor and slopes start
    rows: Floats  # [row, route, lane]
    factor: Floats  # [route, axis, lane]
    slope: Floats  # [route, other < route, lane]
    workspace: Floats  # for `differentiate`


@dataclass(frozen=True)
class Cmm:
    """The Cross Moment model, which needs only the mean and covariance of route costs."""

    def data_size(self, routes: Ints) -> Ints:
        """Return the size of a factor of the covariance of cost differences."""
        return routes * (routes - 1)

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """See `ChoiceModel`."""
        return store_factors(choices, pairs, overlap)

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """See `ChoiceModel`."""
        sizes = np.diff(choices.start).astype(np.int16)
        max_size = max(int(sizes.max()), 4)
        base, step = scratch("routes", 2 * len(cost)).reshape(2, -1)
        progress = Progress(base, step, np.full(len(sizes), -np.inf), tolerance)
        buffers = scratch("lanes", 4 * (scratch_needed(max_size) + _ROWS * max_size) * PAIRS).reshape(4, -1)
        rows = buffers[0, : _ROWS * max_size * PAIRS].reshape(_ROWS, -1)
        indices = np.empty((4, PAIRS), np.int64)
        lanes = Lanes(indices[0], indices[1:], rows, buffers[1], buffers[2], buffers[3])
        _solve(choices, cost, np.argsort(sizes, kind="stable"), progress, lanes)


@kernel
def _solve(choices: Choices, cost: Floats, waiting: Ints, progress: Progress, lanes: Lanes) -> None:
    """Step every pair until it converges. `waiting` lists the pairs by their number of routes, and is overwritten."""
    start = choices.start
    unconverged = len(waiting)
    for steps in range(_MAX_STEPS):
        total = unconverged
        taken = 0
        unconverged = 0
        while taken < total:
            # Fill the lanes with the next pairs that have the same number of routes.
            size = start[waiting[taken] + 1] - start[waiting[taken]]
            count = 0
            for lane in range(PAIRS):
                pair = waiting[min(taken + count, total - 1)]
                fits = taken + count < total and start[pair + 1] - start[pair] == size
                pair = pair if fits else lanes.pair[0]
                lanes.pair[lane] = pair
                lanes.starts[0, lane] = start[pair]
                lanes.starts[1, lane] = choices.data_start[pair]
                lanes.starts[2, lane] = choices.slope_start[pair]
                count += fits
            if steps:
                _newton_step(choices, size, progress, lanes)
            else:
                _extrapolate(choices, cost, size, lanes)
            for pair in lanes.pair[:count]:
                if size == 1 or np.isnan(choices.cost[start[pair]]):
                    _initial_guess(choices, cost, pair)
                # The pair stays in the queue unless its error is within tolerance. A NaN counts as too large.
                waiting[unconverged] = pair
                unconverged += not choices.drift[pair] ** 2 <= progress.tolerance[pair]
            taken += count


@inner
def _gather(flat: Floats, first: Ints, count: int, lanes: Floats) -> Vectors:
    """Copy `count` values from flat[first[lane]] onward into lanes[place, lane], and return them as vectors."""
    for place in range(count):
        for lane in range(PAIRS):
            lanes[np.uint64(place * PAIRS + lane)] = flat[np.uint64(first[lane] + place)]
    return by_pair(lanes)


@inner
def _scatter(flat: Floats, first: Ints, count: int, lanes: Floats) -> None:
    """Copy the values back from `lanes` to `flat`, which is the reverse of `_gather`."""
    for place in range(count):
        for lane in range(PAIRS):
            flat[np.uint64(first[lane] + place)] = lanes[np.uint64(place * PAIRS + lane)]


@inner
def _extrapolate(choices: Choices, cost: Floats, size: int, lanes: Lanes) -> None:
    """Move the probabilities to the new costs along the last slopes.

    A pair that was never solved keeps its guess, and its cost of NaN.
    """
    rows = lanes.rows
    first_route = lanes.starts[0]
    pair_values = lanes.rows[_PAIR_VALUES]
    one_value = wide(1)
    cost_fall = _gather(choices.cost, first_route, size, rows[_PULL])
    new_cost = _gather(cost, first_route, size, rows[_COST])
    base = _gather(choices.probability, first_route, size, rows[_BASE])
    step = by_pair(rows[_STEP])
    p = by_pair(rows[_P])
    drift = _gather(choices.drift, lanes.pair, one_value, pair_values)
    expected_cost = _gather(choices.expected_cost, lanes.pair, one_value, pair_values[PAIRS:])
    for route in range(size):
        cost_fall[route] -= new_cost[route]  # it held the old cost until now
    slope = _gather(choices.slope, lanes.starts[2], size * (size - 1) // 2, lanes.slope)
    drift[0] += _linear_step(base, slope, cost_fall, size, step)
    _apply_step(base, step, size, p)
    for route in range(size):
        expected_cost[0] -= (base[route] + 0.5 * step[route]) * cost_fall[route]
        p[route] = where(cost_fall[0] == cost_fall[0], p[route], base[route])  # only NaN differs from itself
        new_cost[route] += 0.0 * cost_fall[0]  # keeps a NaN
    _scatter(choices.cost, first_route, size, rows[_COST])
    _scatter(choices.probability, first_route, size, rows[_P])
    _scatter(choices.drift, lanes.pair, one_value, pair_values)
    _scatter(choices.expected_cost, lanes.pair, one_value, pair_values[PAIRS:])


@inner
def _initial_guess(choices: Choices, cost: Floats, pair: int) -> None:
    """Set the first probabilities of a pair that was never solved, or that has one route.

    If the pair has no guess yet, each route gets its two-route odds (3.13) against the cheapest route.
    """
    first = choices.start[pair]
    size = choices.start[pair + 1] - choices.start[pair]
    p = choices.probability[first : first + size]
    cheapest = 0
    total = 0.0
    has_guess = not np.isnan(p[0])
    for route in range(size):
        choices.cost[first + route] = cost[first + route]
        cheapest = route if cost[first + route] < cost[first + cheapest] else cheapest
    for route in range(size):
        if has_guess:
            p[route] = max(p[route], 1e-12)
        elif route == cheapest:
            p[route] = 1.0
        else:
            gap = cost[first + route] - cost[first + cheapest]
            variance = difference_variance(choices.data[choices.data_start[pair] :], size, route, cheapest)
            p[route] = max(variance / (gap + np.sqrt(gap * gap + variance)) ** 2, _MIN_PROBABILITY)
        total += p[route]
    for route in range(size):
        p[route] /= total
    choices.drift[pair] = 0.0 if size == 1 else np.inf
    choices.expected_cost[pair] = cost[first]


@inner
def _newton_step(choices: Choices, size: int, progress: Progress, lanes: Lanes) -> None:
    """Take the Newton step J (g - c) or, if the last step lost ground, retake that one shorter."""
    rows = lanes.rows
    first_route = lanes.starts[0]
    pair_values = lanes.rows[_PAIR_VALUES]
    one_value = wide(1)
    p = _gather(choices.probability, first_route, size, rows[_P])
    cost = _gather(choices.cost, first_route, size, rows[_COST])
    factor = _gather(choices.data, lanes.starts[1], size * (size - 1), lanes.factor)
    tolerance = _gather(progress.tolerance, lanes.pair, one_value, pair_values)[0]
    objective = _gather(progress.objective, lanes.pair, one_value, pair_values)
    pull = by_pair(rows[_PULL])
    slope = by_pair(lanes.slope)
    base = by_pair(rows[_BASE])
    step = by_pair(rows[_STEP])
    phi = differentiate(p, factor, size, greater(0.1 * tolerance, 1e-15), pull, slope, lanes.workspace)

    # Costs are measured from the cheapest route. After this, `pull` is g - c and the objective is φ - cᵀp.
    least_cost = cost[0]
    mean_cost = filled(p, 0.0)
    gain = filled(p, 0.0)
    for route in range(size):
        least_cost = lesser(least_cost, cost[route])
    for route in range(size):
        mean_cost += p[route] * (cost[route] - least_cost)
        pull[route] -= cost[route] - least_cost
    full_step = cost  # the costs are no longer needed, so their row is reused
    drift = _linear_step(p, slope, pull, size, full_step)
    excess = greater(phi - mean_cost - objective[0] + greater(tolerance * tolerance, 1e-12) * (phi + mean_cost), -1.0)
    # Where `excess` is negative, the objective has fallen by more than its error, so the last step is retaken.
    if any_lane(excess < 0.0):
        _gather(progress.base, first_route, size, rows[_BASE])
        _gather(progress.step, first_route, size, rows[_STEP])
    for route in range(size):
        gain += 0.5 * full_step[route] * pull[route]
        base[route] = where(excess < 0.0, base[route], p[route])
        step[route] = where(excess < 0.0, 0.3 * step[route], full_step[route])
    _apply_step(base, step, size, p)
    objective[0] = where(excess < 0.0, objective[0], phi - mean_cost)
    # The two vectors after the objective carry the drift and the expected cost.
    objective[1] = where(excess < 0.0, np.inf, drift)
    objective[2] = least_cost - (phi - mean_cost + gain)

    _scatter(progress.objective, lanes.pair, one_value, pair_values)
    _scatter(choices.drift, lanes.pair, one_value, pair_values[PAIRS:])
    _scatter(choices.expected_cost, lanes.pair, one_value, pair_values[2 * PAIRS :])
    _scatter(choices.data, lanes.starts[1], size * (size - 1), lanes.factor)
    _scatter(choices.slope, lanes.starts[2], size * (size - 1) // 2, lanes.slope)
    _scatter(choices.probability, first_route, size, rows[_P])
    _scatter(progress.base, first_route, size, rows[_BASE])
    _scatter(progress.step, first_route, size, rows[_STEP])


@inner
def _linear_step(p: Vectors, slope: Vectors, pull: Vectors, size: int, step: Vectors) -> Vector:
    """Set step = J pull, and return the square root of the error that this step leaves.

    For rare routes the error is measured relative to their probability.
    """
    place = 0
    error = filled(p, 0.0)
    for route in range(size):
        total = filled(p, 0.0)
        for other_route in range(route):
            move = slope[place] * (pull[route] - pull[other_route])
            total += move
            step[other_route] -= move
            place += 1
        step[route] = total
    for route in range(size):
        error = greater(error, step[route] * step[route] / (p[route] * lesser(100.0 * p[route], 1.0)))
    return sqrt(error)


@inner
def _apply_step(base: Vectors, step: Vectors, size: int, p: Vectors) -> None:
    """Set p = base / (1 - step / (2 base) + μ)², with the μ that makes the sum 1.

    This is base + step to first order. It stays positive, and it is exact for a rare route, whose gradient grows
    like p^-½.
    """
    zero = shift = largest_rise = total = filled(p, 0.0)  # `shift` is μ
    # Until the last two loops, `p` holds 1 - step / (2 base).
    for route in range(size):
        p[route] = 1.0 - 0.5 * step[route] / base[route]
        largest_rise = greater(1.0 - p[route], largest_rise)
    if any_lane(largest_rise > 0.1):
        # After a long step, find μ by Newton's method on mass^-½, which is almost linear in it.
        for route in range(size):
            shift = greater(where(largest_rise > 0.1, sqrt(base[route]) - p[route], 0.0), shift)
        for _ in range(4):
            mass = fall = zero
            for route in range(size):
                ratio = 1.0 / greater(p[route] + shift, 1e-20)
                mass += base[route] * ratio * ratio
                fall += base[route] * ratio * ratio * ratio
            if not any_lane(mass > 1.01):
                break
            shift += where(mass > 1.01, mass * (sqrt(mass) - 1.0) / fall, 0.0)
    for route in range(size):
        ratio = greater(p[route] + shift, 1e-20)
        p[route] = base[route] / (ratio * ratio)
        total += p[route]
    for route in range(size):
        p[route] = greater(_MIN_PROBABILITY, p[route] * (1.0 / total))
