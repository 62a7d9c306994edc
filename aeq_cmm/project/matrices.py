"""Reading and writing matrix files, and showing arrays as AequilibraE's matrices."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import openmatrix
from aequilibrae import AequilibraeMatrix

from aeq_cmm.errors import InputError, counted, some
from aeq_cmm.kernels import Floats, Ints
from aeq_cmm.model.run import FORMAT_VERSION, Matrix


def memory_matrix(zone_id: Ints, source: Matrix) -> AequilibraeMatrix:
    """An AequilibraE matrix on the same memory, with all its cores in view."""
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zone_id), matrix_names=["core"])  # it refuses long names, so they are set afterwards
    matrix.index[:] = zone_id
    matrix.names, matrix.cores, matrix.matrices = list(source.names), len(source.names), source.values
    matrix.matrix = {name: source.core(name) for name in source.names}
    matrix.computational_view()
    return matrix


@contextmanager
def matrix_file(path: Path) -> Iterator[AequilibraeMatrix]:
    """An open OMX or AEM file."""
    if not path.is_file():
        raise InputError(f"The matrix file {path} does not exist.")
    matrix = AequilibraeMatrix()
    try:
        matrix.load(path)
    except (OSError, LookupError, ValueError, OverflowError, TypeError) as error:
        raise InputError(f"{path} cannot be read as an OMX or AEM matrix: {error}") from error
    try:
        yield matrix
    finally:
        matrix.close()


def differing_zones(matrix_zones: Ints, centroids: Ints) -> str | None:
    """How a matrix's zones differ from the network's, if they do in more than order."""
    parts = []
    for extra, where in (
        (np.setdiff1d(matrix_zones, centroids), "only in the matrix"),
        (np.setdiff1d(centroids, matrix_zones), "only in the network"),
    ):
        if len(extra):
            parts.append(f"{counted(len(extra), 'zone')} {where} ({some(extra, len(extra))})")
    if not parts and len(matrix_zones) != len(centroids):
        parts.append("the matrix repeats a zone")
    return "; ".join(parts) or None


def write_omx(path: Path, zone_id: Ints, cores: Mapping[str, Floats]) -> None:
    """An OMX file, built in memory: HDF5 does not recover from a write that fails."""
    with openmatrix.open_file(path, "w", driver="core", backing_store=False) as file:
        for name, values in cores.items():
            file[name.replace("/", "_")] = np.ascontiguousarray(values)
        file.create_mapping("main_index", zone_id)
        file.attrs["aeq_cmm_format_version"] = FORMAT_VERSION
        file.flush()
        image = file.id.get_file_image()
    path.write_bytes(image)


def _write_aem(path: Path, zone_id: Ints, cores: Mapping[str, Floats]) -> None:
    matrix = AequilibraeMatrix()
    matrix.create_empty(file_name=path, zones=len(zone_id), matrix_names=list(cores), memory_only=False)
    matrix.index[:] = zone_id
    matrix.matrices[:] = np.stack(list(cores.values()), axis=2)
    matrix.close()


WRITERS = {"omx": write_omx, "aem": _write_aem}
