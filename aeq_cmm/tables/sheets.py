"""The filled cells of a CSV file or a workbook, before anything is taken for a header."""

import csv
import logging
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from aeq_cmm.errors import InputError, some
from aeq_cmm.formats.text import read_text
from aeq_cmm.kernels import Ints

MAX_BYTES = 500_000_000  # of a file, and of a workbook once unpacked
MAX_CELLS = 50_000_000
TOP_ROWS = 100  # the header is among the first so many filled rows
TEXT = pd.StringDtype("pyarrow")

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*(?:e[+-]?\d+)?", re.IGNORECASE)
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^<>/]*>')
_logger = logging.getLogger("aeq_cmm")


class Sheet(NamedTuple):
    """Only filled cells are kept, row by row, so that a ragged file takes no more memory than its size."""

    cells: pd.Series  # [cell]
    row: Ints  # [cell] from 1, as the user sees it
    column: Ints  # [cell] from 0
    separator: str = ""  # none in a workbook
    width: Ints | None = None  # [row - 1] of a text file, with its empty cells

    def top(self) -> Iterator[tuple[int, dict[int, Any]]]:
        """The first filled rows: each one's number, and its cells by column."""
        start = 0
        for _ in range(TOP_ROWS):
            if start == len(self.row):
                return
            end = int(np.searchsorted(self.row, self.row[start], "right"))
            cells = zip(self.column[start:end].tolist(), self.cells.iloc[start:end].tolist(), strict=True)
            yield int(self.row[start]), dict(cells)
            start = end

    def below(self, row: int) -> "Sheet":
        """The cells under a row."""
        start = np.searchsorted(self.row, row, "right")
        return self._replace(cells=self.cells.iloc[start:], row=self.row[start:], column=self.column[start:])


def cell_text(cell: object) -> str:
    """A cell as the user sees it. Workbooks store 12 as 12.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def heading(cell: object) -> str:
    """In lower case, with underscores between its words."""
    return re.sub(r"[\W_]+", "_", cell_text(cell).lower()).strip("_")


def is_number(cell: object) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell_text(cell)))


def known_headings(cells: Iterable[object], headings: Collection[str]) -> int:
    """How many of the headings a row has. They are spelt without underscores."""
    return len({heading(cell).replace("_", "") for cell in cells}.intersection(headings))


def check_size(cells: int, subject: str) -> None:
    """Refuse a table past the limit."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{subject} spans more than the limit of {MAX_CELLS:,} cells. Delete stray cells, and columns not needed."
        )


def is_workbook(path: Path) -> bool:
    """By its content, as other programs save text under Excel's suffixes."""
    try:
        with path.open("rb") as file:
            return file.read(4) in _WORKBOOK_MARKS
    except OSError:
        return False  # `read_text` says why


def read_sheet(path: Path, headings: Collection[str], subject: str) -> Sheet:
    """The headings that are expected help to choose the separator, or the sheet."""
    if is_workbook(path):
        return _workbook_sheet(path, headings, subject)
    return text_sheet(read_text(path, MAX_BYTES), headings, subject)


def grid_sheet(rows: Any) -> Sheet:
    """From rows of equal length, whose cells may be of any type."""
    grid = np.array(rows, object, ndmin=2)
    cells = pd.Series([_plain(cell) for cell in grid.ravel()], dtype=object)
    filled = np.flatnonzero(cells.notna())
    row, column = np.divmod(filled, max(grid.shape[1], 1))
    return Sheet(cells.iloc[filled], row + 1, column)


def _plain(cell: object) -> object:
    """A number or text. Dates and truth values become text, so that they never pass for numbers."""
    if cell is None or cell is pd.NA or (isinstance(cell, float | int) and not isinstance(cell, bool)):
        return cell
    return str(cell).strip() or None


def text_sheet(text: str, headings: Collection[str], subject: str) -> Sheet:
    """From the text of a file."""
    if stated := _STATED_SEPARATOR.match(text):
        text = text[stated.end() :]
    sample = list(islice((line for line in lines(text) if line.strip(",;|\t \n")), 2 * TOP_ROWS))
    separator = stated[1] if stated else max(",;\t| ", key=lambda one: _fit(sample, one, headings))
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
    """One at a time, with their ends."""
    return map(re.Match.group, re.finditer(r".*\n|.+", text))


def _records(text: Iterable[str], separator: str) -> Any:
    if separator == " ":
        text = (line.replace("\t", " ") for line in text)
    return csv.reader(text, delimiter=separator, skipinitialspace=True)


def _whole_records(text: str, separator: str, subject: str) -> Iterator[list[str]]:
    """A quote that is left open would swallow the rows after it."""
    records, line, width = _records(lines(text), separator), 0, 2
    advice = "opens a quote that runs on over the next rows. Close or remove it."
    try:
        for record in records:
            if records.line_num > line + 1:
                later = (part for cell in record for part in cell.split("\n")[1:])
                if any(part.count(separator) >= max(width, len(record), 2) - 1 for part in later):
                    raise InputError(f"{subject}, line {line + 1}, {advice}")
            line, width = records.line_num, len(record) or width
            yield record
    except csv.Error:
        limit = csv.field_size_limit()
        raise InputError(f"{subject}, line {line + 1}, has a cell of over {limit:,} characters, or {advice}") from None


def _fit(sample: list[str], separator: str, headings: Collection[str]) -> tuple[int, int]:
    """How well a separator cuts the first lines: into expected headings, and then into numbers."""
    try:
        rows = [[cell for cell in row[:TOP_ROWS] if cell.strip()] for row in _records(sample, separator)]
    except csv.Error:
        return 0, 0
    usual = median_low([len(row) for row in rows[len(rows) // 2 :]] or [0])
    headers = (row for row in rows if separator != " " or len(row) == usual)  # a title has spaces too
    found = max((known_headings(row, headings) for row in headers if len(row) > 1), default=0)
    return min(found, 2), sum(is_number(cell) for row in rows for cell in row)


def _workbook_sheet(path: Path, headings: Collection[str], subject: str) -> Sheet:
    try:
        _check_workbook(path, subject)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets, cells = {}, 0
            for about in book.sheets_metadata:
                if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
                    stored = book.get_sheet_by_name(about.name)
                    if stored.end:
                        check_size(cells := cells + (stored.end[0] + 1) * (stored.end[1] + 1), subject)
                        sheets[about.name] = grid_sheet(stored.to_python(skip_empty_area=False))
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(
            f"{subject} cannot be read as a workbook ({error}). Save it again without a password, or as CSV."
        ) from error
    if not sheets:
        raise InputError(f"{subject} is empty.")
    promise = {name: _promise(sheet, headings) for name, sheet in sheets.items()}
    meant = [name for name in sheets if promise[name] == max(promise.values())]
    if len(meant) > 1:
        raise InputError(
            f"{subject} has several sheets that could be meant: {some(map(repr, meant), len(meant))}. "
            "Save the right one as a file of its own."
        )
    if len(sheets) > 1:
        _logger.warning("%s has several sheets. '%s' holds the table, and is read.", subject, meant[0])
    return sheets[meant[0]]


def _promise(sheet: Sheet, headings: Collection[str]) -> int:
    """2 for a sheet with expected headings, 1 for one with rows of numbers, and 0 for notes."""
    rows = [cells.values() for _, cells in sheet.top()]
    if any(known_headings(row, headings) > 1 for row in rows):
        return 2
    return int(any(sum(map(is_number, row)) > 1 for row in rows))


def _check_workbook(path: Path, subject: str) -> None:
    """A sheet is loaded as a full rectangle, so one far cell can take all memory."""
    too_large = InputError(f"{subject} is larger, unpacked, than the limit of {MAX_BYTES / 1e6:g} MB. Save it as CSV.")
    if path.stat().st_size > MAX_BYTES:
        raise too_large
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            rows, columns, tail = 0, 0, b""
            with archive.open(name) as member:
                while chunk := member.read(1 << 20):
                    found, tail = _FILLED_CELL.findall(tail + chunk), chunk[-200:]
                    rows = max([rows, *(int(row) for _, row in found)])
                    columns = max([columns, *map(_column_number, {letters for letters, _ in found})])
                    check_size(rows * columns, subject)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * int(26**place) for place, letter in enumerate(reversed(letters)))
