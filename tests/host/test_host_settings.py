"""AequilibraE's settings mean the same to us, and its needless warnings stay unseen."""

import logging

import pytest
import yaml

import aeq_cmm
from aeq_cmm.host.host_warnings import without_needless_warnings

from support import ask, cli, editing, python, sql


@pytest.mark.parametrize("variable", ["AEQ_CPUS", "OMP_NUM_THREADS"])
def test_a_variable_limits_the_cores(five, monkeypatch, variable):
    monkeypatch.setenv(variable, "1")
    assert aeq_cmm.run(five).cores == 1


def test_the_assignment_file_goes_over_aeq_cpus(five, monkeypatch):
    monkeypatch.setenv("AEQ_CPUS", "1")
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    ask(five, cores=2)
    assert aeq_cmm.run(five).cores == 2


def test_an_unreadable_aeq_cpus_is_named(five, monkeypatch):
    monkeypatch.setenv("AEQ_CPUS", "few")
    assert "AEQ_CPUS is 'few'" in cli("run", five)


def test_a_folder_named_qgis_does_no_harm(tmp_path):
    (tmp_path / "qgis").mkdir()
    python("-m", "aeq_cmm", "new", "model", "--template", "five-link", cwd=tmp_path)
    assert (tmp_path / "model" / "project_database.sqlite").is_file()


def test_a_run_says_which_field_it_took_for_a_parameter(sioux):
    parameters = yaml.safe_load((sioux / "parameters.yml").read_text())
    square = {"functional_form": "fftime * (1 + b * (link_flows / capacity) ** 2)", "spec": {"b": {"fill_NA": 1}}}
    (sioux / "parameters.yml").write_text(yaml.safe_dump(parameters | {"vdfs": {"square": square}}))
    with editing(sioux) as (config, _):
        del config["assignment"]["alpha"], config["assignment"]["beta"]
    ask(sioux, vdf="square")
    assert cli("run", sioux).count("square's b is the link field 'b'") == 1


def test_a_stock_run_prints_only_our_lines(sioux):
    """It has empty fields, skims and steps of 0, and stops short. A process of its own shows what a user sees."""
    sql(sioux, "ALTER TABLE links ADD COLUMN unused REAL")
    printed = python("-m", "aeq_cmm", "run", sioux, "--algorithm", "bfw", status=3)
    first_words = {line.split()[0] for line in printed.splitlines()}
    assert first_words - {"Compiling"} == {"Class", "Warning:", "Saved", "bfw", "Vehicle-hours", "Trips"}


def test_a_warning_that_we_do_not_know_is_shown(caplog):
    logger = logging.getLogger("aequilibrae.traffic")
    with without_needless_warnings():
        logger.warning("Something new")
        logger.warning("zero weight blend")
    logger.warning("zero weight blend, after the run")
    assert caplog.messages == ["Something new", "zero weight blend, after the run"]
