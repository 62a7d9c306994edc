"""The trips that come with a network."""

from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import spelt, suggest
from aeq_cmm.config.assignment_file import MATRIX_SUFFIXES
from aeq_cmm.project.demand_files import read_cores, read_labelled_cores
from aeq_cmm.tables.demand import TRIPS, read_demand_list


def read_trips(path: Path, core: str | None) -> pd.DataFrame:
    """Read origin and destination as text, and trips, from a table or a matrix. Every zone of a matrix is listed."""
    if path.suffix.lower() not in MATRIX_SUFFIXES:
        return read_demand_list(path, core or TRIPS)
    cores = read_labelled_cores(path, lambda _: True)
    name = spelt(core, list(cores)) if core else next(iter(cores)) if len(cores) == 1 else None
    if name is None:
        advice = suggest(core or "", cores)
        raise InputError(f"Say which core of {path.name} has the trips, as 'matrix_core' in the mapping. {advice}")
    zone_id = cores[name].index.to_numpy(np.int64)
    trips = read_cores(path, [name], zone_id)[:, :, 0]
    np.fill_diagonal(trips, np.nan_to_num(trips.diagonal()))
    if not (np.isfinite(trips) & (trips >= 0)).all():
        raise InputError(f"The core '{name}' of {path.name} has trips that are negative, infinite or NaN. Mend them.")
    origin, destination = np.nonzero((trips > 0) | np.eye(len(zone_id), dtype=bool))
    labels = zone_id.astype(str).astype(object)
    return pd.DataFrame(
        {"origin": labels[origin], "destination": labels[destination], "trips": trips[origin, destination]}
    )
