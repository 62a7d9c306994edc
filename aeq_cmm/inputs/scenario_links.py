"""Finding, in one scenario, the links that a file names.

A file's link ids are those of the scenario whose folder holds it, which is called its author. An id that the author
lacks is looked up in this scenario, and then in the root scenario. `LinkMapping` then says what each link is here.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Ints
from aeq_cmm.inputs.link_mapping import LinkMapping


class ScenarioLinks:
    """One scenario's links, with access to those of the project's other scenarios.

    `own` is this scenario's name. `names` lists all the scenarios, with the root first. `read` returns a named
    scenario's links by direction, with none of them closed.
    """

    def __init__(self, own: str, names: Sequence[str], read: Callable[[str], pd.DataFrame]) -> None:
        self.own = own
        self._names = names
        self._read = read
        self._tables: dict[str, pd.DataFrame] = {}
        self._mappings: dict[str, LinkMapping] = {}

    @classmethod
    def alone(cls, table: pd.DataFrame) -> "ScenarioLinks":
        """Wrap a network that belongs to no project."""
        return cls("", [""], {"": table}.__getitem__)

    @property
    def is_scheme(self) -> bool:
        """Whether this scenario is not the root."""
        return self.own != self._names[0]

    def table(self, name: str) -> pd.DataFrame:
        """Return a scenario's links. Each scenario is read once."""
        if name not in self._tables:
            self._tables[name] = self._read(name)
        return self._tables[name]

    def all_tables(self) -> Iterator[pd.DataFrame]:
        """Go through every scenario's links."""
        return map(self.table, self._names)

    def mappings(self, author: str) -> Iterator[LinkMapping]:
        """Go through the mappings to this scenario from those whose ids a file may use, the likeliest first."""
        for name in dict.fromkeys([author, self.own, self._names[0]]):
            if name not in self._mappings:
                self._mappings[name] = LinkMapping(self.table(name), self.table(self.own))
            yield self._mappings[name]

    def mapping_with(self, author: str, signed_ids: Sequence[int]) -> LinkMapping | None:
        """Return the first of `mappings` whose old network has any of these links, or None."""
        return next((mapping for mapping in self.mappings(author) if _has_any(mapping.old, signed_ids)), None)

    def added_ids(self) -> Ints:
        """Return the signed ids of this scenario's links that stand for none of the root's."""
        if not self.is_scheme:
            return np.empty(0, np.int64)
        mapping = next(self.mappings(self._names[0]))
        pieces = [piece for chain in mapping.splits.values() for piece in chain]
        known = [*mapping.kept, *pieces, *mapping.joins, *mapping.moved.values()]
        added = mapping.new[~np.isin(np.arange(len(mapping.new)), known)]
        return np.asarray(added.link_id * added.direction, np.int64)

    def exists_anywhere(self, signed_ids: Sequence[int]) -> bool:
        """Say whether any scenario has any of these links."""
        return bool(np.isin(signed_ids, self.signed_ids).any())

    @cached_property
    def signed_ids(self) -> Ints:
        """The signed ids of the links of all scenarios."""
        return np.concatenate([table.link_id * table.direction for table in self.all_tables()])


def _has_any(table: pd.DataFrame, signed_ids: Sequence[int]) -> bool:
    return bool((table.link_id * table.direction).isin(signed_ids).any())
