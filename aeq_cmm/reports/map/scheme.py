"""What a comparison's scheme is: its closed, new and edited links, and its changed turns."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.wording import counted
from aeq_cmm.reports.map.places import Place, Places, link_name
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.differences import in_words

MARKS = [
    {"label": "closed link", "colour": "#111111"},
    {"label": "link closed to some classes", "colour": "#8c510a"},
    {"label": "new link", "colour": "#00a651"},
    {"label": "edited link", "colour": "#c51b8a"},
    {"label": "changed turn, and the link before it", "colour": "#e7001b", "isAtEnd": True},
]
_STATUS_WORDS = {"closed": "Closed in B", "removed": "Removed in B", "added": "New in B", "opened": "Opened in B"}
_TURN = re.compile(r"turn into link (\d+) (AB|BA) (.+)", re.DOTALL)  # the field of a difference in a turn
_BARRED = "closed to "  # starts the words of a link that is closed to a class
_EDITS_SPELLED_OUT = 2


class Mark(NamedTuple):
    """A turn, or a link in one direction or both, that the scheme changes."""

    title: str
    street: str
    place: Place


class Group(NamedTuple):
    """Changes of one kind."""

    heading: str
    changes: list[Mark]
    detail: str = ""  # what they do, if the heading does not say


class SchemeMarks:
    """The changes of a comparison, by row of its links.

    Attributes:
        marks: Each row's position in MARKS, counted from 1, or 0 if it has none.
        words: What changes on each row that has a mark.
    """

    def __init__(self, comparison: Comparison, places: Places) -> None:
        self._links = links = comparison.links
        self._places = places
        differences = _differences_by_row(comparison, places)
        self._is_closed = links.status.isin(["closed", "removed"]) & links.free_flow_time_a.notna()
        self._is_new = links.status.isin(["added", "opened"]) & links.free_flow_time_b.notna()
        comes_or_goes = np.flatnonzero(self._is_closed | self._is_new).tolist()

        is_turn = differences.field.str.match(_TURN)
        self._turns = differences[is_turn]
        on_links = differences[~is_turn & ~differences.row.isin(comes_or_goes)]
        self._bars = on_links[on_links.words.str.startswith(_BARRED)]
        self._edits = on_links.drop(self._bars.index)
        is_barred, has_turn = (np.isin(np.arange(len(links)), each.row) for each in (self._bars, self._turns))
        self._is_edited = links.edited & ~self._is_closed & ~self._is_new
        self._is_edited &= ~is_barred | np.isin(np.arange(len(links)), self._edits.row)

        kinds = [self._is_closed, is_barred, self._is_new, self._is_edited, has_turn]
        self.marks = np.select(kinds, list(range(1, len(MARKS) + 1)), 0)
        self.words: dict[int, list[str]] = {}
        for row, words in zip(differences.row.tolist(), differences.words, strict=True):
            self.words.setdefault(row, []).append(f"In B: {words}")
        self.words |= {row: [_STATUS_WORDS[links.status.iloc[row]]] for row in comes_or_goes}

    def groups(self) -> list[Group]:
        """List the changes, by kind."""
        links = self._links
        groups = [self._link_group("Closed", links[self._is_closed])]
        for words, bars in self._bars.groupby("words"):
            groups.append(self._link_group("Closed", links.iloc[bars.row], f"to {words.removeprefix(_BARRED)}"))
        groups.append(self._link_group("New", links[self._is_new]))
        groups.append(self._link_group("Edited", links[self._is_edited])._replace(detail=_summary(self._edits)))
        return [group for group in groups + self._turn_groups() if group.changes]

    def _link_group(self, verb: str, links: pd.DataFrame, to_whom: str = "") -> Group:
        changes = []
        for link_id, rows in links.groupby("link_id"):
            signed_ids = (rows.link_id * rows.direction).tolist()
            title = str(link_id) if len(rows) > 1 else link_name(signed_ids[0])
            changes.append(Mark(title, rows["name"].iloc[0], self._places.link(*signed_ids)))
        return Group(f"{verb} {counted(len(changes), 'link')} {to_whom}".strip(), changes)

    def _turn_groups(self) -> list[Group]:
        """Group the turns by the classes to which they are now banned. Those that are banned to none are one group."""
        turns = self._turns.join(self._turns.field.str.extract(_TURN).set_axis(["to_id", "way", "subject"], axis=1))
        by_classes: defaultdict[str, list[Mark]] = defaultdict(list)
        for (from_link, to_id, way), own in turns.groupby(["signed_id", "to_id", "way"]):
            to_link = int(to_id) if way == "AB" else -int(to_id)
            banned = own.subject[np.isinf(own.b) & own.subject.str.startswith("for ")].unique()
            title = f"{link_name(from_link)} into {link_name(to_link)}"
            street = self._links["name"].iloc[own.row.iloc[0]]
            by_classes[" and ".join(banned)].append(Mark(title, street, self._places.link(from_link, to_link)))
        return [
            Group(f"{'Banned' if classes else 'Changed'} {counted(len(changes), 'turn')} {classes}".strip(), changes)
            for classes, changes in by_classes.items()
        ]


def _differences_by_row(comparison: Comparison, places: Places) -> pd.DataFrame:
    """Return the differences in the fields and turns of links, each with its `words` and its `row` of the map."""
    table = comparison.differences.dropna(subset="link_id")
    table = table[~table.field.isin(_STATUS_WORDS)]
    words = pd.Series([change for _, change in in_words(table, comparison.b)], table.index, dtype="str")
    table = table.assign(words=words, signed_id=table.link_id * table.direction)
    rows = pd.Series([places.rows([signed_id]) for signed_id in table.signed_id], table.index, dtype=object)
    return table.assign(row=rows).explode("row", ignore_index=True).dropna(subset="row").astype({"row": int})


def _summary(edits: pd.DataFrame) -> str:
    """Give the edits in full if there are few different ones, and otherwise name their fields."""
    different = edits.words.unique()
    if len(different) <= _EDITS_SPELLED_OUT:
        return "; ".join(different)
    return f"changes to {', '.join(edits.field.unique())}"
