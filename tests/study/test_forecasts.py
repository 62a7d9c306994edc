"""Demand with an elasticity, which pivots on the first year's base."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import aeq_cmm
from aeq_cmm.engine.blocks.demand import DemandCurve

from support import cli, corridor, editing, saved, write_study

FORECAST = """
    years: {2026: [], 2041: [{multiply_trips: 1.5}]}
    schemes:
      wider: [{links: 2, multiply: {capacity: 2}}]
      nothing: []
    """


def minutes(flow, capacity):
    return 2 + 10 * (1 + 0.15 * (flow / capacity) ** 4)


def elastic_cars(forecast, capacity, trucks=0.0):
    """The cars of the one road, which had 2,600 in 2026. The trucks have grown as the forecast has."""
    pivot = minutes(2600 + trucks / (forecast / 2600), 2000)
    return brentq(lambda cars: cars - forecast * (minutes(cars + trucks, capacity) / pivot) ** -0.4, 1, 1e5)


@pytest.mark.parametrize("model", ["", "algorithm: mnp-sue\n    method: all\n    "], ids=["route sets", "all"])
def test_a_later_base_is_suppressed_and_a_scheme_releases_trips(tmp_path, model):
    folder = corridor(tmp_path, 2600)
    write_study(folder, f"{FORECAST}{model}elasticity: -0.4\n    cross_check: [psl-sue, bfw]\n")
    study = aeq_cmm.run_study(folder)
    expected = {
        "base_2026": 2600,
        "wider_2026": elastic_cars(2600, 4000),
        "base_2041": elastic_cars(3900, 2000),
        "wider_2041": elastic_cars(3900, 4000),
        "nothing_2041": elastic_cars(3900, 2000),
    }
    assert {name: saved(folder, f"study_{name}").car_ab[2] for name in expected} == pytest.approx(expected, rel=2e-3)

    before, after = expected["base_2041"], expected["wider_2041"]
    benefit = (before + after) / 2 * (minutes(before, 2000) - minutes(after, 4000))
    case = study.cases.set_index(["scheme", "year"]).loc["wider", 2041]
    by_model = case[["benefit_time", "benefit_without_choice_by_psl-sue", "benefit_without_choice_by_bfw"]]
    assert by_model.tolist() == pytest.approx([benefit] * 3, rel=5e-3)
    assert study.cases.query("scheme == 'nothing'").benefit.abs().max() < 1e-3 * benefit
    assert "an elasticity of -0.40 to the whole cost" in study.summary()
    assert "of the forecast's 3,900 trips in the mean period, which is an elasticity of -0.40" in study.summary()


@pytest.mark.hostless
def test_a_class_with_no_elasticity_keeps_its_trips_and_a_new_first_year_moves_the_forecast(tmp_path):
    folder = corridor(tmp_path, 2600)
    (folder / "trucks.csv").write_text("origin,destination,trips\n1,2,200\n")
    with editing(folder) as (config, _):
        config["traffic_classes"].append({"truck": {"matrix_path": "trucks.csv", "network_mode": "c"}})
    text = f"{FORECAST}elasticity: {{Car: -0.4, truck: 0}}\n    repeats: 2\n"
    write_study(folder, text)
    aeq_cmm.run_study(folder)
    flows = saved(folder, "study_base_2041").loc[2]
    assert [flows.car_ab, flows.truck_ab] == pytest.approx([elastic_cars(3900, 2000, trucks=300), 300], rel=1e-5)
    write_study(folder, text.replace("2026: []", "2026: [{multiply_trips: 1.5}]"))
    aeq_cmm.run_study(folder)
    assert saved(folder, "study_base_2041").car_ab[2] == pytest.approx(3900, rel=1e-5)


@pytest.mark.hostless
def test_a_sensitivity_says_what_elasticity_it_has_and_that_a_base_keeps_its_trips(tmp_path):
    folder = corridor(tmp_path, 2600)
    write_study(folder, f"{FORECAST}sensitivity: 0.02\n")
    summary = aeq_cmm.run_study(folder).summary()
    assert f"an elasticity of {-0.02 * 0.1 * minutes(2600, 2000) / np.log(1.1):.2f} to the whole cost" in summary
    assert "The base of each year keeps all its trips" in summary


@pytest.mark.hostless
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("elasticity: 0.3", "write -0.3"),
        ("elasticity: {van: -0.3}", "line 5: no assignment file has the class 'van'"),
        ("elasticity: -0.3\n    sensitivity: 0.1", "has both 'sensitivity' and 'elasticity'"),
    ],
)
def test_a_faulty_elasticity_is_refused(five, keys, message):
    write_study(five, f"{FORECAST}{keys}\n")
    assert message in cli("study", five, "--dry-run", status=2)


@pytest.mark.hostless
@pytest.mark.parametrize(("strength", "scale"), [(0.05, 0.0), (0.3, 20.0), (1.0, 20.0)])
@pytest.mark.parametrize("rise", [-19.5, -5.0, 30.0])
def test_a_demand_curves_integral_and_slope_are_those_of_its_trips(strength, scale, rise):
    curve = DemandCurve(np.array([100.0]), strength, np.array([scale]))

    def trips(at):
        return curve.trips(np.array([at]))

    area = quad(lambda at: trips(at)[0], 0, rise, points=[-18] if rise < -18 else None)[0]
    assert curve.lost_surplus(np.array([rise])) == pytest.approx([area])
    if rise > -18:  # where the curve of a constant elasticity turns flat
        assert curve.slope(trips(rise)) == pytest.approx(np.log(trips(rise - 1e-4) / trips(rise + 1e-4)) / 2e-4)
