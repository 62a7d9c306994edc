"""Multinomial probit by the approximation of Mendell and Elston.

A route is chosen when every other route, or *rival*, has a higher perceived cost. The method takes those
conditions one at a time, and after each replaces the truncated distribution of the rest by a normal one with
the same mean and covariance.

That counts nearly equal conditions several times over, and so starves a route whose rivals are near copies of each
other. Such rivals therefore *follow* one of them, into which they are first merged by Clark's moments of a minimum.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.choice.state import Choices, store_factors
from aeq_cmm.engine.kernels import inner, kernel, wide
from aeq_cmm.engine.routes.overlap import Overlap

_CERTAIN = 8.0  # standard deviations beyond which a condition is taken to hold, or to fail, for sure
_STICKINESS = 0.25  # how much more restrictive a rival must become before it moves up the order
_ALIKE = 0.8  # the correlation above which Clark's error for two conditions is less than Mendell and Elston's
_RADIX = 128  # the radix that packs two route numbers into 16 bits
_INT16_PER_FLOAT = 4  # how many 16-bit integers fit in the space of one float


class Conditions(NamedTuple):
    """Scratch arrays for one pair. A *place* is a rival's position in the order of conditioning."""

    covariance: Floats  # [route, route]
    derivative: Floats  # [route, route] ∂(unnormalised probability) / ∂cost
    mean: Floats  # [place]
    joint: Floats  # [place, place] the covariance; column j is left as it stood when j was conditioned on
    score: Floats  # [place] mean / deviation, when conditioned on
    hazard: Floats  # [place] density / probability at that score
    by_mean: Floats  # [place] ∂ log probability / ∂mean
    by_joint: Floats  # [place, place] ∂ log probability / ∂joint
    leader_weight: Floats  # [place of a follower] ∂(merged mean) / ∂(its leader's mean)
    follower_weight: Floats  # [place of a follower] ∂(merged mean) / ∂(its own mean)


@dataclass(frozen=True)
class Probit:
    """Multinomial probit, whose perceived costs are normal, solved by a deterministic approximation.

    The most restrictive condition goes first. A pair keeps its order until costs have moved well away, since
    each change of order is a small jump in the probabilities, which would stop the equilibrium converging.
    """

    def data_size(self, routes: Ints) -> Ints:
        """Return the room for a factor of the covariance of differences, and for each route's order of rivals.

        The orders follow the factor, and are stored as 16-bit integers.
        """
        rivals = routes * (routes - 1)
        return np.asarray(rivals + (rivals + _INT16_PER_FLOAT - 1) // _INT16_PER_FLOAT)

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """See `ChoiceModel`."""
        return store_factors(choices, pairs, overlap)

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """See `ChoiceModel`."""
        max_size = int(np.diff(choices.start).max())
        matrices = np.empty((4, max_size, max_size))
        vectors = np.empty((6, max_size))
        work = Conditions(
            covariance=matrices[0],
            derivative=matrices[1],
            mean=vectors[0],
            joint=matrices[2],
            score=vectors[1],
            hazard=vectors[2],
            by_mean=vectors[3],
            by_joint=matrices[3],
            leader_weight=vectors[4],
            follower_weight=vectors[5],
        )
        _solve(choices, choices.data.view(np.int16), cost, work)


@kernel
def _solve(choices: Choices, orders: Ints, cost: Floats, work: Conditions) -> None:
    """Rebuild each pair's covariance from its factor, then compute each route's probability and derivatives."""
    for pair in range(len(choices.key)):
        first = choices.start[pair]
        size = choices.start[pair + 1] - choices.start[pair]
        rank = size - 1
        factor = choices.data[choices.data_start[pair] :]
        first_solve = np.isnan(choices.cost[first])
        for route in range(size):
            choices.cost[first + route] = cost[first + route]
            for other_route in range(route + 1):
                total = 0.0
                for axis in range(other_route):
                    total += factor[route * rank + axis] * factor[other_route * rank + axis]
                work.covariance[route, other_route] = work.covariance[other_route, route] = total

        for route in range(size):
            order = orders[_INT16_PER_FLOAT * (choices.data_start[pair] + size * rank) + route * rank :][:rank]
            if first_solve:
                _group_rivals(work.covariance, route, order)
            leaders = _set_up_conditions(work, cost[first:], route, order)
            probability = _condition(work, order[:leaders], 0.0 if first_solve else _STICKINESS)
            choices.probability[first + route] = probability
            work.derivative[route, :size] = 0.0
            if probability > 0.0:
                _differentiate_conditions(work, leaders)
                _fill_derivative_row(work, route, order, probability)
        _finish(choices, pair, work)


@inner
def _difference_covariance(covariance: Floats, route: int, rival: int, other_rival: int) -> float:
    """Return the covariance of two rivals' costs, each measured from the cost of `route`."""
    return float(
        covariance[rival, other_rival]
        - covariance[route, other_rival]
        + (covariance[route, route] - covariance[rival, route])
    )


@inner
def _group_rivals(covariance: Floats, route: int, order: Ints) -> None:
    """Fill `order` with the leading rivals, then the followers, each as rival + (1 + its leader) × _RADIX."""
    leaders = 0
    first_follower = len(order)
    for place in range(len(order)):
        rival = place + (place >= route)  # skips the route itself
        leader = -1
        best_correlation = _ALIKE
        variance = _difference_covariance(covariance, route, rival, rival)
        for candidate in order[:leaders]:
            scale = np.sqrt(variance * _difference_covariance(covariance, route, wide(candidate), wide(candidate)))
            correlation = _difference_covariance(covariance, route, rival, wide(candidate)) / scale
            if correlation > best_correlation + 1e-9:
                leader = candidate
                best_correlation = correlation
        if leader < 0:
            order[leaders] = rival
            leaders += 1
        else:
            first_follower -= 1
            order[first_follower] = rival + (1 + leader) * _RADIX


@inner
def _set_up_conditions(work: Conditions, cost: Floats, route: int, order: Ints) -> int:
    """Fill `mean` and `joint` for each rival's cost less the route's, and merge followers into their leaders.

    Return the number of leaders.
    """
    leaders = wide(len(order))
    for i in range(len(order)):
        rival = wide(order[i] % _RADIX)
        work.mean[i] = cost[rival] - cost[route]
        for j in range(i + 1):
            work.joint[i, j] = _difference_covariance(work.covariance, route, rival, wide(order[j] % _RADIX))
    while leaders and order[leaders - 1] >= _RADIX:
        leaders -= 1
        for place in range(leaders):
            if order[place] == order[leaders] // _RADIX - 1:
                _merge(work, place, leaders)
    return leaders


@inner
def _merge(work: Conditions, leader: int, follower: int) -> None:
    """Replace the leader's condition by the lesser of it and the follower's, after scaling them to one variance.

    The lesser of x and y is (x + y - |x - y|) / 2.
    """
    mean = work.mean
    joint = work.joint
    scale = np.sqrt(joint[leader, leader] / joint[follower, follower])
    spread = np.sqrt(2.0 * max(joint[leader, leader] - scale * joint[follower, leader], 1e-16 * joint[leader, leader]))
    lead = (scale * mean[follower] - mean[leader]) / spread
    leader_weight = 0.5 * math.erfc(-lead * math.sqrt(0.5))
    mean[leader] = min(mean[leader], scale * mean[follower])
    if abs(lead) < _CERTAIN:
        density = math.exp(-0.5 * lead * lead) / math.sqrt(2.0 * math.pi)
        surplus = density - abs(lead) * min(leader_weight, 1.0 - leader_weight)
        mean[leader] -= spread * surplus
        joint[leader, leader] -= spread * spread * surplus * (surplus + abs(lead))
    work.leader_weight[follower] = leader_weight
    work.follower_weight[follower] = (1.0 - leader_weight) * scale
    for i in range(follower):
        if i != leader:
            entry = (max(i, leader), min(i, leader))
            joint[entry] = leader_weight * joint[entry] + work.follower_weight[follower] * joint[follower, i]


@inner
def _fill_derivative_row(work: Conditions, route: int, order: Ints, probability: float) -> None:
    """Fill the route's row of `derivative`. A merge is treated as if it changed only the means."""
    row = work.derivative[route]
    total = 0.0
    for place in range(len(order)):
        leader = order[place] // _RADIX - 1
        rival = order[place] % _RADIX
        if leader < 0:
            row[rival] = probability * work.by_mean[place]
        else:
            row[rival] = row[leader] * work.follower_weight[place]
            row[leader] *= work.leader_weight[place]
    for rival in range(len(order) + 1):
        total += row[rival]
    row[route] = -total


@inner
def _condition(work: Conditions, order: Ints, stickiness: float) -> float:
    """Return the probability that all the leaders' conditions hold. This may reorder the leaders."""
    mean = work.mean
    joint = work.joint
    rank = len(order)
    probability = 1.0
    for j in range(rank):
        chosen = j
        score = mean[j] / np.sqrt(joint[j, j])
        score_to_beat = score - stickiness
        for i in range(j + 1, rank):
            if mean[i] * abs(mean[i]) < score_to_beat * abs(score_to_beat) * joint[i, i]:
                chosen = i
                score = mean[i] / np.sqrt(joint[i, i])
                score_to_beat = score
        if chosen != j:
            _exchange(work, order, j, chosen)
        if score < -_CERTAIN:
            return 0.0
        work.score[j] = score
        work.hazard[j] = 0.0
        if score > _CERTAIN:
            continue
        chance = 0.5 * math.erfc(-score * math.sqrt(0.5))
        hazard = math.exp(-0.5 * score * score) / (math.sqrt(2.0 * math.pi) * chance)
        work.hazard[j] = hazard
        probability *= chance
        shift = hazard / np.sqrt(joint[j, j])
        shrink = hazard * (hazard + score) / joint[j, j]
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
            early_entry = (max(i, early), min(i, early))
            late_entry = (max(i, late), min(i, late))
            joint[early_entry], joint[late_entry] = joint[late_entry], joint[early_entry]


@inner
def _differentiate_conditions(work: Conditions, rank: int) -> None:
    """Fill `by_mean` by differentiating the steps of `_condition` in reverse."""
    joint = work.joint
    by_mean = work.by_mean
    by_joint = work.by_joint
    for j in range(rank - 1, -1, -1):
        by_mean[j] = 0.0
        for i in range(j, rank):
            by_joint[i, j] = 0.0
        score = work.score[j]
        hazard = work.hazard[j]
        if hazard == 0.0:
            continue
        precision = 1.0 / joint[j, j]
        scale = np.sqrt(precision)
        loss = hazard * (hazard + score)
        shift = hazard * scale
        shrink = loss * precision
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
    derivative = work.derivative
    covariance = work.covariance
    total_change = work.mean
    total = 0.0
    expected_cost = 0.0
    place = choices.slope_start[pair]
    for route in range(len(p)):
        total += p[route]
        total_change[route] = 0.0
        for other_route in range(len(p)):
            total_change[route] += derivative[other_route, route]
    for route in range(len(p)):
        p[route] /= total
        expected_cost += p[route] * choices.cost[choices.start[pair] + route]
        for other_route in range(route):
            both_ways = derivative[route, other_route] + derivative[other_route, route]
            normalised = both_ways - p[route] * total_change[other_route] - p[other_route] * total_change[route]
            slope = max(0.5 * normalised / total, 0.0)
            choices.slope[place] = slope
            expected_cost -= slope * (
                covariance[route, route] + covariance[other_route, other_route] - 2.0 * covariance[route, other_route]
            )
            place += 1
    choices.expected_cost[pair] = expected_cost
