"""The plugin's own environment, made for real from a clean profile. It needs a package index."""

import os
import shutil
import socket
import zipfile
from pathlib import Path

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


def test_a_mac_is_told_what_it_needs_before_anything_is_installed(plugin, tmp_path, monkeypatch):
    """This is no Mac, so only the plugin's own steps are tested, with empty files for Homebrew's."""
    monkeypatch.setenv("HOMEBREW_PREFIX", str(brew := tmp_path / "brew"))
    bare = plugin(answer="Yes", as_a_mac=True)
    assert "https://brew.sh, and then run: brew install llvm libspatialite python@3.12" in bare["errors"][0]
    assert not bare["questions"]
    for file in ("bin/brew", "bin/python3.13", "lib/mod_spatialite.dylib", "opt/llvm/bin/clang++"):
        assert "Nothing was installed" in plugin("set_up", as_a_mac=True)["errors"][0]
        (brew / file).parent.mkdir(parents=True, exist_ok=True)
        (brew / file).touch()
    shutil.rmtree(Path(bare["profile"], "aeq_cmm"))
    assert "compiles AequilibraE" in plugin(answer="No", as_a_mac=True)["questions"][0]
    assert not list(tmp_path.rglob("pyvenv.cfg"))


def test_a_zip_for_the_repository_has_its_licence_and_addresses(plugin, wheel, tmp_path):
    zip_file, homepage = tmp_path / "plugin.zip", "https://example.org/a%20b"
    cli("qgis-plugin", zip_file, "--wheel", wheel, "--email=a@example.org", f"--homepage={homepage}")
    assert plugin()["homepage"] == homepage
    assert zipfile.Path(zip_file, "aeq_cmm_qgis/LICENSE").read_bytes() == (ROOT / "LICENSE").read_bytes()
    assert "it needs a wheel" in cli("qgis-plugin", zip_file, "--email=a@example.org", status=2)
    assert "must be an address" in cli("qgis-plugin", zip_file, "--tracker=https://a\nname=other", status=2)


def test_no_network_is_said_plainly(plugin, monkeypatch):
    with socket.socket() as silent:  # it is ours, and accepts nothing
        silent.bind(("127.0.0.1", 0))
        for name in [name for name in os.environ if name.startswith("PIP_")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{silent.getsockname()[1]}/simple")
        monkeypatch.setenv("PIP_RETRIES", "1")
        assert "could not be reached. Check the network" in plugin("set_up")["errors"][0]


def test_installing_cancelling_upgrading_suiting_qaequilibrae_and_noticing_damage(plugin, wheel, tmp_path, monkeypatch):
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

    packages = installed.parent.parent
    Path(first["profile"], "python/plugins/qaequilibrae/packages/aequilibrae-1.4.2.dist-info").mkdir(parents=True)
    agreed = plugin(answer="Yes")
    assert "QAequilibraE has AequilibraE 1, so it cannot open" in agreed["questions"][0]
    assert (agreed["errors"], len(list(packages.glob("aequilibrae-1.7*-info")))) == ([], 1)
    [theirs] = Path(first["profile"]).rglob("aequilibrae-1.4.2.dist-info")
    theirs.rename(theirs.with_name("aequilibrae-2.0.0.dist-info"))
    assert [len(plugin(answer="No", cancel_at="")["questions"]) for _ in range(2)] == [1, 0]
    assert "aeq_cmm now has AequilibraE 2, as QAequilibraE does." in plugin("set_up")["lines"]

    shutil.rmtree(packages / "numba")
    assert any(line.startswith("Setting up aeq_cmm") for line in plugin(cancel_at="Setting up")["lines"])
