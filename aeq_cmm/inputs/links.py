"""The links as one class sees them. The solver's arrays follow their order: by link_id, and BA before AB."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, first_few, suggest
from aeq_cmm.tables.numbers import read_numbers

_SIDES = {"_ab": 1, "_ba": -1}
_DENSE_IDS = 20_000_000  # up to this id, a plain array maps ids to links


def by_direction(links: pd.DataFrame) -> pd.DataFrame:
    """Return a sorted table with a row for each direction of each link.

    The fields `x_ab` and `x_ba` become one field `x`, and the nodes are in travel order.
    """
    return with_pairs_merged(_directed(links))


def with_pairs_merged(table: pd.DataFrame) -> pd.DataFrame:
    """Merge each pair of fields `x_ab` and `x_ba` of a directed table into `x`, by the rule of `Links.field`."""
    stems = [name[:-3] for name in table.columns if name.endswith("_ab") and f"{name[:-3]}_ba" in table.columns]
    merged = {stem: table[f"{stem}_ab"].where(table.direction > 0, table[f"{stem}_ba"]) for stem in stems}
    merged |= {
        stem: side.astype(object).where(side.notna(), table[stem]).infer_objects()
        for stem, side in merged.items()
        if stem in table
    }
    return table.drop(columns=[f"{stem}_{way}" for stem in stems for way in ("ab", "ba")]).assign(**merged)


def _directed(links: pd.DataFrame) -> pd.DataFrame:
    """Repeat each link for every direction in which it is driven, with its nodes in travel order."""
    stated = links.direction.to_numpy()
    back, forth = np.flatnonzero(stated != 1), np.flatnonzero(stated != -1)
    rows = np.concatenate([back, forth])
    order = np.argsort(links.link_id.to_numpy()[rows], kind="stable")
    table = links.take(rows[order]).reset_index(drop=True)
    is_back = order < len(back)
    table["a_node"], table["b_node"] = (
        table.a_node.mask(is_back, table.b_node),
        table.b_node.mask(is_back, table.a_node),
    )
    table["direction"] = np.where(is_back, -1, 1)
    return table


class Links:
    """A class's directed links. Each direction of a two-way road is a link of its own here.

    A link that is closed to the class is a self-loop. In `table`, a_node and b_node are indices into `node_id`, whose
    first `zones` entries are the zones.
    """

    def __init__(self, table: pd.DataFrame, node_id: Ints, zones: int) -> None:
        self.table = table
        self.node_id = node_id
        self.zone_id = node_id[:zones]
        self.link_id, self.direction, self.tail, self.head = (
            table[name].to_numpy(np.int64) for name in ("link_id", "direction", "a_node", "b_node")
        )
        self.open: Bools = self.tail != self.head
        self.signed_id: Ints = self.link_id * self.direction
        self.network = pd.DataFrame()  # the table that `of_network` made it from
        self.edited: dict[str, Floats] = {}  # values that take the place of some fields
        self.notes: dict[str, None] = {}  # warnings about the fields that were read, as an ordered set

    @classmethod
    def of_network(
        cls, network: pd.DataFrame, zone_id: Ints, closed: Bools | None = None, closed_ids: Sequence[int] = ()
    ) -> Self:
        """Build the links from a table like a project's.

        `closed` marks the rows that the class may not use, and `closed_ids` lists single directions by signed id.
        """
        table = _directed(
            network if closed is None else network.assign(b_node=network.b_node.mask(closed, network.a_node))
        )
        if len(closed_ids):
            table["b_node"] = table.b_node.mask((table.link_id * table.direction).isin(closed_ids), table.a_node)
        nodes = pd.Index([*zone_id, *np.setdiff1d(table[["a_node", "b_node"]].to_numpy(np.int64), zone_id)])
        ends = {end: nodes.get_indexer(table[end]) for end in ("a_node", "b_node")}
        links = cls(table.assign(**ends), nodes.to_numpy(np.int64), len(zone_id))
        links.network = network
        return links

    def __len__(self) -> int:
        return len(self.table)

    def field(self, name: str, purpose: str, used: Bools | None = None) -> Floats:
        """Return a numeric field, named in any letter case. It is NaN where it is empty.

        AB reads `x_ab` and BA reads `x_ba`. Where that is empty or absent, they read `x`. On the `used` links, which
        are the open ones by default, text that is not a number is refused and anything doubtful is added to `notes`.
        """
        if name in self.edited:
            return np.array(self.edited[name], np.float64)
        if used is None:
            used = self.open
        stem, columns = self._find_columns(name, purpose)
        directional = self._directional_values(stem, columns, purpose, used)
        if stem not in columns:
            return directional

        plain = self._numbers(columns[stem], purpose, used & np.isnan(directional), np.ones(len(self), bool))
        pair = f"'{stem}_ab' and '{stem}_ba'"
        if (used & ~np.isnan(directional)).any():
            differs = used & (np.abs(plain - directional) > 0)
            self._note(f"For {purpose}, {pair} count, and not '{stem}', which differs on", differs)
        if {f"{stem}_ab", f"{stem}_ba"} & columns.keys():
            falls_back = used & np.isnan(directional) & ~np.isnan(plain)
            self._note(f"For {purpose}, '{stem}' counts where {pair} are empty:", falls_back)
        return np.where(np.isnan(directional), plain, directional)

    def has_field(self, name: str) -> bool:
        """Say whether there is a field of this name, for either direction or both."""
        columns = {str(column).casefold() for column in self.table.columns}
        return any(name.casefold() + ending in columns for ending in ("", *_SIDES))

    def _find_columns(self, name: str, purpose: str) -> tuple[str, dict[str, str]]:
        """Return a field's name without any `_ab` or `_ba`, and the columns to read from, by their lower-case names."""
        columns = {str(column).casefold(): column for column in self.table.columns}
        stem = name.casefold()
        ending = stem[-3:]
        if ending in _SIDES and stem in columns:
            opposite_ending = "_ba" if ending == "_ab" else "_ab"
            if stem[:-3] + opposite_ending in columns:
                raise InputError(f"'{name}' is half of a pair. For {purpose}, name '{name[:-3]}', which reads both.")
            columns = {stem: columns[stem]}
            stem = stem[:-3]
        if not {stem, f"{stem}_ab", f"{stem}_ba"} & columns.keys():
            offered = [column for column in with_pairs_merged(self.table[:0]).columns if not column.startswith("__")]
            raise InputError(f"The network has no field '{name}' for {purpose}. {suggest(name, offered)}")
        return stem, columns

    def _directional_values(self, stem: str, columns: dict[str, str], purpose: str, used: Bools) -> Floats:
        """Read `x_ab` for the AB links and `x_ba` for the BA links. A link whose column is absent gets NaN."""
        values = np.full(len(self), np.nan)
        for ending, direction in _SIDES.items():
            if stem + ending in columns:
                rows = self.direction == direction
                values[rows] = self._numbers(columns[stem + ending], purpose, used, rows)
            elif {f"{stem}_ab", f"{stem}_ba"} & columns.keys():
                pair = f"'{stem}_ab' and '{stem}_ba'"
                sentence = f"The network has only one of {pair}, so there is no '{stem}{ending}' for {purpose} on"
                self._note(sentence, used & (self.direction == direction))
        return values

    def zero_filled(self, name: str, purpose: str) -> Floats:
        """Return a numeric field in which an empty cell counts as 0, as it does in a stock run."""
        values = self.field(name, purpose)
        self._note(f"For {purpose}, '{name}' counts as 0 where it is empty:", self.open & np.isnan(values))
        return np.where(np.isnan(values), 0.0, values)

    def _numbers(self, column: str, purpose: str, used: Bools, rows: Bools) -> Floats:
        """Return a column's numbers in the given rows. Text that is not a number is refused on the used links."""
        values, unreadable = read_numbers(self.table[column])
        wrong = unreadable & used & rows
        if wrong.any():
            text = self.table[column].to_numpy()[wrong][0]
            raise InputError(
                f"'{column}' must hold numbers for {purpose}, but has text such as {text!r} on "
                f"{' '.join(self.named(wrong))}. Write each with a decimal point, and no unit or thousands mark."
            )
        return values[rows]

    def _note(self, sentence: str, chosen: Bools) -> None:
        """Add a note that ends by naming the chosen links, if there are any."""
        if chosen.any():
            self.notes[f"{sentence} {' '.join(self.named(chosen))}."] = None

    def find(self, signed_id: Ints) -> Ints:
        """Return the index of the link with each signed id, or -1 if there is none."""
        if self._dense is None:
            return np.asarray(pd.Index(self.signed_id).get_indexer(signed_id), np.int32)
        middle = len(self._dense) // 2
        return self._dense.take(np.clip(signed_id, -middle, middle) + middle)

    def among(self, pairs: list[tuple[int, int]]) -> Bools:
        """Mark the links that a list of (link_id, direction) names. A direction of 0 names both."""
        signed_ids = []
        for link_id, direction in pairs:
            signed_ids += [link_id * direction] if direction else [link_id, -link_id]
        return np.isin(self.signed_id, signed_ids)

    def named(self, chosen: Bools) -> tuple[str, str]:
        """Return two parts of a message: how many roads are chosen, as in '3 links', and their ids in brackets."""
        ids = np.unique(self.link_id[chosen])
        return counted(len(ids), "link"), f"(link_id {first_few(ids, len(ids))})"

    def columns(self, stem: str, value: Floats, endings: str = "ab ba tot") -> dict[str, Floats]:
        """Return three columns for `frame`: a value for AB, for BA, and their total or maximum.

        A direction that does not exist gets 0. The third column is the total if the last of `endings` is 'tot'.
        """
        both = np.zeros((2, len(self._road_ids)))
        both[(self.direction < 0).astype(int), np.searchsorted(self._road_ids, self.link_id)] = value
        combined = both[0] + both[1] if endings.endswith("tot") else both.max(axis=0)
        sides = (*both, combined)
        return {f"{stem}_{ending}": side for ending, side in zip(endings.split(), sides, strict=True)}

    def frame(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """Return the columns as a table with a row for each link_id."""
        return pd.DataFrame(columns, index=pd.Index(self._road_ids, name="link_id"))

    @cached_property
    def as_drawn(self) -> pd.DataFrame:
        """These links with node ids at their ends, for `LinkMapping`. Closed links keep their real ends, if known."""
        if not self.network.empty:
            return by_direction(self.network)
        return self.table.reset_index(drop=True).assign(a_node=self.node_id[self.tail], b_node=self.node_id[self.head])

    @cached_property
    def _road_ids(self) -> Ints:
        return np.unique(self.link_id)

    @cached_property
    def _dense(self) -> Ints | None:
        """A lookup array from signed id to link index, with id 0 in the middle. It is None if the ids are too large."""
        middle = int(np.abs(self.signed_id).max(initial=0)) + 1
        if middle > _DENSE_IDS:
            return None
        link = np.full(2 * middle + 1, -1, np.int32)
        link[self.signed_id + middle] = np.arange(len(self))
        return link
