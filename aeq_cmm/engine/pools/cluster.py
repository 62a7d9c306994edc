"""Blocks on the workers of a Dask cluster.

Each worker holds a *share*: some blocks, which it builds and keeps. Calls go through `Client.run`, past the task
scheduler, whose bookkeeping would cost more than most calls take. Every call that alters blocks enters a journal,
so a lost share is rebuilt exactly by replaying it.

Dask counts only tasks as activity. So while shares are in use, a task stays on each of their workers. It keeps an
adaptive cluster from retiring the worker, and an idle timeout from closing the scheduler.
"""

import logging
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.pools import worker
from aeq_cmm.engine.pools.pool import Arguments, Key, Result, Sums, Threads, add_up, class_totals

_WORKER_WAIT = 120.0  # seconds to wait for a worker
_ADAPTIVE_WORKER_WAIT = 3600.0  # the same on an adaptive cluster, whose workers may wait in a queue
_LINGER = 60.0  # seconds after the last call for which the workers count as busy
_CONNECT = 10.0  # seconds to wait for the scheduler
_MAX_LOSSES = 5  # rounds of lost workers that one call survives
_VERSION_EXPRESSION = "__import__('aeq_cmm').__version__"


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Yield a client of the scheduler at this address, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A cluster needs Dask. Run: python -m pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=_CONNECT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Check the address, and that it runs.") from error
    with client:
        yield client


@dataclass
class _Share:
    """The blocks that one worker holds."""

    blocks: dict[Key, Block]  # as they were before any call
    name: str = ""
    address: str | None = None  # None until it is placed, and once it is lost


def check_client(client: Any) -> None:
    """Refuse anything but a Dask client, such as a scheduler's address."""
    if not hasattr(client, "run_on_scheduler"):
        raise InputError(f"A cluster must be given as a dask.distributed.Client, not as {client!r}.")


class Cluster:
    """A `Pool` on Dask workers. Sums follow the same tree as on threads, so the results are the same."""

    def __init__(self, client: Any, logger: logging.Logger) -> None:
        self._client = client
        self._logger = logger
        self._name = uuid4().hex
        self._shares: list[_Share] = []
        self._journal: list[tuple[Callable[..., Any], Arguments]] = []
        self._local_pool: Threads | None = None
        self._keep_alive: dict[str, Any] = {}  # futures by address; dropping one ends its task
        self._linger_timer: threading.Timer | None = None
        check_client(client)
        if client.status != "running":
            raise InputError("The Dask client is closed. Give set_cluster() one that is connected.")
        weakref.finalize(self, _release, client, self._name, self._keep_alive).atexit = False

    def hold(self, blocks: Sequence[Sequence[Block]]) -> None:
        """See `Pool`. Each worker gets a run from each half of a class's blocks, in proportion to its threads.

        Runs can be summed on the worker. Two of them even out the work, which varies across a region.
        """
        threads = self._workers()
        edges = np.cumsum(list(threads.values())) / sum(threads.values())
        by_worker: list[dict[Key, Block]] = [{} for _ in threads]
        for class_index, class_blocks in enumerate(blocks):
            count = len(class_blocks)
            from_middle = sorted(range(count), key=lambda index: abs(2 * index + 1 - count))
            rank = {index: place for place, index in enumerate(from_middle)}
            for index, block in enumerate(class_blocks):
                worker_index = int(np.searchsorted(edges, (rank[index] + 0.5) / count))
                by_worker[worker_index][class_index, index] = block
        self._shares = [_Share(worker_blocks) for worker_blocks in by_worker if worker_blocks]
        self._logger.info("Solving on %d of %d Dask workers", len(self._shares), len(threads))
        addresses = [address for address, worker_blocks in zip(threads, by_worker, strict=True) if worker_blocks]
        for share, address in zip(self._shares, addresses, strict=True):
            share.address = address  # first, so that no worker is retired while it awaits its turn
        for share, address in zip(self._shares, addresses, strict=True):
            self._place(share, address)

    def total(self, job: Callable[..., Floats], arguments: Arguments, *, alters: bool = False) -> list[Floats]:
        """See `Pool`."""
        if local_pool := self._fallback():
            return local_pool.total(job, arguments)
        sums: Sums = {}
        for share_sums in self._call(self._shares, Threads.sums, job, arguments):
            for key, value in share_sums.items():
                add_up(sums, key, value)
        if alters:
            self._journal.append((job, arguments))
        return class_totals(sums)

    def each(
        self, job: Callable[..., Result], arguments: Arguments, *, alters: bool = False
    ) -> Iterator[tuple[int, Result]]:
        """See `Pool`. A job that alters runs everywhere at once; others run on a few blocks at a time."""
        if local_pool := self._fallback():
            yield from local_pool.each(job, arguments)
            return
        keys = sorted(key for share in self._shares for key in share.blocks if arguments[key[0]] is not None)
        blocks_per_call = max(len(keys), 1) if alters else 4 * len(self._shares)
        for first in range(0, len(keys), blocks_per_call):
            wanted = set(keys[first : first + blocks_per_call])
            shares = [share for share in self._shares if not wanted.isdisjoint(share.blocks)]
            results = {
                key: result
                for share_results in self._call(shares, Threads.results, job, arguments, wanted)
                for key, result in share_results.items()
            }
            if alters:
                self._journal.append((job, arguments))
            yield from ((key[0], results[key]) for key in sorted(results))

    def _call(self, shares: list[_Share], method: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Return the answer of each share. A share whose worker fails to answer is rebuilt elsewhere."""
        answers = []
        for _ in range(_MAX_LOSSES):
            for share in shares:
                if share.address is None:
                    occupied = [placed.address for placed in self._shares]
                    least_loaded = min(self._workers(), key=occupied.count)
                    self._place(share, least_loaded)
            replies = self._run(worker.call, self._name, [share.name for share in shares], method, arguments)
            for share in shares:
                reply = replies.get(share.address)
                if isinstance(reply, dict) and share.name in reply:
                    answers.append(reply[share.name].unwrap())
                else:
                    self._logger.warning("The worker at %s was lost. Its blocks are being rebuilt.", share.address)
                    share.address = None
            shares = [share for share in shares if share.address is None]
            if not shares:
                return answers
        raise InputError("Dask workers keep dying, most likely for want of memory. Add workers, or raise their limit.")

    def _place(self, share: _Share, address: str) -> None:
        """Build a share on a worker. If the worker dies meanwhile, the next call notices.

        The share gets a new name, so that any earlier copy of it is ignored.
        """
        share.name = uuid4().hex
        share.address = address
        reply = self._run(worker.rebuild, self._name, share.name, share.blocks, self._journal, workers=[address])
        if isinstance(reply.get(address), worker.Answer):
            reply[address].unwrap()

    def _workers(self) -> dict[str, int]:
        """Return each worker's number of threads by its address, after checking that it runs this same version."""
        if not self._client.nthreads():
            self._await_worker()
        from aeq_cmm import __version__

        threads = {}
        # `eval` is a built-in, which a worker can unpickle without our package.
        versions = self._run(eval, _VERSION_EXPRESSION, {})
        for address, count in sorted(self._client.nthreads().items()):
            answer = versions.get(address, OSError())
            if isinstance(answer, OSError):
                continue  # it has just come or gone
            if answer != __version__:
                installed = f"aeq_cmm {answer}" if isinstance(answer, str) else "no working aeq_cmm"
                raise InputError(
                    f"The Dask worker at {address} has {installed}, and this computer has {__version__}. "
                    "Install the same on both."
                )
            threads[address] = count
        return threads or self._workers()

    def _await_worker(self) -> None:
        """Wait for a worker. A task is submitted meanwhile, as that is what makes an adaptive cluster start one."""
        patience = _ADAPTIVE_WORKER_WAIT if getattr(self._client.cluster, "_adaptive", None) else _WORKER_WAIT
        self._logger.info("Waiting up to %g seconds for a Dask worker", patience)
        request = self._client.submit(abs, 0, pure=False)
        try:
            self._client.wait_for_workers(1, timeout=patience)
        except TimeoutError:
            raise InputError(f"The Dask cluster has had no worker for {patience:g} seconds. Start one.") from None
        finally:
            request.release()

    @contextmanager
    def _busy(self) -> Iterator[None]:
        """Keep a task on each worker that holds a share, during the call and for `_LINGER` seconds after it."""
        if self._linger_timer is not None:
            self._linger_timer.cancel()
        held = {share.address for share in self._shares if share.address}
        for address in set(self._keep_alive) - held:
            self._keep_alive.pop(address, None)
        if self._client.status == "running":
            for address in held - set(self._keep_alive):
                self._keep_alive[address] = self._client.submit(worker.stay, workers=[address], pure=False)
        try:
            yield
        finally:
            self._linger_timer = threading.Timer(_LINGER, self._keep_alive.clear)
            self._linger_timer.daemon = True
            self._linger_timer.start()

    def _run(self, function: Callable[..., Any], *arguments: Any, workers: list[str] | None = None) -> dict[Any, Any]:
        try:
            with self._busy():
                return dict(self._client.run(function, *arguments, workers=workers, on_error="return"))
        except (OSError, AttributeError, RuntimeError) as error:
            raise InputError(f"The connection to the Dask scheduler was lost ({error}).") from error

    def _fallback(self) -> Threads | None:
        """Return a pool on this computer if the client is closed, or else None.

        Results may be read after the client has been closed. The blocks are then rebuilt locally.
        """
        if self._local_pool is None and self._client.status == "closed":
            self._logger.info("The Dask client is closed, so the routes are being rebuilt on this computer")
            blocks = {key: block for share in self._shares for key, block in share.blocks.items()}
            self._local_pool = worker.replayed(dict(sorted(blocks.items())), self._journal, os.cpu_count() or 1)
        return self._local_pool


def _release(client: Any, pool: str, keep_alive: dict[str, Any]) -> None:
    """Free the workers and their memory. This may run on any thread, so it must not wait."""
    keep_alive.clear()

    async def release() -> None:
        with suppress(OSError, AttributeError, RuntimeError):  # the cluster is closing, which frees it too
            await client.run(worker.release, pool, on_error="ignore")

    if client.status == "running":
        client.loop.add_callback(release)
