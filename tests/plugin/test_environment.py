"""The plugin's own environment, made for real from a clean profile. It needs a package index."""

import os
import shutil
import socket
import zipfile

import pytest

from support import ROOT, cli, python

pytestmark = pytest.mark.qgis


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture
def plugin(qgis, wheel, tmp_path):
    def run(algorithm="new_project", **job):
        parameters = {"OUTPUT": "TEMPORARY_OUTPUT", "RUN": job.pop("solving", False)}
        return qgis(zip=tmp_path / "plugin.zip", algorithm=algorithm, parameters=parameters, **job)

    cli("qgis-plugin", tmp_path / "plugin.zip", "--wheel", wheel)
    return run


def test_nothing_is_installed_without_leave(plugin, tmp_path):
    assert "run the algorithm 'Set up'" in plugin()["errors"][0]
    refused = plugin(answer="No")
    assert "QGIS's own packages are not changed" in refused["questions"][0]
    assert "Nothing was installed" in refused["errors"][0]
    assert not list(tmp_path.rglob("pyvenv.cfg"))


def test_no_network_is_said_plainly(plugin, monkeypatch):
    with socket.socket() as silent:  # it is ours, and accepts nothing
        silent.bind(("127.0.0.1", 0))
        for name in [name for name in os.environ if name.startswith("PIP_")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{silent.getsockname()[1]}/simple")
        monkeypatch.setenv("PIP_RETRIES", "1")
        assert "could not be reached. Check the network" in plugin("set_up")["errors"][0]


def test_installing_cancelling_upgrading_and_noticing_damage(plugin, wheel, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_OPT", "0")  # The new environment compiles its own kernels, which need not be fast.
    canceled = plugin(answer="Yes", cancel_at="Collecting")
    assert (len(canceled["questions"]), canceled["layers"]) == (1, {})

    first = plugin(answer="No", solving=True)
    assert (first["questions"], first["errors"]) == ([], [])
    assert first["layers"]["Flows (base)"]["features"] == 76
    assert len(set(first["steps"])) > 20
    assert not [line for line in plugin()["lines"] if "set up" in line.lower()]

    changed = shutil.copy(wheel, tmp_path)
    with zipfile.ZipFile(changed, "a") as archive:
        archive.writestr("aeq_cmm/newer.txt", "")
    cli("qgis-plugin", tmp_path / "plugin.zip", "--wheel", changed)
    assert "The plugin has changed, so its aeq_cmm is upgraded." in plugin()["lines"]
    [installed] = tmp_path.rglob("site-packages/aeq_cmm/newer.txt")

    shutil.rmtree(installed.parent.parent / "numba")
    assert any(line.startswith("Setting up aeq_cmm") for line in plugin(cancel_at="Setting up")["lines"])
