"""The paper's Algorithm 1: projected gradient ascent on h(p) = -cᵀp + trace (Σ^½ S(p) Σ^½)^½.

It follows the paper's formulas and shares no mathematics with `cmm`. The paper leaves the step length α open. Here it
is Barzilai and Borwein's, since a fixed one needs a hundred times as many steps where some route is rare.
"""

from dataclasses import dataclass

import numpy as np

from aeq_cmm.engine.choice.state import Choices
from aeq_cmm.engine.kernels import Floats, Ints, lapack_kernel
from aeq_cmm.engine.routes.overlap import Overlap

_SHRINK, _SUFFICIENT = 0.5, 1e-4  # the paper's τ and γ
_SHORTEST = 1e-100
_COLD_STEPS, _WARM_STEPS = 2000, 100  # the most for one pair at one solve; the next carries on from there


@dataclass(frozen=True)
class GradientCmm:
    """Starts each solve from the last answer and the last step length. It offers no slopes."""

    def data_size(self, routes: Ints) -> Ints:
        """The step length, which is negative if the last solve ran out of steps, then Σ^½."""
        return 1 + routes * routes

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """See `ChoiceModel`."""
        for index, pair in enumerate(pairs.tolist()):
            own = overlap.own[overlap.start[index] : overlap.start[index + 1]]
            shared = overlap.shared[overlap.square_start[index] : overlap.square_start[index + 1]]
            values, vectors = np.linalg.eigh(shared.reshape(len(own), -1) + np.diag(own))
            if len(own) > 1 and values[0] <= 1e-14 * values[-1]:
                return int(pair)
            root = vectors * np.sqrt(values) @ vectors.T
            choices.data[choices.data_start[pair] : choices.data_start[pair + 1]] = [1.0, *root.ravel()]
        return -1

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """Stop when the projected gradient's norm is within `tolerance`, in units of cost. See `ChoiceModel`."""
        steps = _COLD_STEPS if np.isnan(choices.cost).any() else _WARM_STEPS
        choices.cost[:], choices.drift[:] = cost, np.inf
        choices.probability[:] = np.maximum(np.nan_to_num(choices.probability, nan=1.0), 1e-9)
        _solve(choices, tolerance, steps)

    def unsettled(self, choices: Choices) -> int:
        """How many pairs the last solve left short of their tolerance, as happens where Σ is nearly singular."""
        return int(np.count_nonzero(choices.data[choices.data_start[:-1]] < 0))


@lapack_kernel
def _solve(choices: Choices, tolerance: Floats, steps: int) -> None:
    for pair in range(len(tolerance)):
        first, end = choices.start[pair], choices.start[pair + 1]
        data, least = choices.data[choices.data_start[pair] :], choices.cost[first:end].min()
        p, root = choices.probability[first:end], data[1 : 1 + (end - first) ** 2].copy().reshape(end - first, -1)
        p /= p.sum()
        value, data[0] = _ascend(p, abs(data[0]), choices.cost[first:end] - least, root, tolerance[pair], steps)
        choices.expected_cost[pair] = least - value


@lapack_kernel
def _ascend(p: Floats, length: float, cost: Floats, root: Floats, tolerance: float, steps: int) -> tuple[float, float]:
    """Update p in place. Returns h, and the next step length, negated if the steps ran out."""
    value, ascent = _value_and_ascent(p, cost, root)
    for _ in range(steps):
        square = float(ascent @ ascent)
        if square <= tolerance**2:
            return value, length
        while True:
            trial = p + length * ascent
            if trial.min() > 0.0:
                new_value, new_ascent = _value_and_ascent(trial, cost, root)
                if new_value - value >= _SUFFICIENT * length * square - 1e-14 * abs(value):
                    break
            length *= _SHRINK
            if not length > _SHORTEST:
                return value, -1.0
        bend = float(ascent @ (ascent - new_ascent))
        length = length * square / bend if bend > 0.0 else length / _SHRINK
        p[:], value, ascent = trial, new_value, new_ascent
    return value, -length


@lapack_kernel
def _value_and_ascent(p: Floats, cost: Floats, root: Floats) -> tuple[float, Floats]:
    """h(p), and its gradient projected on the simplex's tangent space (section 3.2)."""
    values, vectors = np.linalg.eigh(root @ (np.diag(p) - np.outer(p, p)) @ root)
    turned, gradient, value = root @ vectors, -cost, -(cost @ p)
    for axis in range(1, len(p)):  # the first eigenvalue is 0, which the pseudo-inverse leaves out
        spread, mean = np.sqrt(max(values[axis], 1e-300)), 0.0
        for route in range(len(p)):
            mean += turned[route, axis] * p[route]
        for route in range(len(p)):
            gradient[route] += turned[route, axis] * (0.5 * turned[route, axis] - mean) / spread
        value += spread
    return float(value), gradient - gradient.mean()
