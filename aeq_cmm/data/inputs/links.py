"""The links that one class meets. The solver's arrays follow their order: by link_id, and BA before AB."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from aeq_cmm.data.tables.numbers import read_numbers
from aeq_cmm.engine.kernels import Bools, Floats, Ints
from aeq_cmm.errors import InputError, counted, some, suggest

_SIDES = {"_ab": 1, "_ba": -1}
_DENSE_IDS = 20_000_000  # up to this id, a plain array maps ids to links


def by_direction(links: pd.DataFrame) -> pd.DataFrame:
    """A row for each direction of each link, sorted, with `x_ab` and `x_ba` as `x` and the nodes in travel order."""
    return with_pairs_merged(_directed(links))


def with_pairs_merged(table: pd.DataFrame) -> pd.DataFrame:
    """Directed rows with each whole pair of fields as one, by the rule of `Links.field`."""
    stems = [name[:-3] for name in table.columns if name.endswith("_ab") and f"{name[:-3]}_ba" in table.columns]
    merged = {stem: table[f"{stem}_ab"].where(table.direction > 0, table[f"{stem}_ba"]) for stem in stems}
    merged |= {
        stem: side.astype(object).where(side.notna(), table[stem]).infer_objects()
        for stem, side in merged.items()
        if stem in table
    }
    return table.drop(columns=[f"{stem}_{way}" for stem in stems for way in ("ab", "ba")]).assign(**merged)


def _directed(links: pd.DataFrame) -> pd.DataFrame:
    back = links.assign(direction=-1, a_node=links.b_node, b_node=links.a_node)
    sides = [links.assign(direction=1)[links.direction != -1], back[links.direction != 1]]
    return pd.concat([side for side in sides if len(side)] or sides).sort_values(
        ["link_id", "direction"], ignore_index=True
    )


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
        self.network = pd.DataFrame()  # the table that `of_network` made it from
        self.edited: dict[str, Floats] = {}  # values that take the place of some fields
        self.notes: dict[str, None] = {}  # what the user should hear of the fields that were read, each once

    @classmethod
    def of_network(cls, network: pd.DataFrame, zone_id: Ints, closed: Bools | None = None) -> Self:
        """From a table like a project's, of which some rows may be closed."""
        table = _directed(
            network if closed is None else network.assign(b_node=network.b_node.mask(closed, network.a_node))
        )
        nodes = pd.Index([*zone_id, *np.setdiff1d(table[["a_node", "b_node"]].to_numpy(np.int64), zone_id)])
        ends = {end: nodes.get_indexer(table[end]) for end in ("a_node", "b_node")}
        links = cls(table.assign(**ends), nodes.to_numpy(np.int64), len(zone_id))
        links.network = network
        return links

    def __len__(self) -> int:
        return len(self.table)

    def field(self, name: str, purpose: str, used: Bools | None = None) -> Floats:
        """A numeric field, named in any letter case. It is NaN where it is empty.

        AB reads `x_ab` and BA reads `x_ba`; where that is empty or absent, `x`. What deserves a word on the used links,
        which are the open ones unless given, goes to `notes`. Text that is no number is refused there.
        """
        if name in self.edited:
            return np.array(self.edited[name], np.float64)
        used, columns = self.open if used is None else used, {str(one).casefold(): one for one in self.table.columns}
        stem, ending = name.casefold(), name.casefold()[-3:]
        if ending in _SIDES and stem in columns:
            if stem[:-3] + ("_ba" if ending == "_ab" else "_ab") in columns:
                raise InputError(f"'{name}' is half of a pair. For {purpose}, name '{name[:-3]}', which reads both.")
            stem, columns = stem[:-3], {stem: columns[stem]}
        if not {stem, f"{stem}_ab", f"{stem}_ba"} & columns.keys():
            offered = [one for one in with_pairs_merged(self.table[:0]).columns if not one.startswith("__")]
            raise InputError(f"The network has no field '{name}' for {purpose}. {suggest(name, offered)}")

        sided, pair = np.full(len(self), np.nan), f"'{stem}_ab' and '{stem}_ba'"
        for ending, way in _SIDES.items():
            if stem + ending in columns:
                sided[self.direction == way] = self._numbers(
                    columns[stem + ending], purpose, used, self.direction == way
                )
            elif (
                len({f"{stem}_ab", f"{stem}_ba"} & columns.keys()) and (lacking := used & (self.direction == way)).any()
            ):
                self._note(
                    f"The network has only one of {pair}, so there is no '{stem}{ending}' for {purpose} on", lacking
                )
        if stem not in columns:
            return sided
        plain = self._numbers(columns[stem], purpose, used & np.isnan(sided), np.ones(len(self), bool))
        if (used & ~np.isnan(sided)).any():
            self._note(
                f"For {purpose}, {pair} count, and not '{stem}', which differs on", used & (np.abs(plain - sided) > 0)
            )
        if {f"{stem}_ab", f"{stem}_ba"} & columns.keys():
            self._note(
                f"For {purpose}, '{stem}' counts where {pair} are empty:", used & np.isnan(sided) & ~np.isnan(plain)
            )
        return np.where(np.isnan(sided), plain, sided)

    def zero_filled(self, name: str, purpose: str) -> Floats:
        """As in a stock run, what is empty counts as 0."""
        values = self.field(name, purpose)
        self._note(f"For {purpose}, '{name}' counts as 0 where it is empty:", self.open & np.isnan(values))
        return np.where(np.isnan(values), 0.0, values)

    def _numbers(self, column: str, purpose: str, used: Bools, rows: Bools) -> Floats:
        values, unreadable = read_numbers(self.table[column])
        if (wrong := unreadable & used & rows).any():
            text = self.table[column].to_numpy()[wrong][0]
            raise InputError(
                f"'{column}' must hold numbers for {purpose}, but has text such as {text!r} on "
                f"{' '.join(self.named(wrong))}. Write each with a decimal point, and no unit or thousands mark."
            )
        return values[rows]

    def _note(self, sentence: str, chosen: Bools) -> None:
        if chosen.any():
            self.notes[f"{sentence} {' '.join(self.named(chosen))}."] = None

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
    def as_drawn(self) -> pd.DataFrame:
        """These links with node ids at their ends, for `LinkMapping`. Closed ones have theirs, where they are known."""
        if not self.network.empty:
            return by_direction(self.network)
        return self.table.reset_index(drop=True).assign(a_node=self.node_id[self.tail], b_node=self.node_id[self.head])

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
