"""Logit models: pₖ ∝ exp(-scale × cₖ + correctionₖ), with a fixed correction for overlap."""

from dataclasses import dataclass

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.choice.state import Choices
from aeq_cmm.engine.kernels import kernel
from aeq_cmm.engine.routes.overlap import Overlap

PLAIN, COMMONALITY, PATH_SIZE = 0, 1, 2


@dataclass(frozen=True)
class Logit:
    """Multinomial logit, C-logit or path-size logit.

    Without a `scale`, each pair's Gumbel errors get the perception variance of its least uncertain route.
    """

    correction: int
    scale: float | None = None

    def data_size(self, routes: Ints) -> Ints:
        """Return the room for the scale, followed by each route's correction."""
        return routes + 1

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """See `ChoiceModel`."""
        _prepare(choices, pairs, overlap, self.correction, float(self.scale or 0.0))
        return -1

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """See `ChoiceModel`."""
        choices.cost[:] = cost
        _solve(choices)


@kernel
def _prepare(choices: Choices, pairs: Ints, overlap: Overlap, correction: int, scale: float) -> None:
    """Store each pair's scale, and each route's correction for overlap."""
    for index in range(len(pairs)):
        size = overlap.start[index + 1] - overlap.start[index]
        data = choices.data[choices.data_start[pairs[index]] :]
        shared = overlap.shared[overlap.square_start[index] :]
        least_variance = np.inf
        for route in range(size):
            variance = shared[route * (size + 1)]
            least_variance = min(least_variance, variance)
            data[1 + route] = 0.0
            if correction == PATH_SIZE:
                data[1 + route] = np.log(overlap.path_size[overlap.start[index] + route])
            elif correction == COMMONALITY:
                similarity = 1.0
                for rival in range(size):
                    if rival != route and shared[route * size + rival] > 0.0:
                        similarity += shared[route * size + rival] / np.sqrt(variance * shared[rival * (size + 1)])
                data[1 + route] = -np.log(similarity)
        data[0] = scale if scale > 0.0 else np.pi / np.sqrt(6.0 * max(least_variance, overlap.floor))


@kernel
def _solve(choices: Choices) -> None:
    """Compute each pair's probabilities, slopes and expected cost (the logsum)."""
    for pair in range(len(choices.key)):
        first = choices.start[pair]
        end = choices.start[pair + 1]
        p = choices.probability[first:end]
        cost = choices.cost[first:end]
        data = choices.data[choices.data_start[pair] :]
        scale = data[0]
        least_cost = np.inf
        total = 0.0
        place = choices.slope_start[pair]
        for route_cost in cost:
            least_cost = min(least_cost, route_cost)
        for route in range(len(p)):
            p[route] = np.exp(data[1 + route] - scale * (cost[route] - least_cost))
            total += p[route]
        for route in range(len(p)):
            p[route] /= total
            for other_route in range(route):
                choices.slope[place] = scale * p[route] * p[other_route]
                place += 1
        choices.expected_cost[pair] = least_cost - np.log(total) / scale
