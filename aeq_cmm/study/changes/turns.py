"""Banning and penalising turns, and changing their capacities and signals."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.config.change_keys import Stated, Turn
from aeq_cmm.inputs.controls import REMOVED
from aeq_cmm.inputs.junctions.placing import OVERRIDES
from aeq_cmm.study.changes.network import EditedNetwork
from aeq_cmm.tables.turns import CONTROL


def turn_table(
    network: EditedNetwork, uncut: pd.DataFrame, change: Turn, stated: Stated, earlier: Sequence[Stated]
) -> tuple[pd.DataFrame, str]:
    """Return a table in the form of `read_turns`, and say what it does. `earlier` lists the turns before this one.

    The nodes are those of the finished network, or of the `uncut` one that had no new junctions.
    """
    first, via, last = change.turn
    for tail, head in ((first, via), (via, last)):
        if not _leads(network.links, tail, head) and not _leads(uncut, tail, head):
            raise InputError(f"no link leads from node {tail} to node {head}, so there is no such turn.")
    letters = _letters(network, change)
    for other in earlier:
        if isinstance(rival := other.change, Turn) and other.of_year == stated.of_year and rival.turn == change.turn:
            shares_a_mode = set(letters) & set(_letters(network, rival))
            if shares_a_mode and None not in {rival.penalty, change.penalty} and rival.penalty != change.penalty:
                raise InputError(f"{other.place} gives this turn another penalty. Keep one of the two.")
            for key, value in change.controls.items():
                if rival.controls.get(key, value) != value:
                    raise InputError(f"{other.place} gives this turn another {key}. Keep one of the two.")
    if not set(letters) & set(network.model.modes):
        network.warn(stated, "no class uses a mode of this turn's, so it moves no traffic.")

    rows = [
        (tail, via, head, np.nan if change.penalty is None else change.penalty, letters)
        for tail, head in product(*(_next_nodes(network, uncut, via, far_end) for far_end in (first, last)))
        if _leads(network.links, tail, via) and _leads(network.links, via, head)  # unless a direction is closed
    ]
    table = pd.DataFrame(rows, columns=["from_node", "via_node", "to_node", "penalty", "modes"])
    table = table.assign(**{key: change.controls.get(key, np.nan) for key in CONTROL})
    table.attrs |= {"subject": f"The turn at {stated.place}", OVERRIDES: True}
    return table, _in_words(change, letters)


def _in_words(change: Turn, letters: str) -> str:
    first, via, last = change.turn
    turn = f"the turn from node {first} through {via} to {last}"
    sentences = []
    if change.penalty is not None:
        action = "Bans" if np.isinf(change.penalty) else f"Gives a penalty of {change.penalty:g} to"
        sentences.append(f"{action} {turn}" + (f", for modes {letters}." if change.modes else "."))
    if change.controls:
        units = {"capacity": "PCE an hour", "green": "seconds", "cycle": "seconds"}
        removals = {"capacity": "no queue", "green": "no signal", "cycle": "no signal"}
        values = [
            removals[key] if value == REMOVED else f"a {key} of {value:g} {units[key]}"
            for key, value in change.controls.items()
        ]
        sentences.append(f"Gives {' and '.join(values)} to {turn}.")
        if change.capacity is None and REMOVED not in change.controls.values():
            sentences.append("If it had a signal, its capacity follows its share of green.")
    return " ".join(sentences)


def _next_nodes(network: EditedNetwork, uncut: pd.DataFrame, via: int, far_end: int) -> set[int]:
    """Return the nodes next to `via` on the way to another. They are the other itself, and any new junction."""
    ends = [via, far_end]
    roads = uncut.index[uncut.a_node.isin(ends) & uncut.b_node.isin(ends)]
    pieces = network.links.loc[[*roads, *(each.piece_id for each in network.junctions if each.link_id in roads)]]
    return {far_end, *pieces.a_node[pieces.b_node == via].tolist(), *pieces.b_node[pieces.a_node == via].tolist()}


def _letters(network: EditedNetwork, change: Turn) -> str:
    return network.mode_letters(change.modes) if change.modes else "".join(network.model.base.tables.modes)


def _leads(links: pd.DataFrame, tail: int, head: int) -> bool:
    forward = (links.a_node == tail) & (links.b_node == head) & (links.direction != -1)
    backward = (links.b_node == tail) & (links.a_node == head) & (links.direction != 1)
    return bool((forward | backward).any())
