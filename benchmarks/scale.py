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

from measure import Row, at_most, in_fresh_process, peak_megabytes
from networks import load, timed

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
    assignment, before, rows = case.assignment("cmm-sue", 1e-4), peak_megabytes(), []
    seconds, peak = timed(assignment), peak_megabytes()
    chosen = np.asarray(assignment._done.solved.total_flow == assignment.total_flow.max())
    with tempfile.TemporaryDirectory() as scratch:
        for what, job in (
            ("one origin's routes()", lambda: assignment.routes(origin=1)),
            ("a select link", lambda: assignment._done.solved.select_link(0, chosen)),
            ("skims", assignment.get_skim_results),
            (f"{assignment.info()['Routes']:,} routes to Parquet", lambda: assignment.save_routes(Path(scratch, "r"))),
        ):
            start = time.perf_counter()
            job()
            took = time.perf_counter() - start
            rows.append(Row(f"{_REGION}: {what}", f"{took:.1f} s; peak so far {peak_megabytes() / 1000:.1f} GB"))
    return np.count_nonzero(case.demand), seconds, before, peak, rows
