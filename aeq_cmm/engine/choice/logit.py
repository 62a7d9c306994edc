"""Logit models: pₖ ∝ exp(-scale × cₖ + correctionₖ), with a fixed correction for overlap."""

from dataclasses import dataclass

import numpy as np

from aeq_cmm.engine.choice.state import Choices
from aeq_cmm.engine.kernels import Floats, Ints, kernel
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
        """The scale, then each route's correction."""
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
    for index in range(len(pairs)):
        size = overlap.start[index + 1] - overlap.start[index]
        data, shared = choices.data[choices.data_start[pairs[index]] :], overlap.shared[overlap.square_start[index] :]
        least = np.inf
        for route in range(size):
            variance = shared[route * (size + 1)]
            least, data[1 + route] = min(least, variance), 0.0
            if correction == PATH_SIZE:
                data[1 + route] = np.log(overlap.path_size[overlap.start[index] + route])
            elif correction == COMMONALITY:
                similarity = 1.0
                for other in range(size):
                    if other != route and shared[route * size + other] > 0.0:
                        similarity += shared[route * size + other] / np.sqrt(variance * shared[other * (size + 1)])
                data[1 + route] = -np.log(similarity)
        data[0] = scale if scale > 0.0 else np.pi / np.sqrt(6.0 * max(least, overlap.floor))


@kernel
def _solve(choices: Choices) -> None:
    for pair in range(len(choices.key)):
        first, end = choices.start[pair], choices.start[pair + 1]
        p, cost, data = (
            choices.probability[first:end],
            choices.cost[first:end],
            choices.data[choices.data_start[pair] :],
        )
        scale, least, total, place = data[0], np.inf, 0.0, choices.slope_start[pair]
        for value in cost:
            least = min(least, value)
        for route in range(len(p)):
            p[route] = np.exp(data[1 + route] - scale * (cost[route] - least))
            total += p[route]
        for route in range(len(p)):
            p[route] /= total
            for other in range(route):
                choices.slope[place] = scale * p[route] * p[other]
                place += 1
        choices.expected_cost[pair] = least - np.log(total) / scale
