"""Adding a change to a study file, which keeps the rest of its text."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pytest
import yaml

from aeq_cmm import InputError
from aeq_cmm.study.add_change import add_change, with_change
from aeq_cmm.study.study import describe_scheme

from support import cli, sql, write_study

pytestmark = pytest.mark.hostless
NEW = {"close": ["7AB"]}
OLD = {"close": [1]}


@pytest.mark.parametrize(
    ("text", "schemes"),
    [
        ("repeats: 2", {"a": [NEW]}),
        ("schemes:  # none yet\n  # b: []\nrepeats: 2\n", {"a": [NEW]}),
        ("schemes: {}", {"a": [NEW]}),
        ("schemes: {b: [{close: [1]}]}", {"b": [OLD], "a": [NEW]}),
        ("schemes:\n    b:\n    - close:\n      - 1\n\n# note\nrepeats: 2", {"b": [OLD], "a": [NEW]}),
        ("schemes:\n  a:\n  b: []", {"a": [NEW], "b": []}),
        ("schemes:\r\n  A: [{close: [1]},]  # note\r\n", {"A": [OLD, NEW]}),
        ("schemes:\n  a:\n  - close: [1]  # note\n  b: []", {"a": [OLD, NEW], "b": []}),
        ("schemes:\n  a:\n    changes:\n      - {close: [1]}\n    cost: 1", {"a": {"changes": [OLD, NEW], "cost": 1}}),
    ],
)
def test_any_layout_gains_the_change_and_keeps_its_comments(text, schemes):
    changed = with_change(text, Path("study.yml"), "a", NEW)
    assert yaml.safe_load(changed) == yaml.safe_load(text) | {"schemes": schemes}
    assert changed.count("#") == text.count("#")


def test_a_shared_list_is_left_to_the_user():
    with pytest.raises(InputError, match=r"Add this to it yourself: \{close: \[7AB\]\}"):
        with_change("schemes:\n  b: &both [{close: [1]}]\n  a: *both", Path("study.yml"), "a", NEW)


def test_a_change_that_the_study_refuses_leaves_its_file_alone(five):
    before = (five / "study.yml").read_bytes()
    assert "was not added" in cli("add-change", five, "new", "99", "--close", status=2)
    assert (five / "study.yml").read_bytes() == before
    assert "capacity times 2" in cli("add-change", five, "#1: wide", "1,2AB", "--multiply", "capacity=2")
    again = cli("add-change", five, "#1: Wide", "1,2AB", "--multiply", "capacity=2", status=2)
    assert "has this change already" in again


@pytest.mark.parametrize(
    ("written", "arguments"),
    [
        ("- multiply:\n        Capacity: 2.0\n      links: [2, 1AB]", ["1,2", "--multiply", "capacity=2"]),
        ("- {link: L3, set: {capacity_ab: 1e3}}", ["3", "--set", "capacity=1000"]),
        ("- {links: [5], close: true}", ["5AB", "--close"]),
        ("- {include: other}", ["4", "--set", "b=1"]),
    ],
)
def test_a_repeat_is_known_by_its_meaning(five, written, arguments):
    sql(five, "ALTER TABLE links ADD COLUMN source_link_id TEXT")
    sql(five, "UPDATE links SET source_link_id = 'L' || link_id")
    write_study(five, f"schemes:\n  other: [{{links: [3, 4], set: {{b: 1}}}}]\n  a:\n    {written}\n")
    assert "has this change already, at study.yml, line" in cli("add-change", five, "a", *arguments, status=2)


def test_nothing_is_written_during_the_check_and_an_editors_save_is_kept(five, monkeypatch):
    path = five / "study.yml"
    write_study(five, "schemes:\n  a: [{close: 5}]\n")

    def check_while_editing(*arguments, **options):
        assert "wide" not in path.read_text()
        write_study(five, "schemes:\n  by_hand: [{close: 5}]\n")
        return describe_scheme(*arguments, **options)

    monkeypatch.setattr("aeq_cmm.study.add_change.describe_scheme", check_while_editing)
    cli("add-change", five, "wide", "1", "--multiply", "capacity=2")
    assert list(yaml.safe_load(path.read_text())["schemes"]) == ["by_hand", "wide"]


def test_commands_wait_for_the_lock_until_its_holder_is_killed_and_then_both_land(five):
    path = five / "new.yml"
    script = (
        "import pathlib, sys; from aeq_cmm.study.changes.file_lock import locked\n"
        "with locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ThreadPoolExecutor() as pool, subprocess.Popen([sys.executable, "-c", script, path], **pipes) as holder:
        holder.stdout.readline()
        jobs = [pool.submit(add_change, five, path, name, ["5"], {}) for name in "ab"]
        assert not wait(jobs, timeout=1).done
        holder.kill()
    assert all("Added" in job.result() for job in jobs)
    assert set(yaml.safe_load(path.read_text())["schemes"]) == {"a", "b"}
