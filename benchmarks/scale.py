"""Memory, and a whole region."""

import _thread
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from aeq_cmm.formats.route_files import write_routes
from aeq_cmm.model.settings import Settings
from aeq_cmm.model.solve import solve

from measure import Row, at_most, in_fresh_process, peak_megabytes
from networks import CORES, load, timed

_REGION = "Chicago Regional"


def memory(folder: Path) -> Iterator[Row]:
    """The peak of a process that loads Chicago Sketch and runs it."""
    _, _, before, peak = in_fresh_process(_run, folder, "Chicago Sketch", 1e-6, 1)
    yield at_most("Chicago Sketch: peak MB", peak, 700, f"{before:.0f} MB before execute()")


def region(folder: Path) -> Iterator[Row]:
    """Chicago Regional with synthetic demand, to 1e-4: a tenth of its pairs with ten times the trips, then all."""
    few, few_seconds, few_before, few_peak = in_fresh_process(_run, folder, _REGION, 1e-4, 10)
    pairs, seconds, before, peak, outputs = in_fresh_process(_run_with_outputs, folder)
    yield at_most(f"{_REGION}: peak GB", peak / 1000, 8, f"{pairs:,} pairs")
    yield Row(
        f"{_REGION}: {pairs:,} pairs over {few:,}",
        f"time {seconds / few_seconds:.1f} ({seconds:.0f} s against {few_seconds:.0f} s), "
        f"added memory {(peak - before) / (few_peak - few_before):.1f}",
        "in proportion",
    )
    yield from outputs
    stock = load(folder, _REGION).assignment("bfw", 1e-4)
    theirs = timed(stock)
    detail = f"{seconds:.0f} s against {theirs:.0f} s and {len(stock.report())} iterations"
    yield at_most(f"{_REGION}: cmm-sue over bfw, both to 1e-4", seconds / theirs, 1, detail)


def interruption(folder: Path) -> Iterator[Row]:
    """How long Ctrl-C takes to stop Chicago Regional."""
    waits = []
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits a setting that ignores it
    for delay in (3, 12, 30):
        assignment, start = load(folder, _REGION).assignment("cmm-sue", 1e-4), time.perf_counter()
        threading.Timer(delay, _thread.interrupt_main).start()
        try:
            assignment.execute()
        except KeyboardInterrupt:
            waits.append(time.perf_counter() - start - delay)
    yield at_most(f"{_REGION}: seconds to stop on Ctrl-C", max(waits), 3, f"the worst of {len(waits)}")


def _run(folder: Path, name: str, rgap: float, one_in: int) -> tuple[int, float, float, float]:
    case = load(folder, name)
    kept = np.random.default_rng(0).integers(one_in, size=case.demand.shape) == 0
    case = replace(case, demand=case.demand * kept * one_in)
    assignment, before = case.assignment("cmm-sue", rgap), peak_megabytes()
    return np.count_nonzero(case.demand), timed(assignment), before, peak_megabytes()


def _run_with_outputs(folder: Path) -> tuple[int, float, float, float, list[Row]]:
    case = load(folder, _REGION)
    inputs, before, rows, start = case.inputs(), peak_megabytes(), [], time.perf_counter()
    solution = solve(inputs, Settings(rgap=1e-4, cores=CORES))
    seconds, peak = time.perf_counter() - start, peak_megabytes()
    if not solution.converged:
        raise RuntimeError(f"{_REGION} did not converge")
    with tempfile.TemporaryDirectory() as scratch:
        for what, job in (
            ("one origin's routes()", lambda: solution.routes(origin=1)),
            ("a select link", lambda: solution.select_link(0, solution.total_flow == solution.total_flow.max())),
            ("skims", lambda: solution.skims(0)),
            (
                f"{solution.loading.routes:,} routes to Parquet",
                lambda: write_routes(Path(scratch, "r"), solution.route_batches(), ""),
            ),
        ):
            start = time.perf_counter()
            job()
            took = time.perf_counter() - start
            rows.append(Row(f"{_REGION}: {what}", f"{took:.1f} s; peak so far {peak_megabytes() / 1000:.1f} GB"))
    return np.count_nonzero(case.demand), seconds, before, peak, rows
