"""The one reader for users' tables: it finds the header, names the columns, and sets totals aside."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.wording import first_few
from aeq_cmm.tables.headings import is_usual
from aeq_cmm.tables.parquet_files import is_parquet, parquet_frame
from aeq_cmm.tables.sheets import (
    MAX_BYTES,
    Sheet,
    check_size,
    heading,
    is_number,
    known_headings,
    text_sheet,
    usual_headings,
)
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.text import read_text
from aeq_cmm.tables.workbooks import is_workbook, workbook_sheet

__all__ = ["Columns", "Table", "read_table"]

Columns = Mapping[str, Sequence[str]]  # our names, each with the other headings that are accepted for it

_TOTAL = re.compile(
    r"(?:\w+_)?(?:totals?|totaal|totale|totaux|sum|summe|suma|soma|somme|gesamt\w*)(?:_\w+)?|all|tot", re.ASCII
)
_logger = logging.getLogger("aeq_cmm")


def read_table(source: pd.DataFrame | PathLike, columns: Columns, what: str) -> Table:
    """Read a table. Known columns get our names, and others their headings in lower case. `what` is as in "demand"."""
    subject = subject_of(source, what)
    if isinstance(source, pd.DataFrame):
        return frame_table(source, columns, subject)
    if is_parquet(Path(source)):
        frame = parquet_frame(Path(source), subject)
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        return frame_table(frame.reset_index(levels), columns, subject)
    return sheet_table(read_sheet(Path(source), spellings(columns), subject), columns, subject)


def read_sheet(path: Path, headings: Collection[str], subject: str) -> Sheet:
    """Read a file's cells. The headings that are expected help to choose the separator, or the sheet."""
    if is_workbook(path):
        return workbook_sheet(path, headings, subject)
    return text_sheet(read_text(path, MAX_BYTES), headings, subject)


def subject_of(source: pd.DataFrame | PathLike, what: str) -> str:
    """Return the words by which messages name a table."""
    if isinstance(source, pd.DataFrame):
        return f"The {what} table"
    try:
        return f"The {what} file {Path(source).name}"
    except TypeError:
        raise InputError(f"The {what} table must be a DataFrame or a path, not {type(source).__name__}.") from None


def spellings(columns: Columns) -> dict[str, str]:
    """Return our name for each accepted heading, which is spelt without underscores."""
    alternatives = {_key(spelling): name for name, accepted in columns.items() for spelling in accepted}
    return alternatives | {_key(name): name for name in columns}


def is_total(cell: object) -> bool:
    """Say whether a cell is the label of a sum."""
    return isinstance(cell, str) and len(cell) < 60 and bool(_TOTAL.fullmatch(heading(cell)))


def sheet_table(sheet: Sheet, columns: Columns, subject: str) -> Table:
    """Return the table under the row that has most of the expected headings."""
    top = dict(sheet.top())
    if not top:
        raise InputError(f"{subject} is empty.")
    header = _header_row(top, spellings(columns))
    if all(map(is_number, top[header].values())):
        raise InputError(f"{subject} has no header. Add a first row with headings such as {', '.join(columns)}.")
    pass_title(top, header, subject)
    names = _names(top[header], columns, subject)
    body = sheet.below(header)
    _check_unnamed(body, header, names, subject)
    table = _without_totals(Table(subject, _as_frame(body, names, subject), sheet.separator, columns))
    if sheet.separator == " " and (is_short := table.frame.isna().any(axis=1).to_numpy()).any():
        message = "%s is separated by spaces, and has too few cells in %s. It is the last that count as empty."
        _logger.warning(message, subject, table.rows(is_short))
    return table


def _header_row(top: Mapping[int, Mapping[int, Any]], known: Collection[str]) -> int:
    """Choose the row with most of the known headings. If none has two, choose among the rows that are wide.

    A row that is mostly numbers is data, unless it is wider than all above it, as a header that lists years is.
    """
    matches = {}  # by row: how many headings it has of any table, and how many of this one
    widest = 0
    for row, cells in top.items():
        numbers = sum(map(is_number, cells.values()))
        if not numbers or len(cells) > widest:
            matches[row] = usual_headings(cells.values(), known), known_headings(cells.values(), known)
        elif 2 * numbers < len(cells):
            words = [cell for cell in cells.values() if len(_key(cell)) > 1]  # Beside numbers, N or A is a code.
            matches[row] = usual_headings(words, known), known_headings(words, known)
        widest = max(widest, len(cells))
    headers = [row for row, (usual, own) in matches.items() if own > 1 or usual > 2]
    wide_rows = [row for row in matches if 2 * len(top[row]) > widest]
    if headers:
        return max(headers, key=lambda row: sum(matches[row]))
    return max(wide_rows, key=lambda row: (matches[row][0] > 1, matches[row][1]))


def _as_frame(body: Sheet, names: Mapping[int, str], subject: str) -> pd.DataFrame:
    """Arrange the cells of the named columns as a frame, indexed by the row numbers that the user sees."""
    starts_row = np.diff(body.row, prepend=0) > 0  # [cell]
    rows = body.row[starts_row]  # [filled row]
    filled_row = np.cumsum(starts_row) - 1  # [cell]
    check_size(len(rows) * len(names), subject)
    by_column = np.argsort(body.column, kind="stable")
    sorted_columns = body.column[by_column]
    frame = {}
    for column, name in names.items():
        first, end = np.searchsorted(sorted_columns, [column, column + 1])
        cell = np.full(len(rows), -1)  # [filled row] its cell in this column, if it has one
        cell[filled_row[by_column[first:end]]] = by_column[first:end]
        frame[name] = pd.Series(body.cells.array.take(cell, allow_fill=True), dtype=body.cells.dtype)
    return pd.DataFrame(frame).set_axis(pd.Index(rows, name="row")).dropna(how="all")


def pass_title(top: Mapping[int, Mapping[int, Any]], header: int, subject: str) -> None:
    """Take the rows above the header for a title, and refuse them if they look like data."""
    above = [row for row in top if row < header]
    if data := [row for row in above if 2 * sum(map(is_number, top[row].values())) > max(len(top[row]), 2)]:
        raise InputError(
            f"{subject} has numbers in row {data[0]}, above its header in row {header}. Move the header to the top."
        )
    if above:
        _logger.info("%s has its header in row %d. What is above it is taken for a title.", subject, header)


def _key(cell: object) -> str:
    return heading(cell).replace("_", "")


def frame_table(source: pd.DataFrame, columns: Columns, subject: str) -> Table:
    """Return a frame as a table, whose rows count from 1."""
    known = spellings(columns)
    is_pair = source.index.nlevels > 1
    named = [name for name in source.index.names if _key(name) in known or (is_pair and is_usual(_key(name)))]
    if levels := [name for name in named if name not in source.columns]:
        source = source.reset_index(levels)
    names = _names(dict(enumerate(source.columns)), columns, subject)
    frame = source.iloc[:, list(names)].set_axis(list(names.values()), axis=1)
    frame = frame.set_axis(pd.Index(np.arange(1, len(frame) + 1), name="row"))
    return _without_totals(Table(subject, frame.dropna(how="all"), "", columns))


def _names(header: Mapping[int, Any], columns: Columns, subject: str) -> dict[int, str]:
    """Name each column. Where our own name is a heading, another word for it is a column like any other."""
    known = spellings(columns)
    names = {
        column: name for column, cell in header.items() if not re.fullmatch(r"(unnamed_\d+)?", name := heading(cell))
    }
    meaning = {column: known.get(_key(name)) for column, name in names.items()}
    for our_name in columns:
        rivals = [column for column in names if meaning[column] == our_name]
        rivals = [column for column in rivals if _key(names[column]) == _key(our_name)] or rivals
        if len(rivals) > 1:
            shown = first_few((f"'{header[column]}'" for column in rivals), len(rivals))
            raise InputError(f"{subject} has several columns that could be '{our_name}': {shown}. Keep one.")
        names.update(dict.fromkeys(rivals, our_name))
    seen: Counter[str] = Counter()
    for column, name in names.items():
        seen[name] += 1
        if seen[name] > 1:
            names[column] = f"{name} ({seen[name]})"
            _logger.warning("%s repeats the heading '%s'. The later is called '%s'.", subject, name, names[column])
    return names


def _check_unnamed(body: Sheet, header: int, names: Mapping[int, str], subject: str) -> None:
    """Refuse cells past the last heading, which show that a separator inside a cell has shifted its row."""
    unnamed = ~np.isin(body.column, list(names))
    if body.width is not None:
        shifted = body.column >= body.width[header - 1]
        if body.separator == ",":
            after = np.flatnonzero(body.column == max(names, default=-1) + 1)
            shifted[after] |= body.cells.iloc[after].str.isdigit().to_numpy(bool)
        if len(rows := np.unique(body.row[shifted])):
            raise InputError(
                f"{subject} has more cells than headings in row{'s' * (len(rows) > 1)} {first_few(rows, len(rows))}. "
                f"Add the missing heading, or put quotes round cells that hold {body.separator!r}."
            )
    if len(columns := np.unique(body.column[unnamed]) + 1):
        _logger.warning(
            "%s has no heading over column %s, which is not read.", subject, first_few(columns, len(columns))
        )


def _without_totals(table: Table) -> Table:
    """Leave out a last row of totals. Anywhere else, the label of such a row is refused as a number."""
    if len(table.frame) < 2 or not _ends_in_totals(table):
        return table
    _logger.warning("%s ends with totals in row %d, which are left out.", table.subject, table.frame.index[-1])
    return replace(table, frame=table.frame.iloc[:-1])


def _ends_in_totals(table: Table) -> bool:
    """Say whether the last row lacks what identifies the others, and has the label of a sum or adds up."""
    before = table.frame.iloc[:-1]
    last = table.frame.iloc[-1].dropna()
    last = last[[cell != "" for cell in last]]
    known = [name for name in before if name in table.accepted]
    if last.empty:
        return False
    if is_total(last.iloc[0]):
        among_numbers = is_number(before[last.index[0]].iloc[-1])
        return among_numbers or any(name not in last and before[name].notna().all() for name in known[:2])
    if not known or known[0] in last or len(before) < 2 or before[known[0]].isna().any():
        return False
    columns = (table.tried_numbers(name).values for name in last.index)
    return all(np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3) for values in columns)
