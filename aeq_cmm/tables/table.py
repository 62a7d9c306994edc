"""A table that has been read, and its columns as numbers, ids or text."""

import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few
from aeq_cmm.tables.headings import fitting
from aeq_cmm.tables.numbers import AMBIGUOUS, MISSING, Numbers, read_numbers, shown_marks
from aeq_cmm.tables.sheets import TEXT, VALUELESS, cell_text

_THOUSANDS = r"[+-]?[1-9]\d{0,2}\.\d{3}"  # in an id, among decimal commas
_WHOLE = re.compile(r"([+-]?\d{1,19})(?:[.,](?!000$)0*)?")
_ROUNDED = re.compile(r"[+-]?\d[.,](\d+)e\+?(\d{1,3})", re.IGNORECASE)  # as a spreadsheet shortens a long id
_ERROR = (
    rf"#[A-Z/0]+[!?]|#N/[AD]|#NV|#N/B|#{{3,}}|Err:5\d\d|{VALUELESS}.*"  # as spreadsheets write one, in any language
)
_NUMBER_WITH_MARK = r"[+-]?\d[\d.,]*[.,]\d*"
_logger = logging.getLogger("aeq_cmm")


@dataclass
class Table:
    """`frame` has the cells as read, and its index is the row number that the user sees."""

    subject: str  # as in "The demand file x.csv"
    frame: pd.DataFrame
    separator: str = ""
    accepted: Mapping[str, Sequence[str]] = field(default_factory=dict)  # other headings, by our name

    def __contains__(self, name: str) -> bool:
        return name in self.frame.columns

    def require(self, *names: str) -> None:
        """Refuse a table that lacks any of these columns."""
        if missing := [name for name in names if name not in self]:
            wanted = (
                f"'{name}'" + (f" (or {', '.join(others[:3])})" if (others := self.accepted.get(name)) else "")
                for name in missing
            )
            raise InputError(f"{self.subject} has no column {', and no '.join(wanted)}. {self.headings()}")

    def with_usual(self, **entries: str) -> "Table":
        """Give our names to columns that it lacks, where other packages' headings fit entries of `headings`.

        The names go together: unless the table then has them all, nothing changes.
        """
        free = [name for name in self.frame.columns if name not in self.accepted and name not in entries]
        found = {name: fitting(free, patterns) for name, patterns in entries.items() if name not in self}
        if not found or not all(found.values()):
            return self
        return replace(self, frame=self.frame.rename(columns={columns[0]: name for name, columns in found.items()}))

    def headings(self) -> str:
        """Return a sentence that lists the headings."""
        names = self.frame.columns
        return f"Its headings are: {first_few((name[:40] for name in names), len(names)) or 'none'}."

    def unread(self) -> list[str]:
        """Return the headings of the columns that have values, and that the reader did not ask for."""
        return [name for name, column in self.frame.items() if name not in self.accepted and column.notna().any()]

    def rows(self, chosen: Bools, name: str | None = None) -> str:
        """Name some rows, as in "rows 3 ('x'), 7 ('y')", with their cells in a column if one is named."""
        places = np.flatnonzero(chosen)
        shown = (
            f"{self.frame.index[place]}" + (f" ({_shown(self.frame[name].iloc[place])})" if name else "")
            for place in places
        )
        return f"row{'s' * (len(places) > 1)} {first_few(shown, len(places))}"

    def text(self, name: str) -> pd.Series:
        """Read a column as text without outer spaces, and as '' where it is missing. An error cell is refused."""
        self.require(name)
        text = _text(self.frame[name])
        if (is_error := text.str.fullmatch(_ERROR).to_numpy(bool)).any():
            raise InputError(f"{self.subject} has an error in '{name}': {self.rows(is_error, name)}. Mend or clear it.")
        return without_missing(text)

    def labels(self, name: str) -> pd.Series:
        """Read a column of ids that may be text. A whole number gets one spelling, but leading zeros are kept."""
        text = self.text(name)
        has_mark = text.str.fullmatch(_NUMBER_WITH_MARK).to_numpy(bool)
        if not has_mark.any():
            return text
        values = self.tried_numbers(name).values
        if self._mark == ",":
            text = text.mask(text.str.fullmatch(_THOUSANDS), text.str.replace(".", ""))
            has_mark = text.str.fullmatch(_NUMBER_WITH_MARK).to_numpy(bool)
        is_whole = has_mark & (values == np.rint(values)) & (np.abs(values) < 2**53)
        numbers = pd.Series(np.where(is_whole, values, 0).astype(np.int64), text.index).astype(TEXT)
        return text.mask(is_whole, numbers).str.replace(r"^(\d{16,})\.0*$", r"\1", regex=True)

    def words_for_missing(self, name: str) -> Bools:
        """Mark the cells that say in a word, such as NULL, that they have no value."""
        return np.asarray((self.text(name) == "") & (_text(self.frame[name]) != ""), bool)

    def numbers(self, name: str) -> Floats:
        """Read a column as numbers, and as NaN where it is empty. Other text is refused."""
        values, unreadable = self.tried_numbers(name)
        if unreadable.any():
            is_ambiguous = _text(self.frame[name])[unreadable].str.fullmatch(AMBIGUOUS).any()
            advice = (
                "The mark could be for decimals or thousands: write 1500 or 1.5."
                if is_ambiguous
                else "Mend or clear it."
            )
            raise InputError(
                f"{self.subject} has text in '{name}' that cannot be read as a number: "
                f"{self.rows(unreadable, name)}. {advice}"
            )
        return values

    def tried_numbers(self, name: str) -> Numbers:
        """Read what can be read. Its column decides what '1,500' means, or else the other columns, or the separator."""
        self.require(name)
        column = self.frame[name]
        if pd.api.types.is_numeric_dtype(column):
            return read_numbers(column)
        typed = _typed(column)
        is_ambiguous = typed.str.fullmatch(AMBIGUOUS).to_numpy(bool)
        mark = ""
        if is_ambiguous.any() and not shown_marks(typed):
            mark = self._mark or {";": ",", ",": "."}.get(self.separator, "")
            example = typed[is_ambiguous].iloc[0]
            if mark and not self._mark and "," in example:
                meaning = example.replace(",", "." if mark == "," else "")
                _logger.warning(
                    "%s has '%s' in '%s'. By its separator, that is %s.", self.subject, example, name, meaning
                )
            if not mark and "." in example:
                _logger.warning(
                    "%s has '%s' in '%s', which is read as %g. If that point marks thousands, take it out.",
                    *(self.subject, example, name, float(example)),
                )
        if mark != "," and isinstance(column.dtype, pd.StringDtype):
            with suppress(pa.ArrowInvalid):  # plain numbers, many times faster
                values = np.array(pa.array(column).cast(pa.float64()), np.float64)
                return Numbers(values, np.zeros(len(column), bool))
        return read_numbers(column, mark)

    def ids(self, name: str) -> Ints:
        """Read a column of whole numbers, exactly however large they are. None may be empty."""
        self.require(name)
        code, distinct = pd.factorize(self.frame[name])
        cells = distinct.tolist()
        if any(isinstance(cell, str) and re.fullmatch(_THOUSANDS, cell) for cell in cells) and self._mark == ",":
            cells = [
                cell.replace(".", "") if isinstance(cell, str) and re.fullmatch(_THOUSANDS, cell) else cell
                for cell in cells
            ]
        exact = [_exact(cell) for cell in cells]
        if None in exact:
            values = np.full(len(cells) + 1, np.nan)
            values[code] = self.tried_numbers(name).values
            exact = [
                _whole(cell, value) if known is None else known
                for known, cell, value in zip(exact, cells, values[:-1].tolist(), strict=True)
            ]
        if (faulty := np.array([number is None for number in exact] + [True])[code]).any():
            raise InputError(
                f"{self.subject} needs a whole number, written in full, in '{name}': {self.rows(faulty, name)}. "
                "Mend or delete what is there."
            )
        return np.asarray(np.array(exact, np.int64)[code])

    @cached_property
    def _mark(self) -> str:
        """The decimal mark, if the table shows one alone."""
        marks = set().union(*(shown_marks(_typed(column)) for _, column in self.frame.items()))
        return marks.pop() if len(marks) == 1 else ""


def without_missing(text: pd.Series) -> pd.Series:
    """Empty the cells that have a word for a missing value."""
    return text.mask(text.str.lower().isin(MISSING), "")


def _text(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.StringDtype):
        return column.astype(TEXT).fillna("").str.strip()
    code, distinct = pd.factorize(column)
    return pd.Series(
        pd.array([*map(cell_text, distinct.tolist()), ""], TEXT).take(code), column.index, name=column.name
    )


def _typed(column: pd.Series) -> pd.Series:
    """Return the cells that are stored as text."""
    if isinstance(column.dtype, pd.StringDtype):
        return _text(column)
    return pd.Series([cell.strip() for cell in column.tolist() if isinstance(cell, str)], dtype=TEXT)


def _exact(cell: object) -> int | None:
    digits = None if isinstance(cell, float) else _WHOLE.fullmatch(str(cell).strip())
    return int(digits[1]) if digits and abs(int(digits[1])) < 2**63 else None


def _whole(cell: object, value: float) -> int | None:
    short = _ROUNDED.fullmatch(cell.strip()) if isinstance(cell, str) else None
    lost = abs(value) >= 2**53 or (short and len(short[1]) < int(short[2]))
    return int(value) if value.is_integer() and not lost else None


def _shown(cell: object) -> str:
    return "empty" if pd.isna(cell) else repr(cell_text(cell)[:40])
