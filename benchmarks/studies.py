"""What a whole study costs beyond its solves."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest.mock import patch

import aeq_cmm
from aeq_cmm.study import variants

from measure import Row, at_most, in_fresh_process, peak_megabytes
from networks import load
from peers import bfw_seconds

STUDY = """\
periods:
  am: {config: aeq_cmm.yml, hours_a_year: 100}
  pm: {config: aeq_cmm.yml, hours_a_year: 200}
years:
  2026: [{multiply_trips: 1.05, periods: pm}]
  2041: [{multiply_trips: 1.15}, {multiply_trips: 1.05, periods: pm}]
schemes:
  wider: [{where: {name: US-460}, multiply: {capacity: 1.5}}]
  slower: [{where: {name: SHENANDOAH AVE}, multiply: {free_flow_time: 1.2}}]
  closed: [{close: [3667]}]
  ban: [{turn: [3842, 3830, 3799], penalty: ban}]
  link_road: [{add_links: [{from_node: 4492, to_node: 3830, direction: 0}], like: 7125}]
  estate: [{add_trips: {zone: 12, leaving: 4000, arriving: 4000}}]
appraisal: {opening_year: 2028, years: 30, discount_rate: 0.035, value_of_time: 12}
"""


def study(folder: Path) -> Iterator[Row]:
    """Six schemes in two periods and two years on Roanoke, from the check of the file to the page."""
    with tempfile.TemporaryDirectory() as scratch:
        project = aeq_cmm.import_gmns(folder / "Roanoke", Path(scratch, "roanoke"))
        (project / "study.yml").write_text(STUDY, encoding="utf-8")
        one_run = in_fresh_process(_run_megabytes, project)
        whole, solving, again, megabytes = in_fresh_process(_study_figures, project)
    yield at_most("A study's time, over its solves", whole / solving, 1.5, f"{whole:.0f} s against {solving:.0f} s")
    detail = f"{megabytes:.0f} MB against {one_run:.0f} MB"
    yield at_most("A study's memory, over a run's", megabytes / one_run, 1.5, detail)
    yield Row("Running it again, over the first time", f"{again / whole:.2f} ({again:.0f} s)")


def template_study(folder: Path) -> Iterator[Row]:
    """The Coquimbo template's study but for its bfw cross-check, from the check of the file to the page.

    The peer is one execute() of bfw to 1e-5 on its base, timed before and after. A small study compiles the kernels.
    """
    case = load(folder, "Coquimbo")
    with tempfile.TemporaryDirectory() as scratch:
        projects = [aeq_cmm.new_project(Path(scratch, name), name) for name in ("sioux-falls", "coquimbo")]
        for path in (project / "study.yml" for project in projects):
            path.write_text(path.read_text(encoding="utf-8").replace("[cmm-sue, bfw]", "[cmm-sue]"), encoding="utf-8")
        aeq_cmm.run_study(projects[0])
        before = bfw_seconds(case)
        start = time.perf_counter()
        aeq_cmm.run_study(projects[1])
        seconds = time.perf_counter() - start
    stock = (before + bfw_seconds(case)) / 2
    yield at_most("The Coquimbo study, over one bfw run", seconds / stock, 20, f"{seconds:.0f} s against {stock:.1f} s")


def _run_megabytes(project: Path) -> float:
    aeq_cmm.run(project)
    return peak_megabytes()


def _study_figures(project: Path) -> tuple[float, float, float, float]:
    """Return the seconds of the study, of the solves within it and of a second run, and the peak of memory."""
    solving = []

    def timed(function: Callable[..., object]) -> Callable[..., object]:
        def wrapper(*arguments: object) -> object:
            start = time.perf_counter()
            outcome = function(*arguments)
            solving.append(time.perf_counter() - start)
            return outcome

        return wrapper

    run_study = aeq_cmm.run_study
    start = time.perf_counter()
    with patch.multiple(variants, solve=timed(variants.solve), solve_scheme=timed(variants.solve_scheme)):
        run_study(project)
    whole = time.perf_counter() - start
    megabytes = peak_megabytes()
    run_study(project)
    return whole, sum(solving), time.perf_counter() - start - whole, megabytes
