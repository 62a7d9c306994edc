"""A graph's links, in the order of AequilibraE's `__supernet_id__`, which the solver's arrays follow."""

from functools import cached_property

import numpy as np
import pandas as pd
from aequilibrae import Graph

from aeq_cmm.errors import InputError, counted, some, suggest
from aeq_cmm.kernels import Bools, Floats, Ints

_DENSE_IDS = 20_000_000  # up to this id, a plain array maps ids to links


class Links:
    """Each direction of a two-way link is a link of its own here. One closed to the graph's mode is a self-loop."""

    def __init__(self, graph: Graph) -> None:
        self._table = graph.graph
        self.row: Ints = np.argsort(self._table["__supernet_id__"].to_numpy())  # [link] its row in `graph.graph`
        self.link_id, self.direction, self.tail, self.head = (
            self._table[name].to_numpy(np.int64)[self.row] for name in ("link_id", "direction", "a_node", "b_node")
        )
        self.node_id: Ints = np.array(graph.all_nodes, np.int64)
        self.open: Bools = self.tail != self.head
        self.signed_id: Ints = self.link_id * self.direction
        self.edited: dict[str, Floats] = {}  # values that take the place of some fields

    def __len__(self) -> int:
        return len(self.row)

    def field(self, name: str, purpose: str) -> Floats:
        """A numeric field, named in any letter case. NULL and text come back as NaN."""
        if name in self.edited:
            return np.array(self.edited[name], np.float64)
        by_folded = {str(column).casefold(): column for column in self._table.columns}
        if name.casefold() not in by_folded:
            offered = [column for column in self._table.columns if not column.startswith("__")]
            raise InputError(f"The network has no field '{name}' for {purpose}. {suggest(name, offered)}")
        values = pd.to_numeric(self._table[by_folded[name.casefold()]], errors="coerce")
        return np.asarray(values.to_numpy(np.float64, na_value=np.nan)[self.row])

    def find(self, signed_id: Ints) -> Ints:
        """The link with each id, negative for BA, or -1."""
        if self._dense is None:
            return np.asarray(pd.Index(self.signed_id).get_indexer(signed_id), np.int32)
        reach = len(self._dense) // 2
        return self._dense.take(np.clip(signed_id, -reach, reach) + reach)

    def named(self, chosen: Bools) -> tuple[str, str]:
        """For a message: how many roads these are, as in '3 links', and their ids in brackets."""
        ids = np.unique(self.link_id[chosen])
        return counted(len(ids), "link"), f"(link_id {some(ids, len(ids))})"

    def by_road(self, value: Floats) -> tuple[Floats, Floats]:
        """Values for the AB and BA directions of each of `road_ids`; 0 for a direction that is missing."""
        both = np.zeros((2, len(self.road_ids)))
        both[(self.direction < 0).astype(int), np.searchsorted(self.road_ids, self.link_id)] = value
        return both[0], both[1]

    @cached_property
    def road_ids(self) -> Ints:
        """Each link_id once, in order."""
        return np.unique(self.link_id)

    @cached_property
    def _dense(self) -> Ints | None:
        reach = int(np.abs(self.signed_id).max(initial=0)) + 1
        if reach > _DENSE_IDS:
            return None
        link = np.full(2 * reach + 1, -1, np.int32)
        link[self.signed_id + reach] = np.arange(len(self))
        return link
