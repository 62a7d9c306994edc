"""How reading users' files grows with their size."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.tables.demand import read_demand

from measure import Row, at_most, in_fresh_process, peak_megabytes


def table_reader(_: Path) -> Iterator[Row]:
    """Demand of 200,000 and of 2 million OD pairs, in each form of CSV."""
    with tempfile.TemporaryDirectory() as scratch:
        for form in ("list", "list with decimal commas", "square"):
            small, large = (_reading(Path(scratch, "demand.csv"), form, zones) for zones in (447, 1414))
            for what, unit, before, after in zip(
                ("processor time", "added memory"), ("s", "MB"), small, large, strict=True
            ):
                detail = f"{before:.3g} {unit} to {after:.3g} {unit}"
                yield at_most(f"Demand {form}: {what} at ten times the size", after / before, 13, detail)


def _reading(path: Path, form: str, zones: int) -> tuple[float, float]:
    zone_id = np.arange(1, zones + 1)
    square = pd.DataFrame(np.random.default_rng(0).exponential(20, (zones, zones)).round(3), zone_id, zone_id)
    table = square if form == "square" else square.stack().rename_axis(["origin", "destination"]).rename("trips")
    table.to_csv(path, **({"sep": ";", "decimal": ","} if "commas" in form else {}))
    seconds, megabytes, total = in_fresh_process(_read, path, zone_id)
    np.testing.assert_allclose(total, square.to_numpy().sum())
    return seconds, megabytes


def _read(path: Path, zone_id: np.ndarray) -> tuple[float, float, float]:
    memory, start = peak_megabytes(), time.process_time()
    demand = read_demand(path, None, zone_id)
    return time.process_time() - start, peak_megabytes() - memory, demand.sum()
