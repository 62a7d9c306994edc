"""The GeoPackage and the plugin, in real headless QGIS."""

import json
import os
import subprocess
from pathlib import Path

import psutil
import pytest

import aeq_cmm
from aeq_cmm.views.bands import BETTER, GAIN, LOSS, WORSE

from support import NASTY, ROOT, add_scenario, cli, editing, saved, sql

QGIS_PYTHON = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")
WIDEN = "UPDATE links SET capacity_ab = capacity_ab * 2 WHERE link_id = 29"


@pytest.fixture(scope="module", autouse=True)
def has_qgis():
    probe = [QGIS_PYTHON, "-I", "-c", "import qgis.core"]
    if not Path(QGIS_PYTHON).exists() or subprocess.call(probe, stderr=subprocess.DEVNULL):
        pytest.skip(f"{QGIS_PYTHON} has no QGIS. Install qgis and python3-qgis, or set QGIS_PYTHON")


@pytest.fixture
def qgis(tmp_path):
    def run(**job):
        text = json.dumps(job | {"folder": tmp_path}, default=str)
        command = [QGIS_PYTHON, "-I", ROOT / "tests" / "in_qgis.py"]
        done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return run


@pytest.fixture
def plugin(qgis, sioux, tmp_path):
    def run(algorithm, cancel_at="\0", **parameters):
        parameters |= {"PROJECT": sioux, "OUTPUT": tmp_path / "l'été out"}
        return qgis(zip=tmp_path / "plugin.zip", algorithm=algorithm, parameters=parameters, cancel_at=cancel_at)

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


def test_the_plugin_compares_scenarios(plugin, sioux):
    add_scenario(sioux, "wider", WIDEN)
    answer = plugin("compare_scenarios", SCENARIOS="root, wider", SENSITIVITY=0.01)
    assert {GAIN, LOSS} <= set(answer["layers"]["wider_base_against_base: difference"]["colours"])


def test_the_plugin_passes_on_a_refusal(plugin):
    assert "has no scenario 'rot'. Did you mean 'root'?" in plugin("stochastic_assignment", SCENARIO="rot")["errors"][0]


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
