import os

import numpy as np

from support import ROOT, python

SCRIPT = """
from support import *
print(flows(solved(city(0, "cmm-sue", 1e-6))).to_numpy().tobytes().hex())
"""


def test_the_run_that_compiles_and_a_later_one_give_identical_flows(tmp_path):
    options = {"cwd": ROOT / "tests", "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    fresh, cached = python("-c", SCRIPT, **options), python("-c", SCRIPT, **options)
    assert "Compiling" in fresh
    assert "Compiling" not in cached
    assert np.array_equal(*(np.frombuffer(bytes.fromhex(text.split()[0])) for text in (fresh, cached)))
