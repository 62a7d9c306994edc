"""The files of a scheme that takes a clone: the clone's, but for what only the project has changed since."""

import filecmp
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few
from aeq_cmm.config.assignment_file import ClassConfig
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.host.parameters import project_functions
from aeq_cmm.inputs.link_functions import FunctionLibrary
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.project.network import RESTRICTIONS, check_turn_modes, with_restrictions
from aeq_cmm.project.provenance import Edit
from aeq_cmm.runs.named_files import NamedFiles
from aeq_cmm.study.changes.clone_history import PARAMETERS, Author, CloneHistory, Difference, Differences
from aeq_cmm.study.changes.clone_turns import MergedTurns, merged_turns
from aeq_cmm.study.changes.network import side_values, stem_of
from aeq_cmm.tables.turns import read_turns

DELAY_FUNCTIONS = "delay functions"
Rule = tuple[int, str]  # a row of a turn table as text, with a node that it may be at


class MergedFiles(NamedFiles):
    """The files of one period. `config_path` is the project's assignment file, of which the clone may have a copy."""

    def __init__(self, history: CloneHistory, config_path: Path) -> None:
        home = history.clone.home
        super().__init__(home, NamedFiles(home, config_path).path(config_path.name, "."))
        self._history = history
        self._of_project = NamedFiles(history.base.home, config_path)

    def demand(self, block: ClassConfig) -> Path:
        """Find the file that a class's demand is read from."""
        in_project, in_clone, author = self._demands(block)
        return in_project if author == Author.PROJECT else in_clone

    @property
    def functions(self) -> FunctionLibrary:
        """The delay functions."""
        if self.config.assignment.vdf in FUNCTIONS:
            return FunctionLibrary({})
        is_stale = any(each.author == Author.PROJECT for each in self._of_functions())
        return project_functions(self._history.base.home if is_stale else self.home)

    def with_stored_turns(self, turns: Turns) -> Turns:
        """Add the turns that the databases hold."""
        turns = with_restrictions(turns, self._turns.rows, self._turns.u_turns, RESTRICTIONS)
        check_turn_modes(turns, "".join(self._history.base.tables.modes | self._history.clone.tables.modes))
        return turns

    @cached_property
    def differences(self) -> Differences:
        """All that differs between the clone and the project, apart from the links."""
        return list(dict.fromkeys([*self._of_files(), *self._of_functions(), *self._of_turns(), *self._of_zones()]))

    @cached_property
    def zones_author(self) -> Author | None:
        """Who changed the zones, if they differ. They are the clone's if it has its own demand, which must fit them."""
        if np.array_equal(self._history.base.tables.zone_id, self._history.clone.tables.zone_id):
            return None
        author = self._history.edits("nodes").author(set(Edit), set(Edit))
        of_demands = {self._rival_demands(block)[2] for block in self.config.traffic_classes.values()}
        return Author.UNKNOWN if author == Author.PROJECT and of_demands - {None, Author.PROJECT} else author

    def changed_turn_nodes(self) -> set[int]:
        """Return the nodes at which the scheme's turns are not the project's."""
        stored = {via for (_, via, _), author in self._turns.authors.items() if author != Author.PROJECT}
        return stored | self._nodes_of_turn_file()

    @cached_property
    def _turns(self) -> MergedTurns:
        return merged_turns(self._history)

    def _demands(self, block: ClassConfig) -> tuple[Path, Path, Author | None]:
        """Do as `_rival_demands` does. But the project's matrix cannot be used with the clone's zones."""
        in_project, in_clone, author = self._rival_demands(block)
        is_unfit = author == Author.PROJECT and self.zones_author not in {None, Author.PROJECT}
        return in_project, in_clone, Author.UNKNOWN if is_unfit else author

    def _rival_demands(self, block: ClassConfig) -> tuple[Path, Path, Author | None]:
        """Return a class's file in the project and in the clone, and who made them differ, if they do."""
        in_project = None
        with suppress(InputError):
            in_project = self._of_project.demand(block)
        try:
            in_clone = super().demand(block)
        except InputError:
            if in_project is None:
                raise
            return in_project, in_project, Author.PROJECT
        return in_project or in_clone, in_clone, self._author(in_project, in_clone)

    def _author(self, in_project: Path | None, in_clone: Path) -> Author | None:
        """Judge a file, or return None if the two are the same."""
        if in_project is None or not in_project.is_file():
            return Author.CLONE
        if not in_clone.is_file():
            return Author.PROJECT
        if filecmp.cmp(in_project, in_clone, shallow=False):
            return None
        return self._history.author_of_file(in_project, in_clone)

    def _of_files(self) -> Iterator[Difference]:
        config = self.config
        keys = config.keys_that_differ(self._of_project.config)
        if keys and (author := self._author(self._of_project.config_path, self.config_path)):
            yield Difference(self.config_path.name, first_few(keys, len(keys)), author)
        for block in config.traffic_classes.values():
            _, in_clone, author = self._demands(block)
            if author:
                yield Difference(in_clone.name, "", author)
        supplied = [config.routes.supplied, *(block.routes.supplied for block in config.traffic_classes.values())]
        turn_file = config.turns.file if config.turns else None
        junction_file = config.junctions.file if config.junctions else None
        for text in (text for text in (*supplied, turn_file, junction_file) if isinstance(text, str)):
            in_clone, in_project = self.path(text, "routes" if text in supplied else "."), None
            with suppress(InputError):
                in_project = self._of_project.path(text, ".")
            if author := self._author(in_project, in_clone):
                nodes = sorted(self._nodes_of_turn_file()) if text == turn_file else []
                detail = f"at node {first_few(nodes, len(nodes))}" if nodes else ""
                yield Difference(in_clone.name, detail, Author.UNKNOWN if author == Author.PROJECT else author)

    def _of_functions(self) -> Iterator[Difference]:
        """Compare the functions that the links can have."""
        vdf, history = self.config.assignment.vdf, self._history
        if vdf in FUNCTIONS:
            return
        cells = (side_values(each.links, stem_of(vdf.lower())).stack() for each in (history.base, history.clone))
        used = {str(name).strip().casefold() for names in ([vdf], *(each.unique() for each in cells)) for name in names}
        old, new = (project_functions(each.home).project_functions for each in (history.base, history.clone))
        names = [name for name in new if str(name).casefold() in used and new[name] != old.get(name)]
        if names:
            author = Author.CLONE
            if any(name in old for name in names):
                author = history.author_of_file(history.base.home.path / PARAMETERS, self.home.path / PARAMETERS)
            if author == Author.PROJECT and not all(name in old for name in names):
                author = Author.UNKNOWN
            yield Difference(DELAY_FUNCTIONS, first_few((f"'{name}'" for name in names), len(names)), author)

    def _of_turns(self) -> Iterator[Difference]:
        for author in Author:
            turns = ["-".join(map(str, turn)) for turn, its in self._turns.authors.items() if its == author]
            if turns:
                yield Difference("turn restrictions", f"through nodes {first_few(turns, len(turns))}", author)
        if self._turns.has_other_u_turns:
            yield Difference("rule for U-turns", "", Author.UNKNOWN)

    def _of_zones(self) -> Iterator[Difference]:
        if self.zones_author:
            zones = np.setxor1d(self._history.base.tables.zone_id, self._history.clone.tables.zone_id)
            yield Difference("zones", first_few(zones, len(zones)), self.zones_author)

    def _nodes_of_turn_file(self) -> set[int]:
        """Return the nodes at which the clone's turn table differs from the project's."""
        pairs = (self._of_project, self._history.base.links), (self, self._history.clone.links)
        old, new = (_turn_rules(files, links) for files, links in pairs)
        return {node for node, _ in old ^ new}


def _turn_rules(files: NamedFiles, links: pd.DataFrame) -> set[Rule]:
    path = files.turns(files.config)
    rules = set()
    for row in read_turns(path, files.ids).to_dict("records") if path else ():
        if "via_node" in row:
            nodes = {row["via_node"]}
        else:
            ends = links.reindex([abs(row["from_link"]), abs(row["to_link"])])[["a_node", "b_node"]]
            nodes = set(ends.iloc[0]) & set(ends.iloc[1])
        rules |= {(int(node), str(row)) for node in nodes if pd.notna(node)}
    return rules
