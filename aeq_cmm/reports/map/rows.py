"""Where a result's links lie on the map, whose *rows* are the links of the page's subject."""

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Ints
from aeq_cmm.inputs.link_mapping import LinkMapping
from aeq_cmm.reports.bands import Subject
from aeq_cmm.results.result import Result

SIDES = ("before", "after")  # what a comparison's page calls its two results
_COLUMNS = ["link_id", "direction", "a_node", "b_node", "distance_m"]


class MapRows:
    """The rows of one result's links. In a comparison, a link that the other result splits has a row for each piece.

    Attributes:
        first: For each of its links, the row of the first piece.
        last: The same for the last piece.
        pieces: The rows of each link that has several, in travel order.
        link: For each row of the map, the result's link there, or -1.
    """

    def __init__(self, subject: Subject, result: Result) -> None:
        own = pd.DataFrame(result.links[_COLUMNS])
        mapping = LinkMapping(own, own if subject is result else pd.DataFrame(subject.links[_COLUMNS]))
        self.pieces: dict[int, list[int]] = mapping.splits
        self.first: Ints = mapping.kept.copy()
        self.last: Ints = mapping.kept.copy()
        self.link: Ints = np.full(len(subject.links), -1)
        is_kept = mapping.kept >= 0
        self.link[mapping.kept[is_kept]] = np.flatnonzero(is_kept)
        for link, rows in self.pieces.items():
            self.first[link], self.last[link] = rows[0], rows[-1]
            self.link[rows] = link

    def on_map(self, values: pd.Series) -> pd.Series:
        """Give each row the value of the result's link there, or NaN."""
        return pd.Series(np.where(self.link >= 0, values.to_numpy(float)[self.link], np.nan))
