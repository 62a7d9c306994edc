"""Refusing a run that this machine plainly cannot hold, before it takes the memory."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from aeq_cmm.engine.blocks.partition import mean_trips
from aeq_cmm.engine.blocks.problem import Problem
from aeq_cmm.engine.search.generators import SAMPLED, keeps_routes
from aeq_cmm.engine.search.sampled import quotas
from aeq_cmm.errors import InputError

_GROWTH = 3  # routes that growth is assumed to add to a pair
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ADVICE = (
    "Ask for fewer skims, select links or cores; lower 'k'; drop OD pairs with next to no trips; or use a cluster."
)


def dense_bytes(zones: int, cores: int, skims: int, queries: int) -> float:
    """For one class's zone-by-zone arrays: its demand, working copies, skims with their file, and select links."""
    skimmed = 4 * (skims + 3) if skims else 0
    return 8.0 * zones**2 * (cores + 2.1 + skimmed + 3 * queries * cores)


def route_bytes(problem: Problem) -> float:
    """For the routes and their choice problems."""
    needed = 0.0
    for one in problem.classes:
        trips, who = one.demand.sum(axis=2), one.travellers
        routes = np.full(np.count_nonzero(trips), who.generation.k + _GROWTH * who.grow)
        if who.generation.method == SAMPLED:
            routes = quotas(trips[trips > 0] / mean_trips(one.demand), who.generation.k)
        if len(routes) and keeps_routes(who.generation.method):
            steps = np.minimum(np.count_nonzero(trips, axis=0) * np.sqrt(who.graph.arcs), who.graph.arcs / 4).sum()
            needed += 8 * (np.sum(who.model.data_size(routes) + routes * (routes + 6) / 2) + steps * routes.mean())
        needed += 120.0 * len(routes)
    return needed


def check_memory(further: float) -> None:
    """Refuse if so many more bytes would not fit beside what this process has."""
    memory = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(path).read_text(encoding="ascii")))
    if (needed := further + psutil.Process().memory_info().rss) > memory:
        sizes = f"{needed / 1e9:,.1f} GB of memory, and the machine has {memory / 1e9:,.1f} GB"
        raise InputError(f"This run would need about {sizes}. {_ADVICE}")


class OutOfMemoryError(InputError, MemoryError):
    """The estimate passed, and yet the memory ran out, as it does under a cap."""


@contextmanager
def plain_memory_errors() -> Iterator[None]:
    """Say in our own words that the memory ran out. Threads are among what then cannot be had."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "start new thread" not in str(error):
            raise
        raise OutOfMemoryError(f"This run ran out of memory, or of what it is allowed to use. {_ADVICE}") from error
