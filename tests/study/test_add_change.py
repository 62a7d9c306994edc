"""Adding a change to a study file, which keeps the rest of its text."""

from pathlib import Path

import pytest
import yaml

from aeq_cmm import InputError
from aeq_cmm.study.add_change import with_change

from support import cli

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
