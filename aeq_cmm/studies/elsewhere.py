"""Links that an assignment file names, in a project whose scenarios add, delete and redraw links."""

from functools import cached_property

import numpy as np
import pandas as pd
from aequilibrae import Project

from aeq_cmm.kernels import Bools, Ints
from aeq_cmm.model.links import Links, by_direction
from aeq_cmm.project.folders import ROOT
from aeq_cmm.project.network import link_ends


class Elsewhere:
    """The links of the project's other scenarios. `shared` says that the file is the root's, and names its links."""

    def __init__(self, project: Project, *, shared: bool) -> None:
        self._project, self._shared = project, shared
        self.in_scheme: bool = project.scenario.name != ROOT

    @cached_property
    def signed_id(self) -> Ints:
        """Every link and direction that any scenario has."""
        return np.concatenate([table.link_id * table.direction for table in self._tables.values()])

    def has(self, link_id: int, direction: int = 0) -> bool:
        """Whether any scenario has it."""
        return bool(np.isin([link_id * way for way in ([direction] if direction else [1, -1])], self.signed_id).any())

    def among(self, links: Links, pairs: list[tuple[int, int]]) -> Bools:
        """As `Links.among`. In a scheme, a link of the root stands for the one that joins the same nodes."""
        if not (self.in_scheme and self._shared):
            return links.among(pairs)
        root, own = self._tables[ROOT], self._tables[self._project.scenario.name]
        found: list[tuple[int, int]] = []
        for link, way in ((link, way) for link, given in pairs for way in ([given] if given else [1, -1])):
            same = own.merge(root.loc[(root.link_id == link) & (root.direction == way), ["a_node", "b_node"]])
            same = (
                same[same.link_id == link]
                if link in same.link_id.to_numpy()
                else same[~same.link_id.isin(root.link_id)]
            )
            found += list(zip(same.link_id, same.direction, strict=True)) or [(link, way)]
        return links.among(found)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: by_direction(table) for name, table in link_ends(self._project).items()}
