"""Where compiled kernels are kept, and when they are compiled again."""

import gc
import logging
import os
import shutil

import numba
import pytest

from aeq_cmm.engine.kernels import on_compilation

from support import ROOT, python

pytestmark = [pytest.mark.hostless, pytest.mark.long]


def test_a_kernel_follows_a_change_to_one_that_it_calls_in_another_file(tmp_path):
    package = shutil.copytree(ROOT / "aeq_cmm", tmp_path / "aeq_cmm", ignore=shutil.ignore_patterns("__pycache__"))
    head = "from aeq_cmm.engine.kernels import kernel\n"
    (package / "outer.py").write_text(f"{head}from aeq_cmm.inner import inner\n@kernel\ndef outer(): return inner()")
    for value in ("1", "22"):
        (package / "inner.py").write_text(f"{head}@kernel\ndef inner(): return {value}")
        assert python("-c", "from aeq_cmm.outer import outer; print(outer())", cwd=tmp_path).strip() == value
    assert len(list(package.glob("__pycache__/aeq_cmm.outer-*"))) == 1


@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_installation(tmp_path, has_home):
    """Files stand where the cache folders would go, which stops root too."""
    package = shutil.copytree(ROOT / "aeq_cmm", tmp_path / "aeq_cmm", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__pycache__").touch()
    (package / "one.py").write_text("from aeq_cmm.engine.kernels import *\n@kernel\ndef one(): return 1")
    home = tmp_path / "home"
    (home.mkdir if has_home else home.touch)()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(home)) | {"NUMBA_CACHE_DIR": ""}
    script = "from aeq_cmm.one import *\nwith on_compilation(logging.getLogger()): assert one() == 1"
    first, second = (python("-c", script, cwd=tmp_path, env=os.environ | places) for _ in range(2))
    assert ("Set NUMBA_CACHE_DIR" in first) != has_home
    assert ("Compiling" in second) != has_home


@pytest.mark.parametrize("collecting", [True, False])
def test_a_compilation_that_fails_leaves_the_garbage_collector_as_it_was(collecting):
    inner = numba.njit(lambda: 1)
    (gc.enable if collecting else gc.disable)()
    try:
        with on_compilation(logging.getLogger()):
            with pytest.raises(numba.TypingError):
                numba.njit(lambda: inner().missing)()
            assert gc.isenabled() == collecting
    finally:
        gc.enable()


@pytest.mark.parametrize("algorithm", ["cmm-sue", "mnp-sue"])
def test_precompiling_compiles_the_very_kernels_that_a_run_needs(algorithm):
    script = f"""
from support import *
from aeq_cmm.engine import precompiling
from aeq_cmm.engine.blocks import response
from aeq_cmm.engine.choice import cmm
from aeq_cmm.engine.choice import models
from aeq_cmm.engine.choice import probit
from aeq_cmm.engine.choice import state
from aeq_cmm.engine.routes import overlap
kernels = cmm._solve, probit._solve, overlap._measure, state.store_factors, response._arc_loss, response.route_loss
precompiling.exercise(models.MODELS["{algorithm}"](models.ModelOptions()))
print([len(kernel.signatures) for kernel in kernels])
solved(city(0, "{algorithm}", 1e-6))
print([len(kernel.signatures) for kernel in kernels])
"""
    before, after = (line for line in python("-c", script, cwd=ROOT / "tests").splitlines() if line.startswith("["))
    assert before == after
