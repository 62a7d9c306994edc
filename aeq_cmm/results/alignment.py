"""Lining up two results' tables of links, so that each row is the same stretch of road in both."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from aeq_cmm.assignment.snapshot import CHARGE_TO, COST_TO, FIELD
from aeq_cmm.common.link_columns import PUBLIC_COLUMNS
from aeq_cmm.inputs.link_mapping import LinkMapping

_KEYS = ["link_id", "direction", "a_node", "b_node"]
_TRAITS = ["distance_m", "free_flow_time", "capacity"]  # these tell parallel links apart, which their flows cannot
_ADDITIVE = ("free_flow_time", COST_TO, CHARGE_TO, FIELD)  # how the inputs that add up along a road are named
_BY_LENGTH = ["distance_m", *(column.name for column in PUBLIC_COLUMNS if column.is_time)]  # shared among pieces


def aligned(a: pd.DataFrame, b: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return two tables of directed links in which the same road has the same index.

    A link that the other network has split is cut into the same pieces, and marked in the column `split`. A link that
    was moved has a row in each, as it lies elsewhere on the map.
    """
    a, b = a.reset_index(drop=True), b.reset_index(drop=True)
    mapping = LinkMapping(a[_KEYS + _TRAITS], b[_KEYS + _TRAITS])
    a.index = pd.Index(np.where(mapping.kept >= 0, mapping.kept, len(b) + np.arange(len(a))))
    return _cut_into_pieces(a, b, mapping.splits), _cut_into_pieces(b, a, mapping.joins)


def _cut_into_pieces(links: pd.DataFrame, other_links: pd.DataFrame, chains: Mapping[int, list[int]]) -> pd.DataFrame:
    """Replace some rows of `links` with copies that lie on their chains of rows in `other_links`."""
    additive = [name for name in links.columns.intersection(other_links.columns) if name.startswith(_ADDITIVE)]
    tables = [links.drop(links.index[list(chains)]).assign(split=False)]
    for row, chain in chains.items():
        whole = links.iloc[row]
        pieces = other_links.iloc[chain]
        length_share = pieces.distance_m / pieces.distance_m.sum()
        columns = {name: pieces[name] for name in (*_KEYS, "geometry")}
        columns |= {name: whole[name] * length_share for name in _BY_LENGTH}
        for name in additive:
            total = pieces[name].sum()
            columns[name] = whole[name] * (pieces[name] / total if total > 0 else length_share)
        copies = links.iloc[[row] * len(chain)].set_axis(pieces.index)
        tables.append(copies.assign(**columns, split=True))
    return pd.concat(tables)
