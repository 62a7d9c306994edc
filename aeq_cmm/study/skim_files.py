"""A case's trips, times, distances and charges as CSV, for appraisal programs such as TUBA."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.files import file_name
from aeq_cmm.common.units import HOURS
from aeq_cmm.reports.files import publish_table
from aeq_cmm.results.benefit import Costs
from aeq_cmm.results.companions import matched_cores
from aeq_cmm.results.costs import comparable_costs
from aeq_cmm.results.result import Result, inside

_DISTANCE = "distance_blended"


def write_skims(folder: Path, base: Result, case: Result) -> list[Path]:
    """Write the skims of a base, or of a scheme. A scheme on route sets has those of its matched base beside it."""
    costs = comparable_costs(base, case, same_perception=True)
    cores = {name: matched_cores(base, case, name) for name in costs.after}
    sides = {case.name: (costs.after, {name: pair[1][_DISTANCE] for name, pair in cores.items()})}
    if inside(case).record.matched_base:
        sides[f"{case.name}_matched_base"] = costs.before, {name: pair[0][_DISTANCE] for name, pair in cores.items()}
    return [publish_table(folder / file_name(name, "csv"), _table(case, *side)) for name, side in sides.items()]


def _table(result: Result, costs: Mapping[str, Costs], metres: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """List each class's pairs that have a route, with the means over their routes."""
    tables = []
    for name, own in costs.items():
        zones = own.trips.index.to_numpy()
        matrices = {
            "trips": own.trips,
            "time_hours" if result.time_unit else "time": own.known("time") * HOURS.get(result.time_unit or "", 1.0),
            "distance_km": metres[name] / 1000,
            "charge": own.known("charges") * inside(result).record.classes[name].value_of_time,
        }
        origin, destination = np.nonzero(np.isfinite(own.total.to_numpy()) & (zones[:, None] != zones))
        values = {key: matrix.to_numpy()[origin, destination] for key, matrix in matrices.items()}
        tables.append(
            pd.DataFrame({"origin": zones[origin], "destination": zones[destination], "class": name, **values})
        )
    return pd.concat(tables, ignore_index=True)
