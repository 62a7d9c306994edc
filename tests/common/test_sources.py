"""The digests that keep old kernels and old cases of a study from being used again."""

import itertools

import pytest

from aeq_cmm.common.sources import module_digest, solver_digest

pytestmark = pytest.mark.hostless


@pytest.fixture
def package(tmp_path):
    numbers = itertools.count()

    def write(files):
        root = tmp_path / str(next(numbers)) / "ours"
        for name, text in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(text.encode())
        return root

    return write


@pytest.mark.parametrize(
    "statement",
    [
        "import ours.engine.step",
        "import os, ours.engine.step as step",
        "from ours.engine import (\n    other,\n    step as renamed,\n)",
        "from ours.engine.step import size",
        "from . import step",
        "from . import (\n\n\nstep)",
        "def first():\n    pass\n\n\nfrom . import step\n\n\ndef last():\n    pass",
        "from ..engine.step import *",
        "def late():\n    try:\n        pass\n    except OSError:\n        from ours.engine.step import size",
    ],
)
def test_a_module_follows_every_form_of_import(package, statement):
    files = {
        "engine/kernel.py": statement,
        "engine/step.py": "from ours.engine import kernel\nfrom ours.deep import size",
        "deep/__init__.py": "size = 1",
        "unused.py": "",
    }
    first, unrelated, changed = (
        module_digest("ours.engine.kernel", package(files | edit))
        for edit in ({}, {"unused.py": "size = 2"}, {"deep/__init__.py": "size = 2"})
    )
    assert first == unrelated != changed


@pytest.mark.parametrize(
    ("edit", "is_same"),
    [
        ({"engine/newton.py": "step = 1\r\n"}, True),
        ({"reports/page.py": "", "qgis_plugin/layers.py": ""}, True),
        ({"engine/newton.py": "step = 2\n"}, False),
        ({"study/changes/closures.py": ""}, False),
        ({"added_later/module.py": ""}, False),
    ],
)
def test_the_solver_is_known_by_its_source(package, edit, is_same):
    files = {"engine/newton.py": "step = 1\n"}
    assert (solver_digest(package(files)) == solver_digest(package(files | edit))) == is_same
