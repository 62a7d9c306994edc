"""Choosing a sheet of a workbook, and reading its cells."""

import io
import logging
import re
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xlrd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few
from aeq_cmm.tables.sheets import (
    MAX_BYTES,
    VALUELESS,
    Sheet,
    check_size,
    first_bytes,
    grid_sheet,
    is_number,
    known_headings,
    usual_headings,
)

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^<>/]*>')
_VALUELESS = re.compile(
    rb'<c r="([A-Z]{1,3})([1-9]\d{0,6})"'
    rb'(?:[^<>/]* t="e"[^<>/]*>|(?: s="\d+")?(?: t="n")?><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)
_logger = logging.getLogger("aeq_cmm")


def is_workbook(path: Path) -> bool:
    """Say whether a file is a workbook. Its content decides, as other programs save text under Excel's suffixes."""
    return first_bytes(path, 4) in _WORKBOOK_MARKS


def workbook_sheet(path: Path, headings: Collection[str], subject: str) -> Sheet:
    """Read the visible sheet that holds the table."""
    try:
        _check_bytes(path, subject)
        valueless = _scan(path, subject)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = {}
            cells = 0
            for place, metadata in enumerate(book.sheets_metadata):
                if metadata.typ == SheetTypeEnum.WorkSheet and metadata.visible == SheetVisibleEnum.Visible:
                    stored = book.get_sheet_by_name(metadata.name, load_merged_cells=False)
                    if stored.end:
                        cells += (stored.end[0] + 1) * (stored.end[1] + 1)
                        check_size(cells, subject)
                        sheets[metadata.name] = _with_valueless_marked(
                            stored.to_python(skip_empty_area=False), valueless.get(place, ())
                        )
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        OSError,
        EOFError,
        RuntimeError,
        UnicodeError,
    ) as error:
        raise InputError(
            f"{subject} cannot be read as a workbook ({error}). Save it again without a password, or as CSV."
        ) from error
    if not sheets:
        raise InputError(f"{subject} is empty.")
    rating = {name: _rate_sheet(sheet, headings) for name, sheet in sheets.items()}
    best = [name for name in sheets if rating[name] == max(rating.values())]
    if len(best) > 1:
        raise InputError(
            f"{subject} has several sheets that could be meant: {first_few(map(repr, best), len(best))}. "
            "Save the right one as a file of its own."
        )
    if len(sheets) > 1:
        _logger.warning("%s has several sheets. '%s' holds the table, and is read.", subject, best[0])
    return sheets[best[0]]


def _with_valueless_marked(rows: list[list[Any]], valueless: Collection[tuple[bytes, bytes]]) -> Sheet:
    """Put text in the cells of errors and uncalculated formulas. Left empty, they would mean no trips, or a ban."""
    grid = np.array(rows, object)
    places = [(int(row), _column_number(letters)) for letters, row in valueless]
    grid = np.pad(grid, [(0, more) for more in np.max([grid.shape, *places], axis=0) - grid.shape], constant_values="")
    for (row, column), (letters, _) in zip(places, valueless, strict=True):
        grid[row - 1, column - 1] = f"{VALUELESS}{letters.decode()}{row}"
    return grid_sheet(grid)


def _rate_sheet(sheet: Sheet, headings: Collection[str]) -> int:
    """Rate a sheet: 3 for expected headings or a square table, 2 for usual ones, 1 for numbers, and 0 for notes."""
    rows = [list(cells.values()) for _, cells in sheet.top()]
    numbers = [[cell for cell in row if is_number(cell)] for row in rows]
    first, *later = [row for row in numbers if len(row) > 1] or [[]]
    square = len(later) > 1 and first[:2] == [row[0] for row in later[:2]]
    if square or any(known_headings(row, headings) > 1 for row in rows):
        return 3
    return 2 if any(usual_headings(row, headings) > 2 for row in rows) else int(bool(first))


def _check_bytes(path: Path, subject: str) -> None:
    size = path.stat().st_size
    if size <= MAX_BYTES and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    if size > MAX_BYTES:
        raise InputError(f"{subject} is larger, unpacked, than the limit of {MAX_BYTES / 1e6:g} MB. Save it as CSV.")


def _scan(path: Path, subject: str) -> dict[int, set[tuple[bytes, bytes]]]:
    """Find a workbook's cells with no value, by sheet. A sheet loads as a rectangle, so its span is checked too."""
    valueless: dict[int, set[tuple[bytes, bytes]]] = {}
    if not zipfile.is_zipfile(path):
        return _xls_errors(path)
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.bin" in archive.namelist():
            _logger.warning(
                "%s is an XLSB file, in which errors look empty. If it may have any, save it as XLSX.", subject
            )
        for place, name in _members(archive):
            rows = columns = 0
            tail = b""  # the end of the last chunk, in which a cell may have begun
            valueless[place] = set()
            with archive.open(name) as member:
                while chunk := member.read(1 << 20):
                    filled = _FILLED_CELL.findall(tail + chunk)
                    rows = max([rows, *(int(row) for _, row in filled)])
                    columns = max([columns, *map(_column_number, {letters for letters, _ in filled})])
                    check_size(rows * columns, subject)
                    valueless[place].update(_VALUELESS.findall(tail + chunk))
                    tail = chunk[-10_000:]
    return valueless


def _xls_errors(path: Path) -> dict[int, set[tuple[bytes, bytes]]]:
    """Find the error cells of a workbook in Excel's older format, by sheet."""
    try:
        sheets = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO(), ragged_rows=True).sheets()
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, IndexError, AssertionError) as error:
        raise OSError(error) from error
    return {
        place: {
            (xlrd.colname(column).encode(), b"%d" % (row + 1))
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }
        for place, sheet in enumerate(sheets)
    }


def _members(archive: zipfile.ZipFile) -> Iterator[tuple[int, str]]:
    """Go through an XLSX file's sheets, giving each one's place and its name in the archive."""
    if "xl/workbook.xml" in archive.namelist():
        links = re.findall(rb"<(?:\w+:)?Relationship [^<>]*>", archive.read("xl/_rels/workbook.xml.rels"))
        keys = re.findall(rb'<(?:\w+:)?sheet [^<]*?:id=("[^"]*")', archive.read("xl/workbook.xml"))
        for place, key in enumerate(keys):
            for link in links:
                if key in link and (target := re.search(rb'Target="(?:/?xl/)?([^"]*)"', link)):
                    yield place, f"xl/{target[1].decode()}"


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * int(26**place) for place, letter in enumerate(reversed(letters)))
