"""Multinomial probit by the approximation of Mendell and Elston.

A route is chosen when every rival's perceived cost, less its own, is positive. The method takes those
conditions one at a time, and after each replaces the truncated distribution of the rest by a normal one with
the same mean and covariance.

That counts nearly equal conditions several times over, and so starves a route whose rivals are near copies of each
other. Such rivals therefore *follow* one of them, into which they are first merged by Clark's moments of a minimum.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.choice.state import Choices, store_factors
from aeq_cmm.engine.kernels import Floats, Ints, inner, kernel, wide
from aeq_cmm.engine.routes.overlap import Overlap

_CERTAIN = 8.0  # standard deviations beyond which a condition is taken to hold, or to fail, for sure
_STICKINESS = 0.25  # how much more restrictive a rival must become before it moves up the order
_ALIKE = 0.8  # the correlation above which Clark's error for two conditions is less than Mendell and Elston's
_BASE = 128  # packs two route numbers into 16 bits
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
    kept: Floats  # [place of a follower] ∂(merged mean) / ∂(its leader's mean)
    brought: Floats  # [place of a follower] ∂(merged mean) / ∂(its own mean)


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
        """See `ChoiceModel`."""
        return store_factors(choices, pairs, overlap)

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """See `ChoiceModel`."""
        most = int(np.diff(choices.start).max())
        square, line = np.empty((4, most, most)), np.empty((6, most))
        work = Conditions._make((*square[:2], line[0], square[2], *line[1:4], square[3], *line[4:]))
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
                _group_rivals(work.covariance, route, order)
            leaders = _state_conditions(work, cost[first:], route, order)
            probability = _condition(work, order[:leaders], 0.0 if fresh else _STICKINESS)
            choices.probability[first + route] = probability
            work.derivative[route, :size] = 0.0
            if probability > 0.0:
                _trace_back(work, leaders)
                _share_out(work, route, order, probability)
        _finish(choices, pair, work)


@inner
def _difference_covariance(covariance: Floats, route: int, one: int, other: int) -> float:
    return float(
        covariance[one, other] - covariance[route, other] + (covariance[route, route] - covariance[one, route])
    )


@inner
def _group_rivals(covariance: Floats, route: int, order: Ints) -> None:
    """Fill `order` with the leading rivals, then the followers, each as rival + (1 + its leader) × _BASE."""
    leaders, last = 0, len(order)
    for place in range(len(order)):
        rival, leader, closest = place + (place >= route), -1, _ALIKE
        variance = _difference_covariance(covariance, route, rival, rival)
        for other in order[:leaders]:
            scale = np.sqrt(variance * _difference_covariance(covariance, route, wide(other), wide(other)))
            correlation = _difference_covariance(covariance, route, rival, wide(other)) / scale
            if correlation > closest + 1e-9:
                leader, closest = other, correlation
        if leader < 0:
            order[leaders] = rival
            leaders += 1
        else:
            last -= 1
            order[last] = rival + (1 + leader) * _BASE


@inner
def _state_conditions(work: Conditions, cost: Floats, route: int, order: Ints) -> int:
    """Fill `mean` and `joint` for each rival's cost less the route's, and merge followers. Counts the leaders."""
    leaders = wide(len(order))
    for i in range(len(order)):
        rival = wide(order[i] % _BASE)
        work.mean[i] = cost[rival] - cost[route]
        for j in range(i + 1):
            work.joint[i, j] = _difference_covariance(work.covariance, route, rival, wide(order[j] % _BASE))
    while leaders and order[leaders - 1] >= _BASE:
        leaders -= 1
        for place in range(leaders):
            if order[place] == order[leaders] // _BASE - 1:
                _merge(work, place, leaders)
    return leaders


@inner
def _merge(work: Conditions, leader: int, follower: int) -> None:
    """Put the lesser of two conditions, scaled to one variance, in the leader's place: (x + y - |x - y|) / 2."""
    mean, joint = work.mean, work.joint
    scale = np.sqrt(joint[leader, leader] / joint[follower, follower])
    spread = np.sqrt(2.0 * max(joint[leader, leader] - scale * joint[follower, leader], 1e-16 * joint[leader, leader]))
    lead = (scale * mean[follower] - mean[leader]) / spread
    kept = 0.5 * math.erfc(-lead * math.sqrt(0.5))
    mean[leader] = min(mean[leader], scale * mean[follower])
    if abs(lead) < _CERTAIN:
        surplus = math.exp(-0.5 * lead * lead) / math.sqrt(2.0 * math.pi) - abs(lead) * min(kept, 1.0 - kept)
        mean[leader] -= spread * surplus
        joint[leader, leader] -= spread * spread * surplus * (surplus + abs(lead))
    work.kept[follower], work.brought[follower] = kept, (1.0 - kept) * scale
    for i in range(follower):
        if i != leader:
            entry = (max(i, leader), min(i, leader))
            joint[entry] = kept * joint[entry] + work.brought[follower] * joint[follower, i]


@inner
def _share_out(work: Conditions, route: int, order: Ints, probability: float) -> None:
    """Fill the route's row of `derivative`. Merging counts as if it moved means alone."""
    row, total = work.derivative[route], 0.0
    for place in range(len(order)):
        leader, rival = order[place] // _BASE - 1, order[place] % _BASE
        if leader < 0:
            row[rival] = probability * work.by_mean[place]
        else:
            row[rival] = row[leader] * work.brought[place]
            row[leader] *= work.kept[place]
    for rival in range(len(order) + 1):
        total += row[rival]
    row[route] = -total


@inner
def _condition(work: Conditions, order: Ints, stickiness: float) -> float:
    """The probability that all leaders' conditions hold. May reorder them."""
    mean, joint, rank = work.mean, work.joint, len(order)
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


@inner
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


@inner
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


@inner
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
