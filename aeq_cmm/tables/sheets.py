"""The filled cells of a sheet, before any is taken for a header, and reading them from text."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from aeq_cmm.common.arrays import Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.tables.headings import is_usual

MAX_BYTES = 500_000_000  # of a file, and of a workbook once unpacked
MAX_CELLS = 50_000_000
TOP_ROWS = 100  # the header is among the first so many filled rows
TEXT = pd.StringDtype("pyarrow")

_NUMBER = re.compile(r"[+-]?[.,]?\d(?:[\d.,]|[ \u00a0\u202f'’](?=\d{3}\b))*(?:e[+-]?\d+)?", re.IGNORECASE)
VALUELESS = "a formula with no value, in "  # starts the text that stands for an error in a workbook's cell
_VISUM_TABLE = re.compile(r"^\$[\w-]+:(?!n[or]$)")  # before the first heading. '$LINK:NO' says more with it.
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)


class Sheet(NamedTuple):
    """Only filled cells are kept, row by row, so that a ragged file takes no more memory than its size."""

    cells: pd.Series  # [cell]
    row: Ints  # [cell] from 1, as the user sees it
    column: Ints  # [cell] from 0
    separator: str = ""  # none in a workbook
    width: Ints | None = None  # [row - 1] of a text file, with its empty cells

    def top(self) -> Iterator[tuple[int, dict[int, Any]]]:
        """Go through the first filled rows, giving each one's number and its cells by column."""
        start = 0
        for _ in range(TOP_ROWS):
            if start == len(self.row):
                return
            end = int(np.searchsorted(self.row, self.row[start], "right"))
            cells = zip(self.column[start:end].tolist(), self.cells.iloc[start:end].tolist(), strict=True)
            yield int(self.row[start]), dict(cells)
            start = end

    def below(self, row: int) -> "Sheet":
        """Return the cells under a row."""
        start = np.searchsorted(self.row, row, "right")
        return self._replace(cells=self.cells.iloc[start:], row=self.row[start:], column=self.column[start:])


def first_bytes(path: Path, count: int) -> bytes:
    """Return the start of a file, by which its format is told. It is empty if the file cannot be opened."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError:
        return b""  # `read_text` says why


def cell_text(cell: object) -> str:
    """Return a cell as the user sees it. Workbooks store 12 as 12.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def heading(cell: object) -> str:
    """Return a cell in lower case, with underscores between its words."""
    text = _VISUM_TABLE.sub("", cell_text(cell).lower())
    return re.sub(r"[\W_]+", "_", text).strip("_")


def is_number(cell: object) -> bool:
    """Say whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell_text(cell)))


def known_headings(cells: Iterable[object], headings: Collection[str]) -> int:
    """Count the headings that a row has. They are spelt without underscores."""
    return len({heading(cell).replace("_", "") for cell in cells}.intersection(headings))


def usual_headings(cells: Iterable[object], headings: Collection[str]) -> int:
    """Count the headings that a row has, among those that are expected and those that any package uses."""
    keys = {heading(cell).replace("_", "") for cell in cells}
    return sum(key in headings or is_usual(key) for key in keys)


def check_size(cells: int, subject: str) -> None:
    """Refuse a table past the limit."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{subject} spans more than the limit of {MAX_CELLS:,} cells. Delete stray cells, and columns not needed."
        )


def grid_sheet(rows: Any) -> Sheet:
    """Make a sheet from rows of equal length, whose cells may be of any type."""
    grid = np.array(rows, object, ndmin=2)
    cells = pd.Series([_plain(cell) for cell in grid.ravel()], dtype=object)
    filled = np.flatnonzero(cells.notna())
    row, column = np.divmod(filled, max(grid.shape[1], 1))
    return Sheet(cells.iloc[filled], row + 1, column)


def _plain(cell: object) -> object:
    """Return a number or text. Dates and truth values become text, so that they never pass for numbers."""
    if cell is None or cell is pd.NA or (isinstance(cell, float | int) and not isinstance(cell, bool)):
        return cell
    return str(cell).strip() or None


def text_sheet(text: str, headings: Collection[str], subject: str) -> Sheet:
    """Make a sheet from the text of a file."""
    if declared := _STATED_SEPARATOR.match(text):
        text = text[declared.end() :]
    sample = list(islice((line for line in lines(text) if line.strip(",;|\t \n")), 2 * TOP_ROWS))
    separator = declared[1] if declared else max(",;\t| ", key=lambda candidate: _fit(sample, candidate, headings))
    check_size(text.count("\n") + (text.count(separator) if separator != " " else 0), subject)
    records = _whole_records(text, separator, subject)
    chunks: list[Any] = []
    widths: list[int] = []
    while block := list(islice(records, 500)):
        chunks.append(pa.array(list(chain.from_iterable(block)), pa.large_string()))
        widths.extend(map(len, block))
    width = np.array(widths, np.int64)
    check_size(int(width.sum()), subject)
    cells = pd.Series(pa.chunked_array(chunks or [[]], pa.large_string()).combine_chunks(), dtype=TEXT).str.strip()
    filled = (cells != "").to_numpy(bool)
    row = np.repeat(np.arange(len(width)), width)[filled]
    column = np.flatnonzero(filled) - (np.cumsum(width) - width)[row]
    return Sheet(pd.Series(cells.array[filled]), row + 1, column, separator, width)


def lines(text: str) -> Iterator[str]:
    """Go through the lines of a text, with their ends."""
    return map(re.Match.group, re.finditer(r".*\n|.+", text))


def _records(text: Iterable[str], separator: str) -> Any:
    if separator == " ":
        text = (line.replace("\t", " ") for line in text)
    return csv.reader(text, delimiter=separator, skipinitialspace=True)


def _whole_records(text: str, separator: str, subject: str) -> Iterator[list[str]]:
    """Go through a text's records, and refuse a quote that is left open, which would swallow the rows after it."""
    records = _records(lines(text), separator)
    line = 0
    width = 2
    advice = "opens a quote that runs on over the next rows. Close or remove it."
    try:
        for record in records:
            if records.line_num > line + 1:
                later = (part for cell in record for part in cell.split("\n")[1:])
                if any(part.count(separator) >= max(width, len(record), 2) - 1 for part in later):
                    raise InputError(f"{subject}, line {line + 1}, {advice}")
            line = records.line_num
            width = len(record) or width
            yield record
    except csv.Error:
        limit = csv.field_size_limit()
        raise InputError(f"{subject}, line {line + 1}, has a cell of over {limit:,} characters, or {advice}") from None


def _fit(sample: list[str], separator: str, headings: Collection[str]) -> tuple[int, bool, int]:
    """Rate how well a separator cuts the first lines: into expected headings, usual ones, and then numbers."""
    try:
        rows = [[cell for cell in row[:TOP_ROWS] if cell.strip()] for row in _records(sample, separator)]
    except csv.Error:
        return 0, False, 0
    usual_width = median_low([len(row) for row in rows[len(rows) // 2 :]] or [0])
    headers = [row for row in rows if separator != " " or len(row) == usual_width]  # a title has spaces too
    most_headings = max((known_headings(row, headings) for row in headers if len(row) > 1), default=0)
    is_usual_header = any(usual_headings(row, headings) > 2 for row in headers if len(row) > 2)
    return min(most_headings, 2), is_usual_header, sum(is_number(cell) for row in rows for cell in row)
