"""Reading trip ends: how many trips leave each zone, and how many arrive."""

from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few
from aeq_cmm.tables.ids import ImportedIds
from aeq_cmm.tables.reader import read_table

ENDS = ("leaving", "arriving")
COLUMNS = {
    "zone": ("zone_id", "taz", "taz_id", "zone_no", "zone_number", "zones", "centroid", "centroid_id"),
    "leaving": (
        *("origins", "productions", "departures", "origin", "production", "departing", "generations"),
        *("origin_trips", "trips_leaving", "trips_out", "outbound", "out", "prod", "o", "p"),
    ),
    "arriving": (
        *("destinations", "attractions", "arrivals", "destination", "attraction"),
        *("destination_trips", "trips_arriving", "trips_in", "inbound", "in", "attr", "d", "a"),
    ),
    "class": ("user_class", "traffic_class", "vehicle_class", "class_name", "classes"),
}


def read_trip_ends(path: Path, zone_id: Ints, ids: ImportedIds) -> pd.DataFrame:
    """Read `zone`, `leaving`, `arriving` and `class`, by the user's row.

    An empty end is NaN. The class is '' in every row or in none.
    """
    table = read_table(path, COLUMNS, "trip ends")
    table.require("zone", *ENDS)
    if table.frame.empty:
        raise InputError(f"{table.subject} has no rows. Give each zone a row, with its trips leaving and arriving.")
    ends = pd.DataFrame({end: table.numbers(end) for end in ENDS}, table.frame.index)
    for end in ENDS:
        if (faulty := ((ends[end] < 0) | np.isinf(ends[end])).to_numpy()).any():
            raise InputError(f"{table.subject} has negative or infinite trips in {table.rows(faulty, end)}. Mend them.")
    if ends.isna().all(axis=None):
        raise InputError(f"{table.subject} has no numbers under 'leaving' or 'arriving'. Fill them in.")

    ends["zone"] = ids.column(table, "zone", "zone")
    ends["class"] = table.text("class") if "class" in table else ""
    if (is_unknown := ~np.isin(ends.zone, zone_id)).any():
        raise InputError(
            f"{table.subject} has zones that the network lacks, in {table.rows(is_unknown, 'zone')}. Renumber or "
            "delete them, or make their nodes centroids."
        )
    if (is_bare := (ends["class"] == "").to_numpy(bool)).any() and not is_bare.all():
        raise InputError(f"{table.subject} has no class in {table.rows(is_bare)}. Give every row a class, or none.")
    keys = pd.DataFrame({"zone": ends.zone, "class": ends["class"].str.casefold()})
    if (is_repeated := keys.duplicated(keep=False).to_numpy()).any():
        unread = table.unread()
        remark = f" These columns are not read: {first_few(unread, len(unread))}." if unread else ""
        raise InputError(
            f"{table.subject} repeats a zone, in {table.rows(is_repeated, 'zone')}. Keep one row for each zone, or "
            f"for each zone and class.{remark}"
        )
    return ends
