"""Memory, and a whole region."""

import _thread
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solve import solve
from aeq_cmm.inputs.route_files import write_routes

from measure import Row, at_most, in_fresh_process, peak_megabytes
from networks import CORES, load, timed

_REGION = "Chicago Regional"


def memory(folder: Path) -> Iterator[Row]:
    """The peak of a process that loads Chicago Sketch and runs it."""
    _, before, peak = in_fresh_process(_run, folder, "Chicago Sketch", "cmm-sue", 1e-6, "k-shortest")
    yield at_most("Chicago Sketch: peak MB", peak, 700, f"{before:.0f} MB before execute()")


def region(folder: Path) -> Iterator[Row]:
    """The whole of execute() to 1e-4, with synthetic demand. Each run, the peer's too, has a process of its own."""
    for method in ("k-shortest", "sampled"):  # compiled here, outside the timing
        timed(load(folder, "Winnipeg").assignment("cmm-sue", 1e-4, method=method))
    theirs, _, peak = in_fresh_process(_run, folder, _REGION, "bfw", 1e-4, "k-shortest")
    yield Row(f"{_REGION}: bfw", f"{theirs:.0f} s and {peak / 1000:.1f} GB")
    seconds, _, peak = in_fresh_process(_run, folder, _REGION, "cmm-sue", 1e-4, "sampled")
    yield at_most(f"{_REGION}, sampled: over bfw", seconds / theirs, 0.6, f"{seconds:.0f} s")
    yield at_most(f"{_REGION}, sampled: peak GB", peak / 1000, 4, "the whole process")
    seconds, _, peak = in_fresh_process(_run, folder, _REGION, "cmm-sue", 1e-4, "k-shortest")
    yield Row(f"{_REGION}, k-shortest: over bfw", f"{seconds / theirs:.2f} ({seconds:.0f} s and {peak / 1000:.1f} GB)")


def region_over_all_routes(folder: Path) -> Iterator[Row]:
    """The same for probit over all routes, at a precision of 0.01."""
    timed(load(folder, "Winnipeg").assignment("mnp-sue", 1e-4, method="all"))
    theirs, _, _ = in_fresh_process(_run, folder, _REGION, "bfw", 1e-4, "k-shortest")
    seconds, _, peak = in_fresh_process(_run, folder, _REGION, "mnp-sue", 1e-4, "all")
    yield at_most(f"{_REGION}, all: over bfw", seconds / theirs, 1.2, f"{seconds:.0f} s against {theirs:.0f} s")
    yield at_most(f"{_REGION}, all: peak GB", peak / 1000, 2.5, "the whole process")


def region_outputs(folder: Path) -> Iterator[Row]:
    """What is read from its solution on the k shortest routes."""
    yield from in_fresh_process(_outputs, folder)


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


def _run(folder: Path, name: str, algorithm: str, rgap: float, method: str) -> tuple[float, float, float]:
    assignment, before = load(folder, name).assignment(algorithm, rgap, method=method), peak_megabytes()
    return timed(assignment), before, peak_megabytes()


def _outputs(folder: Path) -> list[Row]:
    solution, rows = solve(load(folder, _REGION).inputs(), Settings(rgap=1e-4, cores=CORES)), []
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
    return rows
