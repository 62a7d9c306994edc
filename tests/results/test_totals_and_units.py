"""Totals in hours, kilometres and money, and benefit by zone."""

import numpy as np
import openmatrix
import pytest
import yaml

import aeq_cmm

from support import add_scenario, ask, cli, editing, saved, sql


def cores(folder, name):
    with openmatrix.open_file(folder / "matrices" / name) as file:
        return {core: np.array(file[core]) for core in file.list_matrices()}


@pytest.mark.parametrize("algorithm", ["cmm-sue", "bfw"])
def test_figures_are_sums_over_the_stored_table_in_any_unit(five, algorithm):
    sql(five, "UPDATE links SET capacity_ab = 40")
    ask(five, algorithm=algorithm, rgap=1e-6, cores=1, max_iter=2000)
    printed = cli("run", five)
    table, figures = saved(five), aeq_cmm.load_result(five, "base").figures
    metres, free = np.array(sql(five, "SELECT distance, free_flow_time FROM links ORDER BY link_id")).T
    flow, time = table.car_ab.to_numpy(), table.Congested_Time_AB.to_numpy()
    assert figures == pytest.approx(
        {
            "vehicle_hours": flow @ time / 60,
            "delay_hours": flow @ (time - free) / 60,
            "vehicle_km": flow @ metres / 1000,
            "speed_kmh": 0.06 * (flow @ metres) / (flow @ time),
            "trip_minutes": flow @ time / 100,
            "overloaded_km": metres[flow > 40].sum() / 1000,
            "overloaded_links": (flow > 40).sum(),
        }
    )
    assert f"Vehicle-hours {flow @ time / 60:.4g}" in printed
    ask(five, time_unit="Sec")
    cli("run", five, "--name", "quick")
    assert aeq_cmm.load_result(five, "quick").figures["vehicle_hours"] == pytest.approx(flow @ time / 3600)
    assert "in minutes and in seconds" in aeq_cmm.compare(five, "base", "quick").summary()
    ask(five, time_unit="days")
    assert "seconds, minutes, hours" in cli("run", five, status=2)


def test_a_toll_has_revenue_and_zones_add_up_to_the_benefit_in_money(sioux):
    sql(sioux, "ALTER TABLE links ADD COLUMN charge REAL")
    sql(sioux, "DELETE FROM zones WHERE zone_id = 3")
    with editing(sioux) as (config, car):
        del car["skims"]
        car |= {"fixed_cost": "charge", "vot": 0.25}
        config["traffic_classes"].append({"van": car | {"vot": 0.5, "fixed_cost_multiplier": 2}})
    add_scenario(sioux, "toll", "UPDATE links SET charge = 3 WHERE link_id = 29")
    [comparison] = aeq_cmm.run_scenarios(sioux, ["root", "toll"])
    scheme, change, zones = sioux / "scenarios" / "toll", comparison.figures.difference, comparison.zones
    assert change.toll_revenue == pytest.approx(3 * saved(scheme).car_ab[29] + 6 * saved(scheme).van_ab[29])
    cars, vans = (
        (skims["trips"] * (skims["base_cost"] - skims["expected_cost_blended"])).sum(axis=1)
        for skims in (cores(scheme, f"base_{name}.omx") for name in ("car", "van"))
    )
    assert zones.benefit.to_numpy() == pytest.approx(cars + vans)
    assert zones.benefit.sum() == pytest.approx(comparison.benefit) == 60 * change.benefit_hours
    assert change.benefit_money == pytest.approx(0.25 * cars.sum() + 0.5 * vans.sum())
    assert zones.trips_b @ zones.time_b == pytest.approx(comparison.b.totals["vehicle_time"])
    assert zones.set_index("zone_id").geom_type[[1, 3]].tolist() == ["MultiPolygon", "Point"]
    assert "0.25 for car, 0.5 for van" in comparison.summary()


@pytest.mark.parametrize(("metres_in_one", "unit"), [(14, "seconds"), (800, "minutes"), (50_000, "hours"), (0.1, None)])
def test_install_proposes_the_unit_that_gives_likely_speeds(five, metres_in_one, unit):
    (five / "aeq_cmm.yml").unlink()
    sql(five, f"UPDATE links SET free_flow_time = distance / {metres_in_one}")
    assert ("km/h" if unit else "likely speed") in cli("install", five)
    assert yaml.safe_load((five / "aeq_cmm.yml").read_bytes())["assignment"].get("time_unit") == unit


def test_a_stock_benefit_counts_tolls_or_says_that_it_cannot(five):
    """At a deterministic equilibrium every used route costs the same, so the benefit is the fall in total cost."""
    sql(five, "ALTER TABLE links ADD COLUMN charge REAL")
    add_scenario(five, "toll", "UPDATE links SET charge = 1 WHERE link_id IN (1, 2)")
    ask(five, algorithm="bfw", rgap=1e-7, cores=1, max_iter=5000)
    found = []
    for skims in (["free_flow_time"], ["free_flow_time", "charge"]):
        with editing(five) as (_, car):
            car |= {"fixed_cost": "charge", "vot": 0.5, "skims": skims}
        for scenario in ("root", "toll"):
            aeq_cmm.run(five, scenario=scenario, overwrite=True)
        found.append(aeq_cmm.compare(five, "base", "toll:base"))
    assert found[0].benefit is None
    assert "'charge' differs and has no skim" in found[0].summary()
    paid = saved(five / "scenarios" / "toll").car_ab[[1, 2]].sum() / 0.5
    assert found[1].benefit == pytest.approx(-found[1].totals.difference.vehicle_time - paid, rel=1e-3)


def test_trips_that_a_scheme_cuts_off_are_counted_in_full(sioux):
    add_scenario(sioux, "cut", "DELETE FROM links WHERE b_node = 1")
    with pytest.warns(UserWarning, match="cannot reach"):
        [comparison] = aeq_cmm.run_scenarios(sioux, ["root", "cut"], allow_unreachable=True)
    lost = cores(sioux, "demand.omx")["matrix"][:, 0].sum()
    assert f"leaves out {lost:,.0f} trips" in comparison.summary()
    assert f"go from 360,600 to {360_600 - lost:,.0f}" in comparison.summary()
