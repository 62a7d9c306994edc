"""The paper's Algorithm 1: projected gradient ascent on h(p) = -cᵀp + trace (Σ^½ S(p) Σ^½)^½.

It follows the paper's formulas and shares no mathematics with `cmm`. The paper leaves the step length α open. Here it
is Barzilai and Borwein's, since a fixed one needs a hundred times as many steps where some route is rare.
"""

from dataclasses import dataclass

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.choice.state import Choices
from aeq_cmm.engine.kernels import lapack_kernel
from aeq_cmm.engine.routes.overlap import Overlap

_SHRINK = 0.5  # the paper's τ, by which a step that fails is shortened
_SUFFICIENT = 1e-4  # the paper's γ, the share of the predicted gain that a step must achieve
_MIN_STEP_LENGTH = 1e-100
# The most steps that one pair takes in its first solve, and in each later one. The next solve carries on from there.
_COLD_STEPS = 2000
_WARM_STEPS = 100


@dataclass(frozen=True)
class GradientCmm:
    """CMM by gradient ascent. Each solve starts from the last answer and step length. It computes no slopes."""

    def data_size(self, routes: Ints) -> Ints:
        """Return the room for the step length, which is negative if the last solve ran out of steps, and for Σ^½."""
        return 1 + routes * routes

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """See `ChoiceModel`."""
        for index, pair in enumerate(pairs.tolist()):
            own_variance = overlap.own[overlap.start[index] : overlap.start[index + 1]]
            shared = overlap.shared[overlap.square_start[index] : overlap.square_start[index + 1]]
            eigenvalues, eigenvectors = np.linalg.eigh(shared.reshape(len(own_variance), -1) + np.diag(own_variance))
            if len(own_variance) > 1 and eigenvalues[0] <= 1e-14 * eigenvalues[-1]:
                return int(pair)
            root = eigenvectors * np.sqrt(eigenvalues) @ eigenvectors.T
            choices.data[choices.data_start[pair] : choices.data_start[pair + 1]] = [1.0, *root.ravel()]
        return -1

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """Stop when the projected gradient's norm is within `tolerance`, in units of cost. See `ChoiceModel`."""
        steps = _COLD_STEPS if np.isnan(choices.cost).any() else _WARM_STEPS
        choices.cost[:] = cost
        choices.drift[:] = np.inf
        choices.probability[:] = np.maximum(np.nan_to_num(choices.probability, nan=1.0), 1e-9)
        _solve(choices, tolerance, steps)

    def count_unconverged(self, choices: Choices) -> int:
        """Count the pairs that the last solve left short of their tolerance, as happens where Σ is nearly singular."""
        return int(np.count_nonzero(choices.data[choices.data_start[:-1]] < 0))


@lapack_kernel
def _solve(choices: Choices, tolerance: Floats, steps: int) -> None:
    for pair in range(len(tolerance)):
        first = choices.start[pair]
        end = choices.start[pair + 1]
        data = choices.data[choices.data_start[pair] :]
        least_cost = choices.cost[first:end].min()
        p = choices.probability[first:end]
        root = data[1 : 1 + (end - first) ** 2].copy().reshape(end - first, -1)
        p /= p.sum()
        value, data[0] = _ascend(p, abs(data[0]), choices.cost[first:end] - least_cost, root, tolerance[pair], steps)
        choices.expected_cost[pair] = least_cost - value


@lapack_kernel
def _ascend(p: Floats, length: float, cost: Floats, root: Floats, tolerance: float, steps: int) -> tuple[float, float]:
    """Update p in place. Return h and the next step length, which is negated if the steps ran out."""
    value, ascent = _value_and_ascent(p, cost, root)
    for _ in range(steps):
        squared_norm = float(ascent @ ascent)
        if squared_norm <= tolerance**2:
            return value, length
        while True:
            trial = p + length * ascent
            if trial.min() > 0.0:
                new_value, new_ascent = _value_and_ascent(trial, cost, root)
                if new_value - value >= _SUFFICIENT * length * squared_norm - 1e-14 * abs(value):
                    break
            length *= _SHRINK
            if not length > _MIN_STEP_LENGTH:
                return value, -1.0
        curvature = float(ascent @ (ascent - new_ascent))
        length = length * squared_norm / curvature if curvature > 0.0 else length / _SHRINK
        p[:] = trial
        value = new_value
        ascent = new_ascent
    return value, -length


@lapack_kernel
def _value_and_ascent(p: Floats, cost: Floats, root: Floats) -> tuple[float, Floats]:
    """Return h(p), and its gradient projected on the simplex's tangent space (section 3.2)."""
    eigenvalues, eigenvectors = np.linalg.eigh(root @ (np.diag(p) - np.outer(p, p)) @ root)
    rotated = root @ eigenvectors
    gradient = -cost
    value = -(cost @ p)
    for axis in range(1, len(p)):  # the first eigenvalue is 0, which the pseudo-inverse leaves out
        spread = np.sqrt(max(eigenvalues[axis], 1e-300))
        mean = 0.0
        for route in range(len(p)):
            mean += rotated[route, axis] * p[route]
        for route in range(len(p)):
            gradient[route] += rotated[route, axis] * (0.5 * rotated[route, axis] - mean) / spread
        value += spread
    return float(value), gradient - gradient.mean()
