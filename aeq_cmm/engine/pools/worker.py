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
    """Wraps a job's own error, which must not be taken for the loss of a worker."""

    value: Any
    error: Exception | None = None

    def unwrap(self) -> Any:
        """The value, or else the error, raised."""
        if self.error is not None:
            raise self.error
        return self.value


def replayed(blocks: dict[Key, Block], journal: Journal, cores: int) -> Threads:
    """Fresh blocks, brought up to date."""
    threads = Threads(cores)
    threads.keep(blocks)
    for job, arguments in journal:
        threads.results(job, arguments)
    return threads


async def rebuild(pool: str, share: str, blocks: dict[Key, Block], journal: Journal, dask_worker: Any) -> Answer:
    """Take over a share."""
    answer = await _attempt(replayed, blocks, journal, dask_worker.state.nthreads)
    if answer.error is None:
        _shelf(dask_worker).setdefault(pool, {})[share] = answer.value
    return answer._replace(value=None)


async def call(
    pool: str, shares: list[str], method: Callable[..., Any], arguments: tuple[Any, ...], dask_worker: Any
) -> dict[str, Answer]:
    """Apply a method of `Threads` to those of some shares that are here."""
    held = _shelf(dask_worker).get(pool, {})
    return {share: await _attempt(method, held[share], *arguments) for share in shares if share in held}


def stay() -> None:
    """A task that lasts until its client drops it, and takes none of the worker's threads."""
    from distributed import get_worker, secede

    here: Any = get_worker()
    task = here.state.tasks[here.get_current_task()]
    secede()  # type: ignore[no-untyped-call]
    while task.state in {"executing", "long-running"} and here.status.name in {"running", "paused"}:
        time.sleep(0.2)


def release(pool: str, dask_worker: Any) -> None:
    """Forget a pool's shares."""
    _shelf(dask_worker).pop(pool, None)


def _shelf(dask_worker: Any) -> dict[str, dict[str, Threads]]:
    return vars(dask_worker).setdefault("aeq_cmm_shares", {})  # type: ignore[no-any-return]


async def _attempt(function: Callable[..., Any], *arguments: Any) -> Answer:
    try:
        return Answer(await asyncio.get_running_loop().run_in_executor(_THREAD, function, *arguments))
    except Exception as error:  # noqa: BLE001 - the client raises it
        return Answer(None, error)
