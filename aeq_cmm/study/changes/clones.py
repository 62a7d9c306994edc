"""Making in the project's links the changes that were made in a cloned scenario's."""

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few
from aeq_cmm.config.change_keys import Stated, TakeScenario
from aeq_cmm.project.network import StoredNetwork
from aeq_cmm.study.changes.clone_history import Author, Difference, Differences
from aeq_cmm.study.changes.link_authors import ADDED, REDRAWN, REMOVED, link_authors
from aeq_cmm.study.changes.network import (
    Claim,
    EditedNetwork,
    driven_directions,
    fields_of,
    named_links,
    side_values,
    signed_ids_of,
)

_POSITION = ["a_node", "b_node", "geometry"]


def take_scenario(network: EditedNetwork, change: TakeScenario, stated: Stated) -> str:
    """Make the change, and say what it did to the links."""
    history = network.model.histories[change.scenario]
    authors = link_authors(history)
    network.differences[stated.number] = _differences(authors)
    kept = {key: author.index[author == Author.PROJECT] for key, author in authors.items()}
    old = history.base.links
    new = _renumbered(network, history.clone, kept[ADDED])
    removed, redrawn = (authors[key].index.difference(kept[key]) for key in (REMOVED, REDRAWN))
    added = new.index.difference(old.index)
    has_other_ends = (old.loc[redrawn, _POSITION[:2]] != new.loc[redrawn, _POSITION[:2]]).any(axis=1)
    _refuse_if_changed(network, change, [*removed, *redrawn[has_other_ends]])

    network.links = network.links.drop(removed)
    network.links.loc[redrawn, _POSITION] = new.loc[redrawn, _POSITION]
    network.append(new.loc[added, [*_POSITION, "direction"]])
    parts = [
        f"{verb} {named_links(link_ids)}"
        for verb, link_ids in (("adds", added), ("removes", removed), ("redraws", redrawn))
        if len(link_ids)
    ]
    for field in sorted(fields_of(new), key=lambda name: name != "direction"):
        edited = _take_field(network, stated, field, old, new.drop(kept[field])).difference(added)
        if len(edited):
            parts.append(f"changes {field} on {named_links(edited)}")
    return f"The scenario '{change.scenario}' {'; '.join(parts) or 'changes no link'}."


def _differences(authors: dict[str, pd.Series]) -> Differences:
    subjects = {ADDED: "links that only the clone has", REMOVED: "links that only the project has", REDRAWN: "lines"}
    return [
        Difference(subjects.get(key, f"'{key}'"), f"link_id {first_few(link_ids, len(link_ids))}", author)
        for key, by_link in authors.items()
        for author in Author
        if len(link_ids := by_link.index[by_link == author])
    ]


def _renumbered(network: EditedNetwork, clone: StoredNetwork, deleted: pd.Index) -> pd.DataFrame:
    """Add a clone's new nodes to the network, and return its links but those that the project has `deleted`.

    New ids that another change took are replaced.
    """
    base, links = network.model.base, clone.links.drop(deleted)
    taken_nodes = clone.nodes.index.difference(base.nodes.index).intersection(network.nodes.index)
    taken_links = links.index.difference(base.links.index).intersection(network.links.index)
    node_ids = {node: network.new_node_id() for node in taken_nodes}
    nodes = clone.nodes.rename(node_ids)
    network.nodes = pd.concat([network.nodes, nodes[~nodes.index.isin(network.nodes.index)]])
    links = links.rename({link_id: network.new_link_id() for link_id in taken_links})
    return links.assign(a_node=links.a_node.replace(node_ids), b_node=links.b_node.replace(node_ids))


def _refuse_if_changed(network: EditedNetwork, change: TakeScenario, link_ids: list[int]) -> None:
    """Refuse to remove or move links that an earlier change has touched, as that change would be lost."""
    touched = [(claim.stated.place, np.abs(claim.signed_ids)) for claim in network.claims]
    touched.append(("a new road's junction", np.array([junction.link_id for junction in network.junctions])))
    touched.append(("another scenario", np.setdiff1d(link_ids, network.links.index)))
    for place, changed_ids in touched:
        if len(lost := np.intersect1d(changed_ids, link_ids)):
            raise InputError(
                f"the scenario '{change.scenario}' removes or redraws {named_links(lost)}, which {place} changes. "
                "State one of the two in another way."
            )


def _take_field(network: EditedNetwork, stated: Stated, field: str, old: pd.DataFrame, new: pd.DataFrame) -> pd.Index:
    """Write a field where the clone's differs from the project's, and return those links."""
    index = network.links.index
    before, after = (side_values(links, field).reindex(index) for links in (old, new))
    differs = (before != after) & ~(before.isna() & after.isna())
    differs.loc[~index.isin(new.index)] = False
    if differs.any(axis=None):
        network.claim(Claim(stated, field, signed_ids_of(differs & driven_directions(network.links)), stated))
        network.write(field, differs, after)
    return index[differs.any(axis=1)]
