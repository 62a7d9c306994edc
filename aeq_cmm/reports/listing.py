"""A page's tables. The macro `listing` in `assets/parts.html` draws them all."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from aeq_cmm.common.digits import decimals_for, fixed
from aeq_cmm.reports.map.places import Place, link_name


class Column(NamedTuple):
    """A heading, and its cells as text."""

    label: str
    cells: Sequence[str]
    kind: str = ""  # 'words' for text, 'id' for what a phone has no room for, and 'marks' for pass and fail


class Listing(NamedTuple):
    """A table. Each row starts with a title, which leads to its place on the map."""

    corner: str
    titles: Sequence[str]
    places: Sequence[Place]
    columns: Sequence[Column]
    shown: int | None = None  # The rows after these are folded away.


def numbers(
    label: str, values: Iterable[float], decimals: int | None = None, *, signed: bool = False, unit: str = ""
) -> Column:
    """Return a column of figures that all have the same decimals."""
    values = list(values)
    decimals = decimals_for(values) if decimals is None else decimals
    return Column(label, [fixed(value, decimals, signed=signed, unit=unit) for value in values])


def vehicles(label: str, values: Iterable[float], *, signed: bool = False) -> Column:
    """Return a column of flows. They are whole numbers, unless all are small."""
    values = list(values)
    return numbers(label, values, 0 if any(abs(value) >= 20 for value in values) else None, signed=signed)


def words(label: str, cells: Iterable[object]) -> Column:
    """Return a column of text."""
    return Column(label, [str(cell) for cell in cells], "words")


def link_column(links: pd.DataFrame) -> Column:
    """Return a column that names links, as in '29 AB'."""
    return Column("Link", [link_name(signed_id) for signed_id in links.link_id * links.direction], "id")


def marks(label: str, passed: Iterable[bool]) -> Column:
    """Return a column of pass marks."""
    return Column(label, ["pass" if is_met else "fail" for is_met in passed], "marks")
