"""Reading and writing matrix files. AequilibraE's own reader fails on many valid OMX files, so we use HDF5's."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import openmatrix
from scipy.sparse import csr_array

from aeq_cmm.assignment.record import FORMAT_VERSION
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.project.aem import read_aem


class StoredMatrix(NamedTuple):
    """An open matrix file. A core is read when it is sliced."""

    cores: Mapping[str, Any]
    lookups: Mapping[str, Any]  # its lists of zones
    attributes: Mapping[str, Any]


class _SparseCore:
    """A core that AequilibraE 2 stored by compressed rows. It is sliced as a dense one is."""

    def __init__(self, group: Any, shape: tuple[int, ...]) -> None:
        self._group = group
        self.shape = shape
        self.dtype = group["data"].dtype
        self._rows: Any = None

    def __getitem__(self, rows: slice) -> Any:
        if self._rows is None:
            parts = tuple(self._group[name][()] for name in ("data", "col_index", "row_index"))
            self._rows = csr_array(parts, shape=self.shape)
        return self._rows[rows].toarray()


@contextmanager
def matrix_file(path: Path) -> Iterator[StoredMatrix]:
    """Open an OMX or AEM file."""
    if not path.is_file():
        raise InputError(f"The matrix file {path} does not exist.")
    if not h5py.is_hdf5(path):
        try:
            cores, lookups = read_aem(path)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{path} cannot be read as an OMX or AEM matrix: {error}") from error
        yield StoredMatrix(cores, lookups, {})
        return
    try:
        with h5py.File(path, "r", locking=False) as file:
            cores = _members(file, "data", h5py.Dataset)
            for name, group in _members(file, "sparse", h5py.Group).items():
                zones = len(group["row_index"]) - 1
                cores[name] = _SparseCore(group, (zones, zones))
            lookups = {name: data[()] for name, data in _members(file, "lookup", h5py.Dataset).items()}
            yield StoredMatrix(cores, lookups, file.attrs)
    except OSError as error:
        raise InputError(f"{path} cannot be read as an OMX matrix: {error}") from error


def write_omx(
    path: Path, zone_id: Ints, cores: Mapping[str, Floats], attributes: Mapping[str, str] | None = None
) -> None:
    """Write an OMX file. It is built in memory, because HDF5 does not recover from a write that fails."""
    with openmatrix.open_file(path, "w", driver="core", backing_store=False) as file:
        for name, values in cores.items():
            file[name.replace("/", "_")] = np.ascontiguousarray(values)
        file.create_mapping("main_index", zone_id)
        file.attrs.update({"aeq_cmm_format_version": FORMAT_VERSION, **(attributes or {})})
        file.flush()
        image = file.id.get_file_image()
    path.write_bytes(image)


def differing_zones(matrix_zones: Ints, centroids: Ints) -> str | None:
    """Say how a matrix's zones differ from the network's. Return None if they differ in order at most."""
    parts = []
    for extra, where in (
        (np.setdiff1d(matrix_zones, centroids), "only in the matrix"),
        (np.setdiff1d(centroids, matrix_zones), "only in the network"),
    ):
        if len(extra):
            parts.append(f"{counted(len(extra), 'zone')} {where} ({first_few(extra, len(extra))})")
    if not parts and len(matrix_zones) != len(centroids):
        parts.append("the matrix repeats a zone")
    return "; ".join(parts) or None


def _members(file: Any, group: str, kind: type) -> dict[str, Any]:
    """Return the members of an HDF5 group that are of one type, or nothing if the file lacks the group."""
    members = file[group].items() if isinstance(file.get(group), h5py.Group) else ()
    return {name: member for name, member in members if isinstance(member, kind)}
