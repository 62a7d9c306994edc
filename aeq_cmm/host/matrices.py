"""Reading matrix files, and making matrices in memory."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from aequilibrae import AequilibraeMatrix

from aeq_cmm.errors import InputError, suggest
from aeq_cmm.host.faults import differing_zones
from aeq_cmm.kernels import Floats, Ints


def memory_matrix(zone_id: Ints, cores: Mapping[str, Floats]) -> AequilibraeMatrix:
    """An AequilibraE matrix in memory, with all its cores in view."""
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zone_id), matrix_names=[f"core{place}" for place in range(len(cores))])
    matrix.index[:] = zone_id
    matrix.names = list(cores)  # set afterwards, since `create_empty` refuses long names
    matrix.matrix = dict(zip(cores, np.moveaxis(matrix.matrices, 2, 0), strict=True))
    for name, values in cores.items():
        matrix.matrix[name][:] = values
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
    except (OSError, LookupError, ValueError, OverflowError) as error:
        raise InputError(f"{path} cannot be read as an OMX or AEM matrix: {error}") from error
    try:
        yield matrix
    finally:
        matrix.close()


def read_cores(path: Path, cores: Sequence[str], zone_id: Ints) -> list[Floats]:
    """Copies of some cores, in the order of these zones. Any of the file's indices may match them."""
    with matrix_file(path) as matrix:
        differences = []
        for index in matrix.index_names:
            matrix.set_index(index)
            zones = pd.to_numeric(np.asarray(matrix.index).astype(str), errors="coerce")
            differences.append(differing_zones(zones, zone_id))
            if differences[-1] is None:
                break
        else:
            raise InputError(f"The matrix {path.name} does not have the network's zones: {differences[0]}.")
        order, values = pd.Index(zones).get_indexer(zone_id), []
        for core in cores:
            name = spelt(core, matrix.names)
            if name is None:
                raise InputError(f"The matrix {path.name} has no core '{core}'. {suggest(core, matrix.names)}")
            values.append(np.asarray(matrix.get_matrix(name), np.float64)[np.ix_(order, order)])
        return values


def spelt(name: str, names: Sequence[str]) -> str | None:
    """A name as a list spells it, in any letter case; None if it is not there."""
    return name if name in names else next((other for other in names if other.casefold() == name.casefold()), None)
