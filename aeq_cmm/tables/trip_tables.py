"""Trips as planners keep them in a table: a list of origin, destination and trips, or a square."""

import logging
import re
from collections.abc import Iterable
from functools import cache, partial

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.tables.cores import Core
from aeq_cmm.tables.headings import ZONE_PAIR, ZONE_PAIR_HEADINGS, fitting
from aeq_cmm.tables.reader import Table, frame_table, sheet_table
from aeq_cmm.tables.sheets import Sheet, heading, is_number
from aeq_cmm.tables.square import frame_sheet, square_table
from aeq_cmm.tables.visum_text import visum_numbers

TRIPS = "trips"  # names a lone column of values, or a square table

TRIP_WORDS = (TRIPS, "volume", "total", "demand", "flow", "value", "vehicles", "trip", "od_trips", "count")
_NO_TRIPS = re.compile(  # the headings of skims, and of numbers that only label a row
    r"((travel|free_?flow|ff)_?)?(time|dist|distance|length|cost|speed|toll|skim)(_(km|mi|miles|m|min|mins|minutes|s))?"
    r"|km|miles|directdist|(from|to)zone_\w+|minutes|(f|o|object_?|od_?|row_?)?id|index|year"
)
_VISUM_VALUES = re.compile(r"mat(value|wert)_\d+")  # Visum writes 12.345, and marks no thousands.
_logger = logging.getLogger("aeq_cmm")


def table_cores(cells: pd.DataFrame | Sheet, subject: str) -> list[Core]:
    """List the columns of a list, or the one core of a square table.

    A column that holds no numbers, or whose heading is that of a skim or an id, is not marked as holding trips.
    """
    table = _table(cells, subject)
    names = [name for name in table.frame.columns if name not in ZONE_PAIR]
    if not names:
        raise InputError(f"{table.subject} has no column of trips. {table.headings()}")
    numeric = [name for name in names if name in TRIP_WORDS or any(map(is_number, table.frame[name].dropna()[:100]))]
    likely = [name for name in numeric if not _NO_TRIPS.fullmatch(name)]
    if not likely and len(numeric or names) == 1:
        likely = numeric or names
    pairs = cache(partial(_pairs, table))

    def read(name: str) -> pd.DataFrame:
        demand = pairs().assign(trips=_trips(table, name))
        demand.attrs["subject"] = table.subject
        return demand

    return [Core(name, partial(read, name), holds_trips=name in likely) for name in names]


def _pairs(table: Table) -> pd.DataFrame:
    """Read `origin` and `destination` as text, by the user's row. Repeated pairs are reported and kept."""
    ends = pd.DataFrame({name: table.labels(name) for name in ZONE_PAIR})
    if (empty := (ends == "").any(axis=1).to_numpy(bool)).any():
        raise InputError(f"{table.subject} lacks an origin or a destination in {table.rows(empty)}. Fill it in.")
    report_repeats(table.subject, ends)
    return ends


def _table(cells: pd.DataFrame | Sheet, subject: str) -> Table:
    """Read a table as a list of pairs, whether it is one or a square."""
    if isinstance(cells, pd.DataFrame):
        listed = has_both_ends([*cells.columns, *cells.index.names])
        table = None if listed else square_table(frame_sheet(cells), subject)
        table = table or frame_table(cells, ZONE_PAIR, subject)
    else:
        listed = any(has_both_ends(row.values()) for _, row in cells.top())
        table = None if listed else square_table(cells, subject)
        table = table or sheet_table(cells, ZONE_PAIR, subject)
    table = table.with_usual(**ZONE_PAIR_HEADINGS)
    try:
        table.require(*ZONE_PAIR)
    except InputError as error:
        raise InputError(f"{error} Nor is it a square table, with zones as its first row and column.") from None
    if table.frame.empty:
        raise InputError(f"{subject} has no rows of trips.")
    return table


def has_both_ends(cells: Iterable[object]) -> bool:
    """Say whether a row has headings for an origin and a destination."""
    names = list(map(heading, cells))
    return all(fitting(names, patterns) for patterns in ZONE_PAIR_HEADINGS.values())


def _trips(table: Table, name: str) -> Floats:
    trips = visum_numbers(table, name) if _VISUM_VALUES.fullmatch(name) else table.numbers(name)
    if (faulty := (trips < 0) | np.isinf(trips)).any():
        raise InputError(f"{table.subject} has negative or infinite trips in {table.rows(faulty, name)}. Mend them.")
    if (empty := np.isnan(trips)).any():
        _logger.warning("%s has no '%s' in %s, which counts as 0.", table.subject, name, table.rows(empty))
    return np.nan_to_num(trips)


def report_repeats(subject: str, ends: pd.DataFrame) -> None:
    """Warn of the pairs that come more than once."""
    if len(repeated := ends[ends.duplicated()].drop_duplicates()):
        pairs = first_few(
            (f"{origin} to {destination}" for origin, destination in repeated.itertuples(index=False)), len(repeated)
        )
        _logger.warning("%s repeats %s (%s). Their trips add up.", subject, counted(len(repeated), "OD pair"), pairs)
