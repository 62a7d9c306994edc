"""Writing a table as CSV, in which text stays text when a spreadsheet opens it."""

import re
from pathlib import Path

import pandas as pd

from aeq_cmm.common.files import PathLike, write_file

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def write_csv(path: PathLike, table: pd.DataFrame, *, mark: bool = False) -> Path:
    """Replace a file with a table's columns. `mark` adds the byte order mark by which Excel knows UTF-8."""
    cells = table.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(_as_text))
    text = cells.rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n")
    return write_file(path, "\ufeff" + text if mark else text)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell
