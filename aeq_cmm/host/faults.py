"""Collecting a model's faults, so that all are reported at once."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from aeq_cmm.errors import InputError, counted, some
from aeq_cmm.kernels import Ints


class Faults(list[str]):
    """Messages for `errors.refuse`."""

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Note a refusal from the block inside, and carry on."""
        try:
            yield
        except InputError as error:
            lines = str(error).split("\n- ")
            self.extend(lines[1:] or lines)


def named_pairs(zone_id: Ints, origin: Ints, destination: Ints) -> str:
    """For a message: '2 OD pairs (1 to 5, 3 to 5)'."""
    pairs = (f"{zone_id[one]} to {zone_id[other]}" for one, other in zip(origin, destination, strict=True))
    return f"{counted(len(origin), 'OD pair')} ({some(pairs, len(origin))})"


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
