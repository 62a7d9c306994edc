"""What a user waits for besides the solve."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from aequilibrae import Project
from playwright.sync_api import sync_playwright

import aeq_cmm
from aeq_cmm.importers.builder import build_project
from aeq_cmm.importers.positions import place_nodes
from aeq_cmm.importers.tntp.files import read_nodes

from measure import Row, at_least, at_most, medians
from networks import files, load, timed

_SCHEMES = {
    "closure": "UPDATE links SET modes = 'w' WHERE link_id = 15263",
    "wider": "UPDATE links SET capacity_ab = 1.5 * capacity_ab, capacity_ba = 1.5 * capacity_ba "
    "WHERE name = 'Avenida Cuatro Esquinas' AND link_type = 'primary'",
}
# As the commands do, it spares itself most of the garbage collector's work.
_START = "import gc; gc.disable(); import aeq_cmm.cli, aeq_cmm.reports.files; gc.freeze()"
_FRAMES = """async () => {
  const frame = () => new Promise(requestAnimationFrame), start = await frame();
  for (let step = 0; step < 60; step++) { report.move({ x: report.view.x + 2 }); await frame(); }
  const moved = performance.now();
  report.redraw();
  await frame(); await frame();
  const redrawn = performance.now(), clicks = [];
  for (const { link } of report.scene.bands.filter((_, place) => place % 50 === 0).slice(0, 9)) {
    const asked = performance.now();
    await report.askLink(link); await frame(); await frame();
    clicks.push(performance.now() - asked);
  }
  return [60000 / (moved - start), redrawn - moved, clicks.sort((a, b) => a - b)[4] / 1000, Math.max(...clicks) / 1000];
}"""


def start_up(folder: Path) -> Iterator[Row]:
    """A run and the demo, each with an empty cache of kernels and then a warm one; and an import."""
    with tempfile.TemporaryDirectory() as scratch:

        def python(*arguments: str, cache: str = "kernels") -> float:
            start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": str(Path(scratch, cache))}
            place = tempfile.mkdtemp(dir=scratch)
            subprocess.run([sys.executable, *arguments], cwd=place, env=environment, capture_output=True, check=True)
            return time.perf_counter() - start

        town = str(aeq_cmm.new_project(Path(scratch, "town")))
        first, later = (python("-m", "aeq_cmm", "run", town, "--overwrite", cache="of a run") for _ in range(2))
        yield at_most("Seconds to compile for a run", first - later, 15, f"the first takes {first:.0f} s")

        first = python("-m", "aeq_cmm", "demo")
        commands = (["-m", "aeq_cmm", "demo"], ["-c", "import aequilibrae"], ["-m", "aeq_cmm", "--help"])
        demo, host, usage = medians(*(lambda command=command: python(*command) for command in commands))
        yield at_most("Seconds to compile for the demo", first - demo, 15, f"the first takes {first:.0f} s")
        yield at_most(
            "The demo's seconds beyond importing AequilibraE", demo - host, 3, f"{demo:.1f} s against {host:.1f} s"
        )
        yield Row("aeq-cmm --help", f"{usage:.2f} s")
        seconds = python("-m", "aeq_cmm", "import-tntp", *map(str, files(folder.absolute(), "Chicago Sketch")), "made")
        yield at_most("Seconds to import Chicago Sketch", seconds, 60, "the whole command")


def commands(folder: Path) -> Iterator[Row]:
    """Whole commands on Coquimbo, which saves its routes, beside one solve of it.

    Python's start is the time to import what `report` needs, AequilibraE and Matplotlib among it.
    """
    with tempfile.TemporaryDirectory() as scratch:
        project = str(_city_with_schemes(Path(scratch)))

        def python(*arguments: str) -> float:
            start = time.perf_counter()
            subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
            return time.perf_counter() - start

        start, run, report, scenarios, solve = medians(
            partial(python, "-c", _START),
            partial(python, "-m", "aeq_cmm", "run", project, "--overwrite"),
            partial(python, "-m", "aeq_cmm", "report", project, "base"),
            partial(python, "-m", "aeq_cmm", "scenarios", project, "root", *_SCHEMES, "--overwrite"),
            lambda: timed(load(folder, "Coquimbo").assignment("cmm-sue", 1e-6, method="sampled")),
            repeats=3,
        )
    yield Row("Coquimbo: run", f"{run:.1f} s, where a solve takes {solve:.1f} s and Python's start {start:.1f} s")
    yield at_most("Coquimbo: report beyond the start, in solves", (report - start) / solve, 1, f"{report:.1f} s in all")
    yield at_most("Coquimbo: seconds for scenarios", scenarios, 25, f"{scenarios / solve:.1f} solves")


def browser(folder: Path) -> Iterator[Row]:
    """Coquimbo's pages, for a result and for a closure."""
    with tempfile.TemporaryDirectory() as scratch:
        [comparison] = aeq_cmm.run_scenarios(_city_with_schemes(Path(scratch)), ["root", "closure"])
        for name, subject in (("Coquimbo's page", comparison.a), ("Its closure's page", comparison)):
            yield from page_rows(name, aeq_cmm.write_report(subject, Path(scratch, "page.html")))


def _city_with_schemes(scratch: Path) -> Path:
    project = aeq_cmm.new_project(scratch / "city", "coquimbo")
    with Project.open(project) as opened:
        for name, statement in _SCHEMES.items():
            opened.clone_scenario(name)
            opened.use_scenario(name)
            with opened.db_connection as connection:
                connection.execute(statement)
            opened.use_scenario("root")
    return project


def page_rows(name: str, path: Path) -> Iterator[Row]:
    """In headless Chromium, which draws without a graphics card. Clicks start a second after the page opens."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(path.as_uri())
        seconds = page.wait_for_function("globalThis.report && performance.now() / 1000").json_value()
        page.wait_for_timeout(1000)
        rate, redraw, click, slowest = page.evaluate(_FRAMES)
        kept = " ".join(page.text_content("#kept").split())  # it is folded away, so it has no inner text
        yield at_most(f"{name}: MB", path.stat().st_size / 1e6, 10, kept or "all routes")
        yield at_most("Seconds to open", seconds, 2, "until the map is drawn")
        yield at_least("Frames a second, panning", rate, 30, f"then a redraw of {redraw:.0f} ms")
        yield at_most("Seconds to answer a click", click, 0.2, f"median of 9 links; the slowest {slowest:.2f}")


def region_page(folder: Path) -> Iterator[Row]:
    """Chicago Regional, from the routes that its run saved."""
    case, home = load(folder, "Chicago Regional"), files(folder, "Chicago Regional")[0].parent
    places = place_nodes(case.links, case.zone_id, read_nodes(next(home.glob("*_node.tntp")))[0], "EPSG:26771")[0]
    with tempfile.TemporaryDirectory() as scratch:
        build_project(project := Path(scratch, "region"), case.links, places, case.zone_id, case.demand)
        text = aeq_cmm.install(project).read_text().replace("# save_routes", "save_routes").replace("1.0e-6", "1.0e-3")
        (project / "aeq_cmm.yml").write_text(text.replace("k: 20", "k: 5").replace("grow: true", "grow: false"))
        aeq_cmm.run(project, method="k-shortest")
        start = time.perf_counter()
        path = aeq_cmm.write_report(aeq_cmm.load_result(project, "base"), Path(scratch, "page.html"))
        yield Row("Seconds to write the region's page", f"{time.perf_counter() - start:.0f}")
        yield from page_rows("The region's page", path)
