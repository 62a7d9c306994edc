"""One pair's choice probabilities and their derivatives, against closed forms and general solvers."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

from aeq_cmm import InputError, cmm_choice, probit_choice
from aeq_cmm.engine.choice.models import MODELS, ModelOptions
from aeq_cmm.engine.choice.single import solve_one

from oracles import cmm_probabilities

pytestmark = pytest.mark.hostless

CASES = json.loads((Path(__file__).parents[1] / "data" / "choice_cases.json").read_text(encoding="utf-8"))
every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])


def problem(seed, size):
    random = np.random.default_rng(seed)
    factor = random.standard_normal((size, 2 * size)) / np.sqrt(size)
    return random.uniform(0, 3, size), factor @ factor.T


@every_case
def test_cmm_equals_the_semidefinite_programme(case):
    choice = cmm_choice(case["costs"], case["covariance"])
    assert_allclose(choice.probabilities, case["cmm_probabilities"], atol=1e-5, rtol=0)
    assert choice.expected_cost == pytest.approx(case["cmm_expected_cost"], rel=1e-5, abs=1e-5)


@every_case
def test_simulated_probit_is_within_its_sampling_error(case):
    exact, draws = np.array(case["probit_probabilities"]), 400_000
    found = probit_choice(case["costs"], case["covariance"], draws=draws).probabilities
    assert (np.abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / draws) + 5e-5).all()


@every_case
def test_analytic_probit_is_within_its_stated_error(case):
    found = probit_choice(case["costs"], case["covariance"]).probabilities
    assert_allclose(found, case["probit_probabilities"], atol=0.0041, rtol=0)


@given(st.floats(-30, 30), st.floats(0.1, 5), st.floats(0.1, 5), st.floats(-0.95, 0.95))
def test_two_routes_have_the_closed_forms(lead, one, other, correlation):
    covariance = [[one**2, correlation * one * other], [correlation * one * other, other**2]]
    sigma = np.sqrt(one**2 + other**2 - 2 * correlation * one * other)
    cmm, probit = cmm_choice([0, lead], covariance), probit_choice([0, lead], covariance)
    z = lead / sigma
    assert cmm.probabilities[0] == pytest.approx((1 + z / np.hypot(z, 1)) / 2, abs=1e-10)
    assert cmm.expected_cost == pytest.approx((lead - np.hypot(lead, sigma)) / 2, abs=1e-9)
    assert probit.probabilities[0] == pytest.approx(norm.cdf(z), abs=1e-10)
    assert probit.expected_cost == pytest.approx(lead * norm.cdf(-z) - sigma * norm.pdf(z), abs=1e-9)


@given(st.integers(0, 10_000), st.integers(2, 12))
def test_cmm_equals_a_general_optimiser(seed, size):
    assert_allclose(cmm_choice(*problem(seed, size)).probabilities, cmm_probabilities(*problem(seed, size)), atol=1e-6)


@every_case
def test_the_papers_algorithm_1_finds_the_same_probabilities(case):
    model = MODELS["cmm-sue"](ModelOptions(as_in_paper=True))
    choices = solve_one(model, case["costs"], case["covariance"])
    for _ in range(300):
        model.solve(choices, np.array(case["costs"], float), np.array([1e-6]))
    error = np.abs(choices.probability - case["cmm_probabilities"]).max()
    assert error < 1e-4 or model.count_unconverged(choices)


@pytest.mark.parametrize(("algorithm", "error"), [("cmm-sue", 1e-7), ("mnl-sue", 1e-7), ("mnp-sue", 2e-3)])
@pytest.mark.parametrize("size", [2, 3, 7])
def test_derivatives_equal_finite_differences(algorithm, error, size):
    """Probit's is itself an approximation: it is made symmetric, and ignores how merged rivals' variances move."""
    (costs, covariance), model, step = problem(size, size), MODELS[algorithm](ModelOptions()), 1e-5
    centre = solve_one(model, costs, covariance)
    sides = [[solve_one(model, costs + way * move, covariance) for way in (1, -1)] for move in step * np.eye(size)]
    jacobian = np.array([up.probability - down.probability for up, down in sides]) / (2 * step)
    assert_allclose(centre.slope, ((jacobian + jacobian.T) / 2)[np.tril_indices(size, -1)], atol=error)
    gradient = np.array([up.expected_cost[0] - down.expected_cost[0] for up, down in sides]) / (2 * step)
    assert_allclose(gradient, centre.probability, atol=10 * error)


def test_a_route_dearer_by_a_million_deviations_keeps_its_tail():
    found = cmm_choice([0, 1e6, 2e6], np.eye(3) / 2).probabilities
    assert found.sum() == pytest.approx(1)
    assert found[1] == pytest.approx(1 / 4e12, rel=0.2)
    assert list(probit_choice([0, 1e6], np.eye(2)).probabilities) == [1, 0]


def test_probit_counts_near_copies_of_a_rival_once():
    covariance = np.diag([5.0] + [1e-6] * 6)
    covariance[1:, 1:] += 5
    assert probit_choice([1] + [0] * 6, covariance).probabilities[0] == pytest.approx(norm.cdf(-(0.1**0.5)), abs=0.006)


def test_a_seed_fixes_the_simulation():
    first, again, other = (probit_choice(*problem(1, 4), draws=1000, seed=seed).probabilities for seed in (1, 1, 2))
    assert list(first) == list(again) != list(other)


@pytest.mark.parametrize("choose", [cmm_choice, probit_choice])
def test_one_route_takes_all(choose):
    choice = choose([3.0], [[2.0]])
    assert (list(choice.probabilities), choice.expected_cost) == ([1], 3)


@pytest.mark.parametrize(
    ("costs", "covariance", "message"),
    [
        ([1, np.nan], np.eye(2), "finite"),
        ([], np.eye(1), "one number for each route"),
        ([1, 2, 3], np.eye(2), "3 costs"),
        ([1, 2], [[1, 0.5], [0.1, 1]], "not symmetric"),
        ([1, 2], [[1, 2], [2, 1]], "not positive definite"),
        ([1, 2], [[1, 1], [1, 1]], "not positive definite"),
        ([1, 2], [[1, 0], [0]], "rows of equal length"),
    ],
)
def test_bad_problems_are_refused(costs, covariance, message):
    with pytest.raises(InputError, match=message):
        cmm_choice(costs, covariance)
