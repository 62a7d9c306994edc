"""Scaling all that adds up along a link, for a piece of it or for a new link that is like it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from aeq_cmm.study.changes.delay_shares import DelayShares
from aeq_cmm.study.changes.network import SIDES, EditedNetwork, fields_of, side_values
from aeq_cmm.tables.numbers import read_numbers


def scale_links(network: EditedNetwork, factors: pd.Series, kept: frozenset[str] = frozenset()) -> set[str]:
    """Multiply what adds up on some links by their factors, and return the fields that this changed.

    `kept` names the fields, or their directions, that are right already.
    """
    links = network.links.loc[factors.index]
    everywhere = pd.DataFrame(data=True, index=links.index, columns=list(SIDES))
    chosen = dict.fromkeys({"distance", *network.model.additive_fields}.intersection(fields_of(links)), everywhere)
    values = {field: _numbers(links, field) for field in chosen}
    for shares, has_it in _functions_of(network, links):
        for field, fill in shares.fields.items():
            chosen[field] = chosen.get(field, has_it) | has_it
            numbers = values.get(field, _numbers(links, field))
            values[field] = numbers if fill is None else numbers.mask(has_it & numbers.isna(), fill)

    scaled = set()
    index = network.links.index
    for field in sorted(chosen.keys() - kept):
        is_open = pd.Series({side: field + ending not in kept for side, ending in SIDES.items()})
        cells = chosen[field] & is_open & values[field].notna() & (values[field] != 0)
        if cells.any(axis=None):
            products = values[field].mul(factors, axis=0).reindex(index)
            network.write(field, cells.reindex(index, fill_value=False), products)
            scaled.add(field)
    return scaled


def unshared_functions(network: EditedNetwork, link_id: int) -> list[str]:
    """Name a link's delay functions whose delay does not follow its length."""
    functions = _functions_of(network, network.links.loc[[link_id]])
    return list(dict.fromkeys(shares.function for shares, _ in functions if not shares.is_exact))


def _functions_of(network: EditedNetwork, links: pd.DataFrame) -> Iterator[tuple[DelayShares, pd.DataFrame]]:
    """Yield each function that some of these links have, and mark the directions that have it."""
    for shares in network.model.delay_shares:
        has_it = pd.DataFrame(np.ones((len(links), len(SIDES)), bool), links.index, list(SIDES))
        if shares.chosen_by:
            names = side_values(links, shares.chosen_by).map(lambda name: str(name).strip().casefold())
            has_it = names == shares.function.casefold()
        if has_it.any(axis=None):
            yield shares, has_it


def _numbers(links: pd.DataFrame, field: str) -> pd.DataFrame:
    sides = side_values(links, field)
    return pd.DataFrame({side: read_numbers(sides[side]).values for side in SIDES}, links.index)
