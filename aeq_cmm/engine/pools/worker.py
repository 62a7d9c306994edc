"""What runs on a Dask worker for `Cluster`. The work goes to a thread, so that the worker keeps answering."""

import asyncio
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.pools.pool import Arguments, Key, Threads

Journal = Sequence[tuple[Callable[..., Any], Arguments]]
_THREAD = ThreadPoolExecutor(1, "aeq-cmm-worker")  # always the same one, which keeps its scratch arrays


class Answer(NamedTuple):
    """A job's value or its error. An error is wrapped so that it is not taken for the loss of a worker."""

    value: Any
    error: Exception | None = None

    def unwrap(self) -> Any:
        """Return the value, or raise the error."""
        if self.error is not None:
            raise self.error
        return self.value


def replayed(blocks: dict[Key, Block], journal: Journal, cores: int) -> Threads:
    """Return a pool of these fresh blocks, brought up to date by replaying the journal."""
    threads = Threads(cores)
    threads.keep(blocks)
    for job, arguments in journal:
        threads.results(job, arguments)
    return threads


async def rebuild(pool: str, share: str, blocks: dict[Key, Block], journal: Journal, dask_worker: Any) -> Answer:
    """Build a share on this worker, and keep it."""
    answer = await _attempt(replayed, blocks, journal, dask_worker.state.nthreads)
    if answer.error is None:
        _held_shares(dask_worker).setdefault(pool, {})[share] = answer.value
    return answer._replace(value=None)


async def call(
    pool: str, shares: list[str], method: Callable[..., Any], arguments: tuple[Any, ...], dask_worker: Any
) -> dict[str, Answer]:
    """Apply a method of `Threads` to each of these shares that this worker holds."""
    held = _held_shares(dask_worker).get(pool, {})
    return {share: await _attempt(method, held[share], *arguments) for share in shares if share in held}


def stay() -> None:
    """A task that lasts until its client drops it, and takes none of the worker's threads."""
    from distributed import get_worker, secede

    dask_worker: Any = get_worker()
    task = dask_worker.state.tasks[dask_worker.get_current_task()]
    secede()  # type: ignore[no-untyped-call]
    while task.state in {"executing", "long-running"} and dask_worker.status.name in {"running", "paused"}:
        time.sleep(0.2)


def release(pool: str, dask_worker: Any) -> None:
    """Forget a pool's shares."""
    _held_shares(dask_worker).pop(pool, None)


def _held_shares(dask_worker: Any) -> dict[str, dict[str, Threads]]:
    """Return the shares that a worker holds, by the name of their pool and then by their own name."""
    return vars(dask_worker).setdefault("aeq_cmm_shares", {})  # type: ignore[no-any-return]


async def _attempt(function: Callable[..., Any], *arguments: Any) -> Answer:
    try:
        return Answer(await asyncio.get_running_loop().run_in_executor(_THREAD, function, *arguments))
    except Exception as error:  # noqa: BLE001 - the client raises it
        return Answer(None, error)
