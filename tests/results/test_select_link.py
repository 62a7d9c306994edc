"""Select links that are answered from saved routes, against those that the solver answers."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import openmatrix
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm.inputs import route_files

from support import DOUBLED, add_scenario, ask, cli, editing, signed, sql

pytestmark = pytest.mark.hostless

QUERIES = {"29": [[29, 0]], "29BA": [[29, -1]], "29ab, 50,29AB": [[29, 1], [50, 0]]}  # 29 leads into 50
TWO_WAY = "UPDATE links SET direction = 0, capacity_ba = capacity_ab WHERE link_id = 29"


def layer(path, table):
    """By link id, negative for BA."""
    with closing(sqlite3.connect(path)) as connection:
        rows = connection.execute(f'SELECT link_id * direction, flow, selected FROM "{table}"').fetchall()
    return pd.DataFrame(rows, columns=["link", "flow", "selected"]).set_index("link")


def marked(path, table):
    return sorted(layer(path, table).query("selected == 1").index)


def test_two_classes_match_the_solvers_own_answer(sioux, monkeypatch):
    monkeypatch.setattr(route_files, "_BATCH", 7)  # so that OD pairs straddle batches
    sql(sioux, TWO_WAY)
    with editing(sioux) as (config, car):
        car |= {"matrix_name": "demand_mc", "matrix_core": "car"}
        config["traffic_classes"].append({"truck": car | {"matrix_core": "trucks", "pce": 2.5, "skims": {}}})
        config["select_links"] = {"selection": {f"q{place}": links for place, links in enumerate(QUERIES.values())}}
    expected = aeq_cmm.run(sioux).select_link_flows()
    printed = cli("report", sioux, "base", *(f"--select-link={query}" for query in QUERIES))
    path, found = sioux / "reports" / "base.gpkg", []
    for place, name in enumerate(["29", "29BA", "29AB, 50"]):
        stems = [f"{kind}_q{place}_{kind}" for kind in ("car", "truck")]
        flows = sum(signed(expected, f"{stem}_ab", f"{stem}_ba") for stem in stems)
        table = f"select_link_on_{name.replace(', ', '_')}"
        found.append(marked(path, table))
        assert_allclose(layer(path, table).flow.reindex(flows.index, fill_value=0.0), flows, atol=1e-6)
        with openmatrix.open_file(sioux / "matrices" / "base_select_link.omx") as matrix:
            trips = matrix[f"q{place}_car"][:] + matrix[f"q{place}_truck"][:]
        origin, destination = np.unravel_index(trips.argmax(), trips.shape)
        first, second = printed.partition(f"Select link {name} in base: ")[2].splitlines()[:2]
        assert first == f"{trips.sum():,.0f} vehicles of {np.count_nonzero(trips)} OD pairs"
        assert second.startswith(f"  {origin + 1} to {destination + 1}: ")
    assert trips.sum() < flows[50] + flows[29] - 1  # some use both
    assert found == [[-29, 29], [-29], [29, 50]]
    assert marked(path, "select_link_1_car_q0_car") == [-29, 29]


def test_a_comparison_follows_a_road_that_is_renumbered_or_new(five, tmp_path):
    add_scenario(
        five,
        "scheme",
        "UPDATE links SET link_id = 50 WHERE link_id = 5",
        DOUBLED.format(link=1, capacity="capacity_ab", b="b"),
    )
    [comparison] = aeq_cmm.run_scenarios(five, ["root", "scheme"])
    path = aeq_cmm.write_geopackage(comparison, tmp_path / "both.gpkg", select_links=[50, "5"])
    for query in (50, 5):
        assert [marked(path, f"select_link_{side}_on_{query}") for side in "ab"] == [[5], [50]]
    assert_allclose(
        layer(path, "select_link_a_on_50").flow, 56.889 * np.array([0, 1, 1, 0, 1]), atol=1e-2
    )  # the paper's
    printed = cli("compare", five, "base", "scheme:base", "--select-link", 6)
    assert "Select link 6 in base: its network has no such link" in printed
    assert "Select link 6 in scheme:base: " in printed


def test_a_closed_road_opens_on_those_who_used_it(five, tmp_path):
    add_scenario(five, "closed", "UPDATE links SET modes = 'w' WHERE link_id = 5")
    aeq_cmm.run_scenarios(five, ["root", "closed"])
    cli("compare", five, "base", "closed:base", "--select-link", 5, "--output", tmp_path)
    listed = (tmp_path / "closed_base_against_base.qlr").read_text(encoding="utf-8")
    assert re.findall(r'<layer-tree-layer id="(\w+)"[^>]*"Qt::Checked"', listed) == ["select_link_a_on_5"]


def test_a_link_that_nobody_uses_is_still_marked(five, tmp_path):
    sql(five, "UPDATE links SET modes = 'w' WHERE link_id = 5")
    cli("run", five)
    assert "5 in base: 0 vehicles of 0 OD pairs" in cli(
        "report", five, "base", "--select-link", 5, "--output", tmp_path
    )
    assert marked(tmp_path / "base.gpkg", "select_link_on_5") == [5]


def test_a_stock_run_records_its_selected_links(five, tmp_path):
    ask(five, algorithm="bfw", save_routes=False, rgap=1e-3)
    with editing(five) as (config, _):
        config["select_links"] = {"selection": {"my cut": [[2, 1], [1, 0]]}}
    cli("run", five, "--output", tmp_path)
    assert marked(tmp_path / "base.gpkg", "select_link_1_car_my_cut_car") == [1, 2]


def test_refusals_come_before_any_file(five):
    cli("run", five)
    ask(five, save_routes=False)
    cli("run", five, "--name", "bare")
    for query, message in {
        "99,1,98AB": "The network of 'base' has no link 99, 98AB to select.",
        "1BA": "no link 1BA (it runs AB only)",
        "0": "no link 0 to select",
        **dict.fromkeys(["", "1,", "-1", "1 2", "north", "9" * 30], "cannot be read. Give a link id"),
    }.items():
        assert message in cli("report", five, "base", "--select-link=1", f"--select-link={query}", status=2)
    assert "No routes were saved with 'bare'" in cli("compare", five, "base", "bare", "--select-link", 1, status=2)
    assert "write scenario:name" in cli("report", five, "wider", status=2)
    sql(five, "DELETE FROM links WHERE link_id = 5")
    assert "links that the network no longer has" in cli("report", five, "base", "--select-link", 1, status=2)
    assert not (five / "reports").exists()
