"""Chicago Sketch on two Dask workers of one thread each, against two threads."""

import gc
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

from distributed import Client, LocalCluster

from aeq_cmm.engine.pools import worker

from measure import Row, at_most, medians, peak_megabytes
from networks import CORES, load, timed


def dask(folder: Path) -> Iterator[Row]:
    """Time, memory on each worker, and the bytes that travel."""
    case, moved = load(folder, "Chicago Sketch"), {worker.call: 0, worker.rebuild: 0}
    options = {"n_workers": CORES, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:

        def run(where: Client | None, name: str = "Chicago Sketch") -> Any:
            gc.collect()  # frees the workers of the last run's blocks
            assignment = load(folder, name).assignment("cmm-sue", 1e-6)
            assignment.set_cluster(where)
            return timed(assignment), len(assignment.report())

        def counting(function: Any, *arguments: Any, send: Any = client.run, **more: Any) -> Any:
            replies = send(function, *arguments, **more)
            if function in moved:
                moved[function] += len(pickle.dumps(arguments)) * len(replies) + len(pickle.dumps(replies))
            return replies

        run(client, "Sioux Falls")
        idle = max(client.run(peak_megabytes).values())
        with patch.object(client, "run", counting):
            iterations = run(client)[1]
        peak = max(client.run(peak_megabytes).values())
        threads, workers = medians(lambda: run(None)[0], lambda: run(client)[0])
    yield at_most("Dask over threads", workers / threads, 1.5, f"{workers:.2f} s against {threads:.2f} s")
    yield Row("Peak memory of a worker", f"{peak:.0f} MB, of which {peak - idle:.0f} MB is for the blocks")
    yield Row(
        f"Bytes moved, for {len(case.links):,} links and {CORES} workers",
        f"{moved[worker.rebuild] / 1e6:.1f} MB at the start, and {moved[worker.call] / iterations / 1e6:.2f} MB "
        f"in each of {iterations} iterations",
    )
