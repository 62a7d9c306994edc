import os
import zipfile

import pytest

from support import ROOT, python

pytestmark = pytest.mark.hostless


def test_a_wheel_runs_outside_the_checkout(tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    [wheel] = tmp_path.glob("*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    assets = [path.relative_to(ROOT) for path in (ROOT / "aeq_cmm/reports/assets").rglob("*") if path.is_file()]
    assert any(path.suffix == ".js" for path in assets)
    assert not [path for path in assets if not (tmp_path / "site" / path).is_file()]
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path / "site") in python("-c", "import aeq_cmm; print(aeq_cmm.__file__)", **outside)
    first = python("-m", "aeq_cmm", "demo", **outside)
    assert "Compiling the kernels" in first
    assert "mnp-sue converged" in first
    assert "Compiling" not in python("-m", "aeq_cmm", "demo", **outside)
    assert "mnp_sue.html" in python("-m", "aeq_cmm", "report", "demo", "mnp_sue", **outside)
    python("-m", "aeq_cmm", "qgis-plugin", **outside)
    with zipfile.ZipFile(tmp_path / "aeq_cmm_qgis.zip") as archive:
        assert "aeq_cmm_qgis/solving.py" in archive.namelist()
