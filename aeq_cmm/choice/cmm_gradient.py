"""The paper's Algorithm 1: projected gradient ascent on h(p) = -cᵀp + trace (Σ^½ S(p) Σ^½)^½.

It follows the paper's formulas and shares no mathematics with `cmm`. Pairs with equally many routes step together,
so the time goes to LAPACK and not to Python.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aeq_cmm.choice.state import Choices
from aeq_cmm.kernels import Floats, Ints
from aeq_cmm.routes.overlap import Overlap

_SHRINK, _SUFFICIENT = 0.5, 1e-4  # the paper's τ and γ
_MAX_TRIALS = 20_000


@dataclass(frozen=True)
class GradientCmm:
    """Starts each solve from the last answer and the last step length. It offers no slopes."""

    def data_size(self, routes: Ints) -> Ints:
        """The step length, then Σ^½."""
        return 1 + routes * routes

    def prepare(self, choices: Choices, pairs: Ints, overlap: Overlap) -> int:
        """See `Model`."""
        for size, some in _by_size(overlap.start):
            covariance = overlap.shared[_cells(overlap.square_start[some], size * size)].reshape(-1, size, size)
            covariance += overlap.own[_cells(overlap.start[some], size), None] * np.eye(size)
            values, vectors = np.linalg.eigh(covariance)
            if size > 1 and (singular := values[:, 0] <= 1e-14 * values[:, -1]).any():
                return int(pairs[some[singular.argmax()]])
            root = vectors * np.sqrt(values)[:, None] @ vectors.mT
            first = choices.data_start[pairs[some]]
            choices.data[first], choices.data[_cells(first + 1, size * size)] = 1.0, root.reshape(len(some), -1)
        return -1

    def solve(self, choices: Choices, cost: Floats, tolerance: Floats) -> None:
        """Stop when the projected gradient's norm is within `tolerance`, in units of cost. See `Model`."""
        choices.cost[:] = cost
        for size, some in _by_size(choices.start):
            routes, first = _cells(choices.start[some], size), choices.data_start[some]
            root = choices.data[_cells(first + 1, size * size)].reshape(-1, size, size)
            p, length = np.maximum(np.nan_to_num(choices.probability[routes], nan=1.0), 1e-9), choices.data[first]
            p /= p.sum(axis=1, keepdims=True)
            least = cost[routes].min(axis=1, keepdims=True)
            value = _ascend(p, length, cost[routes] - least, root, tolerance[some])
            choices.probability[routes], choices.data[first], choices.expected_cost[some] = (
                p,
                length,
                least[:, 0] - value,
            )


def _ascend(p: Floats, length: Floats, cost: Floats, root: Floats, tolerance: Floats) -> Floats:
    """Update p[pair, route] and length[pair] in place, and return h. A step doubles after it is accepted."""
    value, ascent = _value_and_ascent(p, cost, root)
    for _ in range(_MAX_TRIALS):
        square = (ascent * ascent).sum(axis=1)
        active = np.flatnonzero((square > tolerance**2) & (length * square > 1e-15 * np.abs(value)))
        if not len(active):
            break
        room = (p[active] / np.maximum(-ascent[active], 1e-300)).min(axis=1)
        while (outside := length[active] >= room).any():
            length[active[outside]] *= _SHRINK
        trial = p[active] + length[active, None] * ascent[active]
        new_value, new_ascent = _value_and_ascent(trial, cost[active], root[active])
        accepted = new_value - value[active] >= _SUFFICIENT * length[active] * square[active]
        moved = active[accepted]
        p[moved], value[moved], ascent[moved] = trial[accepted], new_value[accepted], new_ascent[accepted]
        length[active] *= np.where(accepted, 1 / _SHRINK, _SHRINK)
    np.maximum(length, 1e-6, out=length)
    return value


def _value_and_ascent(p: Floats, cost: Floats, root: Floats) -> tuple[Floats, Floats]:
    """h(p), and its gradient projected on the simplex's tangent space (section 3.2)."""
    spread = p[:, :, None] * (np.eye(p.shape[1]) - p[:, None, :])
    values, vectors = np.linalg.eigh(root @ spread @ root)
    roots, turned = np.sqrt(np.maximum(values[:, 1:], 1e-300)), root @ vectors[:, :, 1:]  # the first eigenvalue is 0
    inner = turned / roots[:, None] @ turned.mT
    gradient = 0.5 * np.diagonal(inner, axis1=1, axis2=2) - np.matvec(inner, p) - cost
    return roots.sum(axis=1) - (cost * p).sum(axis=1), gradient - gradient.mean(axis=1, keepdims=True)


def _by_size(start: Ints) -> Iterator[tuple[int, Ints]]:
    sizes = np.diff(start)
    for size in np.unique(sizes).tolist():
        yield size, np.flatnonzero(sizes == size)


def _cells(first: Ints, size: int) -> Ints:
    return first[:, None] + np.arange(size)
