"""The one reader that turns stored text into numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.kernels import Bools, Floats

_PLAIN = r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
_COMMA = r"[+-]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+),\d+(?:e[+-]?\d+)?"  # 2,5 or 1.234,5
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"  # 1,234.5
_DOTTED = r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+"  # 1.234.567
_EMPTY = ["", "nan", "null", "none"]


class Numbers(NamedTuple):
    """A column that has been read."""

    values: Floats  # NaN where it is empty or unreadable
    unreadable: Bools


def read_numbers(column: pd.Series) -> Numbers:
    """Read points, decimal commas and thousands marks.

    '1,500' and '1.500' could mean two things. The column's other text decides where it can. Otherwise the first is
    unreadable, and the second is 1.5, or unreadable among decimal commas.
    """
    if pd.api.types.is_numeric_dtype(column):
        return Numbers(np.array(column.to_numpy(np.float64, na_value=np.nan)), np.zeros(len(column), bool))
    code, distinct = pd.factorize(column)
    typed = np.array([isinstance(value, str) for value in distinct], bool)
    text = pd.Series([str(value) for value in distinct], dtype="string").str.lower().str.strip().str.replace("−", "-")
    text = text.str.replace("(\\d)[ \u00a0\u202f'’](\\d{3})\\b", r"\1\2", regex=True)
    text = text.str.replace("(\\d)[ \u00a0\u202f'’](\\d{3})\\b", r"\1\2", regex=True)  # the groups between those
    plain, comma, grouped, dotted = (
        np.asarray(text.str.fullmatch(form)) for form in (_PLAIN, _COMMA, _GROUPED, _DOTTED)
    )
    commas = (comma & ~grouped).any() or (dotted & ~plain).any()
    points = (grouped & ~comma).any() or (
        typed & plain & ~dotted & np.asarray(text.str.contains(".", regex=False))
    ).any()

    marks = (dotted & ~plain).any() or (comma & np.asarray(text.str.contains(".", regex=False))).any()
    doubtful = typed & dotted & plain & (commas and not points)
    as_comma = (comma & (~grouped | (commas and not points))) | (typed & dotted & ~plain) | (doubtful & marks)
    as_point = ~as_comma & ~doubtful & (plain | (grouped & (~comma | (points and not commas))))
    text = text.str.replace(",", "").where(as_point, text.str.replace(".", "").str.replace(",", "."))
    values = np.full(len(distinct) + 1, np.nan)  # the last is for what `factorize` found empty
    values[:-1][as_comma | as_point] = np.array(text[as_comma | as_point].tolist(), np.float64)
    return Numbers(values[code], np.append(~(as_comma | as_point | text.isin(_EMPTY)), False)[code])
