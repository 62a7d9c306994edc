"""The sample of routes that the method 'all' saves, and what the pages and layers say from it."""

import logging
import sqlite3
from contextlib import closing
from itertools import pairwise

import numpy as np
import openmatrix
import pandas as pd
import pytest
from browsing import find, users
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm import InputError

from building import Travellers, assignment_of
from oracles import directed, link_sums
from support import DIAMOND, add_scenario, cli, distance, editing, flows, random_city, small, solved, write_study

pytestmark = pytest.mark.hostless

LINKS, ZONES, TRIPS = random_city(0, side=16, zones=150)
PAIR = ["origin", "destination"]


def town(client=None, **options):
    """So many zones that the sample has only a part of each pair's travellers."""
    cars = Travellers("car", {"work": TRIPS / 300, "shop": TRIPS.T / 600})
    vans = Travellers("van", {"van": TRIPS / 1000}, pce=2, toll="toll")
    assignment = assignment_of(LINKS, ZONES, [cars, vans], "mnp-sue", rgap=1e-3, **options)
    assignment.set_routes("all", precision=0.05)
    assignment.set_cluster(client)
    return assignment


@pytest.fixture(scope="module")
def solved_town():
    return solved(town(threads=1))


@pytest.fixture
def drawing(sioux):
    """Sioux Falls under the method 'all', with an exact select link."""
    with editing(sioux) as (config, _):
        config["routes"] = {"method": "all", "precision": 0.03}
        config["assignment"] |= {"algorithm": "mnp-sue", "rgap": 1e-3}
        config["select_links"] = {"selection": {"bridge": [[29, 1]]}}
    return sioux


def on_links(routes, like):
    return link_sums(routes).reindex(like.index, fill_value=0.0)


def test_each_pairs_routes_carry_its_trips_and_estimate_the_flows(solved_town):
    routes = solved_town.routes()
    for name, trips, cores in (("car", TRIPS / 300 + TRIPS.T / 600, ["work", "shop"]), ("van", TRIPS / 1000, ["van"])):
        own = routes[routes["class"] == name]
        by_pair = own.groupby(PAIR).flow.sum().unstack(fill_value=0.0).reindex(index=ZONES, columns=ZONES)
        assert_allclose(by_pair.fillna(0.0), trips * (1 - np.eye(len(ZONES))), rtol=1e-12)
        assert_allclose(own.groupby(PAIR).probability.sum(), 1.0)
        real = sum(flows(solved_town, core) for core in cores)
        assert 1e-6 < distance(on_links(own, real), real) < 0.02


def test_the_sample_is_among_the_exact_routes_of_an_origin(solved_town):
    def paths(routes):
        return set(zip(routes["class"], map(tuple, routes.links), strict=True))

    exact = solved_town.routes(origin=ZONES[7])
    assert paths(solved_town.routes().query(f"origin == {ZONES[7]}")) < paths(exact)
    assert solved_town.routes(ZONES[7], ZONES).equals(exact)


def test_a_cluster_saves_the_same_sample(solved_town, tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        solved(town(client)).save_routes(tmp_path / "there.parquet")
    solved_town.save_routes(tmp_path / "here.parquet")
    here, there = (pd.read_parquet(tmp_path / f"{place}.parquet") for place in ("here", "there"))
    assert there.drop(columns="links").equals(here.drop(columns="links"))
    assert np.array_equal(np.concatenate(there.links), np.concatenate(here.links))


def test_the_samples_routes_are_connected_and_obey_a_ban():
    links, zones, trips = random_city(3, side=6, zones=4)
    assignment = small(links, 2 * trips, "mnp-sue", zones=zones, rgap=1e-3)
    assignment.set_routes("all", precision=0.03)
    busiest = solved(assignment).turn_flows().nlargest(1, "flow")[["from_link", "to_link"]]
    assignment.set_turns(busiest.assign(penalty=np.nan))
    routes, ends = solved(assignment).routes(), directed(links)
    turns = {turn for path in routes.links for turn in pairwise(path)}
    assert tuple(busiest.iloc[0]) not in turns
    assert all(ends[before].b_node == ends[after].a_node for before, after in turns)
    assert distance(on_links(routes, flows(assignment)), flows(assignment)) < 0.01


def test_a_run_under_all_still_supplies_no_routes():
    first, second = (small(DIAMOND, {(1, 2): 10}, "mnp-sue") for _ in range(2))
    first.set_routes("all")
    with pytest.raises(InputError, match="has none to supply"):
        second.set_routes(supplied=solved(first))


def test_elastic_trips_are_those_of_the_sample(drawing):
    add_scenario(drawing, "slow", "UPDATE links SET free_flow_time = 1.3 * free_flow_time")
    [comparison] = aeq_cmm.run_scenarios(drawing, ["root", "slow"], sensitivity=0.05)
    with openmatrix.open_file(drawing / "scenarios/slow/matrices/base_car.omx") as skims:
        trips = skims["trips"][:]
    by_pair = comparison.b.routes().groupby(PAIR).flow.sum()
    assert_allclose(by_pair, [trips[origin - 1, destination - 1] for origin, destination in by_pair.index], rtol=1e-6)
    assert by_pair.sum() < 0.95 * comparison.a.routes().flow.sum()


def test_the_command_and_the_layers_say_that_they_answer_from_a_sample(drawing):
    assert "none are saved" not in cli("run", drawing, "--method", "all")
    cli("run", drawing, "--name", "sets", "--method", "sampled")
    result = aeq_cmm.load_result(drawing, "base")
    assert result.settings["Routes are a sample"] is True
    assert "Routes are a sample" not in aeq_cmm.load_result(drawing, "sets").settings

    printed = cli("compare", drawing, "sets", "base", "--select-link", "29AB", "--routes", 1, 20)
    real = result.links.query("link_id == 29 and direction == 1").flow.item()
    assert printed.count("estimate from a sample") == 1
    assert f"on this link, whose real flow is {real:,.0f}." in printed
    [path] = (drawing / "reports").glob("*.gpkg")
    with closing(sqlite3.connect(path)) as layers:
        titles = dict(layers.execute("SELECT table_name, identifier FROM gpkg_contents"))
    assert {name for name in titles if "sample" in titles[name]} == {"select_link_b_on_29AB", "routes_b_1_to_20"}
    assert "Its flows on these links add up to" in cli("report", drawing, "base", "--select-link", "29,48")


def test_a_closures_page_says_who_used_the_road(drawing, visit):
    write_study(drawing, "schemes: {shut: {changes: [{links: [29], close: true}]}}")
    cli("study", drawing, "--maps")
    page = visit(drawing / "reports" / "study_shut_against_study_base.html")
    page.wait_for_function("globalThis.report")
    assert page.text_content("#kept").count("a sample of the travellers") == 1

    find(page, "link 29", "Link 29 AB")
    real = aeq_cmm.load_result(drawing, "study_base").links.query("link_id == 29 and direction == 1").flow.item()
    assert "Who uses it before?" in page.inner_text("#answer")
    assert page.inner_text("#answer").count("estimate from a sample") == 1
    assert "on this link, whose real flow is" in page.inner_text("#answer")
    assert sum(users(page)[1].values()) == pytest.approx(real, rel=0.02)
    find(page, "1 to 20", "From zone 1 to zone 20")
    assert page.inner_text("#answer").count("a sample of the travellers") == 1


def test_a_select_link_from_the_sample_is_near_the_exact_one(drawing, show):
    cli("run", drawing)
    result = aeq_cmm.load_result(drawing, "base")
    [exact] = result.select_links().values()
    exact = exact.set_index(exact.link_id * exact.direction).flow
    page = show(result)
    find(page, "link 29", "Link 29 AB")
    assert distance(users(page)[0].reindex(exact.index), exact) < 0.03
    assert "on this link, whose real flow is" in page.inner_text("#answer")


def test_a_turning_count_of_one_class_is_not_set_against_a_sample(drawing):
    with editing(drawing) as (config, car):
        config["traffic_classes"].append({"van": dict(car, pce=0.1)})
        config["assignment"]["save_turns"] = True
    cli("run", drawing)
    turn = aeq_cmm.load_result(drawing, "base").turn_flows().nlargest(1, "flow")[["from_link", "to_link"]]
    counts = pd.concat([turn.assign(count=100, **{"class": name}) for name in ("van", "all")])
    counts.to_csv(drawing / "counts.csv", index=False)
    assert "the method 'all' saves a sample" in cli("validate", drawing, "base", drawing / "counts.csv")
