"""The one reader that turns stored text into numbers."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats

_PLAIN = r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
_COMMA = r"[+-]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+),\d+(?:e[+-]?\d+)?"  # 2,5 or 1.234,5
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"  # 1,234.5
_DOTTED = r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+"  # 1.234.567
AMBIGUOUS = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # 1,500 or 1.500, whose mark could be for decimals or thousands
_MILLIONS = r"[+-]?\d{1,3}(?:(?:,\d{3}){2,}|(?:\.\d{3}){2,})"  # with two marks or more, neither is for decimals
_DECIMAL = {",": r"[+-]?[\d.]*,\d+", ".": r"[+-]?[\d,]*\.\d+"}
MISSING = ["", "nan", "null", "none", "na", "n/a", "<na>"]  # in any letter case, and in any column


class Numbers(NamedTuple):
    """A column that has been read."""

    values: Floats  # NaN where it is empty or unreadable
    unreadable: Bools


def shown_marks(text: pd.Series) -> set[str]:
    """Return the decimal marks that some cells of text show beyond doubt."""
    clear = text[~text.str.fullmatch(f"(?:{AMBIGUOUS}|{_MILLIONS})")]
    return {mark for mark, form in _DECIMAL.items() if clear.str.fullmatch(form).any()}


def read_number(text: str, mark: str = "") -> float | None:
    """Read one number, in a file whose decimal mark may be known. None if it is no number, or could be two."""
    values, _ = read_numbers(pd.Series([text], dtype=object), mark)
    return None if np.isnan(values[0]) else float(values[0])


def both_readings(text: str) -> str | None:
    """Word the two things that a number with an ambiguous comma could be, as in '1.500 or 1500'."""
    if "," in text and re.fullmatch(AMBIGUOUS, text.strip()):
        return f"{text.strip().replace(',', '.')} or {text.strip().replace(',', '')}"
    return None


def read_numbers(column: pd.Series, mark: str = "") -> Numbers:
    """Read points, decimal commas and thousands marks.

    '1,500' and '1.500' could mean two things. The column's other text decides where it can, or else the decimal
    `mark` of its file. Otherwise the first is unreadable, and the second is 1.5, or unreadable among decimal commas.
    """
    if pd.api.types.is_numeric_dtype(column):
        return Numbers(np.array(column.to_numpy(np.float64, na_value=np.nan)), np.zeros(len(column), bool))
    if mark:
        values, unreadable = read_numbers(pd.concat([column.astype(object), pd.Series([f"0{mark}5"], dtype=object)]))
        return Numbers(values[:-1], unreadable[:-1])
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
    return Numbers(values[code], np.append(~(as_comma | as_point | text.isin(MISSING)), False)[code])
