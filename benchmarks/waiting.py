"""What a user waits for besides the solve."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import sync_playwright

import aeq_cmm

from measure import Row, at_most, medians
from networks import files

_FRAMES = """async () => {
  const frame = () => new Promise(requestAnimationFrame), start = await frame();
  for (let step = 0; step < 60; step++) { move({ ...view, x: view.x + 2 }); await frame(); }
  const moved = performance.now();
  draw();
  await frame(); await frame();
  const redrawn = performance.now();
  for (let step = 0; step < 50; step++) hover(450 + 5 * step, 300);
  return [60000 / (moved - start), redrawn - moved, (performance.now() - redrawn) / 50];
}"""


def start_up(folder: Path) -> Iterator[Row]:
    """The demo in a new folder, with an empty cache of kernels and then a warm one; and an import."""
    with tempfile.TemporaryDirectory() as scratch:

        def python(*arguments: str) -> float:
            start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": str(Path(scratch, "kernels"))}
            place = tempfile.mkdtemp(dir=scratch)
            subprocess.run([sys.executable, *arguments], cwd=place, env=environment, capture_output=True, check=True)
            return time.perf_counter() - start

        first = python("-m", "aeq_cmm", "demo")
        commands = (["-m", "aeq_cmm", "demo"], ["-c", "import aequilibrae"], ["-m", "aeq_cmm", "--help"])
        demo, host, usage = medians(*(lambda command=command: python(*command) for command in commands))
        yield at_most("Seconds to compile", first - demo, 60, f"the first demo takes {first:.0f} s")
        yield at_most(
            "The demo's seconds beyond importing AequilibraE", demo - host, 3, f"{demo:.1f} s against {host:.1f} s"
        )
        yield Row("aeq-cmm --help", f"{usage:.2f} s")
        seconds = python("-m", "aeq_cmm", "import-tntp", *map(str, files(folder.absolute(), "Chicago Sketch")), "made")
        yield at_most("Seconds to import Chicago Sketch", seconds, 60, "the whole command")


def browser(folder: Path) -> Iterator[Row]:
    """Coquimbo's report in headless Chromium, which draws without a graphics card."""
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        aeq_cmm.run(project := aeq_cmm.new_project(Path(scratch, "city"), "coquimbo"))
        report = aeq_cmm.write_report(aeq_cmm.load_result(project, "base"), Path(scratch, "page.html"))
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(report.as_uri())
        rate, redraw, hover = page.evaluate(_FRAMES)
        yield Row(
            f"Coquimbo's report, of {report.stat().st_size / 1e6:.1f} MB",
            f"pans at {rate:.0f} frames a second, redraws in {redraw:.0f} ms, and finds a link in {hover:.1f} ms",
        )
