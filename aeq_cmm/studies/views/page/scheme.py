"""What a comparison's scheme is: its closed, new and edited links, and its changed turns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.differences import in_words
from aeq_cmm.studies.views.page.places import Place, Places

# Each kind's words in the legend, its colour, and its heading in the list.
MARKS = [
    ("closed link", "#111111", "Closed"),
    ("new link", "#00a651", "New"),
    ("edited link", "#c51b8a", "Edited"),
    ("link with a changed turn", "#7b3294", "Turns changed, from"),
]
_STATUS_WORDS = {"closed": "Closed in B", "removed": "Removed in B", "added": "New in B", "opened": "Opened in B"}


class Change(NamedTuple):
    """A link that the scheme changes, in one direction or both."""

    title: str
    place: Place


class Scheme:
    """The changes of a comparison, by row of its links.

    Attributes:
        marks: Each row's position in MARKS, counted from 1, or 0 if it has none.
        words: What changes on each row that has a mark.
    """

    def __init__(self, comparison: Comparison, places: Places) -> None:
        self._links = links = comparison.links
        self._places = places
        self.words: dict[int, list[str]] = {}
        has_turn, is_barred = np.zeros((2, len(links)), bool)
        on_links = comparison.differences.dropna(subset="link_id")
        on_links = on_links[~on_links.field.isin(_STATUS_WORDS)]
        changes = in_words(on_links, comparison.b)
        for signed_id, (_, change) in zip(on_links.link_id * on_links.direction, changes, strict=True):
            for row in places.rows([signed_id]):
                self.words.setdefault(row, []).append(f"In B: {change}")
                has_turn[row] |= change.startswith("turn into")
                is_barred[row] |= change.startswith("closed to ")
        closed = links.status.isin(["closed", "removed"]) & links.free_flow_time_a.notna()
        new = links.status.isin(["added", "opened"]) & links.free_flow_time_b.notna()
        for row in np.flatnonzero(closed | new).tolist():
            self.words[row] = [_STATUS_WORDS[links.status.iloc[row]]]
        closed |= is_barred
        self.marks = np.select([closed, new, links.edited, has_turn], [1, 2, 3, 4], 0)
        self._is_of_kind = [closed, new, links.edited & ~closed & ~new, has_turn]

    def by_kind(self) -> dict[str, list[Change]]:
        """List the changed links under the heading of each kind that has any."""
        return {
            heading: [self._change(rows) for _, rows in self._links[chosen].groupby("link_id")]
            for (_, _, heading), chosen in zip(MARKS, self._is_of_kind, strict=True)
            if chosen.any()
        }

    def _change(self, rows: pd.DataFrame) -> Change:
        first = rows.iloc[0]
        way = "" if len(rows) > 1 else " AB" if first.direction > 0 else " BA"
        return Change(
            f"{first.link_id}{way} {first['name']}".strip(), self._places.link(*rows.link_id * rows.direction)
        )
