"""What was released keeps working. `released/` holds what commits 189e48c (1) and 83da2bd (2) offered and stored."""

import json
import shutil

import numpy as np
import openmatrix
import pytest
from numpy.testing import assert_allclose

import aeq_cmm

from released.surface import REQUIRED, surface
from support import ROOT, cli, editing, open_project, saved

RELEASED = ROOT / "tests" / "released"
PUBLISHED = [21.556, 78.444, 78.444, 21.556, 56.889]  # the paper's five links


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(RELEASED / "project_1.zip", tmp_path / "stored")
    return tmp_path / "stored"


@pytest.mark.parametrize("release", [1, 2])
def test_names_arguments_commands_and_keys_are_only_added_to(release):
    then, now = json.loads((RELEASED / f"surface_{release}.json").read_text(encoding="utf-8")), surface()
    assert not [name for name in then if name not in now]
    assert not {name: (was, now[name]) for name, was in then.items() if was not in (now[name], REQUIRED)}
    owners = {name: name.rpartition("(" if "(" in name else "." if "." in name else " ")[0] for name in now}
    assert not [name for name in now.keys() - then.keys() if now[name] == REQUIRED and owners[name] in {*then, "yaml"}]


def test_results_keep_their_attributes_and_columns(stored):
    comparison = aeq_cmm.compare(stored, "base", "wider:base")
    shared = {"link_id", "direction", "a_node", "b_node", "name", "distance_m", "geometry"}
    values = {"flow", "pce", "time", "voc"}
    changes = {f"{value}_{side}" for value in values for side in "ab"} | {"flow_difference", "percent", "geh", "status"}
    assert {"name", "settings", "convergence", "links", "totals"} <= set(dir(comparison.a))
    assert {"a", "b", "links", "totals", "benefit", "notes"} <= set(dir(comparison))
    assert shared | values <= set(comparison.a.links)
    assert shared | changes <= set(comparison.links)
    assert list(comparison.a.totals)[:3] == ["vehicle_time", "vehicle_km", "overloaded_links"]
    assert list(comparison.totals) == ["a", "b", "difference", "percent"]


def test_all_that_version_1_stored_is_read(stored):
    comparison = aeq_cmm.compare(stored, "base", "wider:base")
    base = comparison.a
    assert (base.settings["Format version"], base.converged, base.convergence.rgap.iloc[-1] < 1e-8) == (1, True, True)
    assert_allclose(base.links.flow, PUBLISHED, atol=1e-3)
    assert_allclose(comparison.links.flow_b, saved(stored / "scenarios" / "wider").car_ab)
    assert sorted(base.routes().flow) == pytest.approx([21.556, 21.556, 56.889], abs=1e-3)
    assert_allclose(base.select_links()["car_cross_car"].flow, 56.889 * np.array([0, 1, 1, 0, 1]), atol=1e-3)
    costs = []
    for home in (stored, stored / "scenarios" / "wider"):
        with openmatrix.open_file(home / "matrices" / "base_car.omx") as skims:
            costs.append(skims["expected_cost_blended"][0, 1])
    assert comparison.benefit == pytest.approx(100 * (costs[0] - costs[1]))
    assert aeq_cmm.load_result(stored, "toll<5").routes().flow.sum() == pytest.approx(100)
    assert aeq_cmm.compare(stored, "stock", "toll<5").benefit is not None
    assert "Wrote" in cli("compare", stored, "base", "wider:base", "--routes", 1, 2)


def test_a_version_1_project_runs_again_from_its_routes(stored):
    with editing(stored) as (config, _):
        config["routes"] |= {"supplied": "routes/base.parquet", "k": 1, "grow": False}
    assignment = aeq_cmm.run(stored, name="again")
    assert len(assignment.report()) <= 2
    assert_allclose(assignment.results().car_ab, PUBLISHED, atol=1e-3)
    cli("run", stored, "--name", "toll<5", "--overwrite")
    assert max(aeq_cmm.load_result(stored, "toll<5").routes().flow) == pytest.approx(56.889, abs=1e-3)


def test_version_1_run_procedures_still_run(stored):
    with open_project(stored) as project:
        assert "cmm-sue converged" in project.run.stochastic_assignment(overwrite=True)
