"""Multinomial probit by counting which route wins in seeded random draws, as in the paper."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.choice.probit import Probit
from aeq_cmm.engine.choice.state import Choices
from aeq_cmm.engine.kernels import inner, kernel

_BATCH = 512
_STARTS = 2_097_143  # a prime: the number of places in the pool at which a run of draws may start


@dataclass(frozen=True)
class SimulatedProbit(Probit):
    """Probit by simulation, which is exact but for sampling error.

    A pair sees the same draws at every solve. Its slopes are those of the analytic approximation.
    """

    draws: int
    seed: int

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """See `ChoiceModel`."""
        super().solve(choices, cost, tolerance)
        _count_wins(choices, _normal_pool(self.draws, self.seed), self.draws, np.zeros((4, _BATCH)))


@lru_cache(maxsize=2)
def _normal_pool(draws: int, seed: int) -> Floats:
    """Return a pool of standard normal numbers. Each axis of each pair reads its own run of them."""
    return np.random.default_rng(seed).standard_normal(_STARTS + draws)


@kernel
def _count_wins(choices: Choices, pool: Floats, draws: int, scratch: Floats) -> None:
    """Set each route's probability to the share of draws that it wins, and the expected cost to the winners' mean."""
    least_cost = scratch[1]
    winner = scratch[2]
    total = scratch[3]
    for pair in range(len(choices.key)):
        p = choices.probability[choices.start[pair] : choices.start[pair + 1]]
        if len(p) == 1:
            continue
        p[:] = 0.0
        total[:] = 0.0
        for done in range(0, draws, _BATCH):
            count = min(_BATCH, draws - done)
            _draw(choices, pair, pool[done:], count, scratch)
            for route in range(len(p)):
                wins = 0
                for draw in range(count):
                    wins += winner[draw] == route
                p[route] += wins
            for draw in range(count):
                total[draw] += least_cost[draw]
        for route in range(len(p)):
            p[route] /= draws
        choices.expected_cost[pair] = total.sum() / draws


@inner
def _draw(choices: Choices, pair: int, pool: Floats, count: int, scratch: Floats) -> None:
    """For each of `count` draws, find the least perceived cost and the route that has it."""
    perceived = scratch[0]
    least_cost = scratch[1]
    winner = scratch[2]
    cost = choices.cost[choices.start[pair] : choices.start[pair + 1]]
    factor = choices.data[choices.data_start[pair] :]
    for route in range(len(cost)):
        mean = cost[route]
        for draw in range(count):
            perceived[draw] = mean
        for axis in range(route):
            weight = factor[route * (len(cost) - 1) + axis]
            normal = pool[_first_draw(choices.key[pair], axis) :]
            for draw in range(count):
                perceived[draw] += weight * normal[draw]
        for draw in range(count):
            route_cost = perceived[draw]
            best_cost = least_cost[draw]
            best_route = winner[draw]
            wins = (route_cost < best_cost) | (route == 0)
            new_cost = route_cost if wins else best_cost
            new_winner = route if wins else best_route
            least_cost[draw] = new_cost
            winner[draw] = new_winner


@inner
def _first_draw(key: int, axis: int) -> int:
    """Return where an axis's draws start. Pairs scatter over the pool, and no two axes of a pair coincide."""
    scatter = key % _STARTS * 1_296_121 % _STARTS
    return (scatter * scatter + axis * (800_011 + scatter % 1_000)) % _STARTS
