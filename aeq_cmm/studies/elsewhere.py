"""Links that an assignment file names, in a project whose scenarios add, delete and redraw links."""

from functools import cached_property

import numpy as np
import pandas as pd

from aeq_cmm.inputs.links import by_direction
from aeq_cmm.kernels import Ints
from aeq_cmm.project.folders import ROOT, ScenarioFolder
from aeq_cmm.project.network import link_ends
from aeq_cmm.routes.translation import Layout, find_splits


class Elsewhere:
    """The links of the project's other scenarios. `shared` says that the file is the root's, and names its links."""

    def __init__(self, home: ScenarioFolder, *, shared: bool) -> None:
        self._home, self._shared = home, shared
        self.in_scheme: bool = home.name != ROOT

    @cached_property
    def signed_id(self) -> Ints:
        """Every link and direction that any scenario has."""
        return np.concatenate([table.link_id * table.direction for table in self._tables.values()])

    def versions(self) -> list[pd.DataFrame]:
        """Each scenario's links by direction, with this one's first."""
        return [self._tables[name] for name in sorted(self._tables, key=lambda name: name != self._home.name)]

    def has(self, link_id: int, direction: int = 0) -> bool:
        """Whether any scenario has it."""
        return bool(np.isin([link_id * way for way in ([direction] if direction else [1, -1])], self.signed_id).any())

    def followed(self, pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """Some (link_id, direction) as this scenario knows them: a root's link is the one that joins the same nodes."""
        if not (pairs and self.in_scheme and self._shared):
            return pairs
        root, own = self._tables[ROOT], self._tables[self._home.name]
        found: list[tuple[int, int]] = []
        for link, way in ((link, way) for link, given in pairs for way in ([given] if given else [1, -1])):
            if not (root.link_id == link).any():
                found.append((link, way))
            for _, _, tail, head in root[(root.link_id == link) & (root.direction == way)].to_numpy().tolist():
                same, parallel = (table[(table.a_node == tail) & (table.b_node == head)] for table in (own, root))
                kept = same.link_id == link
                same = same[kept if kept.any() else ~same.link_id.isin(parallel.link_id)]
                if same.empty:  # a piece of it keeps its id, and has a new node
                    ends = own[["a_node", "b_node"]]
                    new = ~ends.isin(np.append(root.a_node, root.b_node))
                    same = own[
                        (own.link_id == link)
                        & (own.direction == way)
                        & (new | ends.isin([tail, head])).all(axis=1)
                        & new.any(axis=1)
                    ]
                if same.empty:  # it was split into pieces with new ids, and the first stands for it
                    row = root.index[(root.link_id == link) & (root.direction == way)][0]
                    same = own.iloc[self._splits.get(row, [])[:1]]
                found += zip(same.link_id, same.direction, strict=True)
        return found

    @cached_property
    def _splits(self) -> dict[int, list[int]]:
        both = (self._tables[name][["link_id", "a_node", "b_node"]] for name in (ROOT, self._home.name))
        return find_splits(*(Layout(*table.to_numpy().T) for table in both))

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: by_direction(table) for name, table in link_ends(self._home.root).items()}
