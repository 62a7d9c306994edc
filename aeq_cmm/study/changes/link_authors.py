"""Who made each difference between a clone's links and the project's."""

import pandas as pd
import shapely

from aeq_cmm.assignment.snapshot import unpacked
from aeq_cmm.project.provenance import Edit, checksums
from aeq_cmm.study.changes.clone_history import Author, CloneHistory
from aeq_cmm.study.changes.network import fields_of, side_values, stem_of

ADDED, REMOVED, REDRAWN = "+", "-", "~"  # stand in the place of a field
_ENDS = ["a_node", "b_node"]


def link_authors(history: CloneHistory) -> dict[str, pd.Series]:
    """Return the author of each link that differs, by its id, for each field and for ADDED, REMOVED and REDRAWN."""
    old, new = history.base.links, history.clone.links
    shared = old.index.intersection(new.index)
    moved = shared[(old.loc[shared, _ENDS] != new.loc[shared, _ENDS]).any(axis=1)]
    has_other_line = ~shapely.equals_exact(old.geometry[shared].to_numpy(), new.geometry[shared].to_numpy())
    edits = history.edits("links")
    updater = edits.author({Edit.UPDATE}, {Edit.UPDATE})
    authors = {
        ADDED: _all(new.index.difference(old.index), edits.author({Edit.DELETE}, {Edit.INSERT})),
        REMOVED: _all(old.index.difference(new.index), edits.author({Edit.INSERT}, {Edit.DELETE})),
        REDRAWN: _all(moved.union(shared[has_other_line]), updater),
    }
    for field in fields_of(new):
        before, after = (side_values(links, field).loc[shared] for links in (old, new))
        differs = ((before != after) & ~(before.isna() & after.isna())).any(axis=1)
        authors[field] = _all(shared[differs], updater if field in fields_of(old) else Author.CLONE)
    if any((each == Author.UNKNOWN).any() for each in authors.values()):
        _settle_by_earlier_run(history, authors, moved)

    # A network that took some of its shape from each might not hang together.
    if (authors[REDRAWN][moved] == Author.UNKNOWN).any() or _may_share_new_node_ids(history):
        for key in (ADDED, REMOVED, REDRAWN):
            authors[key] = authors[key].mask(authors[key] == Author.PROJECT, Author.UNKNOWN)
    return authors


def _all(link_ids: pd.Index, author: Author) -> pd.Series:
    return pd.Series(author, link_ids, object)


def _settle_by_earlier_run(history: CloneHistory, authors: dict[str, pd.Series], moved: pd.Index) -> None:
    """Settle what is unknown, where one of the two still has a link as a run before the cloning read it."""
    record = history.earlier_run
    if record is None or record.network is None:
        return
    at_run = unpacked(record.network.stored).set_index("link_id").checksum
    project_has, clone_has = (
        at_run.index[at_run == checksums(each.home.path, record, record.network.fields).reindex(at_run.index)]
        for each in (history.base, history.clone)
    )
    read = {"direction", "modes", *map(stem_of, record.network.fields)}
    for key, author in authors.items():
        is_open = author == Author.UNKNOWN
        if key not in {ADDED, REMOVED, *read}:  # which the checksums miss, unless it went with a change of ends
            is_open &= author.index.isin(moved) & (key in {REDRAWN, "distance"})
        author[is_open & author.index.isin(clone_has.difference(project_has))] = Author.PROJECT
        author[is_open & author.index.isin(project_has.difference(clone_has))] = Author.CLONE


def _may_share_new_node_ids(history: CloneHistory) -> bool:
    """Say whether both may have added nodes, and one id stands for two places."""
    edits = history.edits("nodes")
    old, new = history.base.nodes, history.clone.nodes
    shared = old.index.intersection(new.index)
    is_same = shapely.equals_exact(old[shared].to_numpy(), new[shared].to_numpy())
    return Edit.INSERT in edits.project & edits.clone and not is_same.all()
