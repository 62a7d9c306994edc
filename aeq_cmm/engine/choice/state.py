"""The choice problems of many OD pairs, in flat arrays, and what every model must do with them."""

from typing import NamedTuple, Protocol

import numpy as np

from aeq_cmm.engine.kernels import Floats, Ints, inner, kernel, offsets
from aeq_cmm.engine.routes.overlap import Overlap

_DEFINITE = 1e-13  # a Cholesky pivot below this share of the variances is rounding, not variance


class Choices(NamedTuple):
    """Each pair's routes, with the last answer, which is also the next warm start.

    The derivative J = -∂p/∂c is symmetric and its rows sum to zero, so it is kept as the `slope` w = ∂pₖ/∂cₗ of
    each two routes l < k, row by row: (J v)ₖ = Σₗ wₖₗ (vₖ - vₗ).
    """

    start: Ints  # [pair + 1] its routes
    data_start: Ints  # [pair + 1]
    slope_start: Ints  # [pair + 1]
    key: Ints  # [pair] a number that stays with the pair, to seed its random draws
    data: Floats  # what the model keeps of the covariance
    slope: Floats
    cost: Floats  # [route] at the last solve; NaN before the first
    probability: Floats  # [route] NaN where there is not even a guess
    expected_cost: Floats  # [pair]
    drift: Floats  # [pair] the root of the error that its probabilities may have; 0 for a model in closed form


class ChoiceModel(Protocol):
    """A route choice model."""

    def data_size(self, routes: Ints) -> Ints:
        """How many numbers it keeps for pairs with so many routes."""

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """Fill the `data` of some pairs. Returns a pair whose covariance is singular, or -1."""

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """Update the answers for these route costs, with probabilities right to tolerance[pair]."""


def new_choices(model: ChoiceModel, start: Ints, key: Ints) -> Choices:
    """Unprepared choice problems."""
    sizes = np.diff(start)
    data_start, slope_start = offsets(model.data_size(sizes)), offsets(sizes * (sizes - 1) // 2)
    cost, probability = np.full((2, start[-1]), np.nan)
    data, slope = np.empty(data_start[-1]), np.zeros(slope_start[-1])
    return Choices(start, data_start, slope_start, key, data, slope, cost, probability, *np.zeros((2, len(sizes))))


@kernel
def carry_over(old: Choices, new: Choices) -> None:
    """Keep the state of pairs whose routes are unchanged. Where one was added, guess that it takes a fair share."""
    for pair in range(len(old.key)):
        size, kept = old.start[pair + 1] - old.start[pair], 1.0
        if new.start[pair + 1] - new.start[pair] == size:
            _copy(old.data, old.data_start, new.data, new.data_start, pair)
            _copy(old.slope, old.slope_start, new.slope, new.slope_start, pair)
            _copy(old.cost, old.start, new.cost, new.start, pair)
            new.expected_cost[pair], new.drift[pair] = old.expected_cost[pair], old.drift[pair]
        else:
            kept = 0.7
            new.probability[new.start[pair] + size] = 1.0 - kept
        for route in range(size):
            new.probability[new.start[pair] + route] = kept * old.probability[old.start[pair] + route]


@inner
def _copy(source: Floats, source_start: Ints, target: Floats, target_start: Ints, pair: int) -> None:
    values, into = source[source_start[pair] : source_start[pair + 1]], target[target_start[pair] :]
    for place in range(len(values)):
        into[place] = values[place]


@inner
def apply_slope(slope: Floats, vector: Floats, product: Floats, size: int) -> None:
    """Product = J vector, for one pair."""
    place = np.uint64(0)
    for route in range(np.uint64(size)):
        total, value = 0.0, vector[route]
        for other in range(route):
            move = slope[place] * (value - vector[other])
            total += move
            product[other] -= move
            place += np.uint64(1)
        product[route] = total


@inner
def factor_differences(overlap: Overlap, index: int, factor: Floats) -> bool:
    """Fill factor[route, size - 1] with A, such that A z has the covariance of differences from route 0.

    Row 0 is zero and the others are a Cholesky factor. Returns whether the covariance is definite.
    """
    own, shared = overlap.own[overlap.start[index] : overlap.start[index + 1]], overlap.shared
    size, square = len(own), overlap.square_start[index]
    rank, base = size - 1, shared[square] + own[0]
    factor[: size * rank] = 0.0
    for route in range(1, size):
        row = square + route * size
        for other in range(1, route + 1):
            value = (shared[row + other] - shared[row]) + (base - shared[square + other])
            for column in range(other - 1):
                value -= factor[route * rank + column] * factor[other * rank + column]
            if other < route:
                factor[route * rank + other - 1] = value / factor[other * rank + other - 1]
            elif value + own[route] > _DEFINITE * (base + shared[row + route]):
                factor[route * rank + route - 1] = np.sqrt(value + own[route])
            else:
                return False
    return True


@kernel
def store_factors(choices: Choices, pairs: Ints, overlap: Overlap) -> int:
    """Start each pair's data with its factor of differences. Returns a singular pair, or -1."""
    for index in range(len(pairs)):
        if not factor_differences(overlap, index, choices.data[choices.data_start[pairs[index]] :]):
            return int(pairs[index])
    return -1


@inner
def difference_variance(factor: Floats, size: int, one: int, other: int) -> float:
    """The variance of the difference between two routes' perceived costs."""
    total, rank = 0.0, size - 1
    for column in range(rank):
        total += (factor[one * rank + column] - factor[other * rank + column]) ** 2
    return total
