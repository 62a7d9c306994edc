"""Matched bases, the parts of a benefit, its error and its cross-checks."""

import numpy as np
import openmatrix
import pandas as pd
import pytest
from scipy.stats import t as student

import aeq_cmm

from building import BESIDE_2
from support import add_scenario, ask, cli, editing, saved, sql, tables

WIDEN = "UPDATE links SET capacity_ab = capacity_ab * 1.05 WHERE link_id = 29"
CLOSE = "DELETE FROM links WHERE link_id = 40"
TWO_LINK_SCHEME = "UPDATE links SET free_flow_time = 1 WHERE link_id = 2"


def study(folder, **options):
    [comparison] = aeq_cmm.run_scenarios(folder, ["root", "scheme"], overwrite=True, **options)
    return comparison


def routes_of(result):
    return {tuple(links) for links in result.routes().links}


def with_tolls(folder, **keys):
    sql(folder, "ALTER TABLE links ADD COLUMN cordon REAL DEFAULT 0")
    with editing(folder) as (_, car):
        car.update(keys)


@pytest.mark.parametrize("method", ["sampled", "k-shortest"])
def test_the_matched_base_is_a_plain_run_on_the_routes_of_both(sioux, method):
    add_scenario(sioux, "scheme", CLOSE)
    comparison = study(sioux, method=method)
    base, scheme = routes_of(comparison.a), routes_of(comparison.b)
    assert {route for route in base if 40 not in route} < scheme
    both = pd.concat([comparison.a.routes(), comparison.b.routes()])[["origin", "destination", "links"]]
    both[~both.links.map(tuple).duplicated()].to_parquet(sioux / "both.parquet")
    with editing(sioux) as (config, _):
        config["routes"] = {"supplied": "both.parquet", "grow": False}
    ask(sioux, rgap=1e-9)
    aeq_cmm.run(sioux, name="pooled")

    plain, pooled = saved(sioux).car_ab, saved(sioux, "pooled").car_ab
    assert comparison.links.set_index("link_id").flow_a.to_numpy() == pytest.approx(pooled.to_numpy(), rel=1e-4)
    assert f"flows are {(pooled - plain).abs().sum() / plain.sum():.2%} from the saved" in comparison.summary()
    assert comparison.a.links.flow.tolist() == plain.tolist()


def test_compare_gives_the_same_later_and_the_opposite_when_swapped(sioux):
    add_scenario(sioux, "scheme", CLOSE)
    add_scenario(sioux, "wider", WIDEN)
    closed, wider = aeq_cmm.run_scenarios(sioux, ["root", "scheme", "wider"])
    assert aeq_cmm.compare(sioux, "base", "scheme:base").summary() == closed.summary()
    swapped = aeq_cmm.compare(sioux, "scheme:base", "base")
    assert [swapped.benefit, *swapped.totals.difference] == pytest.approx([-closed.benefit, *-closed.totals.difference])
    assert aeq_cmm.compare(sioux, "wider:base", "scheme:base").benefit == pytest.approx(closed.benefit - wider.benefit)


def test_a_matched_base_serves_only_its_own_base_and_goes_with_its_scheme(sioux):
    add_scenario(sioux, "scheme", CLOSE)
    study(sioux, repeats=2)
    assert tables(sioux / "scenarios/scheme") >= {"base", "base_matched_base", "base_repeats"}
    aeq_cmm.run(sioux, seed=5, overwrite=True)
    comparison = aeq_cmm.compare(sioux, "base", "scheme:base")
    assert comparison.links.set_index("link_id").flow_a.tolist() == saved(sioux).car_ab.tolist()
    assert (comparison.benefit_error, "different routes" in comparison.summary()) == (None, True)
    aeq_cmm.run(sioux, scenario="scheme", overwrite=True)
    assert not tables(sioux / "scenarios/scheme") & {"base_matched_base", "base_repeats"}


@pytest.mark.parametrize("order", [["root", "scheme"], ["scheme", "root"]])
def test_pairs_with_trips_on_one_side_alone_bring_no_benefit_on_an_empty_network(sioux, order):
    sql(sioux, "UPDATE links SET b = 0")
    add_scenario(sioux, "scheme")
    with openmatrix.open_file(sioux / "scenarios/scheme/matrices/demand.omx", "a") as file:
        file["matrix"][:, 9] = 0.0
    [comparison] = aeq_cmm.run_scenarios(sioux, order)
    assert comparison.benefit == pytest.approx(0, abs=1e-7 * comparison.a.totals["vehicle_time"])
    assert 10 not in set(aeq_cmm.load_result(sioux, "scheme:base").routes().destination)
    assert comparison.differences.field.tolist() == ["trips of car"]


def test_the_parts_of_a_benefit_are_the_changes_in_totals(sioux):
    with_tolls(sioux, fixed_cost={"Cordon": 1, "distance": 0.0002}, charges="cordon", vot=0.25)
    with editing(sioux) as (config, car):
        config["traffic_classes"].append({"van": car | {"vot": 0.5, "fixed_cost_multiplier": 2}})
    add_scenario(sioux, "scheme", "UPDATE links SET cordon = 3 WHERE link_id = 29")
    comparison = study(sioux)
    before, after = (saved(sioux / "scenarios/scheme", name) for name in ("base_matched_base", "base"))
    metres = np.ravel(sql(sioux, "SELECT distance FROM links ORDER BY link_id"))
    for name, rate in (("car", 1 / 0.25), ("van", 2 / 0.5)):
        old, new = before[f"{name}_ab"], after[f"{name}_ab"]
        time = old @ before.Congested_Time_AB - new @ after.Congested_Time_AB
        expected = [time, rate * 0.0002 * (old - new) @ metres, -rate * 3 * new[29]]
        parts = comparison.parts.loc[name]
        assert parts[["time", "operating_cost", "charges"]].tolist() == pytest.approx(expected)
        assert parts.choice == pytest.approx(parts.benefit - sum(expected))
    assert comparison.figures.difference.toll_revenue == pytest.approx(3 * after.car_ab[29] + 6 * after.van_ab[29])
    assert comparison.differences.to_numpy().tolist() == [[29, 1, "cordon", 0, 3]]
    assert "Benefit of van: " in comparison.summary()


@pytest.mark.parametrize("algorithm", ["cmm-sue", "bfw"])
def test_several_terms_cost_what_their_sum_does(five, algorithm):
    with_tolls(five, fixed_cost="summed", vot=2)
    sql(five, "ALTER TABLE links ADD COLUMN summed REAL")
    sql(five, "UPDATE links SET cordon = link_id % 2, summed = 3 * (link_id % 2) + 0.001 * distance")
    ask(five, algorithm=algorithm, cores=1, rgap=1e-5, max_iter=2000)
    aeq_cmm.run(five, name="one")
    with editing(five) as (_, car):
        car |= {"fixed_cost": {"cordon": 3, "distance": 0.001}, "charges": ["cordon"]}
    aeq_cmm.run(five, name="two")
    flow = saved(five, "two").car_ab
    assert flow.tolist() == pytest.approx(saved(five, "one").car_ab.tolist())
    assert aeq_cmm.load_result(five, "two").figures["toll_revenue"] == pytest.approx(3 * flow[[1, 3, 5]].sum())
    sql(five, "UPDATE links SET cordon = 9 WHERE link_id = 2")
    assert "out of date" in aeq_cmm.load_result(five, "two").summary()


@pytest.mark.hostless
@pytest.mark.parametrize(
    ("keys", "has_revenue"),
    [
        ({"fixed_cost": "cordon", "vot": 2}, True),
        ({"fixed_cost": "cordon", "vot": 2, "charges": []}, False),
        ({"fixed_cost": "cordon"}, False),
        ({"fixed_cost": "distance", "vot": 2000}, False),
        ({"fixed_cost": "distance", "vot": 2000, "charges": "distance"}, True),
        ({"fixed_cost": {"cordon": 1, "distance": 1e-3}, "vot": 2}, False),
    ],
    ids=str,
)
def test_only_charges_are_revenue(five, keys, has_revenue):
    with_tolls(five, **keys)
    aeq_cmm.run(five)
    assert ("toll_revenue" in aeq_cmm.load_result(five, "base").figures) == has_revenue


@pytest.mark.hostless
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fixed_cost": "cordon", "charges": "cordn"}, "'cordn' in its charges, but not in its fixed_cost. Did you"),
        ({"fixed_cost": {"cordon": 1, "distnce": 1}}, "no field 'distnce'"),
        ({"fixed_cost": {"cordon": -1, "distance": 1}}, "at least 0"),
        ({"fixed_cost": {"cordon": 1, "Cordon": 2}}, "names a field twice"),
        ({"fixed_cost": ["cordon", "distance"]}, "as in {toll: 1"),
    ],
    ids=str,
)
def test_faulty_costs_are_refused(five, keys, message):
    with_tolls(five, **keys)
    assert message in cli("run", five, status=2)


def with_penalties(five, base, scheme):
    """Every trip makes one of the two turns that have a penalty."""
    with editing(five) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    add_scenario(five, "scheme")
    for home, penalty in ((five, base), (five / "scenarios/scheme", scheme)):
        (home / "turns.csv").write_text(f"from_link,to_link,penalty\n1,2,{penalty}\n5,2,{penalty}\n3,4,{penalty}\n")


def test_time_at_junctions_counts_in_the_totals_and_has_its_own_line(five):
    with_penalties(five, 1.0, 0.4)
    ask(five, rgap=1e-9)
    with editing(five) as (config, _):
        config["perception"] = {"variance_field": "variance"}
    comparison = study(five, cross_check=True)
    change = comparison.figures.difference
    hours = [change[name] for name in ("vehicle_hours", "delay_hours", "junction_hours", "benefit_time_hours")]
    assert [*hours, change.trip_minutes] == pytest.approx([-1, -1, -1, 1, -0.6])
    assert "link 1 AB turn into link 2 AB for car from 1 to 0.4" in comparison.summary()
    if BESIDE_2:
        assert comparison.cross_checks.loc["bfw"].tolist() == pytest.approx([60, -60, True, 60], rel=1e-3)
    else:
        assert "There is no cross-check by bfw" in comparison.summary()


@pytest.mark.hostless
def test_repeats_give_the_mean_and_standard_error_of_single_seeds(sioux):
    add_scenario(sioux, "scheme", WIDEN)
    single = [study(sioux, seed=seed) for seed in (3, 4, 5)]
    assert (single[0].benefit_error, "was not measured" in single[0].summary()) == (None, True)
    output = cli("scenarios", sioux, "root", "scheme", "--seed", 3, "--repeats", 3, "--overwrite")
    repeated = aeq_cmm.compare(sioux, "base", "scheme:base")
    benefits = np.array([comparison.benefit for comparison in single])
    error = benefits.std(ddof=1) / np.sqrt(3)
    assert (repeated.benefit, repeated.benefit_error) == pytest.approx((benefits.mean(), error))
    assert repeated.zones.benefit.tolist() == pytest.approx((sum(one.zones.benefit for one in single) / 3).tolist())
    assert repeated.parts.time.car == pytest.approx(np.mean([one.parts.time.car for one in single]))
    assert repeated.links.flow_b.tolist() == single[0].links.flow_b.tolist()
    hours = np.array([one.parts.time.car for one in single]) / 60
    low, high = student.interval(0.95, 2, hours.mean(), hours.std(ddof=1) / np.sqrt(3))
    assert f"95% interval is {low:+.4g} to {high:+.4g} hours" in output
    assert "'repeats' must be a whole number" in cli("scenarios", sioux, "root", "scheme", "--repeats", 0, status=2)


@pytest.mark.parametrize("sensitivity", [0, 0.5])
def test_cross_checks_equal_studies_under_those_algorithms(template, tmp_path, sensitivity):
    folder = template("two-link", tmp_path / "two")
    add_scenario(folder, "scheme", TWO_LINK_SCHEME)
    own = study(folder, cross_check=True, sensitivity=sensitivity)
    checks = own.cross_checks
    probit = study(folder, algorithm="mnp-sue", sensitivity=sensitivity)
    expected = [probit.benefit, probit.totals.difference.vehicle_time, True, probit.parts.time.car]
    assert checks.loc["mnp-sue"].tolist() == pytest.approx(expected, rel=1e-4)
    # The links take 1 + f and t (1 + f / 2). One trip takes 2 where t = 2, and T take 1 + T / 3 where t = 1.
    trips = own.links.flow_b.sum()
    benefit = (1 + trips) / 2 * (1 - trips / 3)
    expected = [benefit, trips * (1 + trips / 3) - 2, True, benefit]
    assert checks.loc["bfw"].tolist() == pytest.approx(expected, abs=3e-3)  # 1.7 oversteps


@pytest.mark.hostless
def test_differences_name_each_link_and_field(sioux):
    edits = [
        CLOSE,
        "UPDATE links SET modes = 'w' WHERE link_id = 5",
        "UPDATE links SET b = 1, capacity_ab = 99 WHERE link_id = 7",
    ]
    add_scenario(sioux, "scheme", *edits)
    [(capacity,)] = sql(sioux, "SELECT capacity_ab FROM links WHERE link_id = 7")
    output = cli("scenarios", sioux, "root", "scheme", "--method", "k-shortest")
    table = pd.read_csv(sioux / "reports/scheme_base_against_base_differences.csv").fillna(-1)
    rows = [[5, 1, "closed", 1, 0], [7, 1, "b", 0.15, 1], [7, 1, "capacity", capacity, 99], [40, 1, "removed", 1, -1]]
    assert table.to_numpy().tolist() == rows
    assert "4 differences in the inputs: link 5 AB closed, link 7 AB b from 0.15 to 1," in output
    assert "was cloned" not in output


@pytest.mark.parametrize("edited_last", ["root", "scheme"])
def test_a_base_that_was_edited_after_the_cloning_is_noted(five, edited_last):
    add_scenario(five, "scheme")
    for name in sorted(["root", "scheme"], key=edited_last.__eq__):
        link = 1 if name == "root" else 2
        sql(five if name == "root" else five / "scenarios/scheme", f"UPDATE links SET b = b + 1 WHERE link_id = {link}")
    assert "The links of 'root' were edited after 'scheme' was cloned" in study(five).summary()


@pytest.mark.hostless
@pytest.mark.parametrize(
    ("capacity", "factor", "doubts"), [(200, 1.1, []), (30, 1.01, ["far over"]), (30, 3, ["far over", "unsafe"])]
)
def test_doubts_about_overload_and_large_changes(five, capacity, factor, doubts):
    sql(five, f"UPDATE links SET capacity_ab = {capacity}, b = 1, power = 4")
    add_scenario(five, "scheme", f"UPDATE links SET capacity_ab = capacity_ab * {factor}")
    summary = study(five).summary()
    assert [doubt for doubt in ("far over", "unsafe") if doubt in summary] == doubts


@pytest.mark.parametrize("kinds", [["final"], ["blended"]])
def test_a_stock_benefit_is_split_by_what_the_mean_route_pays(template, tmp_path, kinds):
    """The links take 1 + f and 2 + f, and the first has a toll t. So its flow is 1 - t / 2, and both cost 2 + t / 2."""
    folder = template("two-link", tmp_path / "two")
    with_tolls(folder, fixed_cost="cordon", vot=2, skims={"free_flow_time": ["final"], "cordon": kinds})
    sql(folder, "UPDATE links SET cordon = 1 WHERE link_id = 1")
    add_scenario(folder, "scheme", "UPDATE links SET cordon = 3 WHERE link_id = 1")
    ask(folder, algorithm="bfw", rgap=1e-7, cores=1, max_iter=5000)
    for scenario in ("root", "scheme"):
        aeq_cmm.run(folder, scenario=scenario)
    comparison = aeq_cmm.compare(folder, "base", "scheme:base")
    assert comparison.parts.loc["car"].tolist() == pytest.approx([-0.5, -0.5, 0, 0, 0], abs=0.01)


@pytest.mark.hostless
def test_a_scheme_with_its_own_settings_uses_the_projects_files_and_lists_the_settings(five):
    with_penalties(five, 1.0, 1.0)
    with_tolls(five, fixed_cost="cordon", vot=2)
    scheme = five / "scenarios/scheme"
    (scheme / "turns.csv").unlink()
    sql(scheme, "ALTER TABLE links ADD COLUMN cordon REAL DEFAULT 0")
    sql(scheme, "UPDATE nodes SET is_centroid = 1 WHERE node_id = 3")
    (five / "trips.csv").write_text("origin,destination,trips\n1,2,100\n")
    with editing(five) as (_, car):
        del car["matrix_name"]
        car.update(matrix_path="trips.csv")
    (scheme / "aeq_cmm.yml").write_bytes((five / "aeq_cmm.yml").read_bytes())
    with editing(scheme) as (config, car):
        config["assignment"]["vdf"] = "BPR2"
        car.update(vot=3, charges=[])
    comparison = study(five)
    settings = ["vdf from BPR to BPR2", "zones from 2 to 3", "charges of car from cordon to none", "vot of car"]
    assert comparison.differences.field.tolist() == settings
    assert "The 'vot' of 'car' differs: 2 and 3" in comparison.summary()
