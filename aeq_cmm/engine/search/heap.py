"""A binary min-heap of nodes, on arrays that the caller owns."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import inlined

_ONE = np.uint64(1)  # unsigned indices spare Numba its checks for negative ones


class Heap(NamedTuple):
    """A heap whose entries are in slots 1 and up. The caller keeps track of its size."""

    key: Floats  # [slot]
    node: Ints  # [slot]


def new_heap(capacity: int) -> Heap:
    """Return an empty heap. Slot 0 is a sentinel, which stops an entry from rising past the top."""
    heap = Heap(np.empty(capacity + 3), np.empty(capacity + 3, np.int32))
    heap.key[0] = -np.inf
    return heap


@inlined
def push(heap: Heap, size: int, key: float, node: int) -> int:
    """Add an entry and return the new size."""
    slot = np.uint64(size) + _ONE
    while heap.key[slot >> _ONE] > key:
        heap.key[slot], heap.node[slot] = heap.key[slot >> _ONE], heap.node[slot >> _ONE]
        slot >>= _ONE
    heap.key[slot], heap.node[slot] = key, node
    return size + 1


@inlined
def pop(heap: Heap, size: int) -> int:
    """Remove the least entry, which is in slot 1, and return the new size."""
    last = np.uint64(size)
    key, node = heap.key[last], heap.node[last]
    heap.key[last] = np.inf
    slot = _ONE
    while slot + slot < last:
        child = slot + slot
        child += np.uint64(heap.key[child + _ONE] < heap.key[child])
        if heap.key[child] >= key:
            break
        heap.key[slot], heap.node[slot] = heap.key[child], heap.node[child]
        slot = child
    heap.key[slot], heap.node[slot] = key, node
    return size - 1
