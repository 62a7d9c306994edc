"""What a comparison's scheme is: its closed, new and edited links, and its changed turns."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.wording import counted, joined
from aeq_cmm.reports.map.places import Place, Places, link_name
from aeq_cmm.results.comparison import Comparison, differences_of
from aeq_cmm.results.differences import Difference, Kind
from aeq_cmm.results.result import Result
from aeq_cmm.results.road_names import RoadNames

MARKS = [
    {"label": "closed link", "colour": "#111111"},
    {"label": "link closed to some classes", "colour": "#8c510a"},
    {"label": "new link", "colour": "#00a651"},
    {"label": "edited link", "colour": "#c51b8a"},
    {"label": "changed turn, and the link before it", "colour": "#e7001b", "isAtEnd": True},
]
_STATUS_WORDS = {"closed": "It is closed", "removed": "It is removed", "added": "It is new", "opened": "It is opened"}
_DEEDS = {"Closed": "A closure on", "Added": "A new road:", "Edited": "Changes to"}
_EDITS_SPELLED_OUT = 2
_STREETS_NAMED = 2
_OnRow = tuple[int, Difference]  # a difference, after its row of the links


class Mark(NamedTuple):
    """A turn, or a link in one direction or both, that the scheme changes."""

    title: str
    street: str
    place: Place


class Group(NamedTuple):
    """Changes of one kind."""

    heading: str
    changes: list[Mark]
    deed: str  # as in 'A closure on', if that and a road's name make a true title
    detail: str = ""  # what they do, if the heading does not say

    @property
    def streets(self) -> list[str]:
        """The roads that they are on, with the one that has most first."""
        return [street for street, _ in Counter(change.street for change in self.changes).most_common() if street]

    @property
    def place(self) -> Place:
        """Where they all are."""
        if len(self.changes) == 1:
            return self.changes[0].place
        rows = [row for change in self.changes for row in change.place["links"]]
        return {"street": self.streets[0] if len(self.streets) == 1 else self.heading, "links": rows}

    def __str__(self) -> str:
        """Sum them up, as in 'Closed 12 links on Main Street'."""
        streets = self.streets
        named = (
            f" ({', '.join(change.title for change in self.changes)})" if len(self.changes) <= 2 and not streets else ""
        )
        where = joined(streets) if 0 < len(streets) <= _STREETS_NAMED else counted(len(streets), "road")
        return self.heading + named + (f" on {where}" if streets else "") + (f" ({self.detail})" if self.detail else "")


class SchemeMarks:
    """The changes of a comparison, by row of its links.

    Attributes:
        marks: Each row's position in MARKS, counted from 1, or 0 if it has none.
        words: What changes on each row that has a mark.
    """

    def __init__(self, comparison: Comparison, places: Places) -> None:
        self._links = links = comparison.links
        self._places = places
        self._result = comparison.b
        self._names = RoadNames(links)
        differences = _differences_by_row(comparison, places)
        self._is_closed = links.status.isin(["closed", "removed"]) & links.free_flow_time_a.notna()
        self._is_new = links.status.isin(["added", "opened"]) & links.free_flow_time_b.notna()
        comes_or_goes = np.flatnonzero(self._is_closed | self._is_new).tolist()

        self._turns = [(row, each) for row, each in differences if each.is_turn]
        stays = ~(self._is_closed | self._is_new).to_numpy()
        on_links = [(row, each) for row, each in differences if stays[row] and not each.is_turn]
        self._bars = [(row, each) for row, each in on_links if _is_bar(each)]
        self._edits = [(row, each) for row, each in on_links if not _is_bar(each)]
        is_barred, has_turn, has_edit = (
            np.isin(np.arange(len(links)), [row for row, _ in rows]) for rows in (self._bars, self._turns, self._edits)
        )
        self._is_edited = links.edited & ~self._is_closed & ~self._is_new
        self._is_edited &= ~is_barred | has_edit

        kinds = [self._is_closed, is_barred, self._is_new, self._is_edited, has_turn]
        self.marks = np.select(kinds, list(range(1, len(MARKS) + 1)), 0)
        self.words: dict[int, list[str]] = {}
        for row, difference in differences:
            self.words.setdefault(row, []).append(f"Changed: {difference.in_words(self._result)}")
        self.words |= {row: [_STATUS_WORDS[links.status.iloc[row]]] for row in comes_or_goes}

    def groups(self) -> list[Group]:
        """List the changes, by kind."""
        links = self._links
        groups = [self._link_group("Closed", links[self._is_closed])]
        for class_name in sorted({bar.class_name for _, bar in self._bars}):
            rows = [row for row, bar in self._bars if bar.class_name == class_name]
            groups.append(self._link_group("Closed", links.iloc[rows], f"to {class_name}"))
        groups.append(self._link_group("Added", links[self._is_new]))
        detail = _summary([edit for _, edit in self._edits], self._result)
        groups.append(self._link_group("Edited", links[self._is_edited])._replace(detail=detail))
        return [group for group in groups + self._turn_groups() if group.changes]

    def _link_group(self, verb: str, links: pd.DataFrame, to_whom: str = "") -> Group:
        changes = []
        for link_id, rows in links.groupby("link_id"):
            signed_ids = (rows.link_id * rows.direction).tolist()
            title = str(link_id) if len(rows) > 1 else link_name(signed_ids[0])
            changes.append(Mark(title, self._names.of(rows.index[:1]), self._places.link(*signed_ids)))
        return Group(f"{verb} {counted(len(changes), 'link')} {to_whom}".strip(), changes, _DEEDS[verb] * (not to_whom))

    def _turn_groups(self) -> list[Group]:
        """Group the turns by the classes to which they are now banned. Those that are banned to none are one group."""
        by_turn: defaultdict[tuple[int, int, bool], list[_OnRow]] = defaultdict(list)
        for row, each in self._turns:
            by_turn[each.signed_id or 0, abs(each.to_link), each.to_link < 0].append((row, each))
        by_classes: defaultdict[str, list[Mark]] = defaultdict(list)
        for (from_link, *_), own in sorted(by_turn.items()):
            row, first = own[0]
            banned = {f"for {each.class_name}": None for _, each in own if each.is_ban}
            title = f"{link_name(from_link)} into {link_name(first.to_link)}"
            place = self._places.link(from_link, first.to_link)
            by_classes[" and ".join(banned)].append(Mark(title, self._names.of([row]), place))
        return [
            Group(
                f"{'Banned' if classes else 'Changed'} {counted(len(changes), 'turn')} {classes}".strip(), changes, ""
            )
            for classes, changes in by_classes.items()
        ]


def _differences_by_row(comparison: Comparison, places: Places) -> list[_OnRow]:
    """Return the differences in the fields and turns of links, each with its row of the map."""
    return [
        (row, difference)
        for difference in differences_of(comparison)
        if difference.signed_id is not None and difference.kind is not Kind.STATUS
        for row in places.rows([difference.signed_id])
    ]


def _is_bar(difference: Difference) -> bool:
    """Say whether a link is closed to a class."""
    return difference.kind is Kind.ACCESS and not difference.b


def _summary(edits: list[Difference], units_from: Result) -> str:
    """Give the edits in full if there are few different ones, and otherwise name their fields."""
    different = dict.fromkeys(edit.in_words(units_from) for edit in edits)
    if len(different) <= _EDITS_SPELLED_OUT:
        return "; ".join(different)
    return f"changes to {', '.join(dict.fromkeys(edit.field for edit in edits))}"
