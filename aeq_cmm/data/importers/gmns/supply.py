"""The fields that an assignment reads: time, capacity, delay parameters and toll."""

import numpy as np
import pandas as pd

from aeq_cmm.data.importers.gmns.source import logger, numbers, text, warn_rows
from aeq_cmm.data.tables.reader import Table
from aeq_cmm.engine.kernels import Bools, Floats

UNLIMITED = 1e6  # the capacity of a connector that has none
ALPHA, BETA = 0.15, 4.0  # the default BPR parameters
_DEFAULT_KMH = 50.0
_DEFAULT_LANE_CAPACITY = 1800.0


def facility_types(link: Table) -> pd.Series:
    """Return each link's facility type in lower case, from the first of the usual columns that holds any."""
    for name in ("facility_type", "link_type_name", "link_type"):
        types = text(link, name).str.lower()
        if (types != "").any():
            return types.reset_index(drop=True)
    return text(link, "facility_type").reset_index(drop=True)


def read_supply(link: Table, metres: Floats, kmh: Floats, open_to_cars: Bools) -> pd.DataFrame:
    """Return the links' supply fields, each of which applies to both directions.

    Missing values are filled in on every link, but reported only on the links that are open to cars.
    """
    facility_type = facility_types(link)

    def filled(values: Floats, needed: Bools, name: str, default: float, unit: str = "") -> Floats:
        """Replace each NaN with the median of the link's facility type, or failing that with the default."""
        median = pd.Series(values).groupby(facility_type).transform("median").to_numpy()
        missing = np.isnan(values) & needed & open_to_cars
        finding = f"there is no {name}"
        warn_rows(link, missing & ~np.isnan(median), finding, "They take the median of their facility type.")
        warn_rows(link, missing & np.isnan(median), finding, f"They take {default:,g}{unit}.")
        return np.where(np.isnan(values), np.nan_to_num(median, nan=default), values)

    # The free-flow time is the file's where it has one, and otherwise length over speed.
    # Tools write 0 for a time that is yet to be worked out.
    file_minutes = numbers(link, "vdf_fftt")
    file_minutes[(file_minutes == 0) & (metres > 0) & (kmh > 0)] = np.nan
    timed_links = int((~np.isnan(file_minutes)).sum())
    if timed_links:
        logger.info("The free-flow time that is stated on %s of the links counts, as minutes.", f"{timed_links:,}")
    if timed_links < len(file_minutes):
        logger.info("%s are length over speed, in minutes.", "Other times" if timed_links else "Free-flow times")
    minutes = 0.06 * metres / filled(kmh, np.isnan(file_minutes), "'free_speed' above 0", _DEFAULT_KMH, " km/h")

    # GMNS's 'capacity' is for one lane. 'vdf_cap' is for all lanes, and counts only where there is no 'capacity'.
    lanes = numbers(link, "lanes")
    lane_capacity = numbers(link, "capacity")
    total_capacity = numbers(link, "vdf_cap")
    lane_capacity[lane_capacity == 0] = np.nan
    total_capacity[(total_capacity == 0) | (lane_capacity > 0)] = np.nan
    is_connector = facility_type.str.contains("connector").to_numpy(bool)
    unlimited = is_connector & np.isnan(lane_capacity) & np.isnan(total_capacity)
    warn_rows(link, unlimited, "a connector has no 'capacity' above 0", f"They take {UNLIMITED:,.0f}.")
    total_capacity[unlimited] = UNLIMITED
    goes_by_lane = np.isnan(total_capacity)
    warn_rows(link, ~(lanes > 0) & goes_by_lane & open_to_cars, "there are no 'lanes'", "They count as one lane.")
    lane_capacity = filled(lane_capacity, goes_by_lane, "'capacity' above 0", _DEFAULT_LANE_CAPACITY, " a lane")
    logger.info("Capacity is 'capacity' times 'lanes' in each direction, and must be for the period of the demand.")

    fields = {
        "free_flow_time": np.where(np.isnan(file_minutes), minutes, file_minutes),
        "capacity": np.where(goes_by_lane, lane_capacity * np.where(lanes > 0, lanes, 1), total_capacity),
        "distance": metres,
        "speed_ab": kmh,
        "lanes": lanes,
    }
    for name, default in (("alpha", ALPHA), ("beta", BETA)):
        values = numbers(link, f"vdf_{name}")
        if np.isnan(values).all():
            logger.info("Delay is BPR with %s = %g.", name, default)
        else:
            warn_rows(link, np.isnan(values) & open_to_cars, f"there is no {name}", f"They take {default:g}.")
            fields[name] = np.nan_to_num(values, nan=default)
    toll = numbers(link, "toll")
    if (toll > 0).any():
        fields["toll"] = np.nan_to_num(toll)
    return pd.DataFrame(fields)
