"""Calibration: on counts that a known spread made, and on real ones."""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import aeq_cmm

from measure import Row, at_most


def known_spread(folder: Path) -> Iterator[Row]:
    """Anaheim, counted on 300 links with 5% noise. The counts come from routes of another seed."""
    with TemporaryDirectory() as scratch:
        files = (folder / "Anaheim" / f"Anaheim_{part}.tntp" for part in ("net", "trips"))
        project = aeq_cmm.import_tntp(*files, Path(scratch, "town"))
        for seed, spread in enumerate((0.07, 0.15, 0.3), 1):
            truth = aeq_cmm.run(project, spread=spread, overwrite=True)
            truth.set_routes("sampled", seed=seed)
            truth.execute()
            counts = truth.results().PCE_tot.sample(300, random_state=seed).rename("count")
            counts *= np.random.default_rng(seed).normal(1, 0.05, len(counts))
            found = aeq_cmm.calibrate(project, counts.reset_index(), overwrite=True)
            error = 100 * abs((found.spread or 0) / spread - 1)
            yield at_most(f"Anaheim: % off a spread of {spread}", error, 15, f"{found.spread}, {found.spread_interval}")


def real_counts(folder: Path) -> Iterator[Row]:
    """Roanoke, as it is imported, with the spread and the demand fitted, and then the spread and a distance cost."""
    with TemporaryDirectory() as scratch:
        project, start = aeq_cmm.import_gmns(folder / "Roanoke", Path(scratch, "town")), time.perf_counter()
        found = aeq_cmm.calibrate(project, folder / "Roanoke" / "counts.csv", ("spread", "demand"))
        detail = f"spread {found.spread}, {found.spread_interval}"
        yield at_most("Roanoke: seconds to calibrate", time.perf_counter() - start, 300, detail)
        before, fitted, held_out = found.rmse_percent.values()
        yield at_most("Roanoke: held-out %RMSE", held_out, 30, f"{before:.1f} before, {fitted:.1f} fitted")
        start = time.perf_counter()
        found = aeq_cmm.calibrate(project, folder / "Roanoke" / "counts.csv", ("spread", "distance"), overwrite=True)
        detail = f"cost {found.distance_cost or 'kept'}, {found.distance_cost_interval}; spread {found.spread}"
        yield at_most("Roanoke: seconds to fit a distance cost too", time.perf_counter() - start, 300, detail)
