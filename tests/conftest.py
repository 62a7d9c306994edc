"""How the tests are run, and the projects, browser and QGIS that they share."""

import gc
import json
import os
import shutil
import subprocess
from pathlib import Path

os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
# Idle threads of BLAS and OpenMP would spin, on cores that other tests need.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.pop("PYTHONSAFEPATH", None)  # some tests start scripts that import from the current folder

import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

import aeq_cmm

from building import BESIDE_2
from support import ROOT, ask, open_project, sql

collect_ignore = (
    ["host/test_aequilibrae_1.py"] if BESIDE_2 else ["host/test_aequilibrae_2.py", "product/test_upgraded_projects.py"]
)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


# The longest files come first, so that no worker ends long after the others.
FIRST_FILES = [
    "product/test_wheel.py",
    "engine/test_equilibrium.py",
    "study/test_changes.py",
    "assignment/test_sampled_and_all_routes.py",
    "study/test_study.py",
    "study/test_scenarios.py",
    "study/test_scenarios_page.py",
    "reports/test_report.py",
    "product/test_manual.py",
    "project/test_storage.py",
    "cli/test_commands.py",
    "product/test_upgraded_projects.py",
    "product/test_released.py",
    "engine/test_cluster.py",
    "engine/test_kernel_cache.py",
    "reports/test_pages_in_firefox.py",
]


def pytest_collection_modifyitems(items):
    """Run `FIRST_FILES`, and then the others from the longest source to the shortest."""
    first = {ROOT / "tests" / name: place for place, name in enumerate(FIRST_FILES)}
    items.sort(key=lambda item: (first.get(item.path, len(first)), -item.path.stat().st_size, item.path))


def pytest_collection_finish():
    """The garbage collector need not look again at all that is imported, nor more often than under the command."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs everything, so a skip there would hide a broken installation."""
    report = yield
    if report.skipped and os.environ.get("AEQ_CMM_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Skipped, with AEQ_CMM_NO_SKIPS set: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    """Copies a template's project, which is made only once, to a folder."""
    made = tmp_path_factory.mktemp("templates")

    def copy(name, folder):
        if not (made / name).exists():
            aeq_cmm.new_project(made / name, name)
        return shutil.copytree(made / name, folder)

    return copy


@pytest.fixture
def sioux(template, tmp_path):
    """The folder of a fresh Sioux Falls project, with an accent and a space in its path."""
    return template("sioux-falls", tmp_path / "Sioux Fallé")


@pytest.fixture
def five(template, tmp_path):
    return template("five-link", tmp_path / "five")


@pytest.fixture
def braess(five):
    """Five links that save their sensitivities. The fifth joins the two narrow ones, so widening it does harm."""
    for time, capacity, links in ((12, 10_000, "1, 4"), (1, 10, "2, 3"), (1, 80, "5")):
        sql(
            five,
            f"UPDATE links SET b = 1, free_flow_time = {time}, capacity_ab = {capacity} WHERE link_id IN ({links})",
        )
    ask(five, save_sensitivities=True)
    return five


@pytest.fixture
def project(sioux):
    with open_project(sioux) as opened:
        yield opened


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on the path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def is_own(request):
    """A page fetches nothing, but looks for the file that shows the links among a study's pages."""
    return request.is_navigation_request() or (request.url.startswith("file:") and request.url.endswith("_links.css"))


@pytest.fixture
def visit(browser):
    page, trouble = browser.new_page(viewport={"width": 1200, "height": 1300}, offline=True), []
    page.on("pageerror", lambda error: trouble.append(error.message))
    page.on("dialog", lambda dialog: trouble.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda request: is_own(request) or trouble.append(request.url))
    yield lambda path: page.goto(path.as_uri()) and page
    page.close()
    assert not trouble


@pytest.fixture
def show(visit, tmp_path):
    """Opens the report of a result or a comparison."""

    def opened(subject, **options):
        page = visit(aeq_cmm.write_report(subject, tmp_path / "page.html", **options))
        page.wait_for_function("globalThis.report")
        return page

    return opened


@pytest.fixture(scope="session")
def qgis_command():
    """The command that starts QGIS's Python, and the variables that a build from conda-forge needs."""
    python = Path(os.environ.get("QGIS_PYTHON", "/usr/bin/python3"))
    prefix = python.parent.parent
    variables = {"PYTHONPATH": ""}
    if (prefix / "conda-meta").is_dir():
        folders = {"PYTHONPATH": "share/qgis/python", "QT_PLUGIN_PATH": "plugins", "QGIS_PREFIX_PATH": ""}
        folders |= {"PROJ_DATA": "share/proj", "GDAL_DATA": "share/gdal"}
        variables = {name: str(prefix / folder) for name, folder in folders.items()}
    probe = [python, "-P", "-c", "import qgis.core"]
    if not python.exists() or subprocess.call(probe, stderr=subprocess.DEVNULL, env=os.environ | variables):
        pytest.skip(f"{python} has no QGIS. Install qgis and python3-qgis, or set QGIS_PYTHON")
    return [python, "-P", "-s", ROOT / "tests" / "in_qgis.py"], variables


@pytest.fixture
def qgis(qgis_command, tmp_path):
    """Does a job of `in_qgis.py`, in a profile that is new to each test."""
    command, variables = qgis_command

    def run(**job):
        text = json.dumps(job | {"folder": tmp_path}, default=str)
        done = subprocess.run(
            command, input=text, capture_output=True, text=True, check=False, env=os.environ | variables
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return run
