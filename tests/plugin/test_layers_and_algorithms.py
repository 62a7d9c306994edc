"""The GeoPackage and the plugin, in real headless QGIS."""

import json
import os
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest
import shapely
import yaml
from pyproj import Transformer

import aeq_cmm
from aeq_cmm.reports.bands import BETTER, GAIN, LOSS, WORSE
from aeq_cmm.validation.criteria import PERIODS

from support import DOUBLED, NASTY, ROOT, add_scenario, cli, corridor, editing, saved, sql

pytestmark = pytest.mark.qgis
WIDEN = "UPDATE links SET capacity_ab = capacity_ab * 2 WHERE link_id = 29"


@pytest.fixture
def plugin(qgis, sioux, tmp_path):
    def run(algorithm, **keys):
        parameters = {"PROJECT": sioux, "OUTPUT": tmp_path / "l'été out"} | {
            key: keys.pop(key) for key in [*keys] if key.isupper()
        }
        return qgis(
            zip=tmp_path / "plugin.zip", algorithm=algorithm, parameters=parameters, **{"select": "false"} | keys
        )

    cli("qgis-plugin", tmp_path / "plugin.zip")
    return run


def test_every_layer_opens_styled(sioux, qgis):
    name = "l'été <&>"
    sql(sioux, "UPDATE links SET name = ? WHERE link_id = 29", NASTY)
    with editing(sioux) as (config, car):
        config["traffic_classes"], config["select_links"] = [{name: car}], {"selection": {"<é'>": [[29, 1]]}}
    add_scenario(sioux, "wider", WIDEN)
    cli("scenarios", sioux, "root", "wider")
    cli("compare", sioux, "base", "wider:base", "--routes", 1, 19)
    layers = qgis(geopackage=sioux / "reports" / "wider_base_against_base.gpkg")
    assert {GAIN, LOSS} <= set(layers["difference"]["colours"])
    assert (layers["difference"]["features"], layers["difference"]["crs"]) == (76, "EPSG:4326")
    assert layers["flows_a"]["names"] == [NASTY]
    assert {"#74add1", "#cf2f27", "#5c0a22"} <= set(layers["flows_b"]["colours"])
    assert ["#6a3d9a" in layer["colours"] for key, layer in layers.items() if "select_link" in key] == [True, True]
    assert layers["routes_a_1_to_19"]["labels"][0].startswith(f"{name}, route 1: ")
    assert {"#0072b2", "#e69f00"} <= set(layers["routes_a_1_to_19"]["colours"])
    marked = next(layer for key, layer in layers.items() if "select_link_b" in key)
    assert (marked["matched"]["selected link"], "#ffe600" in marked["specks"]) == ([29], True)
    listed = qgis(layer_list=sioux / "reports" / "wider_base_against_base.qlr")
    assert list(listed) == [
        "Change in flow (wider:base against base)",
        *(
            f"{title} ({side})"
            for side in ("A: base", "B: wider:base")
            for title in ("Flows", f"Select link '<é'>' for {name}", "Routes from 1 to 19")
        ),
        "Benefit by zone (wider:base against base)",
    ]
    assert [layer.pop("shown") for layer in listed.values()] == [True, *[False] * 6, True]
    assert listed["Flows (A: base)"]["centre"] == pytest.approx([-10_771_000, 5_397_000], abs=3000)  # in South Dakota
    assert sorted(listed.values(), key=str) == sorted(layers.values(), key=str)
    flows, busiest = layers["flows_a"], aeq_cmm.compare(sioux, "base", "wider:base").links.flow_a.max()
    assert f"{busiest:.0f}" in [text.replace(",", "") for text in flows["texts"]]
    assert (flows["aliases"]["voc"], flows["aliases"]["time"]) == ("Volume over capacity", "Time (minutes)")
    assert layers["difference"]["aliases"]["flow_b"] == "Vehicles in B"


def test_a_comparison_marks_what_changed_and_who_gains(sioux, qgis):
    ends = "(SELECT geometry FROM nodes WHERE node_id = 11), (SELECT geometry FROM nodes WHERE node_id = 15)"
    add_scenario(
        sioux,
        "scheme",
        WIDEN,
        "UPDATE links SET modes = 'w' WHERE link_id = 4",
        "DELETE FROM links WHERE link_id = 39",
        "INSERT INTO links (link_id, direction, modes, link_type, capacity_ab, free_flow_time, b, power, geometry) "
        f"VALUES (77, 1, 'c', 'default', 9000, 3, 0.15, 4, MakeLine({ends}))",
    )
    cli("scenarios", sioux, "root", "scheme")
    path = sioux / "reports" / "scheme_base_against_base.gpkg"
    layers = qgis(geopackage=path)
    marks = [
        layers["difference"]["matched"][f"{kind} link"] for kind in ("closed or removed", "new or opened", "edited")
    ]
    assert marks == [[4, 39], [77], [29]]
    assert {"#e31a1c", "#00c08b"} <= set(layers["difference"]["specks"])
    assert {"#1b7837", "#762a83"} <= set(layers["zones"]["colours"])
    assert layers["zones"]["aliases"]["benefit_without_choice"] == "Benefit (vehicle-minutes)"
    with closing(sqlite3.connect(path)) as connection:
        [(total,)] = connection.execute("SELECT sum(benefit) FROM zones")
    assert total == pytest.approx(aeq_cmm.compare(sioux, "base", "scheme:base").benefit)


@pytest.mark.parametrize(("without", "kind"), [("zone_id > 0", "Point"), ("zone_id = 10", "MultiPolygon")])
def test_zones_without_polygons_stay_in_the_one_layer(sioux, qgis, without, kind):
    sql(sioux, f"DELETE FROM zones WHERE {without}")
    add_scenario(sioux, "wider", WIDEN)
    cli("scenarios", sioux, "root", "wider")
    path = sioux / "reports" / "wider_base_against_base.gpkg"
    zones = qgis(geopackage=path)["zones"]
    assert (zones["features"], "#1b7837" in zones["specks"]) == (24, True)
    with closing(sqlite3.connect(path)) as connection:
        shapes = {
            zone: shapely.from_wkb(blob[8:]) for zone, blob in connection.execute("SELECT zone_id, geom FROM zones")
        }
    assert {shape.geom_type for shape in shapes.values()} == {kind}
    [centroid] = sql(sioux, "SELECT X(geometry), Y(geometry) FROM nodes WHERE node_id = 10")
    assert shapes[10].centroid.coords[0] == pytest.approx(centroid)


def test_a_narrow_band_shows_on_a_wide_one_and_streets_are_named(five, qgis, tmp_path):
    """Two links have one line. The busy one is under capacity, and the quiet one far over it."""
    sql(five, "UPDATE links SET name = 'High Street', b = 0, capacity_ab = 1e6")
    sql(five, DOUBLED.format(link=2, capacity=7, b=0.001))
    cli("run", five, "--output", tmp_path)
    flow = saved(five).car_ab
    assert 3 < flow[6] < flow[2] / 2
    assert "#5c0a22" in qgis(geopackage=tmp_path / "base.gpkg")["flows"]["colours"]
    [(x, y)] = sql(five, "SELECT X(Centroid(geometry)), Y(Centroid(geometry)) FROM links WHERE link_id = 1")
    near = qgis(geopackage=tmp_path / "base.gpkg", extent=[x - 0.002, y - 0.002, x + 0.002, y + 0.002])
    assert "High Street" in near["flows"]["texts"]


def test_the_plugin_assigns_shows_progress_and_loads_the_flows(plugin, sioux):
    name = "--l'été <b>"
    answer = plugin("stochastic_assignment", ALGORITHM=2, NAME=name, METHOD=3, SPREAD=0.2)
    assert not answer["errors"]
    assert any("mnp-sue converged" in line for line in answer["lines"])
    assert answer["steps"] == sorted(answer["steps"])
    assert len(set(answer["steps"])) > 4
    [layer] = answer["layers"].values()
    assert "#5c0a22" in layer["colours"]
    assert Path(answer["outputs"]["REPORT"]).is_file()
    assert len(saved(sioux, name)) == 76
    car = aeq_cmm.load_result(sioux, name).settings["Classes"]["car"]
    assert (car["Routes"]["method"], car["Perception"]["spread"]) == ("k-shortest", 0.2)


@pytest.mark.parametrize("algorithm", ["solve_scenarios", "compare_scenarios"])
def test_the_plugin_solves_scenarios(plugin, sioux, algorithm):
    add_scenario(sioux, "wider", WIDEN)
    answer = plugin(algorithm, SCENARIOS="root, wider", SENSITIVITY=0.01)
    assert not answer["errors"], answer["lines"][-20:]
    layers = answer["layers"]
    assert list(layers) == [f"{title} (wider:base against base)" for title in ("Benefit by zone", "Change in flow")]
    assert {GAIN, LOSS} <= set(layers["Change in flow (wider:base against base)"]["colours"])
    assert aeq_cmm.load_result(sioux, "wider:base").settings["Sensitivity"] == 0.01


def test_the_plugin_follows_the_selected_features(plugin, sioux):
    add_scenario(sioux, "wider", WIDEN)
    cli("scenarios", sioux, "root", "wider")
    links = f"{sioux / 'project_database.sqlite'}|layername=links"
    answer = plugin("select_link", LINKS=links, select="link_id = 29")
    [(title, layer)] = answer["layers"].items()
    assert (title, layer["matched"]["selected link"]) == ("Select link 29AB (base)", [29])
    assert ("#6a3d9a" in layer["colours"], "#ffe600" in layer["specks"]) == (True, True)
    assert any(f"29AB in base: {saved(sioux).car_ab[29]:,.0f} vehicles" in line for line in answer["lines"])

    ours = f"{sioux / 'reports' / 'wider_base_against_base.gpkg'}|layername=difference"
    both = plugin("select_link", LINKS=ours, select="link_id IN (29, 48)", RESULT="wider:base", BASE="base")["layers"]
    assert sorted(both) == ["Select link 29AB, 48AB (A: base)", "Select link 29AB, 48AB (B: wider:base)"]
    assert "Nothing is selected in 'links'" in plugin("select_link", LINKS=links)["errors"][0]
    assert (
        "29BA (it runs AB only)" in plugin("select_link", LINKS=links, select="link_id = 29", DIRECTION=2)["errors"][0]
    )


def test_the_plugin_validates_and_calibrates(plugin, sioux):
    """The counts are the flows at a spread of 0.3, and the file has 0.1."""
    cli("run", sioux, "--spread", 0.3, "--name", "truth")
    counts = sioux / "counts.csv"
    saved(sioux, "truth").car_ab.rename("count").to_csv(counts)
    answer = plugin("validate", RESULT="truth", COUNTS=counts, PERIOD=2)
    assert any("against 76 counts: %RMSE 0.0" in line for line in answer["lines"])
    assert any(f"Guidance ({PERIODS['day']})" in line for line in answer["lines"])
    assert answer["layers"]["Modelled minus counted (truth)"]["features"] == 76
    assert "either a file of counts or a link field" in plugin("validate", RESULT="truth")["errors"][0]

    answer = plugin("calibrate", COUNTS=counts, NAME="--fit é")
    assert "Modelled minus counted (--fit é)" in answer["layers"]
    assert not [line for line in answer["lines"] if "aeq-cmm " in line]
    assert "fitted to counts" in Path(answer["outputs"]["REPORT"]).read_text(encoding="utf-8")
    fitted = aeq_cmm.load_result(sioux, "--fit é").settings["Classes"]["car"]["Perception"]["spread"]
    assert fitted == pytest.approx(0.3, abs=0.05)


def test_the_plugin_passes_on_a_refusal(plugin):
    assert "has no scenario 'rot'. Did you mean 'root'?" in plugin("stochastic_assignment", SCENARIO="rot")["errors"][0]


def test_a_command_that_is_killed_does_not_pass_its_log_off_as_the_error(plugin, tmp_path):
    killed = tmp_path / "python"
    killed.write_text("#!/bin/sh\necho Finding routes\nkill -9 $$\n")
    killed.chmod(0o755)
    assert "stopped without a message, with the exit status -9" in plugin("check", PYTHON=killed)["errors"][0]


def test_a_python_with_an_older_release_is_refused(plugin, tmp_path):
    """It prints no events, so none of its layers would be loaded."""
    older = tmp_path / "python"
    older.write_text("#!/bin/sh\necho 'Error: No such option: --events'\nexit 2\n")
    older.chmod(0o755)
    assert "older than this plugin" in plugin("check", PYTHON=older)["errors"][0]


def test_the_plugin_can_be_cancelled(plugin, sioux):
    with editing(sioux) as (config, _):
        config["assignment"] |= {"algorithm": "mnl-sue", "solver": "paper", "max_iter": 10**9, "rgap": 0}
    assert plugin("stochastic_assignment", cancel_at="Iteration 20")["layers"] == {}
    assert not [other for other in psutil.process_iter(["cmdline"]) if str(sioux) in (other.info["cmdline"] or ())]
    assert sql(sioux, "SELECT * FROM results") == []


def test_the_layer_of_counts_shows_both_signs(sioux, qgis):
    cli("run", sioux)
    (sioux / "counts.csv").write_text("link_id,count\n2,1\n29,30000\n")
    cli("validate", sioux, "base", sioux / "counts.csv")
    layer = qgis(geopackage=sioux / "reports" / "base_against_counts.gpkg")["counts"]
    assert (layer["features"], layer["labels"]) == (2, ["model too low", "model too high"])
    assert {GAIN, LOSS} <= set(layer["colours"])


def test_links_where_widening_does_harm_stand_out(qgis, braess, tmp_path):
    cli("run", braess)
    path = aeq_cmm.write_geopackage(aeq_cmm.load_result(braess, "base"), tmp_path / "base.gpkg")
    layer = qgis(geopackage=path)["sensitivities"]
    assert layer["features"] == 5
    assert {BETTER, WORSE} <= set(layer["colours"])


def test_one_algorithm_with_its_defaults_gives_a_first_map(qgis, tmp_path):
    cli("qgis-plugin", tmp_path / "plugin.zip")
    answer = qgis(zip=tmp_path / "plugin.zip", algorithm="new_project", parameters={"OUTPUT": "TEMPORARY_OUTPUT"})
    assert answer["layers"]["Flows (base)"]["features"] == 76
    assert Path(answer["outputs"]["REPORT"]).parent == Path(answer["outputs"]["OUTPUT"], "reports")


def test_layers_in_memory_become_a_project(plugin, tmp_path):
    lines = [[[0, 0], [0.01, 0]], [[0.01, 0], [0.02, 0]], [[0.02, 0], [0.03, 0]]]
    features = [
        {"type": "Feature", "geometry": {"type": "LineString", "coordinates": line}}
        | {"properties": {"A": a, "B": b, "TIME": time, "CAPACITY": 900, "NAME": "Łódź"}}
        for line, (a, b, time) in zip(lines, [(1, 3, 2), (3, 4, 90), (4, 2, 2)], strict=True)
    ]
    (tmp_path / "roads.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (tmp_path / "od.csv").write_text("origin,destination,trips\n1,2,700\n")
    answer = plugin("import_layers", LINKS=tmp_path / "roads.geojson", TRIPS=tmp_path / "od.csv")
    assert answer["layers"]["Flows (base)"]["names"] == ["Łódź"] * 3
    assert list(answer["layers"]) == ["Flows (base)", "What looks wrong"]  # or the bands would cover the findings
    assert saved(answer["outputs"]["OUTPUT"]).car_tot.tolist() == [700] * 3
    assert "700 vehicles" in cli("report", answer["outputs"]["OUTPUT"], "base", "--select-link", 1)
    assert not [line for line in answer["lines"] if "aeq-cmm " in line]

    elsewhere = f"{Path(answer['outputs']['OUTPUT'], 'project_database.sqlite')}|layername=links"
    refusal = plugin("add_change", LINKS=elsewhere, select="link_id = 1")["errors"][0]
    assert "Link 1 of 'links' is not where the project has that link" in refusal

    (tmp_path / "od.csv").write_text("origin,destination,trips\n1,2,700\n2,1,5\n")
    answer = plugin("import_layers", LINKS=tmp_path / "roads.geojson", TRIPS=tmp_path / "od.csv", OUTPUT=tmp_path / "2")
    assert "The project was made, but its traffic was not assigned" in answer["errors"][0]
    assert "What looks wrong" in answer["layers"]


def test_a_models_files_become_a_project_with_a_class_for_each_file_of_trips(plugin, tmp_path):
    files = {
        "links.csv": "A,B,TIME,CAPACITY\n1,3,2,900\n3,2,2,900\n",
        "points.csv": "N,X,Y\n1,500000,0\n3,501000,0\n2,502000,0\n",
        "cars.csv": "origin,destination,trips\n1,2,700\n",
        "trucks.csv": "origin,destination,trips\n1,2,30\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    links, nodes, *demand = (tmp_path / name for name in files)
    answer = plugin("import_model", SOURCE=links, NODES=nodes, DEMAND=demand, CRS="EPSG:32631")
    assert not answer["errors"]
    project = answer["outputs"]["OUTPUT"]
    assert answer["layers"]["Flows (base)"]["features"] == 2
    assert {700, 30} <= set(saved(project).filter(like="_tot").iloc[0])
    assert sql(project, "SELECT round(X(geometry), 6) FROM nodes WHERE node_id = 1") == [(3,)]  # the zone's meridian

    (tmp_path / "town.ver").write_bytes(b"\0")
    answer = plugin("import_model", SOURCE=tmp_path / "town.ver", OUTPUT=tmp_path / "2")
    assert "is a Visum version file" in answer["errors"][0]


def test_the_plugin_prepares_and_checks_a_project(plugin, sioux):
    (sioux / "aeq_cmm.yml").unlink()
    assert "'Prepare an existing project'" in plugin("stochastic_assignment")["errors"][0]
    assert f"Check {sioux / 'aeq_cmm.yml'}, and then run 'Stochastic assignment'." in plugin("prepare_project")["lines"]
    sql(sioux, "UPDATE links SET modes = 'w' WHERE a_node = 1")
    layer = plugin("check", open_names=["What looks wrong", "What looks wrong (2)"])["layers"]["What looks wrong (3)"]
    assert layer["features"] > 0
    assert "#d95f02" in layer["specks"]


def test_selected_links_become_a_scheme_of_a_study(plugin, sioux):
    links = f"{sioux / 'project_database.sqlite'}|layername=links"
    assert not plugin("add_change", LINKS=links, select="link_id IN (25, 26)", SCHEME="my: plan")["errors"]
    scheme = yaml.safe_load((sioux / "study.yml").read_text())["schemes"]["my: plan"]
    assert scheme == [{"links": ["25AB", "26AB"], "multiply": {"capacity": 1.5}}]
    answer = plugin("run_study")
    assert answer["layers"]["Change in flow (study_my: plan against study_base)"]["matched"]["edited link"] == [25, 26]
    assert Path(answer["outputs"]["REPORT"]).name == "study.html"


def test_a_clicked_point_and_a_selected_node_or_link_become_a_new_zone(plugin, tmp_path):
    folder = corridor(tmp_path, 1000)
    x, y = Transformer.from_crs(4326, 3857, always_xy=True).transform(10.063, 50.002)
    site = {"PROJECT": folder, "AT": f"{x},{y} [EPSG:3857]", "ZONE": 900, "LEAVING": 400, "LIKE": 1}
    for kind, joint in (("link", 2), ("node", 3)):
        layer = f"{folder / 'project_database.sqlite'}|layername={kind}s"
        assert not plugin("add_zone", **site, ACCESS=layer, select=f"{kind}_id = {joint}", SCHEME=kind)["errors"]
        [change] = yaml.safe_load((folder / "study.yml").read_text())["schemes"][kind]
        assert change == {
            "add_zone": {"zone": 900, "at": [10.063, 50.002], "access": {kind: joint}, "leaving": 400, "like": 1}
        }


def test_a_run_while_the_last_map_is_open_shows_its_own_flows(plugin, sioux):
    answer = plugin("stochastic_assignment", twice=True, then={"SPREAD": 0.5, "OVERWRITE": True})
    assert "base-2.gpkg" in answer["outputs"]["LAYERS"][0]
    texts = [text.replace(",", "") for text in answer["layers"]["Flows (base) (2)"]["texts"]]
    assert f"{saved(sioux).car_ab.max():.0f}" in texts


def test_a_python_whose_packages_are_the_users_own_will_do(plugin, tmp_path, monkeypatch):
    """This is where `pip install --user` puts them."""
    packages = tmp_path / "user" / "lib" / f"python3.{sys.version_info.minor}" / "site-packages"
    packages.mkdir(parents=True)
    (packages / "ours.pth").write_text("\n".join([str(ROOT), *sys.path]))
    monkeypatch.setenv("PYTHONUSERBASE", str(tmp_path / "user"))
    assert not plugin("check", PYTHON=os.path.realpath(sys.executable))["errors"]


def test_junctions_are_drawn(sioux, qgis):
    (sioux / "turns.csv").write_text("from_node,via_node,to_node,capacity\n9,10,15,1000\n4,5,9,9000\n")
    with editing(sioux) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    cli("run", sioux, "--output", sioux)
    layers = qgis(layer_list=sioux / "base.qlr")
    assert (layers["Delay at junctions (base)"]["features"], layers["Delay at junctions (base)"]["shown"]) == (2, True)
    assert "#cf2f27" in layers["Delay at junctions (base)"]["colours"]
