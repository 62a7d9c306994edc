"""The JSON lines of `aeq-cmm --events`, which the QGIS plugin reads."""

import json
import runpy
import string
from pathlib import Path

import aeq_cmm
from aeq_cmm.common.events import _STEPS

from support import ROOT, cli, editing


def events(*arguments, status=0):
    """By name. Every line must be one."""
    by_name = {}
    for line in cli("--events", *arguments, status=status).splitlines():
        event = json.loads(line)
        assert event["format_version"] == 1
        by_name.setdefault(event["event"], []).append(event)
    return by_name


def test_a_run_gives_its_progress_its_warning_and_its_files(five, tmp_path):
    with editing(five) as (config, _):
        config["assignment"] |= {"max_iter": 2, "rgap": 1e-15}
    found = events("run", five, "--output", tmp_path / "l'été", status=3)
    assert [event["target_rgap"] for event in found["solve_started"]] == [1e-15]
    assert [event["rgap"] for event in found["iteration"]] == list(aeq_cmm.load_result(five, "base").convergence.rgap)
    assert {Path(event["path"]) for event in found["file"]} == set((tmp_path / "l'été").iterdir())
    assert [event["severity"] for event in found["message"] if event["text"].startswith("Warning")] == ["warning"]


def test_an_error_has_its_faults(five):
    [error] = events("scenarios", five, "root", "one", "two", status=2)["error"]
    assert [fault.split(":")[0] for fault in error["faults"]] == ["Scenario 'one'", "Scenario 'two'"]
    assert "--sped" in events("run", five, "--sped", status=2)["error"][0]["text"]


def test_a_next_step_is_a_value(five):
    [step] = events("install", five)["next_step"]
    assert step["kind"] == "check_starter"
    assert step["arguments"] == {"project": str(five), "file": str(five / "aeq_cmm.yml")}
    assert cli("install", five).endswith(f'then run it with: aeq-cmm run "{five}"\n')


def test_the_plugin_has_words_for_every_next_step():
    def fields(words):
        return {field for _, field, *_ in string.Formatter().parse(words) if field}

    in_qgis = runpy.run_path(ROOT / "qgis_plugin" / "events.py")["_NEXT_STEPS"]
    assert in_qgis.keys() == _STEPS.keys()
    assert all(fields(in_qgis[kind]) <= fields(words) for kind, words in _STEPS.items())


def test_the_version_is_the_packages():
    assert cli("--version").split()[-1] == aeq_cmm.__version__
