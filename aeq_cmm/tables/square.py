"""Reading a square table, with zones as its first row and column, as a list."""

import logging
from statistics import multimode
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few
from aeq_cmm.tables.corners import corner_of, label_row, rows_are_destinations
from aeq_cmm.tables.reader import Table, is_total, pass_title
from aeq_cmm.tables.sheets import Sheet, cell_text, grid_sheet, is_number

_logger = logging.getLogger("aeq_cmm")


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Make a sheet from a frame. The origins are its index, unless the first column is not headed by a zone."""
    first = frame.columns[0] if len(frame.columns) else None
    indexed = is_number(first) or first in frame.index
    rows = (frame.reset_index(allow_duplicates=True) if indexed else frame).to_numpy(object)
    header = [corner_of(frame), *frame.columns] if indexed else list(frame.columns)
    sheet = grid_sheet([header, *rows])
    return sheet._replace(row=sheet.row - 1)


def square_table(sheet: Sheet, subject: str) -> Table | None:
    """List the origin, destination and trips of each filled cell. Return None if the sheet is no square table."""
    top = dict(sheet.top())
    origin_column = min(multimode(min(cells) for cells in top.values() if len(cells) > 1), default=0)
    labels = {cell_text(cell) for cell in sheet.cells[sheet.column == origin_column]}
    header = next((row for row, cells in top.items() if _lists_zones(cells, origin_column, labels)), None)
    if header is None:
        return None
    corner = top[header].get(origin_column, "")
    zones = {column: cell for column, cell in top[header].items() if column > origin_column}
    body = sheet.below(label_row(top, header, origin_column) or header)
    origins = pd.Series(
        body.cells.array[body.column == origin_column], body.row[body.column == origin_column], body.cells.dtype
    )
    if is_number(corner) and _zones(zones.values()) != _zones(origins):
        return None  # the first row of a list with no header
    pass_title(top, header, subject)
    is_turned = rows_are_destinations(top, header, origin_column, subject)
    total_rows = [row for row, cell in origins.tail(1).items() if is_total(cell)]
    total_columns = [column for column, cell in list(zones.items())[-1:] if is_total(cell)]
    if sheet.separator == " ":
        _refuse_short_rows(body, len(zones) + 1, total_rows, subject)
    kept = (body.column != origin_column) & ~np.isin(body.row, total_rows) & ~np.isin(body.column, total_columns)
    row, column = body.row[kept], body.column[kept]
    of_rows, of_columns = ("destination", "origin") if is_turned else ("origin", "destination")
    frame = {
        of_rows: origins.reindex(row),
        of_columns: pd.Series(zones, dtype=body.cells.dtype).reindex(column).set_axis(row),
        "trips": body.cells[kept].set_axis(row),
    }
    table = Table(subject, pd.DataFrame(frame), sheet.separator)
    sums = _unlabelled_sums(table, of_rows, row, column, "row")
    sums = sums | _unlabelled_sums(table, of_columns, column + 1, row, "column")
    if total_rows or total_columns or sums.any():
        _logger.warning("%s has a row or column of totals, which is left out.", subject)
    if (lopsided := sorted(_zones(zones.values()) ^ _zones(origins))) and len(table.frame):
        _logger.warning(
            "%s has a row or a column, but not both, for zone %s.", subject, first_few(lopsided, len(lopsided))
        )
    return Table(subject, table.frame[~sums], sheet.separator)


def _refuse_short_rows(body: Sheet, width: int, total_rows: list[int], subject: str) -> None:
    """Refuse rows with too few cells. Between spaces an empty cell leaves no trace, so the rest would slide left."""
    rows, cells = np.unique(body.row, return_counts=True)
    short = np.setdiff1d(rows[cells < width], total_rows)
    if len(short):
        raise InputError(
            f"{subject} is separated by spaces, and lacks cells in row {first_few(short, len(short))}. "
            "Write 0 where there are no trips, or save it as CSV."
        )


def _zones(cells: Any) -> set[str]:
    return {cell_text(cell) for cell in cells if not is_total(cell)}


def _lists_zones(cells: dict[int, Any], origin_column: int, labels: set[str]) -> bool:
    zones = _zones(cell for column, cell in cells.items() if column > origin_column)
    return len(zones) > 1 and (all(map(is_number, zones)) or 2 * len(zones & labels) > len(zones))


def _unlabelled_sums(table: Table, end: str, line: Any, across: Any, noun: str) -> Bools:
    """Mark the cells of a last row or column that has no zone. It must add up the others, or it is refused."""
    has_no_zone = np.asarray(table.frame[end].isna())
    if not has_no_zone.any():
        return has_no_zone
    trips = np.nan_to_num(table.numbers("trips"))
    sums = np.bincount(across, trips * ~has_no_zone)[across[has_no_zone]]
    if (line[has_no_zone] != line.max()).any() or not np.allclose(sums, trips[has_no_zone], rtol=1e-3):
        places = np.unique(line[has_no_zone])
        raise InputError(
            f"{table.subject} has trips with no {end} zone in {noun} {first_few(places, len(places))}. "
            "Write the zones in the first row and column, with one cell in the corner."
        )
    return has_no_zone
