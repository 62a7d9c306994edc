"""Check and solve a single choice problem, given as a vector of costs and a covariance matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aeq_cmm.common.arguments import whole_number
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.limits import MAX_DRAWS, MAX_ROUTES
from aeq_cmm.engine.choice.cmm import Cmm
from aeq_cmm.engine.choice.models import MODELS, ModelOptions
from aeq_cmm.engine.choice.state import ChoiceModel, Choices, new_choices
from aeq_cmm.engine.routes.overlap import Overlap


@dataclass(frozen=True)
class Choice:
    """How travellers split between routes, and the mean of the least cost that each of them perceives."""

    probabilities: Floats
    expected_cost: float


def cmm_choice(costs: ArrayLike, covariance: ArrayLike) -> Choice:
    """Solve the Cross Moment model for routes whose perceived costs have this mean and covariance.

    Args:
        costs: The mean cost of each route.
        covariance: The covariance matrix of the routes' perceived costs. It must be positive definite.

    Returns:
        An object with `probabilities`, one for each route, and `expected_cost`, the mean of the least cost that each
        traveller perceives.

    Example:
        ```python
        choice = aeq_cmm.cmm_choice([10, 11, 12], [[2, 1, 0], [1, 2, 0], [0, 0, 2]])
        print(choice.probabilities, choice.expected_cost)
        ```
    """
    return _as_choice(solve_one(Cmm(), costs, covariance))


def probit_choice(costs: ArrayLike, covariance: ArrayLike, *, draws: int | None = None, seed: int = 0) -> Choice:
    """Solve multinomial probit: by an analytic approximation or, given `draws`, by seeded simulation.

    Args:
        costs: The mean cost of each route.
        covariance: The covariance matrix of the routes' perceived costs. It must be positive definite.
        draws: How many travellers to simulate.
        seed: Seeds those draws.

    Returns:
        The same kind of object as `cmm_choice`.

    Example:
        ```python
        print(aeq_cmm.probit_choice([10, 11], [[1, 0], [0, 1]], draws=100_000, seed=1).probabilities)
        ```
    """
    if draws is not None:
        draws = whole_number("draws", draws, 1, MAX_DRAWS)
    model = MODELS["mnp-sue"](ModelOptions(draws=draws, seed=whole_number("seed", seed, 0)))
    return _as_choice(solve_one(model, costs, covariance))


def solve_one(model: ChoiceModel, costs: ArrayLike, covariance: ArrayLike) -> Choices:
    """Check and solve one choice problem, and return its state."""
    cost = _finite_array("The costs", costs)
    if cost.ndim != 1 or not cost.size:
        raise InputError(f"The costs must be a list with one number for each route, not of shape {cost.shape}.")
    if len(cost) > MAX_ROUTES:
        raise InputError(f"There are {len(cost)} costs, and the limit is {MAX_ROUTES} routes.")
    matrix = checked_covariance("The covariance", covariance)
    size = len(cost)
    if len(matrix) != size:
        raise InputError(f"There are {size} costs, but the covariance is {len(matrix)} by {len(matrix)}.")
    start = np.array([0, size])
    pair = np.zeros(1, np.int64)
    choices = new_choices(model, start, pair)
    overlap = Overlap(start, start * size, matrix.ravel(), np.zeros(size), np.ones(size), 0.0)
    if model.prepare(choices, pair, overlap) >= 0:
        raise InputError("The covariance is not positive definite. Give each route some variance of its own.")
    model.solve(choices, cost, np.full(1, 1e-14))
    return choices


def checked_covariance(subject: str, covariance: ArrayLike) -> Floats:
    """Return the covariance as a symmetric matrix, checking that every difference between routes has some variance."""
    matrix = _finite_array(subject, covariance)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{subject} must be a square matrix, not of shape {matrix.shape}.")
    scale = np.abs(matrix).max()
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max() > 1e-9 * scale:
        row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise InputError(
            f"{subject} is not symmetric: row {row + 1}, column {column + 1} holds {matrix[row, column]:g}, "
            f"but row {column + 1}, column {row + 1} holds {matrix[column, row]:g}."
        )
    matrix = (matrix + matrix.T) / 2
    differences = matrix[1:, 1:] - matrix[1:, :1] - matrix[:1, 1:] + matrix[0, 0]
    least_eigenvalue = np.linalg.eigvalsh(matrix)[0]
    if least_eigenvalue < -1e-12 * scale or (differences.size and np.linalg.eigvalsh(differences)[0] <= 1e-15 * scale):
        raise InputError(
            f"{subject} is not positive definite (its least eigenvalue is {least_eigenvalue:.3g}). "
            "Raise its diagonal, so that each route has some variance of its own."
        )
    return matrix


def _finite_array(subject: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{subject} must hold numbers only, in rows of equal length.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{subject} must be finite, with no NaN.")
    return array


def _as_choice(choices: Choices) -> Choice:
    return Choice(choices.probability.copy(), float(choices.expected_cost[0]))
