"""Whether the project or its clone made a difference between the two.

AequilibraE keeps no copy of the project as it was cloned, so the evidence is of three kinds:

- SpatiaLite notes the last insert, update and delete of each table, and a clone starts with the project's notes.
- Cloning keeps the times of the matrices, and gives the other files that it copies the time of the cloning.
- The results that a clone was born with have a checksum of each of the project's links.
"""

import filecmp
from contextlib import suppress
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.common.errors import InputError
from aeq_cmm.project.folders import RESULTS_DATABASE, ROOT, scenario_folders
from aeq_cmm.project.network import StoredNetwork
from aeq_cmm.project.provenance import Edit, last_edits
from aeq_cmm.project.saved_results import listed_results, read_result

PARAMETERS = "parameters.yml"
_TRANSIT = "public_transport.sqlite"
_TABLES = ("links", "nodes", "turn_restrictions")
_IMPORTING = 60.0  # seconds, within which a new project has its first files
_CLONING = 0.25  # seconds, within which cloning writes its last files. If it is slower, there is only more doubt.


class Author(Enum):
    """Who made a difference."""

    PROJECT = auto()
    CLONE = auto()
    UNKNOWN = auto()

    @classmethod
    def of(cls, *, project_could: bool, clone_could: bool) -> "Author":
        """Return the only one that can have made it, if there is just one."""
        if project_could == clone_could:
            return cls.UNKNOWN
        return cls.PROJECT if project_could else cls.CLONE


class Difference(NamedTuple):
    """One way in which a clone differs from the project."""

    subject: str  # as in 'turn restrictions'
    detail: str  # as in 'at node 12'. It may be empty.
    author: Author


Differences = list[Difference]


class Edits(NamedTuple):
    """The kinds of edit that each of the two may have made to a table since the cloning."""

    project: set[Edit]
    clone: set[Edit]

    def author(self, by_project: set[Edit], by_clone: set[Edit]) -> Author:
        """Judge a difference that any of these edits would explain."""
        if not self.project:
            return Author.CLONE
        return Author.of(project_could=bool(self.project & by_project), clone_could=bool(self.clone & by_clone))


class CloneHistory:
    """What can be told of a clone and the project since they parted."""

    def __init__(self, base: StoredNetwork, clone: StoredNetwork) -> None:
        self.base, self.clone = base, clone

    def edits(self, table: str) -> Edits:
        """Find what each may have done to a table. One that has no notes may have had any edit."""
        in_project, in_clone = self._last_edits[table]
        if not in_project or not in_clone:
            return Edits(set(Edit), set(Edit))
        edits = Edits(set(), set())
        for edit in Edit:
            ours, theirs = in_project[edit], in_clone[edit]
            if ours > theirs or (ours < theirs and self._may_be_later(ours, self._cloned)):
                edits.project.add(edit)
            if theirs > ours or (theirs < ours and self._may_be_later(theirs, self._first_cloned)):
                edits.clone.add(edit)
        return edits

    def author_of_file(self, in_project: Path, in_clone: Path) -> Author:
        """Judge two files that differ. One that cloning does not copy was put in the clone on purpose."""
        folder = self.clone.home.path
        is_copy = in_clone == folder / PARAMETERS or in_clone.resolve().is_relative_to((folder / "matrices").resolve())
        slack = _CLONING if in_clone.name == PARAMETERS else 0.0
        return Author.of(
            project_could=self._may_be_later(in_project.stat().st_mtime, self._cloned),
            clone_could=not is_copy or self._may_be_later(in_clone.stat().st_mtime - slack, self._first_cloned),
        )

    @cached_property
    def earlier_run(self) -> RunRecord | None:
        """The record of the project's latest network that was solved before the cloning, if the clone has one."""
        runs = [record for record in self._records if record and record.network and record.network.scenario == ROOT]
        return max(runs, key=lambda record: (record.network and record.network.edited) or 0.0, default=None)

    @staticmethod
    def _may_be_later(time: float, cloned: float | None) -> bool:
        return time > (cloned or 0.0)

    @cached_property
    def _last_edits(self) -> dict[str, list[dict[Edit, float]]]:
        return {table: [last_edits(each.home, table) for each in (self.base, self.clone)] for table in _TABLES}

    @cached_property
    def _records(self) -> list[RunRecord | None]:
        """The record of each of the clone's results, or None if it cannot be read."""
        records: dict[str, RunRecord | None] = dict.fromkeys(listed_results(self.clone.home))
        for name in records:
            with suppress(InputError):
                records[name] = read_result(self.clone.home, name).record
        return list(records.values())

    @cached_property
    def _cloned(self) -> float | None:
        """The time of the cloning, by the files that are as it left them. None if their times cannot be believed."""
        root, folder = self.base.home.path, self.clone.home.path
        untouched = [folder / name for name in (PARAMETERS, _TRANSIT) if _are_same(root / name, folder / name)]
        if all(record and record.network and record.network.scenario == ROOT for record in self._records):
            untouched.append(folder / RESULTS_DATABASE)
        time = min((path.stat().st_mtime for path in untouched if path.is_file()), default=None)
        later_edits = (  # Of two notes that differ, the later was made after the cloning.
            max(in_project[edit], in_clone[edit])
            for in_project, in_clone in self._last_edits.values()
            for edit in in_project.keys() & in_clone.keys()
            if in_project[edit] != in_clone[edit]
        )
        if time is None or any(edited < time for edited in later_edits) or self._has_lost_its_times():
            return None
        return time

    @cached_property
    def _first_cloned(self) -> float | None:
        """The earliest time from which a clone can have edits, since it may be a clone of another."""
        paths = [folder.path / PARAMETERS for folder in scenario_folders(self.base.home.root)[1:]]
        times = [path.stat().st_mtime for path in paths if path.is_file()]
        return None if self._cloned is None else min([self._cloned, *times])

    def _has_lost_its_times(self) -> bool:
        """Say whether the files have the times of a later copying, as they do once a project has been through Git.

        Equal matrices then have unequal times. Failing those, no file is as old as the network.
        """
        root = self.base.home.path
        for path in self.clone.home.path.glob("matrices/*"):
            other = root / "matrices" / path.name
            if other.is_file() and path.stat().st_mtime == other.stat().st_mtime:
                return False
            if _are_same(path, other):
                return True
        made = min(filter(None, self._last_edits["links"][1].values()), default=0.0)
        return min(path.stat().st_mtime for path in root.iterdir() if path.is_file()) > made + _IMPORTING


def _are_same(path: Path, other: Path) -> bool:
    return path.is_file() and other.is_file() and filecmp.cmp(path, other, shallow=False)
