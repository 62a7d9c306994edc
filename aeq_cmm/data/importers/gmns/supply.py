"""The fields that an assignment reads: time, capacity, delay parameters and toll."""

import numpy as np
import pandas as pd

from aeq_cmm.data.importers.gmns.source import logger, numbers, text, warn_rows
from aeq_cmm.data.tables.reader import Table
from aeq_cmm.engine.kernels import Bools, Floats

UNLIMITED, ALPHA, BETA = 1e6, 0.15, 4.0
_KMH, _LANE_CAPACITY = 50.0, 1800.0


def facility_types(link: Table) -> pd.Series:
    """In lower case, from the first column that tools use for them."""
    kinds = (text(link, name).str.lower() for name in ("facility_type", "link_type_name", "link_type"))
    return next((kind for kind in kinds if (kind != "").any()), text(link, "facility_type")).reset_index(drop=True)


def read_supply(link: Table, metres: Floats, kmh: Floats, driven: Bools) -> pd.DataFrame:
    """Each field holds for both directions. What is missing is filled in, and reported on the links open to cars."""
    kind = facility_types(link)

    def filled(values: Floats, needed: Bools, name: str, default: float, unit: str = "") -> Floats:
        typical = pd.Series(values).groupby(kind).transform("median").to_numpy()
        missing, finding = np.isnan(values) & needed & driven, f"there is no {name}"
        warn_rows(link, missing & ~np.isnan(typical), finding, "They take the median of their facility type.")
        warn_rows(link, missing & np.isnan(typical), finding, f"They take {default:,g}{unit}.")
        return np.where(np.isnan(values), np.nan_to_num(typical, nan=default), values)

    stated = numbers(link, "vdf_fftt")
    stated[(stated == 0) & (metres > 0) & (kmh > 0)] = np.nan  # tools write 0 for a time that is yet to be worked out
    if timed := int((~np.isnan(stated)).sum()):
        logger.info("The free-flow time that is stated on %s of the links counts, as minutes.", f"{timed:,}")
    if timed < len(stated):
        logger.info("%s are length over speed, in minutes.", "Other times" if timed else "Free-flow times")
    minutes = 0.06 * metres / filled(kmh, np.isnan(stated), "'free_speed' above 0", _KMH, " km/h")

    lanes, by_lane, total = (numbers(link, name) for name in ("lanes", "capacity", "vdf_cap"))
    by_lane[by_lane == 0] = np.nan
    total[(total == 0) | (by_lane > 0)] = np.nan
    free = kind.str.contains("connector").to_numpy(bool) & np.isnan(by_lane) & np.isnan(total)
    warn_rows(link, free, "a connector has no 'capacity' above 0", f"They take {UNLIMITED:,.0f}.")
    total[free] = UNLIMITED
    warn_rows(link, ~(lanes > 0) & np.isnan(total) & driven, "there are no 'lanes'", "They count as one lane.")
    by_lane = filled(by_lane, np.isnan(total), "'capacity' above 0", _LANE_CAPACITY, " a lane")
    logger.info("Capacity is 'capacity' times 'lanes' in each direction, and must be for the period of the demand.")

    fields = {
        "free_flow_time": np.where(np.isnan(stated), minutes, stated),
        "capacity": np.where(np.isnan(total), by_lane * np.where(lanes > 0, lanes, 1), total),
        "distance": metres,
        "speed_ab": kmh,
        "lanes": lanes,
    }
    for name, default in (("alpha", ALPHA), ("beta", BETA)):
        values = numbers(link, f"vdf_{name}")
        if np.isnan(values).all():
            logger.info("Delay is BPR with %s = %g.", name, default)
        else:
            warn_rows(link, np.isnan(values) & driven, f"there is no {name}", f"They take {default:g}.")
            fields[name] = np.nan_to_num(values, nan=default)
    if ((toll := numbers(link, "toll")) > 0).any():
        fields["toll"] = np.nan_to_num(toll)
    return pd.DataFrame(fields)
