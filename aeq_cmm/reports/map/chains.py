"""Routes as the choices that they make at forks, which take about a bit each. `assets/js/routes.js` reads them.

A *state* is a link or an origin, from which a route *moves* to its next link. Origins are numbered after links. A
state's *options* are the moves that any route makes from it. Two links are in one *chain* if the move between them is
the only way out of the first and the only way into the second. A chain is known by its first link.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Ints, Words
from aeq_cmm.engine.kernels import kernel, offsets


class Chains(NamedTuple):
    """Routes in their short form."""

    following: Ints  # [link] the next link of its chain, or -1
    options: Ints  # [state] how many options there are at the end of its chain
    option: Ints  # [state: option] the chain that it leads to
    sizes: Ints  # [route] how many chains it takes
    forks: Ints  # [route] how many of those it chooses among several options
    choice: Words  # [route: fork] the option that it takes


class _Moves(NamedTuple):
    """The moves that have been met, in the order in which they were."""

    first: Ints  # [state] its first move, or -1
    later: Ints  # [move] the next move from the same state, or -1
    source: Ints  # [move] its state
    target: Ints  # [move] its link
    target_id: Ints  # [move] that link's signed id
    used: Ints  # [1] how many moves there are
    is_end: Bools  # [state] whether any route ends there


class ChainEncoder:
    """Takes routes batch by batch, and keeps two bytes for each of their links."""

    def __init__(self, links: pd.DataFrame, zone_count: int) -> None:
        self._signed_id = (links.link_id * links.direction).to_numpy(np.int64)
        self._by_id = np.argsort(self._signed_id)
        turn_count = links.b_node.map(links.a_node.value_counts()).sum()
        later, source, target = np.empty((3, int(turn_count) + len(links)), np.int32)
        target_id = np.empty(len(later), np.int64)
        first = np.full(len(links) + zone_count, -1, np.int32)
        self._moves = _Moves(first, later, source, target, target_id, np.zeros(1, np.int64), np.zeros(len(first), bool))
        self._batches: list[tuple[Ints, Ints, Words]] = []

    def add(self, origin: Ints, start: Ints, signed_id: Ints) -> bool:
        """Take routes from the zones numbered origin[route], and say whether they fit the links."""
        first_state = len(self._signed_id) + origin.astype(np.int64)
        start = start.astype(np.int64)
        choice = np.empty(start[-1], np.uint16)
        self._batches.append((first_state, start, choice))
        return _record(first_state, start, signed_id, self._signed_id, self._by_id, self._moves, choice)

    def chains(self) -> Chains:
        """Return all the routes that were added."""
        moves, link_count = self._moves, len(self._signed_id)
        order = np.argsort(moves.source[: moves.used[0]], kind="stable")
        source, target = moves.source[order], moves.target[order]
        ways_out = np.bincount(source, minlength=len(moves.first))
        is_only_way_out = (ways_out[source] == 1) & ~moves.is_end[source] & (source < link_count)
        joined = is_only_way_out & (np.bincount(target)[target] == 1)
        following = np.full(len(moves.first), -1, np.int32)
        following[source[joined]] = target[joined]

        # The options at the end of a chain are listed under its first link.
        head = np.arange(len(following))
        head[target[joined]] = source[joined]
        while not np.array_equal(head, head[head]):
            head = head[head]
        chain = head[source[~joined]]
        option = target[~joined][np.argsort(chain, kind="stable")]

        first_move = offsets(ways_out).astype(np.int32)
        parts = []
        for first_state, start, choice in self._batches:
            sizes, forks = np.zeros((2, len(first_state)), np.int64)
            kept = _keep_forks(first_state, start, first_move, target, following, choice, sizes, forks)
            parts.append((sizes, forks, choice[:kept].astype(np.min_scalar_type(ways_out.max()))))
        options = np.bincount(chain, minlength=len(following))
        return Chains(following[:link_count], options, option, *map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _record(
    first_state: Ints,  # [route]
    start: Ints,  # [route + 1]
    entry_id: Ints,  # [entry] the signed id of its link
    signed_id: Ints,  # [link]
    by_id: Ints,  # the links in the order of their signed ids
    moves: _Moves,
    choice: Words,  # [entry] out: the number of its move among the options of its state
) -> bool:
    """Fill `choice`, and add the moves that are new. Return False at a link or a move that the network lacks."""
    for route in range(len(first_state)):
        state = first_state[route]
        for entry in range(start[route], start[route + 1]):
            option, previous, move = 0, -1, moves.first[state]
            while move >= 0 and moves.target_id[move] != entry_id[entry]:
                option, previous, move = option + 1, move, moves.later[move]
            if move < 0:
                low, high = 0, len(by_id) - 1
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if signed_id[by_id[middle]] < entry_id[entry] else (low, middle)
                move = moves.used[0]
                if signed_id[by_id[low]] != entry_id[entry] or move == len(moves.later):
                    return False
                moves.used[0] += 1
                moves.later[move], moves.source[move] = -1, state
                moves.target[move], moves.target_id[move] = by_id[low], entry_id[entry]
                if previous < 0:
                    moves.first[state] = move
                else:
                    moves.later[previous] = move
            choice[entry] = option
            state = moves.target[move]
        moves.is_end[state] = True
    return True


@kernel
def _keep_forks(
    first_state: Ints,  # [route]
    start: Ints,  # [route + 1]
    first_move: Ints,  # [state + 1]
    target: Ints,  # [move]
    following: Ints,  # [state]
    choice: Words,  # [entry]
    sizes: Ints,  # [route] out
    forks: Ints,  # [route] out
) -> int:
    """Move the choices that were made at forks to the start of `choice`, and return their number."""
    kept = 0
    for route in range(len(first_state)):
        state = first_state[route]
        for entry in range(start[route], start[route + 1]):
            option = choice[entry]
            is_fork = first_move[state + 1] - first_move[state] > 1
            choice[kept] = option
            kept += is_fork
            forks[route] += is_fork
            sizes[route] += following[state] < 0
            state = target[first_move[state] + option]
    return kept
