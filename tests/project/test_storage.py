"""Saving is all or nothing."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import openmatrix
import pandas as pd
import pytest
import yaml

import aeq_cmm
from aeq_cmm import InputError, SaveError
from aeq_cmm.assignment.record import Report, RunRecord
from aeq_cmm.config.starter import Starter, StarterClass, starter_text
from aeq_cmm.project import storage
from aeq_cmm.project.pieces import File, Outputs, ResultTable
from aeq_cmm.results.result import inside
from aeq_cmm.tables.csv_files import write_csv

from building import BESIDE_2
from support import (
    ROOT,
    add_scenario,
    ask,
    at_iteration,
    cli,
    editing,
    matrix_records,
    project_assignment,
    python,
    saved,
    solved,
    sql,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")
needs_unix = pytest.mark.skipif(os.name == "nt", reason="needs fork and resource limits")


def state(folder):
    """The trips of the result 'base' by its table, select-link table, skims and routes, which must all be whole."""
    result = aeq_cmm.load_result(folder, "base")
    in_skims = inside(result).saved.skims("car")["trips"].sum(axis=None)
    for file in matrix_records(folder):  # AequilibraE may list an old file for a moment, but never a broken one
        with openmatrix.open_file(folder / "matrices" / file) as matrix:
            assert all(np.array(matrix[core]).size == 4 for core in matrix.list_matrices())
    [selected] = result.select_links().values()
    leaving = [links.flow[links.a_node == 1].sum() for links in (result.links, selected)]
    return set(np.round([*leaving, in_skims, result.routes().flow.sum()], 6))


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc"}


@pytest.fixture
def changed(five):
    """A project with a result of 100 trips, whose matrix now holds 200."""
    with editing(five) as (config, _):
        config["select_links"] = {"selection": {"out": [[1, 1], [3, 1]]}}
    cli("run", five)
    with openmatrix.open_file(five / "matrices" / "demand.omx", "a") as demand:
        demand["trips"][0, 1] = 200
    return five


def test_a_clash_in_any_letter_case_is_found_before_the_solve(changed):
    message = cli("run", changed, "--name", "BASE", status=2)
    assert "already has a result named 'base'" in message
    assert "Iteration" not in message
    assert state(changed) == {100}
    cli("run", changed, "--overwrite")
    assert state(changed) == {200}


def test_overwrite_spares_a_matrix_that_no_assignment_made(project):
    assignment = project_assignment(project, select={"one": [(1, 1)]})
    with pytest.raises(InputError, match="No assignment made that matrix"):
        solved(assignment).save_select_link_matrices("demand", overwrite=True)


def test_a_users_route_file_is_not_replaced(five):
    (five / "routes").mkdir()
    (five / "routes" / "base.parquet").write_text("mine")
    assert "routes/base.parquet" in cli("run", five, "--overwrite", status=2)


@pytest.mark.parametrize("name", ["mine", "seen", "base_select_link"])
def test_overwrite_spares_other_tables(changed, name):
    with closing(sqlite3.connect(changed / "results_database.sqlite")) as connection:
        connection.executescript("CREATE TABLE mine (a); CREATE VIEW seen AS SELECT 1")
    assert "so choose another name" in cli("run", changed, "--name", name, "--overwrite", status=2)


def test_version_1_files_stay_with_their_result(tmp_path):
    shutil.unpack_archive(ROOT / "tests" / "released" / "project_1.zip", tmp_path)
    assert "belongs to the result 'toll<5'" in cli("run", tmp_path, "--name", "toll_5", "--overwrite", status=2)
    cli("run", tmp_path, "--name", "toll<5", "--overwrite")
    assert not (tmp_path / "routes" / "toll_5.parquet").exists()
    assert not (tmp_path / "matrices" / "toll_5_car.omx").exists()


def test_overwriting_without_routes_removes_the_old_ones(changed):
    with editing(changed) as (config, _):
        config["assignment"]["save_routes"] = False
    cli("run", changed, "--overwrite")
    assert not (changed / "routes" / "base.parquet").exists()


@pytest.mark.parametrize("other", ["A_b", "a b", "a/b"])
def test_queries_that_would_share_a_name_are_refused(five, other):
    with editing(five) as (config, _):
        config["select_links"] = {"selection": {"a_b": [[1, 1]], other: [[3, 1]]}}
    message = cli("run", five, status=2)
    assert f"the query '{other}'" in message
    assert "Iteration" not in message


def test_companions_go_with_their_result(project, sioux):
    assignment = project_assignment(project, select={"one": [(1, 1)]})
    solved(assignment).save_results("base")
    assignment.save_select_link_matrices("selected")

    turns = pd.DataFrame({"from_link": [1], "to_link": [4], "flow": [2.5]}).set_index(["from_link", "to_link"])
    outputs = Outputs(assignment.procedure_id, "", [ResultTable("turns", turns, "turn flows", Report(RunRecord()), "")])
    outputs.files.append(File("fitted/base.yml", lambda path: path.write_text("a: 1")))
    storage.save({sioux: outputs}, overwrite=False)
    assert (sioux / "fitted" / "base.yml").read_text() == "a: 1"
    with closing(sqlite3.connect(sioux / "results_database.sqlite")) as connection:
        assert connection.execute("SELECT * FROM turns").fetchall() == [(1, 4, 2.5)]
    solved(assignment).save_results("base", overwrite=True)
    assert sql(sioux, "SELECT table_name FROM results") == [("base",)]
    assert not [file for file in matrix_records(sioux) if file.startswith("selected")]
    assert not (sioux / "fitted" / "base.yml").exists()


def test_text_is_no_formula_in_csv(tmp_path):
    path = write_csv(tmp_path / "a.csv", pd.DataFrame({"=a": ["@b", " +c", "d"], "n": [-1, 2, 3]}))
    assert path.read_text().splitlines() == ["'=a,n", "'@b,-1", "' +c,2", "d,3"]


def test_text_stays_text_in_the_starter_file():
    text = 'a\u2028b: 1\x85#"\n\U0001f697\x7f'
    read = yaml.safe_load(
        starter_text(Starter([text], text, [StarterClass("car", text, "c")], True, text, text, 0.15, 4))
    )
    assert list(read) == ["format_version", "traffic_classes", "assignment", "routes", "perception"]
    assert read["assignment"]["time_field"] == text


def test_names_stay_text(five):
    name = "o'; DROP TABLE links; -- <é>"
    cli("run", five, "--name", name)
    assert len(saved(five, name)) == len(aeq_cmm.load_result(five, name).links) == 5
    assert "could not read a result named" in cli("run", five, "--name", 'a"b', status=2)


def test_an_orphan_record_does_not_block_its_name(five):
    cli("run", five, "--name", "Base")
    with closing(sqlite3.connect(five / "results_database.sqlite")) as connection:
        connection.execute("DROP TABLE Base")
    for path in [*five.glob("matrices/Base*"), *five.glob("routes/*")]:
        path.unlink()
    cli("run", five)
    assert sql(five, "SELECT table_name FROM results") == [("base",)]


@pytest.mark.parametrize("database", ["project_database.sqlite", "results_database.sqlite"])
def test_a_locked_database_keeps_the_solution(changed, database, monkeypatch):
    monkeypatch.setattr("aeq_cmm.project.databases._PATIENCE", 0.1)
    with (
        closing(sqlite3.connect(changed / database, isolation_level=None)) as editor,
        at_iteration(1, lambda: editor.execute("BEGIN IMMEDIATE")),
    ):
        message = cli("run", changed, "--overwrite", status=2)
    assert "locked by another program" in message
    assert "The solution is kept" in message
    assert state(changed) == {100}
    assert "Starting from the solution kept" in cli("run", changed, "--overwrite")
    assert state(changed) == {200}
    assert not (changed / "unsaved").exists()


def test_a_lock_or_a_taken_name_keeps_its_type_among_other_faults(changed, monkeypatch):
    monkeypatch.setattr("aeq_cmm.project.databases._PATIENCE", 0.1)
    add_scenario(changed, "copy")
    ask(changed, time_field="tme")
    with pytest.raises(FileExistsError, match=r"(?s)already has.*no field 'tme'"):
        aeq_cmm.run_scenarios(changed, ["root", "copy"])
    with closing(sqlite3.connect(changed / "results_database.sqlite", isolation_level=None)) as editor:
        editor.execute("BEGIN EXCLUSIVE")
        with pytest.raises(SaveError, match="locked"):
            aeq_cmm.run(changed, overwrite=True)


def test_a_study_is_saved_together_or_not_at_all(changed, monkeypatch):
    monkeypatch.setattr("aeq_cmm.project.databases._PATIENCE", 0.1)
    add_scenario(changed, "copy")
    with closing(sqlite3.connect(changed / "scenarios/copy/results_database.sqlite", isolation_level=None)) as editor:
        editor.execute("BEGIN")
        editor.execute("SELECT * FROM base").fetchone()  # a reader, as QGIS is
        with pytest.raises(SaveError, match=r"copy is locked.*The link flows are kept"):
            aeq_cmm.run_scenarios(changed, ["root", "copy"], overwrite=True)
    assert state(changed) == {100}
    assert len(list(changed.rglob("unsaved/*/links.csv"))) == 2
    aeq_cmm.run_scenarios(changed, ["root", "copy"], overwrite=True)
    assert state(changed) == {200}
    assert not list(changed.rglob("unsaved"))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_only_a_full_disk_is_called_one(five):
    outputs = Outputs("run", "", files=[File("big.txt", lambda _: Path("/dev/full").write_text("x"))])
    with pytest.raises(SaveError, match="the disk is full"):
        storage.save({five: outputs}, overwrite=False)
    (five / "results_database.sqlite").write_text("This is no database. " * 50)
    message = cli("run", five, status=2)
    assert "file is not a database" in message
    assert "disk" not in message.replace(str(five), "")


def test_a_project_in_a_later_schema_is_refused(five):
    sql(five, "PRAGMA user_version = 2")
    assert "of a later AequilibraE" in cli("run", five, status=2)


def test_skims_are_found_by_their_record_whatever_their_names(five):
    with editing(five) as (config, car):
        config["traffic_classes"].append({"toll_car": car})
    add_scenario(five, "wider", "UPDATE links SET capacity_ab = 2 * capacity_ab WHERE link_id = 3")
    plain, misleading = (aeq_cmm.run_scenarios(five, ["root", "wider"], name=name)[0] for name in ("a", "with_toll"))
    assert misleading.benefit == plain.benefit > 0


def test_a_script_can_save_again_after_a_lock(project, sioux, monkeypatch):
    monkeypatch.setattr("aeq_cmm.project.databases._PATIENCE", 0.1)
    assignment = solved(project_assignment(project))
    with closing(sqlite3.connect(sioux / "project_database.sqlite", isolation_level=None)) as editor:
        editor.execute("BEGIN IMMEDIATE")
        with pytest.raises(SaveError, match="locked"):
            assignment.save_results("base")
    assignment.save_results("base")
    assert len(saved(sioux)) == 76


def test_a_result_from_a_later_version_says_so(changed):
    key = 'version": ' if BESIDE_2 else r"version\": "
    sql(changed, "UPDATE results SET procedure_report = replace(procedure_report, ?, ?)", f"{key}2", f"{key}4")
    assert "later aeq_cmm" in cli("report", changed, "base", status=2)


@needs_unix
@pytest.mark.long
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT", "full"])
def test_a_save_cut_short_at_any_point_leaves_one_whole_result(changed, tmp_path, how):
    clean = shutil.copytree(changed, tmp_path / "clean")
    cli("run", clean, "--overwrite")
    python(ROOT / "tests" / "cut_short.py", changed, tmp_path / "copies", how)
    copies = sorted((tmp_path / "copies").iterdir())
    states = [state(folder) for folder in copies]
    assert all(found in ({100}, {200}) for found in states), states
    assert (states[0], states[-1]) == ({100}, {200})
    for folder in copies:
        aeq_cmm.run(folder, overwrite=True)
        assert state(folder) == {200}
        assert files(folder) == files(clean), folder
    assert len(copies) > (3 if how == "full" else 10)


COUNTS = pd.DataFrame({"link_id": [1, 2, 3, 4, 5], "count": [30, 80, 80, 30, 50]})


def test_a_calibration_that_meets_a_lock_keeps_its_fit(five, monkeypatch):
    monkeypatch.setattr("aeq_cmm.project.databases._PATIENCE", 0.1)
    with closing(sqlite3.connect(five / "project_database.sqlite", isolation_level=None)) as editor:
        editor.execute("BEGIN IMMEDIATE")
        with pytest.raises(SaveError, match=r"link flows and calibrated\.yml and calibrated_demand\.omx are kept"):
            aeq_cmm.calibrate(five, COUNTS, "demand")
    assert "calibrated_demand" in (five / "unsaved/calibrated.solution/calibrated.yml").read_text(encoding="utf-8")


def test_a_file_that_was_committed_but_not_moved_is_the_one_that_runs(five):
    text = (five / "aeq_cmm.yml").read_text(encoding="utf-8")
    script = f"""
import os, sys
from pathlib import Path
from aeq_cmm.project import storage
from aeq_cmm.project.pieces import File, Outputs
def save(name):
    text = {text!r}.replace("name: base", "name: " + name)
    file = File("fitted.yml", lambda path: path.write_text(text), lasting=True)
    storage.save({{Path({str(five)!r}): Outputs(name, "", files=[file])}}, overwrite=True)
save("old")
sys.addaudithook(lambda event, paths: event == "os.rename" and str(paths[1]).endswith("fitted.yml") and os._exit(9))
save("new")
"""
    python("-c", script, status=9)
    assert "name: old" in (five / "fitted.yml").read_text()
    assert "Saved 'new'" in cli("run", five, five / "fitted.yml")
