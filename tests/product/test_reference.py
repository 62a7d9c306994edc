"""The generated pages are up to date, and each public name's docstring is whole and true."""

import ast
import inspect
import warnings

import pytest
from griffe import Docstring

import aeq_cmm

import reference
from building import BESIDE_2
from examples import blocks, blocks_in
from support import ROOT, cli

pytestmark = pytest.mark.hostless
# Their examples need the reader's own files or scenarios, take long, or change AequilibraE for the whole process.
NOT_RUN = {"import_network", "import_gis", "import_gmns", "import_tntp", "run_scenarios", "reproduce_paper", "register"}


def sections(name):
    parsed = Docstring(inspect.getdoc(getattr(aeq_cmm, name))).parse("google", warnings=False)
    return {section.kind.value: section.value for section in parsed}


def example(name):
    [block] = blocks_in(sections(name)["admonition"].description)
    return block.code


@pytest.mark.skipif(not BESIDE_2, reason="The pages describe the class for AequilibraE 2")
def test_the_generated_pages_are_up_to_date():
    stale = [path for path, text in reference.pages().items() if (ROOT / path).read_text(encoding="utf-8") != text]
    assert not stale, "Run: python dev.py docs"


def test_every_public_name_has_a_place():
    assert sorted(" ".join(reference.NAMES.values()).split()) == sorted(aeq_cmm.__all__)


@pytest.mark.parametrize("name", aeq_cmm.__all__)
def test_a_docstring_has_the_parameters_what_is_returned_and_an_example(name):
    public, documented = getattr(aeq_cmm, name), sections(name)
    assert "aeq_cmm." in example(name)
    if inspect.isfunction(public):
        signature = inspect.signature(public)
        assert [row.name for row in documented.get("parameters", ())] == list(signature.parameters)
        assert ("returns" in documented) == (signature.return_annotation is not None)
        calls = [node for node in ast.walk(ast.parse(example(name))) if isinstance(node, ast.Call)]
        [call] = [call for call in calls if ast.unparse(call.func) == f"aeq_cmm.{name}"]
        signature.bind(*call.args, **{keyword.arg: keyword for keyword in call.keywords})


@pytest.mark.long
def test_the_docstrings_examples_run_in_the_order_of_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks("docs/base-model.md"):
        if block.file:
            block.save(tmp_path)
        for command in block.commands():
            cli(*command)
    for name in " ".join(reference.NAMES.values()).split():
        if name not in NOT_RUN:
            with warnings.catch_warnings():
                exec(example(name), {"aeq_cmm": aeq_cmm})
    assert aeq_cmm.load_result("town", "wider_spread").converged
