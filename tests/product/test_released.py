"""What was released keeps working.

`released/` holds what the commits 189e48c (1), 83da2bd (2) and b5aadf1 (3) offered and stored beside AequilibraE 1.7,
and what the last of them offered and stored beside AequilibraE 2.
"""

import json
import re

import numpy as np
import openmatrix
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aeq_cmm

from building import BESIDE_2
from released.figures import PAIRS, assert_as_released
from released.surface import REQUIRED, surface
from support import ROOT, cli, editing, released_project, saved, sql

RELEASED = ROOT / "tests" / "released"
OF_1_7 = re.compile(
    r"StochasticAssignment\.(add_class|add_preload|bpr_parameters|execute\(log|set_(algorithm|capacity_field|classes|cores"
    r"|path_file_format|save_path_files|time_field|vdf))"
)
PUBLISHED = [21.556, 78.444, 78.444, 21.556, 56.889]  # the paper's five links


@pytest.fixture
def stored(tmp_path):
    return released_project(1, tmp_path)


@pytest.fixture(params=[3, "3_beside_2"])
def third(request, tmp_path):
    return released_project(request.param, tmp_path)


@pytest.mark.parametrize("release", [1, 2, "3_beside_2" if BESIDE_2 else 3])
def test_names_arguments_commands_and_keys_are_only_added_to(release):
    then, now = json.loads((RELEASED / f"surface_{release}.json").read_text(encoding="utf-8")), surface()
    if BESIDE_2 and release in (1, 2):  # the class takes the form of its parent there, and keeps what we added
        then = {name: value for name, value in then.items() if not OF_1_7.match(name)}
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
    assert aeq_cmm.compare(stored, "stock", "toll<5").benefit == pytest.approx(21.27766851706525)  # as 189e48c gave
    assert "Wrote" in cli("compare", stored, "base", "wider:base", "--routes", 1, 2)


def test_all_that_version_2_stored_is_read(tmp_path):
    folder = released_project(2, tmp_path)
    comparison = aeq_cmm.compare(folder, "base", "wider:base")
    base, flows = comparison.a, saved(folder).car_ab
    assert (base.settings["Format version"], base.converged, base.time_unit, base.notes) == (2, True, "minutes", [])
    assert base.settings["Classes"]["car"]["Turns"] == {"bans": 0, "penalties": 1, "u_turns": False}
    assert base.turn_flows().set_index(["from_link", "to_link"]).flow[3, 5] == pytest.approx(flows[5])
    stored_sensitivities = saved(folder, "base_sensitivities").capacity
    assert_allclose(base.sensitivities().set_index("link_id").capacity.sort_index(), stored_sensitivities)
    assert sorted(base.routes().flow) == pytest.approx(sorted(flows[[1, 4, 5]]))
    assert base.select_links()["car_cross_car"].flow.max() == pytest.approx(flows[5])
    with (
        openmatrix.open_file(folder / "matrices" / "base_car.omx") as before,
        openmatrix.open_file(folder / "scenarios" / "wider" / "matrices" / "base_car.omx") as after,
    ):
        saving = before["expected_cost_blended"][0, 1] - after["expected_cost_blended"][0, 1]
    assert comparison.benefit == pytest.approx(100 * saving)
    assert aeq_cmm.compare(folder, "stock", "toll<5").benefit == pytest.approx(-5.413508286629565)  # as 83da2bd gave
    assert_allclose(aeq_cmm.run(folder, name="again").results().car_ab, flows, rtol=1e-5)
    again = aeq_cmm.run(folder, folder / "calibrated.yml", overwrite=True)
    assert again.summary().count("converged") == 1


def test_a_version_1_project_runs_again_from_its_routes(stored):
    with editing(stored) as (config, _):
        config["routes"] |= {"supplied": "routes/base.parquet", "k": 1, "grow": False}
    assignment = aeq_cmm.run(stored, name="again")
    assert len(assignment.report()) <= 2
    assert_allclose(assignment.results().car_ab, PUBLISHED, atol=1e-3)
    cli("run", stored, "--name", "toll<5", "--overwrite")
    assert max(aeq_cmm.load_result(stored, "toll<5").routes().flow) == pytest.approx(56.889, abs=1e-3)


def test_the_comparisons_that_release_3_stored_give_its_figures(third):
    assert_as_released(third)
    assert "Wrote" in cli("compare", third, "quicker:probit", "probit")


@pytest.mark.parametrize(("base", "scheme"), PAIRS[:3])
def test_a_scheme_that_release_3_stored_is_compared_with_its_matched_base(third, base, scheme):
    comparison = aeq_cmm.compare(third, base, scheme)
    scenario, _, name = scheme.rpartition(":")
    matched = saved(third / "scenarios" / scenario if scenario else third, f"{name}_matched_base").car_ab
    assert_allclose(comparison.links.flow_a, matched)
    assert not np.allclose(comparison.a.links.flow, matched)
    assert comparison.b.settings["Format version"] == (3 if name.startswith("study") else 2)
    assert comparison.converged
    if name != "probit":
        assert comparison.b.routes().flow.sum() == pytest.approx(100)


def test_the_study_that_release_3_stored_runs_and_gives_its_tables(third):
    """Its cases may be read or solved again, so the figures agree as far as the file's gap allows."""
    study = aeq_cmm.run_study(third)
    assert (study.converged, study.unit) == (True, "money")
    for name in ("cases", "schemes", "years"):
        then = pd.read_csv(third / "expected" / f"{name}.csv")
        pd.testing.assert_frame_equal(getattr(study, name)[then.columns], then, check_dtype=False, rtol=1e-4, atol=1e-6)


def test_the_mapping_that_release_3_wrote_is_obeyed(tmp_path):
    """The streets are 2 and 3 km long at 40 km/h. The one-way road is 6 km at 90 km/h, with two lanes of 1,000."""
    source = released_project(3, tmp_path) / "source"
    files = {"nodes": source / "nodes.csv", "demand": source / "trips.csv", "mapping": source / "mapping.yml"}
    folder = aeq_cmm.import_gis(source / "roads.csv", tmp_path / "imported", **files)
    links = sql(folder, "SELECT direction, capacity_ab, capacity_ba, free_flow_time FROM links ORDER BY link_id")
    assert_allclose(np.array(links, float), [[0, 900, 800, 3], [0, 700, 600, 4.5], [1, 2000, np.nan, 4]])
