"""Which way round a square table is, by the labels in its corner and beside it."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.tables.headings import ZONE_PAIR_HEADINGS, fitting
from aeq_cmm.tables.sheets import cell_text, heading

_Top = Mapping[int, Mapping[int, Any]]  # a sheet's first cells, by row and column
_ARROW = re.compile(r"([^↓→>]+)([↓→>])")  # after a label, it points along the zones that the label names
_logger = logging.getLogger("aeq_cmm")


def corner_of(frame: pd.DataFrame) -> str:
    """Return a corner that says what the names of a frame's index and columns do."""
    return f"{frame.index.name or 'zone'}\\{frame.columns.name or 'zone'}"


def label_row(top: _Top, header: int, column: int) -> int | None:
    """Return the row under the header if it only labels the first column, as where pandas prints a table."""
    cells = top.get(header + 1, {})
    is_label = list(cells) == [column] and len(cell_text(cells[column])) > 1 and _end(cells[column])
    return header + 1 if is_label else None


def rows_are_destinations(top: _Top, header: int, column: int, subject: str) -> bool:
    """Say whether the labels make the rows destinations, and the columns origins. Labels that disagree are refused."""
    corner = cell_text(top[header].get(column, ""))
    if below := label_row(top, header, column):
        labels = [(top[below][column], True), (corner, False)]
    else:
        labels = _corner_labels(corner)
    above = [cell for place, cell in top.get(header - 1, {}).items() if place > column]
    if len(above) == 1:
        labels.append((above[0], False))
    verdicts = {(end == "destination") == is_of_rows for label, is_of_rows in labels if (end := _end(label))}
    if len(verdicts) > 1:
        raise InputError(
            f"{subject} labels both its rows and its columns as the same end of the trips, at '{corner}'. "
            "Keep one label, in the corner: 'origin' or 'destination', whichever the rows are."
        )
    if not verdicts and _starts_with_destination(corner):
        _logger.warning(
            "%s has '%s' in its corner, which could mean either way round. Its rows are read as origins. "
            "Write 'origin' or 'destination' there, whichever the rows are.",
            *(subject, corner),
        )
    if True in verdicts:
        _logger.info("%s labels its rows as destinations, or its columns as origins, and is read so.", subject)
    return True in verdicts


def _corner_labels(corner: str) -> list[tuple[Any, bool]]:
    """Return each label in a corner, and whether it is that of the rows. A backslash parts the rows' from the other."""
    if arrows := _ARROW.findall(corner):
        is_journey = _end(_ARROW.sub("", corner)) and "↓" not in corner  # as in 'from -> to'
        return [] if is_journey else [(label, arrow == "↓") for label, arrow in arrows]
    of_rows, _, of_columns = corner.partition("\\")
    return [(of_rows, True), (of_columns, False)]


def _end(label: object) -> str | None:
    """Return 'origin' or 'destination', if a label names one."""
    return next((end for end, patterns in ZONE_PAIR_HEADINGS.items() if fitting([heading(label)], patterns)), None)


def _starts_with_destination(corner: str) -> bool:
    """Say whether a corner names both ends with the destination first, as 'to/from' does."""
    words = heading(corner).split("_")[:8]
    halves = (("_".join(words[:cut]), "_".join(words[cut:])) for cut in range(1, len(words)))
    return any(_end(first) == "destination" and _end(second) == "origin" for first, second in halves)
