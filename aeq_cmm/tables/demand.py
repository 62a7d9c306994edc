"""Reading demand as planners keep it: a list of origin, destination and trips, or a square table."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.wording import amount, counted, first_few, suggest
from aeq_cmm.tables.ids import AS_TYPED, ImportedIds
from aeq_cmm.tables.reader import Table, read_sheet, read_table, sheet_table, spellings, subject_of
from aeq_cmm.tables.sheets import heading, is_number
from aeq_cmm.tables.square import frame_sheet, square_table

TRIPS = "trips"  # names a lone column of values, or a square table

_KINDS = ("", "_zone", "_zone_id", "_id", "_taz", "_no")
COLUMNS = {
    "origin": [f"{stem}{kind}" for kind in _KINDS for stem in ("from", "o", "orig", "origin", "org")] + ["i"],
    "destination": [f"{stem}{kind}" for kind in _KINDS for stem in ("to", "d", "dest", "destination", "dst")] + ["j"],
}
TRIP_WORDS = (TRIPS, "volume", "total", "demand", "flow", "value", "vehicles", "trip", "od_trips", "count")
_logger = logging.getLogger("aeq_cmm")


def read_demand(
    source: pd.DataFrame | PathLike, cores: Sequence[str] | None, zone_id: Ints, ids: ImportedIds = AS_TYPED
) -> Floats:
    """Read trips by origin, destination and core. Without `cores`, read the table's one column of trips."""
    table = _table(source)
    trips = np.column_stack([_trips(table, core) for core in cores or [TRIPS]])  # [row, core]
    ends = np.array([ids.column(table, name, "zone") for name in COLUMNS])  # [end, row]
    place = pd.Index(zone_id).get_indexer(ends.ravel()).reshape(ends.shape)
    _check_zones(table, ends, place < 0, trips.sum(axis=1))
    known = (place >= 0).all(axis=0)
    zones = len(zone_id)
    pair = (place[0] * zones + place[1])[known]
    _report_repeats(table.subject, pd.DataFrame(ends.T))
    demand = np.zeros((zones * zones, trips.shape[1]))
    np.add.at(demand, pair, trips[known])
    return demand.reshape(zones, zones, trips.shape[1])


def read_demand_list(source: pd.DataFrame | PathLike, core: str = TRIPS) -> pd.DataFrame:
    """Read `origin` and `destination` as text, and `trips`, by the user's row. Repeated pairs are reported and kept."""
    table = _table(source)
    ends = pd.DataFrame({name: table.labels(name) for name in COLUMNS})
    if (empty := (ends == "").any(axis=1).to_numpy(bool)).any():
        raise InputError(f"{table.subject} lacks an origin or a destination in {table.rows(empty)}. Fill it in.")
    demand = ends.assign(trips=_trips(table, core))
    _report_repeats(table.subject, ends)
    demand.attrs["subject"] = table.subject
    return demand


def _table(source: pd.DataFrame | PathLike) -> Table:
    """Read a table as a list of pairs, whether it is one or a square."""
    subject = subject_of(source, "demand")
    known = spellings(COLUMNS)
    if isinstance(source, pd.DataFrame):
        listed = _has_both_ends([*source.columns, *source.index.names], known)
        table = None if listed else square_table(frame_sheet(source), subject)
        table = table or read_table(source, COLUMNS, "demand")
    else:
        sheet = read_sheet(Path(source), known, subject)
        listed = any(_has_both_ends(list(cells.values()), known) for _, cells in sheet.top())
        table = None if listed else square_table(sheet, subject)
        table = table or sheet_table(sheet, COLUMNS, subject)
    try:
        table.require(*COLUMNS)
    except InputError as error:
        raise InputError(f"{error} Nor is it a square table, with zones as its first row and column.") from None
    if table.frame.empty:
        raise InputError(f"{subject} has no rows of trips.")
    return table


def _has_both_ends(cells: list[object], known: dict[str, str]) -> bool:
    return set(COLUMNS) <= {known.get(heading(cell).replace("_", "")) for cell in cells}


def _column(table: Table, core: str) -> str:
    candidates = [name for name in table.frame.columns if name not in COLUMNS]
    if heading(core) != TRIPS and heading(core) not in candidates:
        raise InputError(f"{table.subject} has no column '{core}'. {suggest(core, candidates)}")
    if heading(core) in candidates:
        return heading(core)
    numeric = [
        name for name in candidates if name in TRIP_WORDS or any(map(is_number, table.frame[name].dropna()[:100]))
    ]
    if len(numeric or candidates) == 1:
        return str((numeric or candidates)[0])
    if not numeric:
        raise InputError(f"{table.subject} has no column of trips. {table.headings()}")
    if len(named_as_trips := [name for name in numeric if name in TRIP_WORDS]) == 1:
        _logger.warning(
            "%s has the columns %s. '%s' is read.", table.subject, first_few(numeric, len(numeric)), named_as_trips[0]
        )
        return str(named_as_trips[0])
    raise InputError(
        f"{table.subject} has several columns that could be the trips: {first_few(numeric, len(numeric))}. "
        f"Name one as 'matrix_core', or head it '{TRIPS}'."
    )


def _trips(table: Table, core: str) -> Floats:
    name = _column(table, core)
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
