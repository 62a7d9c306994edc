"""A wheel works outside the checkout, from its first run, which compiles the kernels."""

import os
import zipfile
from functools import partial

import pytest
from pandas.testing import assert_frame_equal

from support import ROOT, python, saved

pytestmark = [pytest.mark.hostless, pytest.mark.long]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder with the wheel unpacked in `site`."""
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    [wheel] = folder.glob("*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder


@pytest.fixture(scope="module")
def outside(folder):
    """What a Python prints that has the wheel in the place of the checkout. It keeps bytecode, as after pip."""
    variables = {"PYTHONPATH": str(folder / "site"), "NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": ""}
    return partial(python, cwd=folder, env=os.environ | variables)


@pytest.fixture(scope="module")
def first_demo(folder, outside):
    """What the first demo prints, and its tables by result."""
    return outside("-m", "aeq_cmm", "demo"), {name: saved(folder / "demo", name) for name in ("cmm_sue", "mnp_sue")}


def test_a_wheel_holds_the_assets_of_the_pages(folder):
    assets = [path.relative_to(ROOT) for path in (ROOT / "aeq_cmm/reports/assets").rglob("*") if path.is_file()]
    assert any(path.suffix == ".js" for path in assets)
    assert not [path for path in assets if not (folder / "site" / path).is_file()]


def test_a_wheel_runs_outside_the_checkout(folder, outside, first_demo):
    assert str(folder / "site") in outside("-c", "import aeq_cmm; print(aeq_cmm.__file__)")
    printed, _ = first_demo
    assert "mnp-sue converged" in printed
    assert "mnp_sue.html" in outside("-m", "aeq_cmm", "report", "demo", "mnp_sue")
    outside("-m", "aeq_cmm", "qgis-plugin")
    with zipfile.ZipFile(folder / "aeq_cmm_qgis.zip") as archive:
        assert "aeq_cmm_qgis/solving.py" in archive.namelist()


def test_the_run_that_compiles_and_a_later_one_give_identical_flows(folder, outside, first_demo):
    printed, tables = first_demo
    assert "Compiling the kernels" in printed
    assert "Compiling" not in outside("-m", "aeq_cmm", "demo")
    for name, table in tables.items():
        assert_frame_equal(saved(folder / "demo", name), table, check_exact=True)
