"""What each release stored opens whole after AequilibraE 2 has upgraded it, beside either AequilibraE."""

import re
import shutil
import sqlite3
from contextlib import closing

import openmatrix
import pandas as pd
import pytest
from aequilibrae import Project
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm.results.result import inside

from building import run_procedure
from released.figures import assert_as_released
from support import (
    ROOT,
    cli,
    editing,
    is_upgraded,
    matrix_records,
    open_project,
    python_beside_1,
    released_project,
    saved,
    sql,
)

both_releases = pytest.mark.parametrize("release", [1, 2])


def contents(folder):
    """All that can be read of a released project, as tables and figures."""
    read = {}
    for name in ("base", "wider:base", "toll<5", "stock"):
        result = aeq_cmm.load_result(folder, name)
        read[name] = result.settings, result.notes, aeq_cmm.compare(folder, "base", name).benefit
        tables = [result.links, result.convergence, *result.select_links().values()]
        tables += inside(result).saved.skims("car").values()
        if name != "stock":
            tables.append(result.routes())
            if result.settings["Format version"] > 1:
                tables += [result.turn_flows(), result.sensitivities()]
        read[f"tables of {name}"] = [pd.DataFrame(table).to_csv() for table in tables]
    return read


@both_releases
def test_nothing_is_lost_in_the_upgrade(tmp_path, release):
    folder = released_project(release, tmp_path)
    before = contents(folder)
    assert not is_upgraded(folder)
    Project.upgrade(folder)
    assert contents(folder) == before
    assert before["wider:base"][2] > 0
    assert len(before["tables of base"]) == {1: 11, 2: 13}[release]


@both_releases
def test_an_upgraded_project_runs_again_and_replaces_its_outputs(tmp_path, release):
    folder = released_project(release, tmp_path)
    expected = aeq_cmm.compare(folder, "base", "wider:base").benefit
    Project.upgrade(folder)
    [comparison] = aeq_cmm.run_scenarios(folder, ["root", "wider"], overwrite=True)
    assert comparison.benefit == pytest.approx(expected, rel=1e-4)
    aeq_cmm.run(folder, name="toll<5", overwrite=True)
    assert len(list(folder.glob("matrices/toll_5*"))) == 2
    assert "Upgraded" in cli("install", folder)
    with open_project(folder) as project:
        assert "converged" in run_procedure(project, "stochastic_assignment", overwrite=True)


def test_the_study_and_the_schemes_of_release_3_give_its_figures_after_the_upgrade(tmp_path):
    folder = released_project(3, tmp_path)
    assert not is_upgraded(folder)
    Project.upgrade(folder)
    assert is_upgraded(folder)
    assert_as_released(folder)
    script = f"from released.figures import *; import pathlib; assert_as_released(pathlib.Path({str(folder)!r}))"
    python_beside_1("-c", script)
    then = pd.read_csv(folder / "expected" / "schemes.csv")
    assert_allclose(aeq_cmm.run_study(folder).schemes.net_present_value, then.net_present_value, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "has_backup", "runs"), [("AM peak", True, True), ("demand_omx", False, True), ("AM peak", False, False)]
)
def test_a_matrix_is_found_by_the_name_that_the_upgrade_dropped(tmp_path, name, has_backup, runs):
    folder = released_project(2, tmp_path)
    sql(folder, "UPDATE matrices SET name = ? WHERE name = 'demand'", name)
    with editing(folder) as (_, car):
        car["matrix_name"] = name
    backup = Project.upgrade(folder)
    if not has_backup:
        shutil.rmtree(backup)
    expected = "100 assigned" if runs else "by its file's name alone"
    assert expected in cli("run", folder, "--name", "again", status=0 if runs else 2)


def test_a_calibration_runs_after_the_upgrade(tmp_path):
    folder = released_project(2, tmp_path)
    Project.upgrade(folder)
    again = aeq_cmm.run(folder, folder / "calibrated.yml", name="again")
    assert_allclose(again.results().car_ab, saved(folder, "calibrated").car_ab, rtol=1e-5)


def test_what_is_saved_beside_2_leaves_an_old_project_for_1_7_and_for_the_upgrade(tmp_path):
    folder = released_project(2, tmp_path)
    aeq_cmm.run(folder, name="new").save_skims("old_format", format="aem")
    assert not is_upgraded(folder)
    script = f"""
from support import *
with open_project({str(folder)!r}) as project:
    trips = project.matrices.get_matrix("old_format_car").get_matrix("trips").sum()
    print(len(project.results.get_results("new")), trips)
    project.matrices.delete_record("old_format_car")
    aeq_cmm.run(project, name="script").save_select_link_matrices("chosen")
"""
    assert "5 100.0" in python_beside_1("-c", script)
    Project.upgrade(folder)
    assert aeq_cmm.compare(folder, "new", "script").benefit == pytest.approx(0, abs=1e-6)
    aeq_cmm.run(folder, name="script", overwrite=True)
    assert not list(folder.glob("matrices/chosen*"))


def test_install_mends_the_record_with_which_release_2_stopped_the_upgrade(tmp_path):
    folder = released_project(2, tmp_path)
    with closing(sqlite3.connect(folder / "project_database.sqlite")) as connection, connection:
        connection.execute("UPDATE matrices SET file_name = './' || file_name WHERE name = 'base_select_link'")
    cli("install", folder)
    Project.upgrade(folder)
    with openmatrix.open_file(folder / "matrices" / "base_select_link.omx") as matrix:
        assert matrix["cross_car"][0, 1] == pytest.approx(saved(folder).car_ab[5])


def test_every_kind_of_command_works_on_an_upgraded_project_beside_1_7(tmp_path):
    folder = released_project(2, tmp_path)
    Project.upgrade(folder)
    (folder / "results_database.sqlite").unlink()
    script = f"""
from support import *
folder = Path({str(folder)!r})
cli("scenarios", folder, "root", "wider", "--name", "again")
cli("run", folder, folder / "no_turns.yml", "--algorithm", "bfw", "--name", "theirs")
aeq_cmm.run(folder, name="script").save_skims("more")
print(cli("compare", folder, "theirs", "wider:again"))
"""
    assert "User benefit" in python_beside_1("-c", script)
    with open_project(folder) as project:
        assert {"again", "again_turns", "theirs"} <= set(project.results.list().table_name)
        assert_allclose(project.results.get_results("again").car_ab, saved(folder, "script").car_ab, rtol=1e-6)
        assert project.matrices.list().description["more_car.omx"] == "Skims of car"


def test_the_manuals_steps_upgrade_an_old_example_with_a_scenario(tmp_path):
    steps = re.findall(r"```python\n(.*?)```", (ROOT / "docs/aequilibrae.md").read_text(encoding="utf-8"), re.DOTALL)[
        -1
    ]
    script = f"""
from support import *

pytestmark = pytest.mark.long
os.chdir({str(tmp_path)!r})
add_scenario(aeq_cmm.new_project("town"), "wider", "UPDATE links SET capacity_ab = 9000 WHERE link_id = 29")
print(aeq_cmm.run_scenarios("town", ["root", "wider"])[0].benefit)
cli("install", "town")
{steps}
"""
    benefit = float(re.search(r"^[\d.]+$", python_beside_1("-c", script), re.MULTILINE)[0])
    Project.upgrade(folder := tmp_path / "town")
    assert aeq_cmm.compare(folder, "base", "wider:base").benefit == benefit
    assert aeq_cmm.run_scenarios(folder, ["root", "wider"], overwrite=True)[0].benefit == pytest.approx(benefit)
    assert "demand_aem.omx" in matrix_records(folder)
