"""A development as a zone of its own, and its mitigation."""

import json
import shutil

import numpy as np
import pytest
import yaml

import aeq_cmm
from aeq_cmm.config.study_file import read_study
from aeq_cmm.runs.request import Request
from aeq_cmm.study.cases import Case, CaseReader

from support import cli, corridor, editing, saved, write_study

MODELS = pytest.mark.parametrize("model", ["", "algorithm: mnp-sue\nmethod: all\n"], ids=["route sets", "all"])


def site(**keys):
    """Zone 900, 222 m from the middle of the corridor's link 2."""
    block = {"zone": 900, "at": [10.063, 50.002], "access": {"link": 2}, "leaving": 400, "like": 1} | keys
    return {"add_zone": {key: value for key, value in block.items() if value is not None}}


def write(folder, head="", **schemes):
    write_study(folder, head + yaml.safe_dump({"schemes": schemes}, sort_keys=False))


def read(folder, scheme, year=None):
    return CaseReader(folder, read_study(folder / "study.yml"), Request()).read(Case(scheme, None, year))


def trips_of(case, index=0):
    return case.scenario.inputs.classes[index].user_class.demand.sum(axis=2)


def half(flow, capacity=2000):
    """The minutes on half of link 2."""
    return 5 * (1 + 0.15 * (flow / capacity) ** 4)


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    return corridor(tmp_path_factory.mktemp("corridor"), 2000)


@pytest.fixture
def folder(imported, tmp_path):
    return shutil.copytree(imported, tmp_path / "model")


@MODELS
def test_a_site_costs_others_time_and_its_mitigation_counts_its_own_trips(folder, model):
    access = {"link": 2, "set": {"capacity": 1e7}}
    wider = [{"include": "estate"}, {"links": 2, "multiply": {"capacity": 2}}]
    options = "cross_check: [psl-sue, bfw]\nsave_skims: true\n" + ("" if model else "repeats: 2\n")
    write(folder, model + options, estate=[site(access=access)], wider=wider)
    with editing(folder) as (config, _):
        config["assignment"]["save_routes"] = True
    study = aeq_cmm.run_study(folder, maps=not model)

    assert saved(folder, "study_estate").car_tot.tolist() == pytest.approx([2000, 2000, 2400, 2400, 400])
    cases = study.cases.set_index("scheme")
    checked = cases.loc["estate", ["benefit_time", "benefit_without_choice_by_psl-sue", "benefit_by_bfw"]]
    assert checked.tolist() == pytest.approx([2000 * (half(2000) - half(2400))] * 3, rel=1e-3)
    saving = 2000 * (half(2000) - half(2000, 4000)) + 2400 * (half(2400) - half(2400, 4000))
    assert cases.benefit_without_choice_over_compared["wider"] == pytest.approx(saving, rel=1e-3)
    assert cases.benefit_over_compared["wider"] == pytest.approx(saving, rel=1e-2)
    assert cases.compared_with.dropna().to_dict() == {"wider": "estate"}
    assert study.notes == {"estate": [], "wider": []}
    assert study.schemes["rank"].notna().all()
    summary = study.summary()
    assert summary.count("The 400 trips of the new zone 900 have no cost in the base") == 2  # once for each scheme
    assert "User benefit against 'estate', hours, in one period: +" in summary

    zones = aeq_cmm.compare(folder, "study_base", "study_estate").zones.set_index("zone_id")
    assert (zones.geometry[900].coords[0], zones.trips_b[900]) == ((10.063, 50.002), pytest.approx(400))
    if not model:
        assert "study_wider_against_study_estate.html" in (folder / "reports" / "study.html").read_text("utf-8")
        assert folder / "reports" / "study_wider_against_study_estate.html" in study.files
        cli("report", folder, "study_estate", "--routes", 900, 2)


@MODELS
def test_a_later_years_zone_keeps_its_trips_while_the_others_answer_to_cost(folder, model):
    years = yaml.safe_dump({"years": {2026: [], 2041: [site(), {"multiply_trips": 1.5, "zones": 900}]}})
    write(folder, f"{model}{years}elasticity: -0.4\n", more=[site(zone=7, at=[10.014, 49.998], access={"node": 3})])
    aeq_cmm.run_study(folder)
    flows = saved(folder, "study_more_2041").car_tot
    assert flows[1] < 1900
    assert flows[3] - flows[1] == pytest.approx(1000)


def test_a_change_knows_only_the_zones_before_it(folder):
    (folder / "ends.csv").write_text("zone,leaving,arriving\n1,3000,0\n2,0,3060\n")
    (folder / "later.csv").write_text("zone,leaving,arriving\n900,500,\n")
    more = {"add_trips": {"zone": 900, "leaving": 50}}
    write(folder, "years: {2041: [{grow_to: ends.csv}]}\n", estate=[site(), {"grow_to": "later.csv"}, more])
    assert trips_of(read(folder, "estate", 2041))[:, 1] == pytest.approx([3000, 0, 550])


@pytest.mark.parametrize(
    ("table", "totals", "cars", "trucks"),
    [
        ("origin,destination,trips,class\n900,2,30,car\n1,900,20,car\n900,2,5,Truck\n", {}, [30, 20], [5, 0]),
        ("from;to;volume\n900;2;50\n1;900;10\n", {"leaving": 100}, [80, 8], [20, 2]),
        ("zone,leaving,arriving\n1,0,3\n2,7,0\n", {"leaving": 100, "arriving": 50}, [80, 40], [20, 10]),
        ("zone,share\n1,25\n2,75\n", {"leaving": 100, "arriving": 40, "classes": "car"}, [75, 10], [0, 0]),
    ],
)
def test_trips_come_from_a_table(folder, table, totals, cars, trucks):
    (folder / "trucks.csv").write_text("origin,destination,trips\n1,2,500\n")
    with editing(folder) as (config, _):
        config["traffic_classes"].append({"truck": {"matrix_path": "trucks.csv", "network_mode": "c"}})
    (folder / "site.csv").write_text(table)
    write(folder, estate=[site(**{"like": None, "leaving": None, "trips": "site.csv"} | totals)])
    case = read(folder, "estate")
    assert np.array([trips_of(case, index)[[2, 0], [1, 2]] for index in (0, 1)]) == pytest.approx(
        np.array([cars, trucks])
    )


def test_the_junction_has_a_stable_id_and_an_access_may_be_drawn(folder):
    line = {"type": "LineString", "coordinates": [[10.063, 50], [10.063, 50.001]]}
    (folder / "access.geojson").write_text(json.dumps({"type": "Feature", "properties": {}, "geometry": line}))
    road = {"add_links": [{"from_node": 3, "to_node": 4}], "like": 2}
    write(
        folder,
        derived=[road, road, site(), {"turn": [900, 1900, 4], "penalty": 2}],
        named=[site(access={"link": 2, "node_id": 77}), {"turn": [900, 77, 4], "capacity": 500}],
        drawn=[site(access={"file": "access.geojson", "like": 2})],
    )
    assert "may name its junction as node 1900" in " ".join(read(folder, "derived").sentences.values())
    assert len(read(folder, "named").scenario.inputs.controls.table) == 1
    drawn = read(folder, "drawn")
    assert "carried on for 111 m" in " ".join(drawn.sentences.values())
    access = drawn.scenario.network.links.set_index("name").loc["Access to zone 900"]
    assert (access.direction, access.distance) == (0, pytest.approx(222.5, abs=0.5))


def test_faults_are_refused_with_their_causes(folder):
    (folder / "other.csv").write_text("origin,destination,trips\n1,2,5\n")
    in_the_model = {
        "there is a zone 2 already": site(zone=2),
        "there is a node 3 already": site(zone=3),
        "there is a node 4 already": site(access={"link": 2, "node_id": 4}),
        "seem to be swapped": site(at=[50.002, 10.063]),
        "km from the nearest road": site(at=[-10.063, 50.002]),
        "lies on the road": site(at=[10.063, 50]),
        "has no node 55": site(access={"node": 55}),
        "has no link 55": site(access={"link": 55}),
        "node 1 is a zone": site(access={"node": 1}),
        "zone 2 has no leaving trips": site(like=2),
        "neither start nor end in the new zone": site(like=None, trips="other.csv"),
    }
    in_the_file = {
        "not projected": site(at=[400000, 280000]),
        "exactly one of": site(access={"node": 3, "link": 2}),
        "needs either 'like'": site(like=None),
    }
    for faults in (in_the_model, in_the_file):
        write(folder, **{f"s{number}": [change] for number, change in enumerate(faults.values())})
        refusal = cli("study", folder, "--dry-run", status=2)
        assert [cause for cause in faults if cause not in refusal] == []


def test_which_scheme_one_is_compared_with(tmp_path):
    write(
        tmp_path,
        estate=[site()],
        shop=[{"add_trips": {"zone": 1, "leaving": 5}}],
        road=[{"close": 1}],
        first=[{"include": ["estate", "road"]}],
        second=[{"include": "first"}],
        both=[{"include": ["estate", "shop"]}],
        named={"changes": [{"close": 2}], "compare_with": "Road"},
        unwanted={"changes": [{"include": "shop"}], "compare_with": "base"},
    )
    schemes = read_study(tmp_path / "study.yml").schemes
    compared = {name: scheme.compare_with for name, scheme in schemes.items() if scheme.compare_with}
    assert compared == {"first": "estate", "second": "estate", "named": "road"}


def test_the_command_adds_a_zone_once(folder):
    command = ["add-change", folder, "estate", "--zone", 900, "--at=10.063,50.002", "--link", 2]
    command += ["--leaving", 400, "--like", 1]
    assert "It has 400 trips leaving and 0 arriving" in cli(*command)
    assert yaml.safe_load((folder / "study.yml").read_text())["schemes"]["estate"] == [site()]
    assert "adds a zone 900 already" in cli(*command, status=2)
