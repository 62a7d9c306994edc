"""Closing links, directions and modes."""

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.config.change_keys import Close, Stated
from aeq_cmm.study.changes.network import Claim, EditedNetwork, driven_directions, signed_ids_of
from aeq_cmm.study.changes.selection import chosen_links, in_words


def close_links(network: EditedNetwork, change: Close, stated: Stated) -> str:
    """Make the change, and say what it did. One direction of a two-way link waits for `close_directions`."""
    links = network.links
    driven = driven_directions(links)
    chosen = chosen_links(network, change) & driven
    modes = network.model.base.tables.modes
    letters = network.mode_letters(change.modes) if change.modes else "".join(modes)
    is_chosen = chosen.any(axis=1)
    admitted = set("".join(links.modes[is_chosen].fillna("")))
    to_modes = f" to {' and '.join(f'{modes[letter]} ({letter})' for letter in letters)}" if change.modes else ""
    if change.modes and not admitted.intersection(letters):
        raise InputError(f"none of its links is open{to_modes}, so there is nothing to close.")
    if not admitted.intersection(letters, network.model.modes):
        network.warn(stated, "no class drives there by a mode that this closes, so it moves no traffic.")

    # A change that sets the modes of a link that this closes would leave the outcome to their order.
    network.claim(Claim(stated, "modes", signed_ids_of(chosen), "closed"))
    if set(network.model.modes) <= set(letters):
        network.claim(Claim(stated, "", signed_ids_of(chosen), "closed"))
    is_whole = is_chosen & (chosen == driven).all(axis=1)
    links.loc[is_whole, "modes"] = _without(links.modes[is_whole], set(letters))
    for signed_id in signed_ids_of(chosen[is_chosen & ~is_whole]).tolist():
        network.closed_directions.setdefault(signed_id, set()).update(letters)
    return f"Closes {in_words(links, chosen)}{',' if to_modes else ''}{to_modes}."


def close_directions(network: EditedNetwork) -> dict[str, list[int]]:
    """Close the single directions that have waited, on every piece of their links.

    A link becomes one-way if a direction is closed to all. A link's modes hold both ways, so the signed ids that are
    closed to only some are returned, by mode.
    """
    links = network.links
    by_mode: dict[str, list[int]] = {}
    for signed_id, letters in network.closed_directions.items():
        link_id, direction = abs(signed_id), int(np.sign(signed_id))
        pieces = [link_id, *(junction.piece_id for junction in network.junctions if junction.link_id == link_id)]
        for piece in links.index.intersection(pieces):
            if not set(links.modes[piece]) <= letters:
                for letter in letters:
                    by_mode.setdefault(letter, []).append(direction * piece)
            elif links.direction[piece] == 0:
                links.loc[piece, "direction"] = -direction
            elif links.direction[piece] == direction:
                links.loc[piece, "modes"] = ""
    return by_mode


def _without(modes: pd.Series, letters: set[str]) -> pd.Series:
    return modes.fillna("").map(lambda admitted: "".join(letter for letter in admitted if letter not in letters))
