"""A binary min-heap of nodes, on arrays that the caller owns."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Floats, Ints, inlined


class Heap(NamedTuple):
    """Slots from 1 on hold the entries. The caller keeps the size."""

    key: Floats  # [slot]
    node: Ints  # [slot]


def new_heap(capacity: int) -> Heap:
    """An empty heap. Slot 0 is a sentinel that stops every rise."""
    heap = Heap(np.empty(capacity + 3), np.empty(capacity + 3, np.int32))
    heap.key[0] = -np.inf
    return heap


@inlined
def push(heap: Heap, size: int, key: float, node: int) -> int:
    """Add an entry and return the new size."""
    one = np.uint64(1)  # unsigned indices spare Numba its checks for negative ones
    slot = np.uint64(size) + one
    while heap.key[slot >> one] > key:
        heap.key[slot], heap.node[slot] = heap.key[slot >> one], heap.node[slot >> one]
        slot >>= one
    heap.key[slot], heap.node[slot] = key, node
    return size + 1


@inlined
def pop(heap: Heap, size: int) -> int:
    """Remove the least entry, which is in slot 1, and return the new size."""
    one, last = np.uint64(1), np.uint64(size)
    key, node = heap.key[last], heap.node[last]
    heap.key[last] = np.inf
    slot = one
    while slot + slot < last:
        child = slot + slot
        child += np.uint64(heap.key[child + one] < heap.key[child])
        if heap.key[child] >= key:
            break
        heap.key[slot], heap.node[slot] = heap.key[child], heap.node[child]
        slot = child
    heap.key[slot], heap.node[slot] = key, node
    return size - 1
