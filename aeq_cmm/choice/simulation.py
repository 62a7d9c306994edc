"""Multinomial probit by counting which route wins in seeded random draws, as in the paper."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aeq_cmm.choice.probit import Probit
from aeq_cmm.choice.state import Choices
from aeq_cmm.kernels import Floats, kernel

_BATCH = 512
_STARTS = 2_097_143  # a prime: the number of places in the pool at which a run of draws may start


@dataclass(frozen=True)
class SimulatedProbit(Probit):
    """Exact but for sampling error. A pair sees the same draws at every solve, and borrows the analytic slopes."""

    draws: int
    seed: int

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """See `Model`."""
        super().solve(choices, cost, tolerance)
        _count_wins(choices, _normal_pool(self.draws, self.seed), self.draws, np.empty((3, _BATCH)))


@lru_cache(maxsize=2)
def _normal_pool(draws: int, seed: int) -> Floats:
    """Standard normal numbers. Each axis of each pair reads its own run of them."""
    return np.random.default_rng(seed).standard_normal(_STARTS + draws)


@kernel
def _count_wins(choices: Choices, pool: Floats, draws: int, scratch: Floats) -> None:
    perceived, least, winner = scratch[0], scratch[1], scratch[2]
    for pair in range(len(choices.key)):
        first, size = choices.start[pair], choices.start[pair + 1] - choices.start[pair]
        if size == 1:
            continue
        p, factor = choices.probability[first : first + size], choices.data[choices.data_start[pair] :]
        p[:], total = 0.0, 0.0
        for done in range(0, draws, _BATCH):
            count = min(_BATCH, draws - done)
            least[:] = np.inf
            for route in range(size):
                perceived[:] = choices.cost[first + route]
                for axis in range(route):
                    weight, normal = factor[route * (size - 1) + axis], pool[_start(choices.key[pair], axis) + done :]
                    for draw in range(count):
                        perceived[draw] += weight * normal[draw]
                for draw in range(count):
                    winner[draw] = route if perceived[draw] < least[draw] else winner[draw]
                    least[draw] = min(perceived[draw], least[draw])
            for draw in range(count):
                p[int(winner[draw])] += 1.0
                total += least[draw]
        for route in range(size):
            p[route] /= draws
        choices.expected_cost[pair] = total / draws


@kernel
def _start(key: int, axis: int) -> int:
    """Where an axis's draws start. Pairs scatter over the pool, and no two axes of a pair coincide."""
    scatter = key % _STARTS * 1_296_121 % _STARTS
    return (scatter * scatter + axis * (800_011 + scatter % 1_000)) % _STARTS
