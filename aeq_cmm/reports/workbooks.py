"""Excel workbooks whose sums are formulas, with their values stored too. Text is always written as text."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import xlsxwriter
from xlsxwriter.utility import xl_rowcol_to_cell

from aeq_cmm.common.files import write_file
from aeq_cmm.reports.pages import FORMAT_VERSION

WHOLE, DECIMAL, FACTOR, SHARE = "#,##0", "#,##0.00", "0.0000", "0.00%"  # styles of numbers
_LINE_HEIGHT = 15  # points
_OPERATIONS: dict[str, tuple[Callable[[float, float], float], int]] = {  # with how tightly each binds
    "+": (operator.add, 1),
    "-": (operator.sub, 1),
    "*": (operator.mul, 2),
    "/": (operator.truediv, 2),
}
_TIGHTEST = 3


@dataclass(frozen=True)
class Figure:
    """A number, and the formula that gives it. Arithmetic on figures builds both."""

    value: float
    formula: str = ""  # empty for a plain number
    style: str = WHOLE
    binding: int = _TIGHTEST  # how tightly its formula holds together

    def __add__(self, other: "Figure | float") -> "Figure":
        return _combined(self, "+", other)

    def __radd__(self, other: float) -> "Figure":
        return _combined(other, "+", self)

    def __sub__(self, other: "Figure") -> "Figure":
        return _combined(self, "-", other)

    def __mul__(self, other: "Figure | float") -> "Figure":
        return self if other == 1 else _combined(self, "*", other)

    def __rmul__(self, other: float) -> "Figure":
        return self if other == 1 else _combined(other, "*", self)

    def __truediv__(self, other: "Figure") -> "Figure":
        return _combined(self, "/", other)

    def styled(self, style: str) -> "Figure":
        """Return it in another style."""
        return replace(self, style=style)

    def ratio_to(self, below: "Figure") -> "Figure":
        """Divide one cell by another. The ratio is empty unless that is above 0."""
        value = self.value / below.value if below.value > 0 else math.nan
        return Figure(value, f'IF({below.formula}>0,{self.formula}/{below.formula},"")', DECIMAL)


def total(cells: Sequence[Figure], weights: Sequence[Figure]) -> Figure:
    """Return the weighted sum of some cells. They and their weights are each a run of one column."""
    ranges = (f"{run[0].formula}:{run[-1].formula.rpartition('!')[2]}" for run in (cells, weights))
    value = sum(cell.value * weight.value for cell, weight in zip(cells, weights, strict=True))
    return Figure(value, f"SUMPRODUCT({','.join(ranges)})")


def _combined(left: Figure | float, symbol: str, right: Figure | float) -> Figure:
    operation, binding = _OPERATIONS[symbol]
    sides = [side if isinstance(side, Figure) else Figure(side) for side in (left, right)]
    texts = []
    for side, least_binding in zip(sides, (binding, binding + 1), strict=True):
        text = side.formula or f"{side.value:.15g}"
        texts.append(text if side.binding >= least_binding else f"({text})")
    return Figure(operation(sides[0].value, sides[1].value), symbol.join(texts), binding=binding)


class Sheet:
    """A worksheet that is written from the top down."""

    def __init__(self, book: "Workbook", name: str) -> None:
        self._book = book
        self._sheet = book.file.add_worksheet(name)
        self._sheet.hide_gridlines(2)
        self._sheet.set_landscape()
        self._sheet.fit_to_pages(1, 0)
        self._prefix = f"'{name}'!"
        self._row = 0
        self._widths: Sequence[int] = ()

    def widths(self, *widths: int) -> None:
        """Set the columns' widths, in characters."""
        self._widths = widths
        for column, width in enumerate(widths):
            self._sheet.set_column(column, column, width)

    def skip(self) -> None:
        """Leave a row empty."""
        self._row += 1

    def title(self, text: str) -> None:
        """Write a title, after a gap."""
        self._row += bool(self._row)
        self._sheet.write_string(self._row, 0, text, self._book.style(bold=True, font_size=12))
        self._row += 1

    def paragraph(self, text: str) -> None:
        """Write text that wraps across all the columns."""
        style = self._book.style(text_wrap=True, valign="top")
        if len(self._widths) > 1:
            self._sheet.merge_range(self._row, 0, self._row, len(self._widths) - 1, "", style)
        self._sheet.write_string(self._row, 0, text, style)
        self._sheet.set_row(self._row, _LINE_HEIGHT * math.ceil(len(text) / sum(self._widths) or 1))
        self._row += 1

    def headings(self, *texts: str) -> None:
        """Write the headings of a table. Those near the top stay in view."""
        for column, text in enumerate(texts):
            align = "right" if column else "left"
            style = self._book.style(bold=True, text_wrap=True, bottom=1, bg_color="#eef1f4", align=align)
            self._sheet.write_string(self._row, column, text, style)
        lines = max(math.ceil(1.2 * len(text) / width) for text, width in zip(texts, self._widths, strict=False))
        self._sheet.set_row(self._row, _LINE_HEIGHT * max(lines, 1))
        self._row += 1
        if self._row <= 2:
            self._sheet.freeze_panes(self._row, 1)

    def row(self, *cells: str | float | Figure, strong: bool = False) -> list[Figure]:
        """Write the next row, and return a reference to each of its cells."""
        written = [self.reserved(0, column, cell, strong=strong) for column, cell in enumerate(cells)]
        self._row += 1
        return written

    def reserved(self, down: int, column: int, cell: str | float | Figure, *, strong: bool = False) -> Figure:
        """Write a cell some rows below the next one, and return a reference to it."""
        row = self._row + down
        look: dict[str, object] = {"bold": True, "top": 1} if strong else {}
        if isinstance(cell, str):
            self._sheet.write_string(row, column, cell, self._book.style(align="right" if column else "left", **look))
            return Figure(math.nan)
        figure = cell if isinstance(cell, Figure) else Figure(float(cell))
        style = self._book.style(num_format=figure.style, **look)
        if figure.formula:
            value = figure.value if math.isfinite(figure.value) else ""
            self._sheet.write_formula(row, column, f"={figure.formula.replace(self._prefix, '')}", style, value)
        elif math.isfinite(figure.value):
            self._sheet.write_number(row, column, figure.value, style)
        return Figure(figure.value, self._prefix + xl_rowcol_to_cell(row, column))


class Workbook:
    """A workbook that is being written."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path = path
        self.file = file
        self._styles: dict[str, Any] = {}

    def sheet(self, name: str) -> Sheet:
        """Add a sheet."""
        return Sheet(self, name)

    def style(self, **properties: object) -> Any:
        """Return XlsxWriter's format with some properties."""
        if repr(properties) not in self._styles:
            self._styles[repr(properties)] = self.file.add_format(properties)
        return self._styles[repr(properties)]


@contextmanager
def workbook(path: Path, title: str) -> Iterator[Workbook]:
    """Yield a workbook to fill, which then replaces a file."""
    content = BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as file:
        file.set_properties({"title": title})
        file.set_custom_property("aeq_cmm_format_version", FORMAT_VERSION)
        yield Workbook(path, file)
    write_file(path, content.getvalue())
