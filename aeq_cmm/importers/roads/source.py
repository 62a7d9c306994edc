"""The tables of a network as a mapping reads them, and the account of what was made of them."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, first_few, suggest
from aeq_cmm.importers.roads.demand import cores_in
from aeq_cmm.importers.roads.mapping import Columns, ImportMapping
from aeq_cmm.tables.cores import Core
from aeq_cmm.tables.reader import Table
from aeq_cmm.tables.sheets import heading

FLAGS = dict.fromkeys(["1", "true", "t", "yes", "y"], 1.0) | dict.fromkeys(["0", "false", "f", "no", "n"], 0.0)
logger = logging.getLogger("aeq_cmm")


@dataclass
class Mapped:
    """A table whose columns are read by our keys. A key with no column reads as empty."""

    table: Table
    columns: dict[str, str]  # by key
    matters: Bools | None = None  # [row] false where no class could drive, so that a fault need not stop the import

    @classmethod
    def of(cls, table: Table, columns: Columns, side: int = 0) -> Self:
        """Find a mapping's columns in a table. Of two, `side` 0 takes that of AB, and -1 that of BA."""
        found = {}
        for key, headings in columns.items():
            if headings:
                if heading(headings[side]) not in table:
                    advice = suggest(headings[side], table.frame.columns)
                    raise InputError(f"{table.subject} has no column '{headings[side]}' for '{key}'. {advice}")
                found[key] = heading(headings[side])
        return cls(table, found)

    def __len__(self) -> int:
        return len(self.table.frame)

    def __contains__(self, key: str) -> bool:
        return key in self.columns

    def named(self, key: str) -> str:
        """Name a key's column in a message."""
        return f"'{self.columns.get(key, key)}'"

    def only(self, rows: Bools | Ints) -> Self:
        """Return the same with some rows alone, which are marked or listed by position."""
        matters = None if self.matters is None else self.matters[rows]
        return replace(self, table=replace(self.table, frame=self.table.frame.iloc[rows]), matters=matters)

    def text(self, key: str) -> pd.Series:
        """Return a column as text, by position."""
        cells = self.table.text(self.columns[key]).to_numpy(object) if key in self else ""
        return pd.Series(cells, pd.RangeIndex(len(self)), object)

    def labels(self, key: str) -> pd.Series:
        """Return a column of ids as text, by position, so that 7 and 7.0 are the same id."""
        return (
            pd.Series(self.table.labels(self.columns[key]).to_numpy(object), dtype=object)
            if key in self
            else self.text(key)
        )

    def numbers(self, key: str, *, signed: bool = False) -> Floats:
        """Return a column as numbers, or NaN where it is missing. Negative ones are refused unless `signed`."""
        if key not in self:
            return np.full(len(self), np.nan)
        values, is_text = self.table.tried_numbers(self.columns[key])
        if self._that_matter(is_text).any():
            self.table.numbers(self.columns[key])  # which refuses the text
        is_negative = (values < 0) & (not signed)
        self.refuse(np.isinf(values), f"{self.named(key)} is infinite", "Give a number, or leave it empty.")
        self.refuse(is_negative, f"{self.named(key)} is negative", "Give 0 or more, or leave it empty.")
        is_unfit = is_text | is_negative | np.isinf(values)
        self.warn(
            is_unfit, f"{self.named(key)} is no number of 0 or more", "No car may drive there, so it is left empty."
        )
        return np.where(is_unfit, np.nan, values)

    def flags(self, key: str, also: Mapping[str, float] | None = None) -> Floats:
        """Return a column of booleans as 1 for true, 0 for false and NaN for empty. It may `also` have other words."""
        words = self.labels(key).str.lower()
        values: Floats = words.map({**FLAGS, **(also or {})}).to_numpy(np.float64)
        self.refuse(np.isnan(values) & (words != ""), f"{self.named(key)} is neither true nor false", "Write 1 or 0.")
        return values

    def refuse(self, wrong: Bools, fault: str, remedy: str) -> None:
        """Refuse the table if any row that matters is wrong."""
        if (wrong := self._that_matter(wrong)).any():
            raise InputError(f"{self.table.subject}: {fault} in {self._rows(wrong)}. {remedy}")

    def warn(self, chosen: Bools, finding: str, outcome: str) -> None:
        """Say what was assumed for some rows, if there are any."""
        if chosen.any():
            logger.warning("%s: %s in %s. %s", self.table.subject, finding, self._rows(chosen), outcome)

    def _that_matter(self, rows: Bools) -> Bools:
        return np.asarray(rows if self.matters is None else rows & self.matters, bool)

    def _rows(self, chosen: Bools) -> str:
        row_numbers: Collection[int] = self.table.frame.index[np.asarray(chosen)].unique()
        return f"{counted(len(row_numbers), 'row')} ({first_few(row_numbers, len(row_numbers))})"


class FileMode(NamedTuple):
    """A mode or transport system that the files define."""

    code: str
    name: str = ""
    kind: Literal["road", "transit", "walk", "bicycle"] = "road"
    pce: float | None = None
    is_main: bool = False  # EMME's auto mode, which is on every link that any of the others may use


class Segment(NamedTuple):
    """A demand segment, which a matrix may name."""

    mode: str  # the code of a `FileMode`
    occupancy: float = 1.0  # Its matrices count people, with so many to a vehicle.


@dataclass
class Source:
    """All that was read from a user's files."""

    name: str
    id_prefix: str  # of the fields that keep the files' ids
    mapping: ImportMapping  # with each guess, as it is made
    link: Mapped  # with the columns of AB, where the directions have their own
    node: Mapped
    lines: NDArray[Any]  # [link] in the files' coordinates, or None
    crs: str | None
    stated_units: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # by key: a unit, and what says so
    lengths_by_config: bool = False  # A config file states their unit, and is often wrong.
    usual_capacity: str = "link"  # what the format takes a capacity to be for
    has_defaults: bool = False  # whether a road type with no speed or capacity at all may take a usual one
    movement: Mapped | None = None
    use_groups: Mapping[str, str] = field(default_factory=dict)  # the uses in each
    currency: str = ""
    left_out: Collection[str] = ()  # the ids of links that have been dropped
    demand: Sequence[Path] = ()  # the files of trips
    file_modes: Sequence[FileMode] = ()
    # How a cell lists modes: as 'words' such as auto, as 'codes' such as C,H, or as 'letters' such as cvk. An empty
    # cell of words allows all modes, and one of codes or letters allows none. None is for the values to decide.
    mode_form: str | None = None
    segments: Mapping[str, Segment] = field(default_factory=dict)  # by code
    zero_closes: bool = False  # whether the format closes a direction by a capacity or speed of 0
    # The ids `from_node`, `via_node` and `to_node`; the `modes` that may turn, as a cell of the links' form or None for
    # all; and the `minutes` that it takes. Where links are parallel, `from_link` and `to_link` may have their ids.
    turns: pd.DataFrame | None = None
    drives_on_left: bool = False
    # The columns of links whose values are for one direction. BA has those of a twin that starts with r_, or the same.
    by_direction: Collection[str] = ()
    # The three older commands gave the word 'truck' the first free letter. Files that name that letter must still run.
    keeps_released_letters: bool = False

    @cached_property
    def cores(self) -> list[Core]:
        """The matrices in the files of trips."""
        return cores_in(self.demand) if self.demand else []

    @property
    def reverse(self) -> Mapped:
        """The links with the columns of BA."""
        columns = self.link.columns | Mapped.of(self.link.table, self.mapping.links, -1).columns
        return replace(self.link, columns=columns)

    def guess(self, key: str, value: object, sentence: str, *, changes_flows: bool = True) -> None:
        """Record a guess in the mapping, and give its evidence. One that changes flows is a warning."""
        self.mapping = self.mapping.changed(**{key: value})
        if changes_flows:
            logger.warning("%s If that is wrong, set '%s' in the mapping.", sentence, key)
        else:
            logger.info("%s", sentence)


def first_heading(table: Table, patterns: str) -> list[str] | None:
    """Return the column that fits the earliest of some patterns, which are split by spaces and have no underscores.

    A column that has values comes before any that is empty.
    """
    fitting = [
        name
        for pattern in patterns.split()
        for name in table.frame.columns
        if re.fullmatch(pattern, name.replace("_", ""))
    ]
    filled = [name for name in fitting if table.frame[name].notna().any()]
    return (filled or fitting)[:1] or None
