"""Reading demand from matrix files and tables, in the order of the network's zones. Nothing is cropped or guessed."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import file_name
from aeq_cmm.common.wording import counted, spelt, suggest
from aeq_cmm.config.assignment_file import MATRIX_SUFFIXES
from aeq_cmm.project.catalogue import names_before_upgrade, read_catalogue
from aeq_cmm.project.databases import SCHEMA_OF_2, schema_version
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.matrices import differing_zones, matrix_file
from aeq_cmm.tables.demand import read_demand
from aeq_cmm.tables.ids import AS_TYPED, ImportedIds
from aeq_cmm.tables.numbers import read_numbers

_logger = logging.getLogger("aeq_cmm")
_ROWS_AT_ONCE = 256  # a core is read in slices, so that it is never in memory twice


def read_cores(
    path: Path, cores: Sequence[str], zone_id: Ints, lookup: str | None = None, ids: ImportedIds = AS_TYPED
) -> Floats:
    """Read demand as an array indexed by origin, destination and core.

    `lookup` names the file's list of zones, where several could be meant.
    """
    if path.suffix.lower() not in MATRIX_SUFFIXES and not (path.is_file() and h5py.is_hdf5(path)):
        if lookup:
            raise InputError(f"{path.name} is no OMX or AEM matrix, so it has no lookups. Remove 'matrix_lookup'.")
        return read_demand(path, cores, zone_id, ids)
    with matrix_file(path) as (stored, lookups, _):
        names = [spelt(core, list(stored)) for core in cores]
        for core, name in zip(cores, names, strict=True):
            if name is None:
                raise InputError(f"The matrix {path.name} has no core '{core}'. {suggest(core, stored)}")
        order = _zone_order(path, _numbered(path, lookups, lookup), zone_id, stored[str(names[0])].shape)
        values = np.empty((len(zone_id), len(zone_id), len(cores)))
        for core_index, name in enumerate(names):
            source = stored[str(name)]
            is_numeric = source.dtype.kind in "biuf"
            if source.shape != values.shape[:2] or not is_numeric:
                fault = " by ".join(map(str, source.shape)) if is_numeric else "not made of numbers"
                raise InputError(f"The core '{cores[core_index]}' of {path.name} is {fault}, for {len(zone_id)} zones.")
            for first in range(0, len(order), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                values[order[rows], :, core_index] = source[rows][:, np.argsort(order)]
            _clear_marked(values[:, :, core_index], source, f"The core '{name}' of {path.name}")
        return values


def _clear_marked(trips: Floats, core: Any, subject: str) -> None:
    """Set to 0 the cells that have the value which an OMX core names as its marker of a missing one."""
    marker = np.ravel(getattr(core, "attrs", {}).get("NA", []))
    if len(marker) != 1 or marker.dtype.kind not in "iuf" or marker[0] == 0:
        return
    is_missing = np.isnan(trips) if np.isnan(marker[0]) else trips == marker.astype(core.dtype)[0]
    if is_missing.any():
        _logger.warning("%s marks %s as missing, which count as 0.", subject, counted(int(is_missing.sum()), "cell"))
        trips[is_missing] = 0.0


def read_labelled_cores(path: Path, wanted: Callable[[str], bool]) -> dict[str, pd.DataFrame]:
    """Read the cores whose names are wanted, labelled by the file's first list of zones."""
    with matrix_file(path) as (stored, lookups, _):
        zones = next(iter(_numbered(path, lookups, None).values()), None)
        cores = {name: core[:] for name, core in stored.items() if wanted(name)}
    labelled = {}
    for name, values in cores.items():
        labels = np.arange(1, len(values) + 1) if zones is None else zones
        if values.shape == (len(labels), len(labels)):
            labelled[name] = pd.DataFrame(values, labels, labels)
    return labelled


def listed_matrix(home: ScenarioFolder, name: str) -> Path:
    """Find a scenario's matrix by its name, or by its file's."""
    with read_catalogue(home.path) as catalogue:
        records = catalogue.matrices()
    paths = {record.name: record.path for record in records}
    if listed := spelt(name, list(paths)):
        return paths[listed]

    files = {file.name: file for file in sorted(home.path.glob("matrices/*")) if file.suffix.lower() in MATRIX_SUFFIXES}
    files |= {record.file: record.path for record in records if record.path.exists()}
    matches = [file for file in files if spelt(name, [file, Path(file).stem])]
    is_upgraded = schema_version(home.path) == SCHEMA_OF_2
    if not matches and is_upgraded:
        matches = _once_named(home, name, list(files))
    if len(matches) > 1:
        raise InputError(f"The matrix '{name}' could be {matches[0]} or {matches[1]}. Name one in full.")
    if matches:
        return files[matches[0]]
    rule = " AequilibraE 2 knows a matrix by its file's name alone." if is_upgraded else ""
    offered = paths or [Path(file).stem for file in files]
    raise InputError(f"The project has no matrix '{name}'.{rule} {suggest(name, offered)}")


def _once_named(home: ScenarioFolder, name: str, files: list[str]) -> list[str]:
    """Find the file of a matrix whose name the upgrade to AequilibraE 2 has dropped."""
    former = names_before_upgrade(home)
    if listed := spelt(name, list(former)):
        return [file for file in files if file == former[listed]]
    # Without the upgrade's backup, two rules are left: how 1.7 names a file that it finds, and how we name ours.
    return [file for file in files if spelt(name, [re.sub("[. ]", "_", file)]) or file == file_name(name, "omx")]


def _numbered(path: Path, lookups: Mapping[str, Any], wanted: str | None) -> dict[str, Ints]:
    """Return the lookups that hold whole numbers and not names, or only the `wanted` one if it is named."""
    numbered: dict[str, Ints] = {}
    damaged: list[str] = []
    for name, stored in lookups.items():
        entries = [
            label.decode(errors="replace") if isinstance(label, bytes) else label for label in np.ravel(stored).tolist()
        ]
        values = read_numbers(pd.Series(entries)).values
        if (np.abs(values) < 2**63).all() and (values == np.rint(values)).all():
            numbered[name] = values.astype(np.int64)
        elif np.isfinite(values).any() or all(re.fullmatch(r"\D*\d+", str(entry)) for entry in entries):
            damaged.append(name)
    if damaged and not numbered:
        raise InputError(f"The lookup '{damaged[0]}' of {path.name} has entries that are no whole numbers. Mend them.")
    if wanted is None:
        return numbered
    name = spelt(wanted, list(numbered)) or ""
    if name not in numbered:
        raise InputError(
            f"The matrix {path.name} has no lookup of zone numbers '{wanted}'. {suggest(wanted, numbered)}"
        )
    return {name: numbered[name]}


def _zone_order(path: Path, lookups: Mapping[str, Ints], zone_id: Ints, shape: tuple[int, ...]) -> Ints:
    """Return, for each row of a matrix file, the index of its zone among the network's zones."""
    if not lookups:
        row_count = shape[0] if shape else 0
        lookups = {"": np.arange(1, row_count + 1)}
        _logger.info("%s has no lookup of zone numbers, so its rows count from 1.", path.name)
    fitting = {name: zones for name, zones in lookups.items() if differing_zones(zones, zone_id) is None}
    if not fitting:
        name = max(lookups, key=lambda name: len(np.intersect1d(lookups[name], zone_id)))
        source = f"by its lookup '{name}'" if name else "counting its rows, as it has no lookup of zone numbers"
        difference = differing_zones(lookups[name], zone_id)
        raise InputError(f"The matrix {path.name} does not have the network's zones, {source}: {difference}.")
    (first, zones), *others = fitting.items()
    rival = next((name for name, other_zones in others if not np.array_equal(other_zones, zones)), None)
    if rival:
        raise InputError(
            f"The lookups '{first}' and '{rival}' of {path.name} list the network's zones in different orders. "
            "Name the right one in the class, as 'matrix_lookup'."
        )
    if len(fitting) < len(lookups):
        _logger.warning("Of the lookups of %s, '%s' has the network's zones, and is used.", path.name, first)
    return np.asarray(pd.Index(zone_id).get_indexer(zones))
