"""The text in which Visum saves networks, demand and lists: tables that each start with `$TABLE:COLUMN;COLUMN`."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.tables.sheets import TEXT
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.visum_names import attribute_name, table_name

_START = re.compile(r"\s*(?:\*.*\n\s*)*\$(?:VISION\b|[A-Z]+:\w)", re.IGNORECASE)
_SEPARATORS = "\t;|, "  # in order of preference
_ROWS_AT_ONCE = 10_000
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_TERM = re.compile(rf"({_NUMBER})\s*([a-z/]+)\s*")


class Block(NamedTuple):
    """A line that starts with '$', and the lines up to the next."""

    title: str  # that line, without the '$'
    line: int  # its number
    start: int  # where the lines under it start in the text
    end: int

    @property
    def name(self) -> str:
        """The English name of its table, in lower case."""
        return table_name(re.split(r"[:;,\s]", self.title)[0])


def is_visum_text(text: str) -> bool:
    """Say whether a text starts as Visum's tables do."""
    return bool(_START.match(text[:10_000]))


class VisumText:
    """A file's tables. Each is split into cells only when it is asked for."""

    def __init__(self, text: str, subject: str) -> None:
        self.text, self.subject = text, subject
        self.blocks = list(_blocks(text))

    def lines(self, block: Block) -> Iterator[tuple[int, str]]:
        """Go through a block's lines with their numbers, but for comments and empty ones."""
        start, number = block.start, block.line
        while start < block.end:
            end = self.text.find("\n", start, block.end)
            end = block.end if end < 0 else end
            line = self.text[start:end]
            start, number = end + 1, number + 1
            if line.strip(_SEPARATORS) and not line.lstrip(" ").startswith("*"):
                yield number, line

    def table(self, name: str, is_wanted: Callable[[str], bool] = lambda _: True) -> Table | None:
        """Read the wanted columns of a table as text, under their English names. Its rows are numbered as lines."""
        blocks = [block for block in self.blocks if block.name == name and ":" in block.title]
        if not blocks:
            return None
        frame = pd.concat([part for block in blocks for part in self._parts(block, is_wanted)])
        return Table(f"{self.subject}, in ${blocks[0].title.partition(':')[0]},", frame)

    def _parts(self, block: Block, is_wanted: Callable[[str], bool]) -> Iterator[pd.DataFrame]:
        """Read some rows at a time, so that only so many are ever held as Python's strings."""
        header = block.title.partition(":")[2].strip(_SEPARATORS)
        outside_brackets = re.sub(r"\([^()]*\)", "", header)
        separator = next((mark for mark in _SEPARATORS if mark in outside_brackets), ";")
        names = [attribute_name(cell) for cell in re.split(rf"{re.escape(separator)}(?![^()]*\))", header)]
        places = {name: names.index(name) for name in names if is_wanted(name)}
        lines = self.lines(block)
        while True:
            chunk = list(islice(lines, _ROWS_AT_ONCE))
            rows = [self._cells(number, line, separator, len(names)) for number, line in chunk]
            columns = {name: _column(list(map(itemgetter(place), rows))) for name, place in places.items()}
            yield pd.DataFrame(columns, pd.Index([number for number, _ in chunk], np.int64, name="row"))
            if len(chunk) < _ROWS_AT_ONCE:
                return

    def _cells(self, number: int, line: str, separator: str, width: int) -> list[str]:
        """Split a line. Visum leaves quotes within a cell as they are, so they count only round a whole one."""
        cells = line.split(separator)
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=separator, strict=True))
            except csv.Error:
                cells = line.split(separator)
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{self.subject} has {len(cells)} cells in line {number}, where its table has {width} headings. "
                f"Mend the line, or put quotes round a cell that holds {separator!r}."
            )
        return cells


def _blocks(text: str) -> Iterator[Block]:
    starts = [0] * text.startswith("$") + [found.start() + 1 for found in re.finditer(r"\n\$", text)]
    line, counted_to = 1, 0
    for start, end in zip(starts, [*starts[1:], len(text)], strict=False):
        line += text.count("\n", counted_to, start)
        counted_to = start
        title_end = text.find("\n", start, end)
        title_end = end if title_end < 0 else title_end
        yield Block(text[start + 1 : title_end], line, title_end + 1, end)


def _column(cells: list[str]) -> pd.api.extensions.ExtensionArray:
    text = pd.Series(pd.array(pa.array(cells, pa.large_string()), TEXT))
    return text.mask(text == "").array


def visum_numbers(table: Table, name: str, sizes: Mapping[str, float] | None = None) -> Floats:
    """Read a column as numbers, or as NaN where it is empty or absent.

    Visum marks no thousands, so a comma is always for decimals. `sizes` has what each unit that may follow a number is
    worth, and a value may have several, as in '1min 30s'.
    """
    if name not in table:
        return np.full(len(table.frame), np.nan)
    if pd.api.types.is_numeric_dtype(table.frame[name]):
        return table.numbers(name)
    code, distinct = pd.factorize(table.text(name))
    text = pd.Series(distinct, dtype=TEXT).str.lower().str.replace(",", ".")
    is_plain = text.str.fullmatch(_NUMBER).to_numpy(bool)
    values = np.empty(len(text))
    values[is_plain] = text[is_plain].astype(np.float64)
    values[~is_plain] = [_with_units(cell, sizes or {}) for cell in text[~is_plain]]
    if (is_faulty := (~np.isfinite(values) & (text != "").to_numpy(bool))[code]).any():
        units = f" Its unit may be {', '.join(sizes)}." if sizes else ""
        raise InputError(
            f"{table.subject} has no number for '{name}' in {table.rows(is_faulty, name)}. Mend it.{units}"
        )
    return np.asarray(values[code])


def _with_units(cell: str, sizes: Mapping[str, float]) -> float:
    total, end = 0.0, 0
    while term := _TERM.match(cell, end):
        total += float(term[1]) * sizes.get(term[2], np.nan)
        end = term.end()
    return total if 0 < end == len(cell) else np.nan
