"""Finding the stated junctions on one scenario's network."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import Faults
from aeq_cmm.common.wording import first_few, joined, named_rows
from aeq_cmm.inputs.scenario_links import ScenarioLinks
from aeq_cmm.tables.junctions import MAJOR

AUTHOR = "author"  # in a table's `attrs`, the scenario whose links it names, if that is not the one that is solved
OVERRIDES = "overrides"  # in a table's `attrs`, true if its rows replace those of earlier tables
_ENDS = ["a_node", "b_node"]


def placed_junctions(tables: Sequence[pd.DataFrame], networks: ScenarioLinks, faults: Faults) -> pd.DataFrame:
    """Return one table by node_id, in which a later row replaces an earlier one.

    It has `control`, `cycle`, whether the row `overrides`, and in MAJOR this network's ids of the major road's links.
    """
    own = networks.table(networks.own)
    parts = []
    for table in tables:
        subject = table.attrs["subject"]
        is_here = table.node_id.isin(own[_ENDS].to_numpy().ravel())
        unknown = table[~is_here]
        for links in networks.all_tables() if len(unknown) and not table.attrs.get(OVERRIDES) else ():
            unknown = unknown[~unknown.node_id.isin(links[_ENDS].to_numpy().ravel())]
        if len(unknown):
            faults.append(f"{subject} has a node that the network lacks: {first_few(unknown.node_id, len(unknown))}.")
        placed = table[is_here].assign(overrides=bool(table.attrs.get(OVERRIDES)))
        named = placed[placed[MAJOR[0]] > 0]
        for row, junction in named.iterrows():
            author = table.attrs.get(AUTHOR, networks.own)
            found = [_link_at(junction.node_id, junction[name], networks, author) for name in MAJOR]
            if 0 in found or found[0] == found[1]:
                place = "" if table.attrs.get(OVERRIDES) else f", in {named_rows([row])}"
                arms = np.unique(own.link_id[(own[_ENDS] == junction.node_id).any(axis=1)])
                faults.append(
                    f"{subject} needs two links that meet at node {junction.node_id} for its major road{place}. "
                    f"Those that do are {joined([str(link_id) for link_id in arms])}."
                )
            placed.loc[row, MAJOR] = found
        parts.append(placed)
    return pd.concat(parts).drop_duplicates("node_id", keep="last").set_index("node_id")


def _link_at(node_id: int, link_id: int, networks: ScenarioLinks, author: str) -> int:
    """Return the id of a link at a node, or of its piece there if it has been cut. It is 0 if there is none."""
    for mapping in networks.mappings(author):
        for old in np.flatnonzero(mapping.old.link_id == link_id).tolist():
            pieces = mapping.new.iloc[[piece for piece in mapping.splits.get(old, [mapping.kept[old]]) if piece >= 0]]
            at_node = pieces.link_id[(pieces[_ENDS] == node_id).any(axis=1)]
            if len(at_node):
                return int(at_node.iloc[0])
    return 0
