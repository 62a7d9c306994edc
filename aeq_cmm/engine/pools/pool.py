"""Where blocks live, and how their answers are added up."""

from collections import deque
from collections.abc import Callable, Container, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Lock
from typing import Any, Protocol, TypeVar

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.blocks.block import Block

Result = TypeVar("Result")
Arguments = Sequence[tuple[Any, ...] | None]  # [class] what to pass its blocks; None skips the class
Key = tuple[int, int]  # a block's class and number
_Task = tuple[Key, Block, tuple[Any, ...]]
Sums = dict[tuple[int, int, int], Floats]  # (class, level, index): the sum of 2**level blocks, from index × 2**level


class Pool(Protocol):
    """Holds blocks, and runs a function on each."""

    def hold(self, blocks: Sequence[Sequence[Block]]) -> None:
        """Take charge of blocks[class][block]."""

    def total(self, job: Callable[..., Floats], arguments: Arguments, *, alters: bool = False) -> list[Floats]:
        """Return each class's sum of job(block, *arguments[class]). `alters` says that the job changes the blocks."""

    def each(
        self, job: Callable[..., Result], arguments: Arguments, *, alters: bool = False
    ) -> Iterator[tuple[int, Result]]:
        """Yield each block's class index and result, in order. Only a few results are held at a time."""


def add_up(sums: Sums, key: tuple[int, int, int], value: Floats) -> None:
    """Enter a sum into a fixed binary tree. While its sibling is there too, merge the two into their parent.

    The tree makes rounding independent of who adds what, and in which order.
    """
    class_index, level, index = key
    while (class_index, level, index ^ 1) in sums:
        value = value + sums.pop((class_index, level, index ^ 1))
        level, index = level + 1, index // 2
    sums[class_index, level, index] = value


def class_totals(sums: Sums) -> list[Floats]:
    """Add what is left of each class's tree, once every block is in."""
    totals: dict[int, Floats] = {}
    for key in sorted(sums):
        class_index = key[0]
        totals[class_index] = totals[class_index] + sums[key] if class_index in totals else sums[key]
    return list(totals.values())


class Threads:
    """A `Pool` in this process. Kernels release the GIL, so threads use all cores."""

    def __init__(self, cores: int) -> None:
        self._cores = cores
        # The same threads help every time, as the allocator keeps what a thread has freed for that thread alone.
        self._helpers = ThreadPoolExecutor(max(cores - 1, 1), "aeq-cmm")
        self._readers = ThreadPoolExecutor(cores, "aeq-cmm")
        self._blocks: dict[Key, Block] = {}

    def hold(self, blocks: Sequence[Sequence[Block]]) -> None:
        """See `Pool`."""
        for class_index, class_blocks in enumerate(blocks):
            self.keep({(class_index, index): block for index, block in enumerate(class_blocks)})

    def keep(self, blocks: dict[Key, Block]) -> None:
        """Take further blocks, by class and number."""
        self._blocks.update(blocks)

    def total(self, job: Callable[..., Floats], arguments: Arguments, *, alters: bool = False) -> list[Floats]:
        """See `Pool`."""
        return class_totals(self.sums(job, arguments))

    def sums(self, job: Callable[..., Floats], arguments: Arguments) -> Sums:
        """Return the results of the blocks held here, added as far as the tree allows."""
        sums: Sums = {}
        lock = Lock()

        def record(key: Key, value: Floats) -> None:
            with lock:
                add_up(sums, (key[0], 0, key[1]), value)

        self._run(job, self._tasks(arguments), record)
        return sums

    def results(
        self, job: Callable[..., Result], arguments: Arguments, only: Container[Key] | None = None
    ) -> dict[Key, Result]:
        """Return the result of each block held here, or of those in `only`."""
        results: dict[Key, Result] = {}
        tasks = [task for task in self._tasks(arguments) if only is None or task[0] in only]
        self._run(job, tasks, results.__setitem__)
        return results

    def _run(self, job: Callable[..., Result], tasks: list[_Task], record: Callable[[Key, Result], None]) -> None:
        """Run the tasks on this thread and the helper threads, and pass each result to `record`."""
        waiting = deque(tasks)

        def work() -> None:
            while True:
                try:
                    key, block, class_arguments = waiting.popleft()
                except IndexError:
                    return
                record(key, job(block, *class_arguments))

        try:
            helpers = [self._helpers.submit(work) for _ in range(min(self._cores, len(waiting)) - 1)]
            work()
            for helper in helpers:
                helper.result()
        finally:
            waiting.clear()  # after an error or Ctrl-C, the helpers stop at their next block

    def each(
        self, job: Callable[..., Result], arguments: Arguments, *, alters: bool = False
    ) -> Iterator[tuple[int, Result]]:
        """See `Pool`."""
        running: deque[tuple[int, Future[Result]]] = deque()
        try:
            for (class_index, _), block, class_arguments in self._tasks(arguments):
                running.append((class_index, self._readers.submit(job, block, *class_arguments)))
                if len(running) > self._cores:
                    oldest_class, future = running.popleft()
                    yield oldest_class, future.result()
            for class_index, future in running:
                yield class_index, future.result()
        finally:
            for _, future in running:
                future.cancel()

    def _tasks(self, arguments: Arguments) -> list[_Task]:
        """Pair each block with its class's arguments, and leave out the classes that are skipped."""
        tasks: list[_Task] = []
        for key, block in self._blocks.items():
            class_arguments = arguments[key[0]]
            if class_arguments is not None:
                tasks.append((key, block, class_arguments))
        return tasks
