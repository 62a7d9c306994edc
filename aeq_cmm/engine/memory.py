"""Refusing a run that the computer plainly cannot hold, before it takes the memory."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from aeq_cmm.common.errors import InputError
from aeq_cmm.engine.blocks.partition import unit_trips
from aeq_cmm.engine.blocks.problem import Problem
from aeq_cmm.engine.search.generators import DRAWING
from aeq_cmm.engine.search.sampled import quotas

_GROWTH = 3  # routes that growth is assumed to add to a pair
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ADVICE = (
    "Ask for fewer skims, select links or cores; lower 'k'; drop OD pairs with next to no trips; or use a cluster."
)


def dense_bytes(zones: int, cores: int, skims: int, queries: int) -> float:
    """Estimate the bytes of a class's zone-by-zone arrays: demand, working copies, skims, their file, select links."""
    skim_matrices = 4 * (skims + 3) if skims else 0
    return 8.0 * zones**2 * (cores + 2.1 + skim_matrices + 3 * queries * cores)


def route_bytes(problem: Problem) -> float:
    """Estimate the bytes needed for the routes and their choice problems."""
    needed = 0.0
    for class_problem in problem.classes:
        travellers = class_problem.travellers
        generation = travellers.generation
        trips = class_problem.demand.sum(axis=2)
        set_sizes = np.full(np.count_nonzero(trips), generation.k + _GROWTH * travellers.grow)  # [pair]
        if generation.method in DRAWING:
            set_sizes = quotas(trips[trips > 0] / unit_trips(class_problem.demand), generation.k)
        if len(set_sizes):
            arcs = travellers.graph.arcs
            steps = np.minimum(np.count_nonzero(trips, axis=0) * np.sqrt(arcs), arcs / 4).sum()
            choice_numbers = np.sum(travellers.model.data_size(set_sizes) + set_sizes * (set_sizes + 6) / 2)
            needed += 8 * (choice_numbers + steps * set_sizes.mean())
        needed += 120.0 * len(set_sizes)
    return needed


def check_memory(extra_bytes: float) -> None:
    """Refuse the run if this many more bytes would not fit beside what the process already holds."""
    memory = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(path).read_text(encoding="ascii")))
    needed = extra_bytes + psutil.Process().memory_info().rss
    if needed > memory:
        sizes = f"{needed / 1e9:,.1f} GB of memory, and the machine has {memory / 1e9:,.1f} GB"
        raise InputError(f"This run would need about {sizes}. {_ADVICE}")


class OutOfMemoryError(InputError, MemoryError):
    """The estimate passed, and yet the memory ran out, as it does under a cap."""


@contextmanager
def plain_memory_errors() -> Iterator[None]:
    """Turn a lack of memory into a plain message. It can also show as a failure to start a thread."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "start new thread" not in str(error):
            raise
        raise OutOfMemoryError(f"This run ran out of memory, or of what it is allowed to use. {_ADVICE}") from error


def return_free_memory() -> None:
    """Hand freed memory back to the system. Linux's allocator keeps each thread's, which adds up over many runs."""
    with suppress(OSError, AttributeError, TypeError):  # other systems have no such function, and need none
        ctypes.CDLL(None).malloc_trim(0)
