"""Fitting a distance cost, on counts that a known one made."""

import pytest
import yaml

import aeq_cmm

from support import cli, editing, sql

pytestmark = pytest.mark.hostless


def counts_from(folder, spread, **keys):
    """The flows of the first class, with these keys, which the file does not keep."""
    path = folder / "aeq_cmm.yml"
    original = path.read_bytes()
    with editing(folder) as (_, block):
        block.update(keys)
    flows = aeq_cmm.run(folder, spread=spread, name="truth").results().car_tot
    path.write_bytes(original)
    return flows.rename("count").reset_index().assign(**{"class": "car"})


@pytest.fixture
def light(sioux):
    """Sioux Falls with one of its lighter matrices, on routes that are not random."""
    with editing(sioux) as (config, block):
        config["routes"] = {"method": "k-shortest"}
        block |= {"matrix_name": "demand_mc", "matrix_core": "car"}
    return sioux


def classes_of(folder):
    listed = yaml.safe_load((folder / "calibrated.yml").read_text(encoding="utf-8"))["traffic_classes"]
    return {name: block for entry in listed for name, block in entry.items()}


def test_a_known_cost_and_spread_are_found_together(light, tmp_path):
    counts = counts_from(light, 0.2, fixed_cost={"distance": 0.002})  # 2 minutes a kilometre
    found = aeq_cmm.calibrate(light, counts, ["spread", "distance"], output=tmp_path)
    assert found.distance_cost == pytest.approx(2, rel=0.2)
    assert found.spread == pytest.approx(0.2, rel=0.2)
    assert found.stopped == {"spread": "converged", "distance": "converged"}
    assert "in minutes a kilometre" in found.summary()
    assert "Cost of a kilometre" in found.files[0].read_text(encoding="utf-8")
    again = aeq_cmm.run(light, found.config, name="again")
    assert aeq_cmm.load_result(light, "calibrated").links.pce.tolist() == again.results().PCE_tot.tolist()
    assert "What changed: perception › spread, " in cli("adopt", light)


def test_only_the_named_class_gets_the_cost_in_its_own_money_and_its_fare_stays_a_charge(light):
    sql(light, "ALTER TABLE links ADD COLUMN fare REAL DEFAULT 0.1")
    with editing(light) as (config, block):
        config["traffic_classes"].append({"truck": block | {"matrix_core": "trucks"}})
        block |= {"fixed_cost": "fare", "fixed_cost_multiplier": 2, "vot": 0.25}
    counts = counts_from(light, 0.1, fixed_cost={"fare": 1, "distance": 0.00025})  # 2 minutes a kilometre
    found = aeq_cmm.calibrate(light, counts, "distance", classes="car")
    car, truck = classes_of(light).values()
    assert found.distance_cost == pytest.approx(2, rel=0.2)
    assert found.spread == 0.1
    assert car["fixed_cost"] == {"fare": 2, "distance": pytest.approx(found.distance_cost * 0.25 / 1000)}
    assert (car["fixed_cost_multiplier"], car["charges"]) == (1, ["fare"])
    assert "fixed_cost" not in truck


def test_a_cost_that_no_other_beats_is_kept(light):
    with editing(light) as (_, block):
        block["fixed_cost"] = {"distance": 0.00123}
    found = aeq_cmm.calibrate(light, counts_from(light, 0.1), "distance")
    assert (found.distance_cost, found.stopped) == (None, {"distance": "no gain"})
    assert classes_of(light)["car"]["fixed_cost"] == {"distance": 0.00123}


def test_what_cannot_be_fitted_is_refused(light, tmp_path):
    counts_from(light, 0.1).to_csv(counts := tmp_path / "counts.csv", index=False)
    assert "Did you mean 'car'" in cli("calibrate", light, counts, "--fit=distance", "--class=cars", status=2)
    assert "only for a distance cost" in cli("calibrate", light, counts, "--class=car", status=2)
    with editing(light) as (_, block):
        block |= {"fixed_cost": {"distance": 0.001}, "charges": ["distance"]}
    assert "a price cannot be fitted" in cli("calibrate", light, counts, "--fit=distance", status=2)
