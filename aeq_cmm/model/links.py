"""The links that one class meets. The solver's arrays follow their order: by link_id, and BA before AB."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from aeq_cmm.errors import InputError, counted, some, suggest
from aeq_cmm.kernels import Bools, Floats, Ints

_DENSE_IDS = 20_000_000  # up to this id, a plain array maps ids to links


def by_direction(links: pd.DataFrame) -> pd.DataFrame:
    """A row for each direction of each link, sorted, with `x_ab` and `x_ba` as `x` and the nodes in travel order."""
    stems = [name[:-3] for name in links.columns if name.endswith("_ab") and f"{name[:-3]}_ba" in links.columns]
    shared = links.drop(columns=[f"{stem}_{way}" for stem in stems for way in ("ab", "ba")])
    sides = []
    for way, sign, tail, head in (("ab", 1, "a_node", "b_node"), ("ba", -1, "b_node", "a_node")):
        fields = {stem: links[f"{stem}_{way}"] for stem in stems}
        fields |= {"direction": sign, "a_node": links[tail], "b_node": links[head]}
        sides.append(shared.assign(**fields)[links.direction != -sign])
    table = pd.concat([side for side in sides if len(side)] or sides)
    return table.sort_values(["link_id", "direction"], ignore_index=True)


class Links:
    """Each direction of a two-way link is a link of its own here. One that is closed to the class is a self-loop.

    In `table`, a_node and b_node are places in `node_id`, whose first `zones` entries are the zones.
    """

    def __init__(self, table: pd.DataFrame, node_id: Ints, zones: int) -> None:
        self.table, self.node_id, self.zone_id = table, node_id, node_id[:zones]
        self.link_id, self.direction, self.tail, self.head = (
            table[name].to_numpy(np.int64) for name in ("link_id", "direction", "a_node", "b_node")
        )
        self.open: Bools = self.tail != self.head
        self.signed_id: Ints = self.link_id * self.direction
        self.edited: dict[str, Floats] = {}  # values that take the place of some fields

    @classmethod
    def of_network(cls, network: pd.DataFrame, zone_id: Ints, closed: Bools | None = None) -> Self:
        """From a table like a project's, of which some rows may be closed."""
        if closed is not None:
            network = network.assign(b_node=network.b_node.mask(closed, network.a_node))
        table = by_direction(network)
        nodes = pd.Index([*zone_id, *np.setdiff1d(table[["a_node", "b_node"]].to_numpy(np.int64), zone_id)])
        ends = {end: nodes.get_indexer(table[end]) for end in ("a_node", "b_node")}
        return cls(table.assign(**ends), nodes.to_numpy(np.int64), len(zone_id))

    def __len__(self) -> int:
        return len(self.table)

    def field(self, name: str, purpose: str) -> Floats:
        """A numeric field, named in any letter case. NULL and text come back as NaN."""
        if name in self.edited:
            return np.array(self.edited[name], np.float64)
        by_folded = {str(column).casefold(): column for column in self.table.columns}
        if name.casefold() not in by_folded:
            offered = [column for column in self.table.columns if not column.startswith("__")]
            raise InputError(f"The network has no field '{name}' for {purpose}. {suggest(name, offered)}")
        values = pd.to_numeric(self.table[by_folded[name.casefold()]], errors="coerce")
        return np.array(values.to_numpy(np.float64, na_value=np.nan))

    def skim_field(self, name: str) -> Floats:
        """As in a stock run, NULL counts as 0."""
        values = self.field(name, "skimming")
        return np.where(np.isnan(values), 0.0, values)

    def find(self, signed_id: Ints) -> Ints:
        """The link with each id, negative for BA, or -1."""
        if self._dense is None:
            return np.asarray(pd.Index(self.signed_id).get_indexer(signed_id), np.int32)
        reach = len(self._dense) // 2
        return self._dense.take(np.clip(signed_id, -reach, reach) + reach)

    def among(self, pairs: list[tuple[int, int]]) -> Bools:
        """The links that some (link_id, direction) name. A direction of 0 names both."""
        return np.isin(self.signed_id, [link * way for link, given in pairs for way in ([given] if given else [1, -1])])

    def named(self, chosen: Bools) -> tuple[str, str]:
        """For a message: how many roads these are, as in '3 links', and their ids in brackets."""
        ids = np.unique(self.link_id[chosen])
        return counted(len(ids), "link"), f"(link_id {some(ids, len(ids))})"

    def columns(self, stem: str, value: Floats, endings: str = "ab ba tot") -> dict[str, Floats]:
        """For `frame`: a value's AB and BA sides, with 0 for one that is missing, then their total or maximum."""
        both = np.zeros((2, len(self._road_ids)))
        both[(self.direction < 0).astype(int), np.searchsorted(self._road_ids, self.link_id)] = value
        sides = (*both, both[0] + both[1] if endings.endswith("tot") else both.max(axis=0))
        return {f"{stem}_{ending}": side for ending, side in zip(endings.split(), sides, strict=True)}

    def frame(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """A table with a row for each link_id."""
        return pd.DataFrame(columns, index=pd.Index(self._road_ids, name="link_id"))

    @cached_property
    def _road_ids(self) -> Ints:
        return np.unique(self.link_id)

    @cached_property
    def _dense(self) -> Ints | None:
        reach = int(np.abs(self.signed_id).max(initial=0)) + 1
        if reach > _DENSE_IDS:
            return None
        link = np.full(2 * reach + 1, -1, np.int32)
        link[self.signed_id + reach] = np.arange(len(self))
        return link
