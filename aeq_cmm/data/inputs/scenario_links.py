"""Finding, in one scenario, the links that a file names.

A file names the links of the scenario whose folder holds it: its author. An id that the author lacks is this scenario's
own, or else the root's. `LinkMapping` then says what each link is here.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from aeq_cmm.data.inputs.link_mapping import LinkMapping
from aeq_cmm.engine.kernels import Ints


class ScenarioLinks:
    """One scenario's links, among those of the project's other scenarios.

    `read` gives a scenario's links by direction, all open. `names` lists the scenarios, with the root first.
    """

    def __init__(self, own: str, names: Sequence[str], read: Callable[[str], pd.DataFrame]) -> None:
        self.own, self._names, self._read = own, names, read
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
        """Return the mapping from the first of those scenarios that has any of these links."""
        return next((mapping for mapping in self.mappings(author) if _has_any(mapping.old, signed_ids)), None)

    def exists_anywhere(self, signed_ids: Sequence[int]) -> bool:
        """Say whether any scenario has any of these links."""
        return bool(np.isin(signed_ids, self.signed_ids).any())

    @cached_property
    def signed_ids(self) -> Ints:
        """Every link that any scenario has."""
        return np.concatenate([table.link_id * table.direction for table in self.all_tables()])


def _has_any(table: pd.DataFrame, signed_ids: Sequence[int]) -> bool:
    return bool((table.link_id * table.direction).isin(signed_ids).any())
