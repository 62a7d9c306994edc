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

from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.engine.pools import worker
from aeq_cmm.engine.pools.pool import Arguments, Key, Result, Sums, Threads, add_up, class_totals
from aeq_cmm.errors import InputError

_PATIENCE = 120.0  # seconds to wait for a worker
_SCALING = 3600.0  # the same on an adaptive cluster, whose workers may wait in a queue
_LINGER = 60.0  # seconds after the last call for which the workers count as busy
_CONNECT = 10.0  # seconds to wait for the scheduler
_MAX_LOSSES = 5  # in one call
_PROBE = "__import__('aeq_cmm').__version__"


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at this address, or None without one."""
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
    blocks: dict[Key, Block]  # as they were before any call
    name: str = ""
    address: str | None = None  # None until it is placed, and once it is lost


class Cluster:
    """See `Pool`. Sums follow the same tree as on threads, so the results are the same."""

    def __init__(self, client: Any, logger: logging.Logger) -> None:
        self._client, self._logger, self._name = client, logger, uuid4().hex
        self._shares: list[_Share] = []
        self._journal: list[tuple[Callable[..., Any], Arguments]] = []
        self._here: Threads | None = None
        self._stays: dict[str, Any] = {}  # futures by address; dropping one ends its task
        self._rest: threading.Timer | None = None
        if client.status != "running":
            raise InputError("The Dask client is closed. Give set_cluster() one that is connected.")
        weakref.finalize(self, _release, client, self._name, self._stays).atexit = False

    def hold(self, blocks: Sequence[Sequence[Block]]) -> None:
        """See `Pool`. Each worker gets a run from each half of a class's blocks, in proportion to its threads.

        Runs can be summed on the worker. Two of them even out the work, which varies across a region.
        """
        threads = self._workers()
        edges = np.cumsum(list(threads.values())) / sum(threads.values())
        owned: list[dict[Key, Block]] = [{} for _ in threads]
        for class_index, some in enumerate(blocks):
            from_middle = sorted(range(len(some)), key=lambda index: abs(2 * index + 1 - len(some)))
            rank = {index: place for place, index in enumerate(from_middle)}
            for index, block in enumerate(some):
                owned[int(np.searchsorted(edges, (rank[index] + 0.5) / len(some)))][class_index, index] = block
        self._shares = [_Share(mine) for mine in owned if mine]
        self._logger.info("Solving on %d of %d Dask workers", len(self._shares), len(threads))
        addresses = [address for address, mine in zip(threads, owned, strict=True) if mine]
        for share, address in zip(self._shares, addresses, strict=True):
            share.address = address  # first, so that no worker is retired while it awaits its turn
        for share, address in zip(self._shares, addresses, strict=True):
            self._place(share, address)

    def total(self, job: Callable[..., Floats], arguments: Arguments, *, alters: bool = False) -> list[Floats]:
        """See `Pool`."""
        if here := self._fallback():
            return here.total(job, arguments)
        sums: Sums = {}
        for part in self._call(self._shares, Threads.sums, job, arguments):
            for key, value in part.items():
                add_up(sums, key, value)
        if alters:
            self._journal.append((job, arguments))
        return class_totals(sums)

    def each(
        self, job: Callable[..., Result], arguments: Arguments, *, alters: bool = False
    ) -> Iterator[tuple[int, Result]]:
        """See `Pool`. A job that alters runs everywhere at once; others run on a few blocks at a time."""
        if here := self._fallback():
            yield from here.each(job, arguments)
            return
        keys = sorted(key for share in self._shares for key in share.blocks if arguments[key[0]] is not None)
        step = len(keys) if alters else 4 * len(self._shares)
        for first in range(0, len(keys), step):
            wanted = set(keys[first : first + step])
            shares = [share for share in self._shares if not wanted.isdisjoint(share.blocks)]
            results = {
                k: v for part in self._call(shares, Threads.results, job, arguments, wanted) for k, v in part.items()
            }
            if alters:
                self._journal.append((job, arguments))
            yield from ((key[0], results[key]) for key in sorted(results))

    def _call(self, shares: list[_Share], method: Callable[..., Any], *arguments: Any) -> list[Any]:
        """The answer of each share, which is rebuilt elsewhere whenever its worker fails to give one."""
        answers = []
        for _ in range(_MAX_LOSSES):
            for share in shares:
                if share.address is None:
                    held = [other.address for other in self._shares]
                    self._place(share, min(self._workers(), key=held.count))
            replies = self._run(worker.call, self._name, [share.name for share in shares], method, arguments)
            for share in shares:
                if isinstance(reply := replies.get(share.address), dict) and share.name in reply:
                    answers.append(reply[share.name].unwrap())
                else:
                    self._logger.warning("The worker at %s was lost. Its blocks are being rebuilt.", share.address)
                    share.address = None
            if not (shares := [share for share in shares if share.address is None]):
                return answers
        raise InputError("Dask workers keep dying, most likely for want of memory. Add workers, or raise their limit.")

    def _place(self, share: _Share, address: str) -> None:
        """A worker that dies meanwhile is noticed at the next call. The new name disowns any earlier copy."""
        share.name, share.address = uuid4().hex, address
        reply = self._run(worker.rebuild, self._name, share.name, share.blocks, self._journal, workers=[address])
        if isinstance(reply.get(address), worker.Answer):
            reply[address].unwrap()

    def _workers(self) -> dict[str, int]:
        """The workers' threads by address, once each is known to run this very version."""
        if not self._client.nthreads():
            self._await_worker()
        from aeq_cmm import __version__

        threads = {}
        found = self._run(eval, _PROBE, {})  # a built-in, which a worker can unpickle without our package
        for address, count in sorted(self._client.nthreads().items()):
            answer = found.get(address, OSError())
            if isinstance(answer, OSError):
                continue  # it has just come or gone
            if answer != __version__:
                has = f"aeq_cmm {answer}" if isinstance(answer, str) else "no working aeq_cmm"
                raise InputError(
                    f"The Dask worker at {address} has {has}, and this computer has {__version__}. "
                    "Install the same on both."
                )
            threads[address] = count
        return threads or self._workers()

    def _await_worker(self) -> None:
        """A waiting task is what makes an adaptive cluster start one."""
        patience = _SCALING if getattr(self._client.cluster, "_adaptive", None) else _PATIENCE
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
        """Keep a task on each worker that holds a share, meanwhile and for a little longer."""
        if self._rest is not None:
            self._rest.cancel()
        held = {share.address for share in self._shares if share.address}
        for address in set(self._stays) - held:
            self._stays.pop(address, None)
        for address in held - set(self._stays) if self._client.status == "running" else ():
            self._stays[address] = self._client.submit(worker.stay, workers=[address], pure=False)
        try:
            yield
        finally:
            self._rest = threading.Timer(_LINGER, self._stays.clear)
            self._rest.daemon = True
            self._rest.start()

    def _run(self, function: Callable[..., Any], *arguments: Any, workers: list[str] | None = None) -> dict[Any, Any]:
        try:
            with self._busy():
                return dict(self._client.run(function, *arguments, workers=workers, on_error="return"))
        except (OSError, AttributeError, RuntimeError) as error:
            raise InputError(f"The connection to the Dask scheduler was lost ({error}).") from error

    def _fallback(self) -> Threads | None:
        """Results may be read after the client has been closed: the blocks are then rebuilt here."""
        if self._here is None and self._client.status == "closed":
            self._logger.info("The Dask client is closed, so the routes are being rebuilt on this computer")
            blocks = {key: block for share in self._shares for key, block in share.blocks.items()}
            self._here = worker.replayed(dict(sorted(blocks.items())), self._journal, os.cpu_count() or 1)
        return self._here


def _release(client: Any, pool: str, stays: dict[str, Any]) -> None:
    """Free the workers and their memory. This may run on any thread, so it must not wait."""
    stays.clear()

    async def release() -> None:
        with suppress(OSError, AttributeError, RuntimeError):  # the cluster is closing, which frees it too
            await client.run(worker.release, pool, on_error="ignore")

    if client.status == "running":
        client.loop.add_callback(release)
