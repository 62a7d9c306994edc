"""A study's figures as text."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.wording import amount
from aeq_cmm.study.findings import margin_of

ROUNDING = 1e-7  # An interval that is narrower than this share of its figure is not shown.


class Cell(NamedTuple):
    """A figure as text, with the half-width of its interval and any remark."""

    figure: str
    margin: str = ""
    remark: str = ""

    def __str__(self) -> str:
        return self.figure + (f" ± {self.margin}" if self.margin else "") + (f" ({self.remark})" if self.remark else "")


UNKNOWN = Cell("–")


def cell_of(values: Mapping[str, float], column: str, repeats: int, *, signed: bool = True) -> Cell:
    """Word a column's value, with the interval that its error gives."""
    value, margin = values[column], margin_of(values[f"{column}_error"], repeats)
    if not np.isfinite(value):
        return UNKNOWN
    return Cell(figure_text(value, signed=signed), margin_text(margin) if margin > ROUNDING * abs(value) else "")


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


def margin_text(margin: float) -> str:
    """Word the half-width of an interval, to two figures."""
    return amount(float(f"{margin:.2g}"))
