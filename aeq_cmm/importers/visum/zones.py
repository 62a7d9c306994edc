"""Visum's zones and connectors."""

import re

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted
from aeq_cmm.importers.connectors import SHAPE, add_connectors, zone_places
from aeq_cmm.importers.roads.source import Mapped, Source, logger
from aeq_cmm.importers.roads.supply import UNLIMITED
from aeq_cmm.importers.visum.files import Files
from aeq_cmm.importers.visum.junctions import merged
from aeq_cmm.importers.visum.systems import allows, of_system
from aeq_cmm.importers.visum.values import Units, labels, one_row_each_way, shapes
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.visum_text import visum_numbers

_CUT_TIME = r"t0_tsys_\d+"  # as in T0_TSYS(~1, where a shapefile has no room for the system


def with_zones(source: Source, files: Files, main: pd.Series, units: Units, car: str | None) -> Source:
    """Add the zones and their connectors."""
    table = files.tables.get("connector")
    if table is None:
        _check_without_connectors(source)
        return source
    table.require("zoneno", "nodeno")
    connector = _directed(table)
    rows = pd.DataFrame({"zone": labels(connector, "zoneno"), "node": merged(labels(connector, "nodeno"), main)})
    all_systems = ",".join(mode.code for mode in source.file_modes)
    rows["modes"] = labels(connector, "tsysset") if "tsysset" in connector else all_systems
    rows = rows.assign(length=units.read(connector, "length", "length"), time=_times(connector, units, car))
    rows = rows.assign(capacity=UNLIMITED, **{SHAPE: shapes(connector)})
    mapped = Mapped(connector, {"direction": "direction"} if "direction" in connector else {})
    mapped.refuse((rows.length < 0) | (rows.time < 0), "a length or a time is negative", "Give 0 or more.")
    mapped.warn(
        (rows.time.isna() & allows(rows.modes, [car or ""])).to_numpy(),
        f"a connector has no T0_TSYS({car})",
        "They take no time, unless the mapping gives the road type 'connector' a speed.",
    )
    return add_connectors(source, _places(files.tables.get("zone")), mapped, rows.fillna({"time": 0.0}))


def _check_without_connectors(source: Source) -> None:
    """Refuse trips that would start at whichever junction has their zone's number."""
    if source.demand and not (source.mapping.highest_zone or "zone_id" in source.node or "is_centroid" in source.node):
        raise InputError(
            f"{source.name} comes with no connectors, and Visum numbers its zones apart from its nodes. "
            "Export the connectors too, and give their file (--connectors)."
        )


def _directed(table: Table) -> Table:
    """Return a row for each direction. In an export that has both on a row, the first leaves the zone."""
    connector = one_row_each_way(table, ["zoneno", "nodeno"], {})
    count = len(table.frame)
    if len(connector.frame) > count:
        is_inward = labels(table, "direction").str.upper().isin(["D", "Z"]).to_numpy()
        connector.frame["direction"] = np.where(np.append(is_inward, ~is_inward), "D", "O")
    return connector


def _times(connector: Table, units: Units, car: str | None) -> Floats:
    """Return the time of cars. Among columns whose systems are cut off, that is the least."""
    if name := of_system(connector, "t0_tsys", car):
        return units.read(connector, name, "time")
    cut = [name for name in connector.frame if re.fullmatch(_CUT_TIME, name)]
    times = pd.DataFrame({name: units.read(connector, name, "time") for name in cut}, range(len(connector.frame)))
    if (times.nunique(axis=1) > 1).any():
        logger.warning(
            "%s has several times whose headings do not show their systems. Cars take the least above 0. "
            "If that is wrong, export only theirs.",
            connector.subject,
        )
    return np.asarray(times.where(times > 0).min(axis=1).fillna(times.min(axis=1)), np.float64)


def _places(table: Table | None) -> pd.DataFrame | None:
    if table is None:
        return None
    table.require("no")
    by_shares = (labels(table, "shareprtorig") == "1") | (labels(table, "shareprtdest") == "1")
    if by_shares.any():
        logger.warning(
            "Visum splits the trips of %s among connectors by fixed shares. Here, each trip chooses its connector.",
            counted(int(by_shares.sum()), "zone"),
        )
    frame = table.frame[["no"]].assign(x=visum_numbers(table, "xcoord"), y=visum_numbers(table, "ycoord"))
    return zone_places(Mapped(Table(table.subject, frame), {"zone": "no", "x": "x", "y": "y"}), shapes(table))
