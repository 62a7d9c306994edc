"""A study's figures as text."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.digits import decimals_for, fixed, significant, to_error
from aeq_cmm.common.wording import amount
from aeq_cmm.study.findings import margin_of

ROUNDING = 1e-7  # An interval that is narrower than this share of its figure is not shown.


class Cell(NamedTuple):
    """A figure as text, with the half-width of its interval and any remark."""

    figure: str
    margin: str = ""
    remark: str = ""
    values: tuple[float, float] | None = None  # those of the figure and the margin, if a column may word them anew
    signed: bool = True
    digits: int = 3  # that its column shows at least, if it is the largest there

    def __str__(self) -> str:
        return self.figure + (f" ± {self.margin}" if self.margin else "") + (f" ({self.remark})" if self.remark else "")


UNKNOWN = Cell("–")
ZERO = Cell("0", values=(0.0, 0.0))


def cell_of(values: Mapping[str, float], column: str, repeats: int, *, signed: bool = True) -> Cell:
    """Word a column's value, with the interval that its error gives."""
    value, margin = values[column], margin_of(values[f"{column}_error"], repeats)
    if not np.isfinite(value):
        return UNKNOWN
    margin = significant(margin, 2) if margin > ROUNDING * abs(value) else 0.0
    value = to_error(value, margin)
    return Cell(figure_text(value, signed=signed), amount(margin) if margin else "", "", (value, margin), signed)


def rough(cell: Cell, digits: int = 3) -> Cell:
    """Keep only a few digits of a figure that surely has an error, though none was measured."""
    if cell.values is None or cell.margin:
        return cell
    value = significant(cell.values[0], digits)
    return cell._replace(figure=figure_text(value, signed=cell.signed), values=(value, 0.0), digits=digits)


def in_column(cells: Sequence[Cell]) -> list[Cell]:
    """Give the figures of a column one number of decimals."""
    known = [cell.values for cell in cells if cell.values]
    digits = min(cell.digits for cell in cells)
    decimals = decimals_for((value for value, _ in known), (margin for _, margin in known), digits)

    def worded(cell: Cell) -> Cell:
        if cell.values is None:
            return cell
        value, margin = cell.values
        margin_text = fixed(margin, decimals) if round(margin, decimals) else ""
        return cell._replace(figure=fixed(value, decimals, signed=cell.signed), margin=margin_text)

    return list(map(worded, cells))


def ratio_cell(values: Mapping[str, float], column: str, repeats: int) -> Cell:
    """Word a ratio as `cell_of` does an amount."""
    value, margin = values[column], margin_of(values[f"{column}_error"], repeats)
    if not np.isfinite(value):
        return UNKNOWN
    return Cell(f"{round(value, 2) + 0.0:.2f}", f"{margin:.2f}" if margin >= 0.005 else "")


def rounded(value: float) -> float:
    """Keep at most one decimal from 1 up, so that 8.547 is never taken for 8,547."""
    return round(value, 1 if abs(value) >= 1 else 4)


def figure_text(value: float, *, signed: bool = True) -> str:
    """Word a figure."""
    return amount(rounded(value), signed=signed)
