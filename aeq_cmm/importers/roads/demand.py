"""The matrices in the files of trips that come with a network."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.config.assignment_file import MATRIX_SUFFIXES
from aeq_cmm.project.demand_files import read_cores, read_labelled_cores
from aeq_cmm.project.matrices import matrix_file
from aeq_cmm.tables.cores import Core
from aeq_cmm.tables.demand import demand_cores
from aeq_cmm.tables.sheets import heading


def cores_in(paths: Sequence[Path]) -> list[Core]:
    """List the files' matrices. Among several files, each is named after its file."""
    if len(paths) == 1:
        return _cores(paths[0])
    cores = []
    for path in paths:
        own = _cores(path)
        names = [heading(path.stem) + (f"_{core.name}" if len(own) > 1 else "") for core in own]
        cores += [
            core._replace(name=name, other_names=(path.name,) * (len(own) == 1))
            for core, name in zip(own, names, strict=True)
        ]
    names = [core.name for core in cores]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two of the demand files are called '{repeated[0]}'. Name each after its class.")
    return cores


def _cores(path: Path) -> list[Core]:
    if path.suffix.lower() not in MATRIX_SUFFIXES:
        return demand_cores(path)
    with matrix_file(path) as (stored, _, _):
        return [Core(name, partial(_listed, path, name)) for name in stored]


def _listed(path: Path, name: str) -> pd.DataFrame:
    """List the pairs of an OMX or AEM core that have trips, and every zone's own."""
    labelled = read_labelled_cores(path, lambda core: core == name)
    if name not in labelled:
        raise InputError(f"The core '{name}' of {path.name} does not have a row and a column for each of its zones.")
    zone_id: Ints = labelled.pop(name).index.to_numpy(np.int64)
    trips = read_cores(path, [name], zone_id)[:, :, 0]
    np.fill_diagonal(trips, np.nan_to_num(trips.diagonal()))
    if not (np.isfinite(trips) & (trips >= 0)).all():
        raise InputError(f"The core '{name}' of {path.name} has trips that are negative, infinite or NaN. Mend them.")
    origin, destination = np.nonzero((trips > 0) | np.eye(len(zone_id), dtype=bool))
    labels = zone_id.astype(str).astype(object)
    return pd.DataFrame(
        {"origin": labels[origin], "destination": labels[destination], "trips": trips[origin, destination]}
    )
