"""The table turn_restrictions, with only a clone's own edits made to the project's."""

from typing import NamedTuple

import pandas as pd

from aeq_cmm.project.network import read_restrictions
from aeq_cmm.project.provenance import Edit
from aeq_cmm.study.changes.clone_history import Author, CloneHistory

Nodes = tuple[int, int, int]


class MergedTurns(NamedTuple):
    """The rules that a scheme with a clone obeys."""

    rows: pd.DataFrame | None
    u_turns: bool | None
    authors: dict[Nodes, Author]  # of each turn whose rules differ
    has_other_u_turns: bool  # Nothing shows who changed that rule.


def merged_turns(history: CloneHistory) -> MergedTurns:
    """Take each turn's rules from the clone, unless only the project has changed them."""
    (old, old_u_turns), (new, u_turns) = (read_restrictions(each.home.path) for each in (history.base, history.clone))
    before, after = _by_turn(old), _by_turn(new)
    edits = history.edits("turn_restrictions")
    authors = {}
    for turn in sorted(before.keys() | after.keys()):
        ours, theirs = before.get(turn, {}), after.get(turn, {})
        if set(ours.values()) == set(theirs.values()):
            continue
        by_project = {Edit.INSERT, Edit.UPDATE} if ours else set()
        by_clone = {Edit.INSERT, Edit.UPDATE} if theirs else set()
        if theirs:
            by_project |= _ways_to_lose(theirs, old, edits.project)
        if ours:
            by_clone |= _ways_to_lose(ours, new, edits.clone)
        authors[turn] = edits.author(by_project, by_clone)

    kept = [turn for turn, author in authors.items() if author == Author.PROJECT]
    parts = [
        rows.loc[row_ids]
        for rows, row_ids in (
            (old, [row for turn in kept for row in before.get(turn, ())]),
            (new, [row for turn in after if turn not in kept for row in after[turn]]),
        )
        if rows is not None and row_ids
    ]
    return MergedTurns(pd.concat(parts) if parts else None, u_turns, authors, bool(u_turns) != bool(old_u_turns))


def _ways_to_lose(rules: dict[int, str], rows: pd.DataFrame | None, made: set[Edit]) -> set[Edit]:
    """Return the edits by which a table can have lost some rules. An update leaves their rows, with other nodes."""
    has_rows = rows is not None and rows.index.isin(list(rules)).any()
    return {Edit.DELETE, Edit.UPDATE} if has_rows and Edit.INSERT not in made else {Edit.DELETE}


def _by_turn(rows: pd.DataFrame | None) -> dict[Nodes, dict[int, str]]:
    """Return each turn's rules as text, by their rows."""
    turns: dict[Nodes, dict[int, str]] = {}
    for row in () if rows is None else rows.itertuples():
        penalty = None if pd.isna(row.penalty) else row.penalty
        turns.setdefault((row.from_node, row.via_node, row.to_node), {})[row.Index] = repr((penalty, row.modes))
    return turns
