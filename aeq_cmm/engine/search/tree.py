"""The shortest routes from every node to one destination."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import kernel, wide
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.search.heap import Heap, new_heap, pop, push

_COST_RESOLUTION = 2.0**30  # how many whole steps make up the median cost


class Tree(NamedTuple):
    """A shortest-route tree. `fill_tree` fills it, and it is reused from one destination to the next."""

    distance: Floats  # [node] to the destination; infinite where there is no route
    arc: Ints  # [node] the arc to take; -1 at the destination
    order: Ints  # [rank] nodes, each after the node that its arc leads to
    heap: Heap


def new_tree(network: Network) -> Tree:
    """Allocate a tree for this network."""
    nodes = len(network.out_start) - 1
    return Tree(np.empty(nodes), np.empty(nodes, np.int32), np.empty(nodes, np.int32), new_heap(len(network.tail)))


def whole_costs(cost: Floats) -> tuple[Floats, float]:
    """Return the costs as whole multiples of a step, and that step, which is about a billionth of the median cost.

    Sums of whole numbers are exact, so ties between routes fall the same way in any unit of time.
    """
    positive = cost[cost > 0]
    step = float(np.median(positive)) / _COST_RESOLUTION if positive.size else 1.0
    return np.rint(cost / step), step


@kernel
def fill_tree(network: Network, cost: Floats, destination: int, tree: Tree) -> int:
    """Run Dijkstra's search backwards from the destination, and return how many nodes reach it."""
    distance, heap = tree.distance, tree.heap
    distance[:] = np.inf
    distance[destination] = 0.0
    tree.arc[destination] = -1
    size = push(heap, wide(0), 0.0, destination)
    reached = 0
    while size:
        key, node = heap.key[1], np.uint32(heap.node[1])
        size = pop(heap, size)
        if key > distance[node]:  # a shorter way was found after this entry was pushed
            continue
        tree.order[reached] = node
        reached += 1
        if node < network.first_through and node != destination:
            continue
        for entry in range(np.uint32(network.in_start[node]), np.uint32(network.in_start[node + 1])):
            arc, tail = np.uint32(network.in_arc[entry]), np.uint32(network.in_tail[entry])
            if key + cost[arc] < distance[tail]:
                distance[tail] = key + cost[arc]
                tree.arc[tail] = arc
                size = push(heap, size, key + cost[arc], wide(tail))
    return reached


@kernel
def follow_tree(network: Network, tree: Tree, node: int, path: Ints, length: int) -> int:
    """Extend path[:length] from `node` to the destination, and return its new length."""
    arc = tree.arc[node]
    while arc >= 0:
        path[length] = arc
        length += 1
        arc = tree.arc[network.head[arc]]
    return length


@kernel
def sum_down_tree(network: Network, tree: Tree, reached: int, values: Floats, totals: Floats) -> None:
    """Sum values[field, arc] along each reached node's route, into totals[field, node]."""
    for field in range(len(values)):
        totals[field, tree.order[0]] = 0.0
        for rank in range(1, reached):
            node = tree.order[rank]
            arc = tree.arc[node]
            totals[field, node] = values[field, arc] + totals[field, network.head[arc]]
