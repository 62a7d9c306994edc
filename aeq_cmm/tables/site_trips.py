"""Reading a new zone's trips: a list of pairs, or the shares of the zones at their other ends."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.tables import trip_ends
from aeq_cmm.tables.headings import ZONE_PAIR, ZONE_PAIR_HEADINGS
from aeq_cmm.tables.ids import ImportedIds
from aeq_cmm.tables.reader import Table, read_table
from aeq_cmm.tables.trip_ends import ENDS
from aeq_cmm.tables.trip_tables import TRIP_WORDS, TRIPS

_PAIRS = {**ZONE_PAIR, TRIPS: TRIP_WORDS[1:], "class": trip_ends.COLUMNS["class"]}
_SHARES = {**trip_ends.COLUMNS, "share": ("shares", "percent", "percentage", "proportion", "weight", "trips")}


class SiteTrips(NamedTuple):
    """A table of a new zone's trips."""

    rows: pd.DataFrame  # the `zone` at the other end, `leaving` the site, `arriving` at it, and `class`, or ''
    are_shares: bool


def read_site_trips(path: Path, site: int, zone_id: Ints, ids: ImportedIds) -> SiteTrips:
    """Read the trips of the zone `site`, which is among `zone_id`."""
    table = read_table(path, _PAIRS, "trips").with_usual(**ZONE_PAIR_HEADINGS)
    are_shares = not ("origin" in table and "destination" in table)
    if are_shares:
        table = read_table(path, _SHARES, "trips")
    rows = _shares(table, ids) if are_shares else _pairs(table, site, ids)
    if (is_own := (rows.zone == site).to_numpy()).any():
        raise InputError(
            f"{table.subject} has trips that stay within zone {site}, in {table.rows(is_own)}. They would use no road, "
            "so delete them."
        )
    if (is_unknown := ~np.isin(rows.zone, zone_id)).any():
        raise InputError(
            f"{table.subject} has zones that the network lacks, in {table.rows(is_unknown)}. Renumber or delete them. "
            "Trips between two new zones belong in the table of the later one."
        )
    rows["class"] = table.text("class") if "class" in table else ""
    if (is_bare := (rows["class"] == "").to_numpy(bool)).any() and not is_bare.all():
        raise InputError(f"{table.subject} has no class in {table.rows(is_bare)}. Give every row a class, or none.")
    if not rows[list(ENDS)].to_numpy().any():
        raise InputError(f"{table.subject} has no trips. Fill them in.")
    return SiteTrips(rows, are_shares)


def _pairs(table: Table, site: int, ids: ImportedIds) -> pd.DataFrame:
    trips = _amounts(table, TRIPS)
    origin, destination = (ids.column(table, end, "zone") for end in ("origin", "destination"))
    leaves = origin == site
    if (is_foreign := ~leaves & (destination != site)).any():
        raise InputError(
            f"{table.subject} has trips that neither start nor end in the new zone {site}, in "
            f"{table.rows(is_foreign)}. Delete them, or mend their zones."
        )
    columns = {"zone": np.where(leaves, destination, origin), "leaving": trips * leaves, "arriving": trips * ~leaves}
    return pd.DataFrame(columns, table.frame.index)


def _shares(table: Table, ids: ImportedIds) -> pd.DataFrame:
    columns = {end: end if end in table else "share" for end in ENDS}
    if "zone" not in table or not any(name in table for name in columns.values()):
        raise InputError(
            f"{table.subject} needs the columns 'origin', 'destination' and 'trips', or else 'zone' and 'share'. "
            f"{table.headings()}"
        )
    shares = {end: _amounts(table, name) if name in table else 0.0 for end, name in columns.items()}
    return pd.DataFrame({"zone": ids.column(table, "zone", "zone"), **shares}, table.frame.index)


def _amounts(table: Table, name: str) -> Floats:
    values = table.numbers(name)
    if (faulty := ~np.isfinite(values) | (values < 0)).any():
        raise InputError(f"{table.subject} needs a number of 0 or more under '{name}', in {table.rows(faulty, name)}.")
    return values
