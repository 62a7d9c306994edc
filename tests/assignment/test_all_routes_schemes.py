"""Schemes over all routes: they start from the saved base, meet its travellers, and know their own errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import gamma

import aeq_cmm
from aeq_cmm.assignment.schemes import solve_scheme
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solve import solve
from aeq_cmm.config.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.inputs.inputs import bpr_inputs
from aeq_cmm.study.gains import gain_deviations

from support import add_scenario, editing

pytestmark = pytest.mark.hostless

VARIANCE = 0.5
ALL = {"algorithm": "mnp-sue", "method": "all"}


def inputs_of(rows, trips, b=0.0, **routes):
    """One-way links as (a_node, b_node, time), and trips by pair of zones."""
    links = pd.DataFrame(rows, columns=["a_node", "b_node", "free_flow_time"])
    links = links.assign(link_id=links.index + 1, b=b, power=4.0, capacity=100.0)
    zones = np.arange(1, np.max(list(trips)) + 1)
    demand = np.zeros((len(zones), len(zones)))
    for (origin, destination), count in trips.items():
        demand[origin - 1, destination - 1] = count
    stated = {"routes": RouteSettings(method="all", **routes), "perception": PerceptionSettings(variance=VARIANCE)}
    return bpr_inputs(links, zones, demand, blocked=True, **stated)


def both(base, scheme, **settings):
    settings = Settings("mnp-sue", cores=1, **settings)
    return solve_scheme(scheme, settings, solve(base, settings))


def expected_cost(solution, origin=1, destination=2):
    return solution.skims(0).blended.core("expected_cost")[origin - 1, destination - 1]


def perceived(time, delay=0.0):
    return gamma(time / VARIANCE, loc=delay, scale=VARIANCE)


def first_wins(one, other):
    return quad(lambda u: one.cdf(other.ppf(u)), 0, 1)[0]


def mean_least(one, other):
    return quad(lambda cost: one.sf(cost) * other.sf(cost), 0, 60, points=[2, 5, 10])[0]


def test_a_congested_benefit_equals_the_exact_integral_within_its_own_error():
    def exact(times):
        def costs(flow):
            return [
                perceived(time, 0.15 * time * (f / 100) ** 4) for time, f in zip(times, (flow, 220 - flow), strict=True)
            ]

        return 220 * mean_least(*costs(brentq(lambda flow: flow - 220 * first_wins(*costs(flow)), 0, 220, xtol=1e-6)))

    times = [(4.0, 5.0), (4.0, 4.6)]
    matched = both(*(inputs_of([(1, 2, time) for time in pair], {(1, 2): 220}, b=0.15) for pair in times))
    benefit = 220 * (expected_cost(matched.base) - expected_cost(matched.scheme))
    error = np.linalg.norm(gain_deviations(matched)["car"]["benefit"])
    assert 0 < error < 0.02 * benefit
    assert benefit == pytest.approx(exact(times[0]) - exact(times[1]), abs=3 * error + 0.01 * benefit)


CHAIN = [(1, 5, 2.0), (5, 6, 1.5), (6, 2, 2.5), (1, 2, 6.2)]


def test_a_road_that_cuts_a_chain_draws_no_new_errors_for_those_who_do_not_use_it():
    base = inputs_of([*CHAIN, (3, 2, 9.0)], {(1, 2): 100, (3, 2): 50})
    scheme = inputs_of([*CHAIN, (3, 2, 9.0), (3, 6, 6.0)], {(1, 2): 100, (3, 2): 50})
    matched = both(base, scheme)
    assert matched.scheme.total_flow[0] == pytest.approx(matched.base.total_flow[0], rel=1e-9)
    assert expected_cost(matched.scheme) == pytest.approx(expected_cost(matched.base), rel=1e-6)
    # The piece of the chain that the new road leads onto has its own share of the variance, and no more.
    assert matched.scheme.total_flow[-1] / 50 == pytest.approx(first_wins(perceived(8.5), perceived(9.0)), abs=0.02)
    assert expected_cost(matched.scheme, 3) == pytest.approx(mean_least(perceived(8.5), perceived(9.0)), rel=0.01)


def test_a_closure_that_joins_two_chains_draws_no_new_errors_on_them():
    rows = [*CHAIN, (3, 2, 9.0), (3, 6, 6.0)]
    matched = both(*(inputs_of(links, {(1, 2): 100, (3, 2): 50}) for links in (rows, rows[:-1])))
    assert matched.scheme.total_flow[0] == pytest.approx(matched.base.total_flow[0], rel=1e-9)
    assert expected_cost(matched.scheme) == pytest.approx(expected_cost(matched.base), rel=1e-6)


def test_a_large_change_ends_where_a_run_of_its_own_does():
    base = inputs_of([*CHAIN, (3, 2, 9.0), (3, 6, 6.0)], {(1, 2): 150, (3, 2): 1}, b=0.15)
    scheme = inputs_of([*CHAIN, (3, 2, 9.0), (3, 6, 6.0), (1, 6, 3.0)], {(1, 2): 250, (3, 2): 200}, b=0.15)
    from_base = both(base, scheme).scheme
    assert from_base.converged
    assert_allclose(from_base.total_flow, solve(scheme, Settings("mnp-sue")).total_flow, atol=2.5)


def test_the_errors_of_one_run_match_the_scatter_over_seeds():
    rows = [*CHAIN, (3, 2, 9.0), (3, 6, 6.0)]
    gains, errors = [], []
    for seed in range(24):
        matched = both(
            *(
                inputs_of(links, {(1, 2): 180, (3, 2): 120}, 0.15, seed=seed, precision=0.02)
                for links in (rows, [*rows, (1, 6, 4.0)])
            )
        )
        parts = gain_deviations(matched)["car"]
        before, after = (
            [180 * expected_cost(side) + 120 * expected_cost(side, 3), side.total_flow @ side.time]
            for side in matched[:2]
        )
        gains.append(np.subtract(before, after))
        errors.append([np.linalg.norm(parts[part]) for part in ("benefit", "time")])
    ratio = np.sqrt(np.mean(np.square(errors), axis=0)) / np.std(gains, axis=0, ddof=1)
    assert ((ratio > 0.65) & (ratio < 1.55)).all()


def test_the_precision_that_is_named_draws_four_times_as_many():
    inputs = inputs_of(CHAIN, {(1, 2): 100})
    record = solve(inputs, Settings("mnp-sue")).describe()
    finer = solve(inputs_of(CHAIN, {(1, 2): 100}, precision=record.halving_precision), Settings("mnp-sue")).describe()
    assert finer.draws / record.draws == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("sensitivity", [0.0, 0.05])
def test_every_scheme_has_the_saved_base_as_its_before_and_an_identical_one_gives_zero(sioux, sensitivity):
    add_scenario(sioux, "same", "UPDATE links SET name = 'Renamed', link_id = link_id + 500 * (link_id = 25)")
    add_scenario(sioux, "wider", "UPDATE links SET capacity_ab = 1.5 * capacity_ab WHERE link_id = 29")
    add_scenario(sioux, "closed", "DELETE FROM links WHERE link_id = 16")
    same, wider, closed = aeq_cmm.run_scenarios(
        sioux, ["root", "same", "wider", "closed"], sensitivity=sensitivity, **ALL
    )
    saved = aeq_cmm.load_result(sioux, "base").links.set_index(["a_node", "b_node"]).flow.sort_index()
    for comparison in (same, wider, closed):
        assert comparison.links.set_index(["a_node", "b_node"]).flow_a.sort_index().equals(saved)
        assert not any("matched" in note or "noise" in note for note in comparison.notes)
    assert_allclose([same.benefit, same.links.flow_difference.abs().max()], 0, atol=1e-4)
    assert same.benefit_error < 1e-8 * same.totals.a.vehicle_time
    assert 0 < wider.benefit_error < 0.05 * wider.benefit
    assert "95% interval" in wider.summary()
    assert 0 < wider.figures.difference.filter(like="benefit_time_error").item() < abs(wider.parts.time.sum())

    reopened = aeq_cmm.compare(sioux, "wider:base", "root:base")
    assert (reopened.benefit, reopened.benefit_error) == pytest.approx((-wider.benefit, wider.benefit_error))
    if not sensitivity:
        assert wider.parts.time.sum() == pytest.approx(-wider.totals.difference.vehicle_time)
        assert aeq_cmm.compare(sioux, "wider:base", "closed:base").benefit == pytest.approx(
            closed.benefit - wider.benefit
        )


def test_a_study_has_errors_without_repeats_and_names_a_finer_precision_for_a_large_one(sioux):
    with editing(sioux) as (config, _):
        config["routes"] |= {"method": "all", "precision": 0.1}
        config["assignment"]["algorithm"] = "mnp-sue"
    (sioux / "small.yml").write_text(
        "periods: {am: {hours_a_year: 500}}\nschemes:\n  tiny:\n  - {links: [1], multiply: {free_flow_time: 1.002}}\n"
        "  wider:\n  - {links: [29], multiply: {capacity: 1.5}}\n"
    )
    study = aeq_cmm.run_study(sioux, "small.yml")
    cases, schemes = study.cases.set_index("scheme"), study.schemes.set_index("scheme")
    assert (schemes[["annual_benefit_error", "annual_benefit_time_error", "annual_benefit_choice_error"]] > 0).all(
        axis=None
    )
    assert_allclose(
        (schemes.annual_benefit_error / schemes.annual_benefit)[cases.index], cases.benefit_error / cases.benefit
    )
    assert any("'precision: 0.0" in note for note in study.notes["tiny"])
    assert (cases.benefit_time_error > 0).all()
    assert "±" in study.summary()


def test_a_sensitivity_is_near_the_difference_of_two_schemes():
    def with_capacity(factor):
        inputs = inputs_of([(1, 2, 4.0), (1, 2, 5.0)], {(1, 2): 260}, b=0.15, precision=0.003)
        return replace(inputs, delay=inputs.delay._replace(capacity=inputs.delay.capacity * [factor, 1]))

    wider, narrower = (both(with_capacity(1), with_capacity(factor), rgap=1e-9) for factor in (1.05, 0.95))
    difference = wider.scheme.total_flow @ wider.scheme.time - narrower.scheme.total_flow @ narrower.scheme.time
    assert wider.base.sensitivities().capacity[0] == pytest.approx(difference / 10, rel=0.1)
