"""Templates, the demo, `install`, and how the command starts and stops."""

import os
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path
from urllib.error import URLError

import pytest
import yaml
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm.common.files import template_names

from building import create_example, run_procedure
from support import ROOT, add_scenario, cli, editing, matrix_records, open_project, python, saved, sql


def test_the_demo_runs_twice(tmp_path):
    for _ in range(2):
        output = cli("demo", tmp_path / "demo")
        assert "cmm-sue converged" in output
        assert "mnp-sue converged" in output
    page = tmp_path.resolve() / "demo" / "reports" / "cmm_sue.html"
    assert output.endswith(f"Open this page in a browser: {page}\n")
    assert "<title>Traffic in Sioux Falls: cmm sue</title>" in page.read_text(encoding="utf-8")
    assert sorted(sql(tmp_path / "demo", "SELECT table_name FROM results")) == [("cmm_sue",), ("mnp_sue",)]


@pytest.mark.parametrize("command", ["demo", "new"])
def test_another_project_is_left_alone(five, command):
    before = (five / "project_database.sqlite").read_bytes()
    assert "Choose a new" in cli(command, five, status=2)
    assert (five / "project_database.sqlite").read_bytes() == before


@pytest.mark.parametrize("name", template_names())
def test_every_template_converges(tmp_path, name):
    cli("new", tmp_path / "made", "--template", name)
    assert "cmm-sue converged" in cli("run", tmp_path / "made")
    assert cli("check", tmp_path / "made") == "Nothing looks wrong.\n"
    if name == "coquimbo":
        assert "SYNTHETIC" in matrix_records(tmp_path / "made")["demand.omx"]
        assert cli("study", tmp_path / "made", "--dry-run").count("\nScheme '") == 3


def test_the_five_link_template_gives_the_papers_flows(five):
    cli("run", five)
    cli("run", five, "--algorithm", "mnp-sue", "--name", "probit")
    assert_allclose(saved(five).car_ab, [21.556, 78.444, 78.444, 21.556, 56.889], atol=1e-3)
    assert list(saved(five, "probit").car_ab.round()) == [22, 78, 78, 22, 56]


def test_help_imports_nothing_heavy():
    log = python("-X", "importtime", "-m", "aeq_cmm", "--help")
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "numba", "pandas", "aequilibrae", "pydantic", "matplotlib"}


def test_the_public_names_all_load():
    assert all(getattr(aeq_cmm, name).__doc__ for name in aeq_cmm.__all__)


@pytest.mark.skipif(os.name == "nt", reason="AequilibraE downloads it on Windows")
def test_a_missing_spatialite_gives_one_message(tmp_path):
    script = """
import aeq_cmm.cli, aeq_cmm.common.spatialite
aeq_cmm.common.spatialite._LIBRARY = "mod_absent"
aeq_cmm.cli.main(["demo", "made"])
"""
    message = python("-c", script, status=2, cwd=tmp_path)
    assert message.startswith("Error: SpatiaLite")
    assert "Run: " in message
    assert message.count("\n") == 1


def test_a_failed_download_of_spatialite_names_a_remedy(tmp_path, monkeypatch):
    def download():
        raise URLError("no network")

    monkeypatch.setattr("aeq_cmm.project.databases.ensure_spatialite_binaries", download)
    monkeypatch.setenv("AEQ_SPATIALITE_DIR", str(tmp_path))
    message = cli("new", tmp_path / "made", status=2)
    assert "could not be downloaded (<urlopen error no network>)" in message
    assert f"unpack its files into {tmp_path}." in message


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_stops_a_long_run(sioux):
    with editing(sioux) as (config, _):
        config["assignment"] |= {"algorithm": "mnl-sue", "solver": "paper", "max_iter": 10**9, "rgap": 0}
    # A background job inherits a setting that ignores Ctrl-C.
    script = "import signal, aeq_cmm.cli; signal.signal(2, signal.default_int_handler); aeq_cmm.cli.main()"
    with subprocess.Popen([sys.executable, "-c", script, "run", sioux], stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("Iteration 50"))
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().endswith("Stopped. Earlier results are whole.\n")
    assert process.returncode == 130


@pytest.fixture
def own_project(tmp_path):
    """AequilibraE's example, with some code and a commented parameter of the user's."""
    create_example(tmp_path / "own", "sioux_falls").close()
    with (tmp_path / "own/run/__init__.py").open("a", encoding="utf-8") as code:
        code.write("\ndef mine(project=None):\n    return 'still mine'\n")
    parameters = tmp_path / "own/parameters.yml"
    parameters.write_bytes(parameters.read_bytes().replace(b"run:", b"# my note\nrun:\n  mine:", 1))
    return tmp_path / "own"


def test_each_project_runs_its_own_procedures(template, tmp_path):
    for name in ("first", "second"):
        folder = template("two-link", tmp_path / name)
        with (folder / "run/aeq_cmm_procedures.py").open("a", encoding="utf-8") as code:
            code.write(f"\ndef stochastic_assignment(**options):\n    return '{name}'\n")
        with open_project(folder) as project:
            assert run_procedure(project, "stochastic_assignment") == name


def test_install_keeps_the_users_work_and_can_be_repeated(own_project):
    def contents():
        return [(own_project / name).read_bytes() for name in ("aeq_cmm.yml", "parameters.yml", "run/__init__.py")]

    assert "aeq-cmm install" in cli("run", own_project, status=2)
    before = yaml.safe_load((own_project / "parameters.yml").read_bytes())
    cli("install", own_project)
    once = contents()
    cli("install", own_project)
    assert contents() == once
    assert b"# my note" in once[1]
    after = yaml.safe_load(once[1])
    assert after | {"run": {name: after["run"][name] for name in before["run"]}} == before
    with open_project(own_project) as project:
        assert run_procedure(project, "mine") == "still mine"
        for _ in range(2):
            assert "360,600 assigned" in run_procedure(project, "stochastic_assignment")
    assert (own_project / "reports" / "base.qlr").exists()


def test_aequilibraes_own_command_runs_the_procedures(five):
    command = Path(sysconfig.get_path("scripts"), "aeq")
    add_scenario(five, "wider", "UPDATE links SET capacity_ab = 300 WHERE link_id = 1")
    done = subprocess.run(
        [command, "-p", five, "run", "stochastic_scenarios"], capture_output=True, text=True, check=False
    )
    assert "1. wider" in done.stdout, done.stderr


def test_the_procedures_use_another_python_where_ours_cannot_be_imported(five):
    script = f"""
from support import *
sys.modules["aeq_cmm"] = None
project = building.open_project({str(five)!r})
print(building.run_procedure(project, "stochastic_assignment"))
assert list(project.results.list().table_name) == ["base"]
"""
    assert "cmm-sue converged" in python("-c", script, cwd=ROOT / "tests")
    assert (five / "reports" / "base.qlr").exists()


@pytest.mark.parametrize("host", ["with aeq_cmm", "without", "AequilibraE 1.4"])
def test_the_procedures_show_progress_in_a_bare_window(five, host):
    add_scenario(five, "wider", "UPDATE links SET capacity_ab = 300 WHERE link_id = 1")
    script = f"""
import contextlib, runpy, aequilibrae.context
from types import SimpleNamespace as Bare
from support import *
project, shown = building.open_project({str(five)!r}), []
if {host != "with aeq_cmm"}:
    sys.modules["aeq_cmm"] = None
if {host == "AequilibraE 1.4"}:
    old = Bare(project_base_path={str(five)!r}, matrices=project.matrices)
    aequilibrae.context.get_active_project = lambda: old
procedures = runpy.run_path({str(five / "run" / "aeq_cmm_procedures.py")!r})
for name in ("stochastic_assignment", "stochastic_scenarios"):
    with contextlib.redirect_stdout(Bare(write=shown.append, flush=lambda: None, isatty=lambda: False)):
        summary = procedures[name](overwrite=True, python=sys.executable)
    assert "Iteration" in "".join(shown), name
    shown.clear()
print(summary)
"""
    assert "1. wider" in python("-c", script, cwd=ROOT / "tests")


def test_install_upgrades_the_procedures_unless_they_were_edited(five):
    module, old = five / "run" / "aeq_cmm_procedures.py", (ROOT / "tests/data/procedures_version_1.txt").read_text()
    module.write_text(old, newline="\r\n")
    assert "Upgraded" in cli("install", five)
    assert "format version 4" in module.read_text()
    module.write_text(old + "# mine")
    assert "was edited" in cli("install", five)
    assert module.read_text() == old + "# mine"


def test_names_outside_the_code_page_print_no_traceback(tmp_path):
    script = f"""
import aeq_cmm, building, functools, logging
logging.FileHandler.__init__ = functools.partialmethod(logging.FileHandler.__init__, encoding="cp1252")
folder = aeq_cmm.new_project({str(tmp_path / "Łódź" / "town")!a}, "five-link")
aeq_cmm.run(folder, name={"Łódź"!a}).execute()
"""
    assert "Traceback" not in python("-c", script, cwd=ROOT / "tests")


def test_a_report_is_whole_while_its_last_files_are_open(five):
    """Windows locks the open table. A write-ahead log shows anywhere that QGIS has the layers open."""
    cli("run", five, "--output", five / "reports")
    (five / "reports" / "base.gpkg-wal").touch()
    with (five / "reports" / "base.csv").open():
        printed = cli("report", five, "base")
    assert "base.gpkg is open in another program, so it stays as it was. The new one is base-2.gpkg." in printed
    assert printed.count("Wrote ") == 4
    assert "base-2.gpkg|layername=flows" in (five / "reports" / "base.qlr").read_text(encoding="utf-8")
