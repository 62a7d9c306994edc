"""The choice problems of many OD pairs, in flat arrays, and what every model must do with them."""

from typing import NamedTuple, Protocol

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import inner, kernel, offsets
from aeq_cmm.engine.routes.overlap import Overlap

_DEFINITE = 1e-13  # a Cholesky pivot below this share of the variances is rounding, not variance


class Choices(NamedTuple):
    """Each pair's routes, with the last answer, which is also the next warm start.

    The derivative J = -∂p/∂c is symmetric and its rows sum to zero, so it is kept as the `slope` w = ∂pₖ/∂cₗ of
    each two routes l < k, row by row: (J v)ₖ = Σₗ wₖₗ (vₖ - vₗ).
    """

    start: Ints  # [pair + 1] where its routes start
    data_start: Ints  # [pair + 1] where its part of `data` starts
    slope_start: Ints  # [pair + 1] where its part of `slope` starts
    key: Ints  # [pair] a number that stays with the pair, to seed its random draws
    data: Floats  # what the model keeps of the covariance
    slope: Floats
    cost: Floats  # [route] at the last solve; NaN before the first
    probability: Floats  # [route] NaN where there is not even a guess
    expected_cost: Floats  # [pair]
    drift: Floats  # [pair] the square root of the error that its probabilities may have; 0 for a model in closed form


class ChoiceModel(Protocol):
    """A route choice model."""

    def data_size(self, routes: Ints) -> Ints:
        """Return how many numbers the model keeps in `data` for pairs with these numbers of routes."""

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """Fill the `data` of these pairs. Return a pair whose covariance is singular, or -1 if there is none."""

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """Update the answers for these route costs, with probabilities accurate to within tolerance[pair]."""


def new_choices(model: ChoiceModel, start: Ints, key: Ints) -> Choices:
    """Return choice problems whose `data` the model has yet to prepare."""
    sizes = np.diff(start)
    data_start = offsets(model.data_size(sizes))
    slope_start = offsets(sizes * (sizes - 1) // 2)
    cost, probability = np.full((2, start[-1]), np.nan)
    data = np.empty(data_start[-1])
    slope = np.zeros(slope_start[-1])
    expected_cost, drift = np.zeros((2, len(sizes)))
    return Choices(start, data_start, slope_start, key, data, slope, cost, probability, expected_cost, drift)


@kernel
def copy_solved(old: Choices, new: Choices, source: Ints) -> None:
    """Give each new pair the state of the old pair source[pair], which has the same routes, unless that is -1."""
    for pair in range(len(source)):
        old_pair = source[pair]
        if old_pair >= 0:
            _copy(old.data, old.data_start, old_pair, new.data[new.data_start[pair] :])
            _copy(old.slope, old.slope_start, old_pair, new.slope[new.slope_start[pair] :])
            _copy(old.cost, old.start, old_pair, new.cost[new.start[pair] :])
            _copy(old.probability, old.start, old_pair, new.probability[new.start[pair] :])
            new.expected_cost[pair] = old.expected_cost[old_pair]
            new.drift[pair] = old.drift[old_pair]


@inner
def _copy(source: Floats, source_start: Ints, pair: int, target: Floats) -> None:
    """Copy one pair's part of a flat array to the start of another."""
    values = source[source_start[pair] : source_start[pair + 1]]
    for place in range(len(values)):
        target[place] = values[place]


@inner
def apply_slope(slope: Floats, vector: Floats, product: Floats, size: int) -> None:
    """Set product = J vector, for one pair."""
    place = np.uint64(0)
    for route in range(np.uint64(size)):
        total = 0.0
        value = vector[route]
        for other_route in range(route):
            move = slope[place] * (value - vector[other_route])
            total += move
            product[other_route] -= move
            place += np.uint64(1)
        product[route] = total


@inner
def factor_differences(overlap: Overlap, index: int, factor: Floats) -> bool:
    """Fill factor[route, size - 1] with A, such that A z has the covariance of differences from route 0.

    Row 0 is zero and the others are a Cholesky factor. Return whether the covariance is definite.
    """
    own_variance = overlap.own[overlap.start[index] : overlap.start[index + 1]]
    shared = overlap.shared
    size = len(own_variance)
    matrix_start = overlap.square_start[index]
    rank = size - 1
    first_variance = shared[matrix_start] + own_variance[0]
    factor[: size * rank] = 0.0
    for route in range(1, size):
        row = matrix_start + route * size
        for other_route in range(1, route + 1):
            value = (shared[row + other_route] - shared[row]) + (first_variance - shared[matrix_start + other_route])
            for column in range(other_route - 1):
                value -= factor[route * rank + column] * factor[other_route * rank + column]
            if other_route < route:
                factor[route * rank + other_route - 1] = value / factor[other_route * rank + other_route - 1]
            elif value + own_variance[route] > _DEFINITE * (first_variance + shared[row + route]):
                factor[route * rank + route - 1] = np.sqrt(value + own_variance[route])
            else:
                return False
    return True


@kernel
def store_factors(choices: Choices, pairs: Ints, overlap: Overlap) -> int:
    """Put each pair's factor of differences at the start of its data. Return a singular pair, or -1 if none is."""
    for index in range(len(pairs)):
        if not factor_differences(overlap, index, choices.data[choices.data_start[pairs[index]] :]):
            return int(pairs[index])
    return -1


@inner
def difference_variance(factor: Floats, size: int, route: int, other_route: int) -> float:
    """Return the variance of the difference between two routes' perceived costs."""
    total = 0.0
    rank = size - 1
    for column in range(rank):
        total += (factor[route * rank + column] - factor[other_route * rank + column]) ** 2
    return total
