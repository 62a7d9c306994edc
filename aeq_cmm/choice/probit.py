"""Multinomial probit by the approximation of Mendell and Elston.

A route is chosen when every rival's perceived cost, less its own, is positive. The method takes those
conditions one at a time, and after each replaces the truncated distribution of the rest by a normal one with
the same mean and covariance.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aeq_cmm.choice.state import Choices, store_factors
from aeq_cmm.kernels import Floats, Ints, kernel
from aeq_cmm.routes.overlap import Overlap

_CERTAIN = 8.0  # standard deviations beyond which a condition is taken to hold, or to fail, for sure
_STICKINESS = 0.25  # how much more restrictive a rival must become before it moves up the order
_ORDERS_A_FLOAT = 4


class Conditions(NamedTuple):
    """Scratch for one pair. A *place* is a rival's position in the order of conditioning."""

    covariance: Floats  # [route, route]
    derivative: Floats  # [route, route] ∂(unnormalised probability) / ∂cost
    mean: Floats  # [place]
    joint: Floats  # [place, place] the covariance; column j is left as it stood when j was conditioned on
    score: Floats  # [place] mean / deviation, when conditioned on
    hazard: Floats  # [place] density / probability at that score
    by_mean: Floats  # [place] ∂ log probability / ∂mean
    by_joint: Floats  # [place, place] ∂ log probability / ∂joint


@dataclass(frozen=True)
class Probit:
    """Normal perceived costs, by a deterministic approximation.

    The most restrictive condition goes first. A pair keeps its order until costs have moved well away, since
    each change of order is a small jump in the probabilities, which would stop the equilibrium converging.
    """

    def data_size(self, routes: Ints) -> Ints:
        """A factor of the covariance of differences, then each route's order of rivals, as 16-bit integers."""
        rivals = routes * (routes - 1)
        return np.asarray(rivals + (rivals + _ORDERS_A_FLOAT - 1) // _ORDERS_A_FLOAT)

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """See `Model`."""
        return store_factors(choices, pairs, overlap)

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """See `Model`."""
        most = int(np.diff(choices.start).max())
        square, line = np.empty((4, most, most)), np.empty((4, most))
        work = Conditions(square[0], square[1], line[0], square[2], line[1], line[2], line[3], square[3])
        _solve(choices, choices.data.view(np.int16), cost, work)


@kernel
def _solve(choices: Choices, orders: Ints, cost: Floats, work: Conditions) -> None:
    for pair in range(len(choices.key)):
        first, size = choices.start[pair], choices.start[pair + 1] - choices.start[pair]
        rank, factor = size - 1, choices.data[choices.data_start[pair] :]
        fresh = np.isnan(choices.cost[first])
        for route in range(size):
            choices.cost[first + route] = cost[first + route]
            for other in range(route + 1):
                total = 0.0
                for axis in range(other):
                    total += factor[route * rank + axis] * factor[other * rank + axis]
                work.covariance[route, other] = work.covariance[other, route] = total

        for route in range(size):
            order = orders[_ORDERS_A_FLOAT * (choices.data_start[pair] + size * rank) + route * rank :][:rank]
            if fresh:
                for place in range(rank):
                    order[place] = place + (place >= route)
            probability = _condition(work, cost[first:], route, order, 0.0 if fresh else _STICKINESS)
            choices.probability[first + route] = probability
            work.derivative[route, :size] = 0.0
            if probability > 0.0:
                _trace_back(work, rank)
                for place in range(rank):
                    work.derivative[route, order[place]] = probability * work.by_mean[place]
                    work.derivative[route, route] -= probability * work.by_mean[place]
        _finish(choices, pair, work)


@kernel
def _condition(work: Conditions, cost: Floats, route: int, order: Ints, stickiness: float) -> float:
    """The probability that a route beats all its rivals. May reorder them."""
    mean, joint, covariance, rank = work.mean, work.joint, work.covariance, len(order)
    for i in range(rank):
        rival = np.uint64(order[i])
        mean[i] = cost[rival] - cost[route]
        common = covariance[route, route] - covariance[rival, route]
        for j in range(i + 1):
            joint[i, j] = covariance[rival, np.uint64(order[j])] - covariance[route, np.uint64(order[j])] + common

    probability = 1.0
    for j in range(rank):
        chosen, score = j, mean[j] / np.sqrt(joint[j, j])
        bar = score - stickiness
        for i in range(j + 1, rank):
            if mean[i] * abs(mean[i]) < bar * abs(bar) * joint[i, i]:
                chosen, score = i, mean[i] / np.sqrt(joint[i, i])
                bar = score
        if chosen != j:
            _exchange(work, order, j, chosen)
        if score < -_CERTAIN:
            return 0.0
        work.score[j], work.hazard[j] = score, 0.0
        if score > _CERTAIN:
            continue
        passed = 0.5 * math.erfc(-score * math.sqrt(0.5))
        hazard = work.hazard[j] = math.exp(-0.5 * score * score) / (math.sqrt(2.0 * math.pi) * passed)
        probability *= passed
        shift, shrink = hazard / np.sqrt(joint[j, j]), hazard * (hazard + score) / joint[j, j]
        for i in range(j + 1, rank):
            mean[i] += shift * joint[i, j]
            for k in range(j + 1, i + 1):
                joint[i, k] -= shrink * joint[i, j] * joint[k, j]
    return probability


@kernel
def _exchange(work: Conditions, order: Ints, early: int, late: int) -> None:
    """Swap two places, in a covariance of which only the lower triangle is kept."""
    joint = work.joint
    order[early], order[late] = order[late], order[early]
    work.mean[early], work.mean[late] = work.mean[late], work.mean[early]
    joint[early, early], joint[late, late] = joint[late, late], joint[early, early]
    for i in range(len(order)):
        if i not in (early, late):
            one, other = (max(i, early), min(i, early)), (max(i, late), min(i, late))
            joint[one], joint[other] = joint[other], joint[one]


@kernel
def _trace_back(work: Conditions, rank: int) -> None:
    """Fill `by_mean` by differentiating the steps of `_condition` in reverse."""
    joint, by_mean, by_joint = work.joint, work.by_mean, work.by_joint
    for j in range(rank - 1, -1, -1):
        by_mean[j] = 0.0
        for i in range(j, rank):
            by_joint[i, j] = 0.0
        score, hazard = work.score[j], work.hazard[j]
        if hazard == 0.0:
            continue
        precision = 1.0 / joint[j, j]
        scale, loss = np.sqrt(precision), hazard * (hazard + score)
        shift, shrink = hazard * scale, loss * precision
        by_shift = by_shrink = 0.0
        for i in range(j + 1, rank):
            by_shift += by_mean[i] * joint[i, j]
            by_joint[i, j] += by_mean[i] * shift
            for k in range(j + 1, i + 1):
                by_shrink -= by_joint[i, k] * joint[i, j] * joint[k, j]
                by_joint[i, j] -= by_joint[i, k] * shrink * joint[k, j]
                by_joint[k, j] -= by_joint[i, k] * shrink * joint[i, j]
        by_score = hazard - by_shift * loss * scale + by_shrink * (hazard - loss * (2.0 * hazard + score)) * precision
        by_mean[j] = by_score * scale
        by_joint[j, j] = -(0.5 * (by_score * score + by_shift * shift) + by_shrink * shrink) * precision


@kernel
def _finish(choices: Choices, pair: int, work: Conditions) -> None:
    """Normalise, make the derivative symmetric, and apply Stein's lemma: E min = pᵀc - Σ wₖₗ Var(cₖ - cₗ)."""
    p = choices.probability[choices.start[pair] : choices.start[pair + 1]]
    derivative, covariance, total_change = work.derivative, work.covariance, work.mean
    total, expected, place = 0.0, 0.0, choices.slope_start[pair]
    for route in range(len(p)):
        total += p[route]
        total_change[route] = 0.0
        for other in range(len(p)):
            total_change[route] += derivative[other, route]
    for route in range(len(p)):
        p[route] /= total
        expected += p[route] * choices.cost[choices.start[pair] + route]
        for other in range(route):
            both = derivative[route, other] + derivative[other, route]
            slope = max(0.5 * (both - p[route] * total_change[other] - p[other] * total_change[route]) / total, 0.0)
            choices.slope[place] = slope
            expected -= slope * (covariance[route, route] + covariance[other, other] - 2.0 * covariance[route, other])
            place += 1
    choices.expected_cost[pair] = expected
