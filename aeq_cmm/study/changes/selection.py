"""Which links a change names, and how a sentence names them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, first_few, nearest, suggest
from aeq_cmm.config.change_keys import ChangeOfLinks
from aeq_cmm.study.changes.network import SIDES, EditedNetwork, driven_directions, side_values
from aeq_cmm.tables.numbers import read_number, read_numbers

_MOST_OFFERED = 12  # values of a field that a message lists


def chosen_links(network: EditedNetwork, change: ChangeOfLinks) -> pd.DataFrame:
    """Mark, by link_id and direction, what a change names. A link that is named whole is marked both ways."""
    links = network.links
    chosen = pd.DataFrame(change.links is None, links.index, list(SIDES))
    driven = driven_directions(links)
    unknown = [link_id for link_id, _ in change.links or () if link_id not in links.index]
    if unknown:
        raise InputError(f"the network has no link {first_few(unknown, len(unknown))}.")
    for link_id, direction in change.links or ():
        if direction and not driven.loc[link_id, direction]:
            raise InputError(f"link {link_id} is one-way, and has no direction {SIDES[direction][1:].upper()}.")
        chosen.loc[link_id, [direction] if direction else list(SIDES)] = True
    for name, wanted in (change.where or {}).items():
        chosen &= _having(network, name, wanted)
    if not (chosen & driven).any(axis=None):
        raise InputError("no link meets all its conditions.")
    return chosen


def in_words(links: pd.DataFrame, chosen: pd.DataFrame) -> str:
    """Name the chosen links and their streets, as in '2 links (29, 48BA), on Main Street'."""
    driven = driven_directions(links)
    chosen = chosen & driven
    link_ids = links.index[chosen.any(axis=1)].sort_values()
    is_whole = (chosen == driven).all(axis=1)
    labels = (f"{each}{'' if is_whole[each] else 'AB' if chosen.loc[each, 1] else 'BA'}" for each in link_ids)
    listed = first_few(labels, len(link_ids))
    words = f"link {listed}" if len(link_ids) == 1 else f"{counted(len(link_ids), 'link')} ({listed})"
    streets = [name for name in links.name[link_ids].dropna().unique() if str(name).strip()]
    return f"{words}, on {first_few(streets, len(streets))}" if streets else words


def _having(network: EditedNetwork, name: str, wanted: Sequence[str | None]) -> pd.DataFrame:
    """Mark the directions whose field has any of some values. Each value must be found."""
    links = network.links
    columns = {"link_id": links.index.to_series(), "a_node": links.a_node, "b_node": links.b_node}
    if name in columns:
        values = pd.DataFrame(dict.fromkeys(SIDES, columns[name]))
    else:
        field, directions = network.find_field(name)
        values = side_values(links, field)
        if len(directions) == 1:  # a field such as lanes_ab selects whole links
            values = pd.DataFrame(dict.fromkeys(SIDES, values[directions[0]]))
    code, distinct = pd.factorize(values.to_numpy(object).ravel(), use_na_sentinel=False)
    cells = pd.Series(distinct).infer_objects()
    text = cells.map(lambda cell: "" if pd.isna(cell) else str(cell).strip())
    folded, numbers = text.str.casefold().to_numpy(object), read_numbers(cells).values

    has_any = np.zeros(len(code), bool)
    for value in wanted:
        has_value = ((folded == (value or "").casefold()) | (numbers == read_number(value or "")))[code]
        if not (has_value.reshape(values.shape) & driven_directions(links)).any(axis=None):
            offered = text[text != ""].unique()
            advice = suggest(value, offered) if len(offered) <= _MOST_OFFERED or nearest(value, offered) else ""
            raise InputError(f"no link has '{value or ''}' as its '{name}'. {advice}".strip())
        has_any |= has_value
    return pd.DataFrame(has_any.reshape(values.shape), links.index, values.columns)
