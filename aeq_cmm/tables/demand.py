"""Reading demand as planners keep it: a list of origin, destination and trips, or a square table."""

import logging
import re
from collections.abc import Iterable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.wording import amount, counted, first_few, suggest
from aeq_cmm.tables.cores import Core
from aeq_cmm.tables.headings import ZONE_PAIR, ZONE_PAIR_HEADINGS, fitting
from aeq_cmm.tables.ids import AS_TYPED, ImportedIds
from aeq_cmm.tables.reader import Table, read_sheet, read_table, sheet_table, spellings, subject_of
from aeq_cmm.tables.sheets import heading, is_number
from aeq_cmm.tables.square import frame_sheet, square_table

TRIPS = "trips"  # names a lone column of values, or a square table

TRIP_WORDS = (TRIPS, "volume", "total", "demand", "flow", "value", "vehicles", "trip", "od_trips", "count")
_NO_TRIPS = re.compile(  # the headings of skims, and of numbers that only label a row
    r"((travel|free_?flow|ff)_?)?(time|dist|distance|length|cost|speed|toll|skim)(_(km|mi|miles|m|min|mins|minutes|s))?"
    r"|km|miles|directdist|(from|to)zone_\w+|minutes|(f|o|object_?|od_?|row_?)?id|index|year"
)
_logger = logging.getLogger("aeq_cmm")


def demand_cores(source: pd.DataFrame | PathLike) -> list[Core]:
    """List a table's matrices: the columns of a list, or the one core of a square table. The file is parsed once.

    A column that holds no numbers, or whose heading is that of a skim or an id, is not marked as holding trips.
    """
    table = _table(source)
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


def chosen_core(cores: Sequence[Core], name: str | None, subject: str) -> Core:
    """Return the core that `matrix_core` names. No name, or 'trips', stands for the one core that holds trips."""
    name = name or TRIPS
    if named := _named(cores, name):
        if len(named) > 1:
            listed = first_few((core.name for core in named), len(named))
            raise InputError(f"{subject} has several matrices called '{name}': {listed}. Name one of those.")
        return named[0]
    names = [core.name for core in cores]
    if heading(name) != TRIPS:
        raise InputError(f"{subject} has no column or matrix '{name}'. {suggest(name, names)}")
    likely = [core for core in cores if core.holds_trips]
    if not likely:
        raise InputError(
            f"{subject} has no column or matrix of trips, only: {first_few(names, len(names))}. "
            "If one of those holds trips, name it as 'matrix_core'."
        )
    if len(likely) == 1:
        return likely[0]
    listed = first_few((core.name for core in likely), len(likely))
    named_as_trips = [core for core in likely if core.name in TRIP_WORDS]
    if len(named_as_trips) != 1:
        raise InputError(
            f"{subject} has several columns or matrices that could be the trips: {listed}. Name one as 'matrix_core'."
        )
    _logger.warning("%s has the columns %s. '%s' is read.", subject, listed, named_as_trips[0].name)
    return named_as_trips[0]


def read_demand(
    source: pd.DataFrame | PathLike, cores: Sequence[str] | None, zone_id: Ints, ids: ImportedIds = AS_TYPED
) -> Floats:
    """Read trips by origin, destination and core. Without `cores`, read the one core that holds trips."""
    subject = subject_of(source, "demand")
    offered = demand_cores(source)
    chosen = [chosen_core(offered, name, subject) for name in cores or [TRIPS]]
    lists = [core.read() for core in chosen]
    table = Table(subject, pd.concat(lists))
    core_index = np.repeat(np.arange(len(lists)), [len(rows) for rows in lists])  # [row]
    trips = table.frame[TRIPS].to_numpy(np.float64)  # [row]
    ends = np.array([ids.column(table, name, "zone") for name in ZONE_PAIR])  # [end, row]
    place = pd.Index(zone_id).get_indexer(ends.ravel()).reshape(ends.shape)
    _check_zones(table, ends, place < 0, trips)
    known = (place >= 0).all(axis=0)
    demand = np.zeros((len(zone_id), len(zone_id), len(lists)))
    np.add.at(demand, (place[0, known], place[1, known], core_index[known]), trips[known])
    return demand


def read_demand_list(source: pd.DataFrame | PathLike, core: str = TRIPS) -> pd.DataFrame:
    """Read `origin` and `destination` as text, and `trips`, by the user's row. Repeated pairs are reported and kept."""
    return chosen_core(demand_cores(source), core, subject_of(source, "demand")).read()


def _named(cores: Sequence[Core], name: str) -> list[Core]:
    """Return the cores that answer to a name. A core's own name comes before the other names of any."""
    exact = [core for core in cores if core.name == name]
    alike = [core for core in cores if heading(core.name) == heading(name)]
    return exact or alike or [core for core in cores if heading(name) in map(heading, core.other_names)]


def _pairs(table: Table) -> pd.DataFrame:
    """Read `origin` and `destination` as text, by the user's row. Repeated pairs are reported and kept."""
    ends = pd.DataFrame({name: table.labels(name) for name in ZONE_PAIR})
    if (empty := (ends == "").any(axis=1).to_numpy(bool)).any():
        raise InputError(f"{table.subject} lacks an origin or a destination in {table.rows(empty)}. Fill it in.")
    _report_repeats(table.subject, ends)
    return ends


def _table(source: pd.DataFrame | PathLike) -> Table:
    """Read a table as a list of pairs, whether it is one or a square."""
    subject = subject_of(source, "demand")
    known = spellings(ZONE_PAIR)
    if isinstance(source, pd.DataFrame):
        listed = _has_both_ends([*source.columns, *source.index.names])
        table = None if listed else square_table(frame_sheet(source), subject)
        table = table or read_table(source, ZONE_PAIR, "demand")
    else:
        sheet = read_sheet(Path(source), known, subject)
        listed = any(_has_both_ends(cells.values()) for _, cells in sheet.top())
        table = None if listed else square_table(sheet, subject)
        table = table or sheet_table(sheet, ZONE_PAIR, subject)
    table = table.with_usual(**ZONE_PAIR_HEADINGS)
    try:
        table.require(*ZONE_PAIR)
    except InputError as error:
        raise InputError(f"{error} Nor is it a square table, with zones as its first row and column.") from None
    if table.frame.empty:
        raise InputError(f"{subject} has no rows of trips.")
    return table


def _has_both_ends(cells: Iterable[object]) -> bool:
    names = list(map(heading, cells))
    return all(fitting(names, patterns) for patterns in ZONE_PAIR_HEADINGS.values())


def _trips(table: Table, name: str) -> Floats:
    trips = table.numbers(name)
    if (faulty := (trips < 0) | np.isinf(trips)).any():
        raise InputError(f"{table.subject} has negative or infinite trips in {table.rows(faulty, name)}. Mend them.")
    if (empty := np.isnan(trips)).any():
        _logger.warning("%s has no '%s' in %s, which counts as 0.", table.subject, name, table.rows(empty))
    return np.nan_to_num(trips)


def _check_zones(table: Table, ends: Ints, unknown: Bools, trips: Floats) -> None:
    if not unknown.any():
        return
    counts_once = unknown & np.array([np.ones(len(trips), bool), ends[0] != ends[1]])
    by_zone = pd.Series(np.broadcast_to(trips, ends.shape)[counts_once]).groupby(ends[counts_once]).sum()
    if not by_zone.any():
        shown = first_few(by_zone.index, len(by_zone))
        _logger.warning("%s names zones that the network lacks, but gives them no trips: %s.", table.subject, shown)
        return
    by_zone = by_zone.sort_values(ascending=False, kind="stable")
    shown = first_few((f"{zone} ({amount(total)} trips)" for zone, total in by_zone.items()), len(by_zone))
    raise InputError(
        f"{table.subject} has {amount(trips[unknown.any(axis=0)].sum())} trips to or from "
        f"{counted(len(by_zone), 'zone')} that the network lacks: {shown}. "
        "Renumber or delete them, or make their nodes centroids."
    )


def _report_repeats(subject: str, ends: pd.DataFrame) -> None:
    if len(repeated := ends[ends.duplicated()].drop_duplicates()):
        pairs = first_few(
            (f"{origin} to {destination}" for origin, destination in repeated.itertuples(index=False)), len(repeated)
        )
        _logger.warning("%s repeats %s (%s). Their trips add up.", subject, counted(len(repeated), "OD pair"), pairs)
