"""Where a button of the page leads on the map. `assets/js/search.js` reads these."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import pandas as pd

Place: TypeAlias = dict[str, Any]


class Places:
    """Makes places from links' signed ids. The map knows a link by its row in the subject's table."""

    def __init__(self, links: pd.DataFrame) -> None:
        self._rows: defaultdict[int, list[int]] = defaultdict(list)  # a link that was moved has two
        for row, signed_id in enumerate((links.link_id * links.direction).tolist()):
            self._rows[signed_id].append(row)

    def rows(self, signed_ids: Iterable[int]) -> list[int]:
        """Return the map's rows for some links."""
        return [row for signed_id in signed_ids for row in self._rows[signed_id]]

    def link(self, *signed_ids: int) -> Place:
        """Show some links, and answer for the first."""
        rows = self.rows(signed_ids)
        return road(rows[0], rows) if rows else {}

    def group(self, title: str, signed_ids: Iterable[int], lines: Sequence[str] = ()) -> Place:
        """Highlight some links, and say some lines about them."""
        return {"title": title, "lines": list(lines), "links": self.rows(signed_ids)}


def road(top: int, rows: Sequence[int]) -> Place:
    """Show some rows, and answer for the one at the top."""
    return {"link": top, "links": list(rows)}


def spot(measure: str, index: int) -> Place:
    """Show a measure, and answer for one of its circles."""
    return {"measure": measure, "spot": index}


def link_name(signed_id: int) -> str:
    """Name one direction of a link, as in '29 AB'."""
    return f"{abs(signed_id)} {'AB' if signed_id > 0 else 'BA'}"
