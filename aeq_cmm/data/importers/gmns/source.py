"""Reading a GMNS folder's tables, and saying what was made of them."""

import logging
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.files import PathLike
from aeq_cmm.data.tables.demand import read_demand_list
from aeq_cmm.data.tables.reader import Table, read_table
from aeq_cmm.engine.kernels import Bools, Floats
from aeq_cmm.errors import Faults, InputError, counted, first_few, refuse

COLUMNS: dict[str, dict[str, tuple[str, ...]]] = {  # by table, our columns and their other headings
    "node": dict.fromkeys(["node_id", "x_coord", "y_coord", "zone_id", "node_type", "is_centroid"], ()),
    "link": dict.fromkeys(["link_id", "from_node_id", "to_node_id", "directed", "dir_flag", "geometry"], ())
    | dict.fromkeys(["geometry_id", "length", "capacity", "lanes", "free_speed", "name"], ())
    | dict.fromkeys(["facility_type", "link_type_name", "link_type"], ())
    | {
        "allowed_uses": ("allowed_use",),
        "toll": ("vdf_toll", "vdf_toll1"),
        "vdf_cap": ("vdf_cap1",),
        "vdf_fftt": ("vdf_fftt1", "fftt", "free_flow_time"),
        "vdf_alpha": ("vdf_alpha1", "alpha", "bpr_alpha"),
        "vdf_beta": ("vdf_beta1", "beta", "bpr_beta"),
    },
    "config": dict.fromkeys(["long_length", "speed", "crs", "currency", "dataset_name"], ()),
    "geometry": dict.fromkeys(["geometry_id", "geometry"], ()),
    "movement": dict.fromkeys(["node_id", "ib_link_id", "ob_link_id", "penalty", "allowed_uses"], ()),
    "use_group": dict.fromkeys(["use_group", "uses"], ()),
}
_REQUIRED = {
    "node": ["node_id"],
    "link": ["from_node_id", "to_node_id"],
    "movement": ["node_id", "ib_link_id", "ob_link_id"],
    "use_group": ["use_group", "uses"],
    "geometry": ["geometry_id", "geometry"],
}
_FLAGS = dict.fromkeys(["1", "true", "t", "yes", "y"], 1.0) | dict.fromkeys(["0", "false", "f", "no", "n"], 0.0)
logger = logging.getLogger("aeq_cmm")


class Source(NamedTuple):
    """The tables of a GMNS folder."""

    node: Table
    link: Table
    geometry: Table | None
    movement: Table | None
    use_group: Table | None
    config: dict[str, str]  # empty text for what is not stated
    trips: pd.DataFrame | None  # origin, destination and trips


def read_source(folder: Path, demand: PathLike | None) -> Source:
    """Read the tables of a GMNS folder. Their file names may be in any letter case, and may be plural."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds node.csv and link.csv.")
    files = {path.name.casefold(): path for path in sorted(folder.iterdir())}
    # Each table's file is taken out of `files`, which leaves those that will not be read.
    paths = {name: files.pop(f"{name}.csv", None) or files.pop(f"{name}s.csv", None) for name in [*COLUMNS, "demand"]}
    faults = Faults(f"{folder} has no {name}.csv." for name in ("node", "link") if not paths[name])
    tables: dict[str, Table] = {}
    for name, columns in COLUMNS.items():
        path = paths[name]
        if path and (name in {"node", "link"} or _has_rows(path)):
            with faults.collect():
                tables[name] = read_table(path, columns, name)
                tables[name].require(*_REQUIRED.get(name, []))
    trips = None
    demand = demand or paths["demand"]
    if demand:
        with faults.collect():
            trips = read_demand_list(demand)
            trips = trips.assign(origin=_normalised_ids(trips.origin), destination=_normalised_ids(trips.destination))
    refuse(faults)

    unread = [path.name for name, path in files.items() if name.endswith(".csv") and path != Path(demand or "")]
    if unread:
        logger.info("Not read: %s.", first_few(unread, len(unread)))
    config_table = tables.get("config")
    config = {name: next(iter(text(config_table, name)), "") if config_table else "" for name in COLUMNS["config"]}
    return Source(
        node=tables["node"],
        link=tables["link"],
        geometry=tables.get("geometry"),
        movement=tables.get("movement"),
        use_group=tables.get("use_group"),
        config=config,
        trips=trips,
    )


def _has_rows(path: Path) -> bool:
    """Return whether a file has more than a header. Tools write a header alone for a table that is not used."""
    with path.open("rb") as file:
        return len(re.findall(rb"[^\r\n]*\w[^\r\n]*", file.read(100_000))) > 1


def text(table: Table, name: str) -> pd.Series:
    """Return a column as text, by row number. The text is empty where the column or the cell is missing."""
    return pd.Series(table.text(name) if name in table else "", table.frame.index, object).fillna("")


def labels(table: Table, name: str) -> pd.Series:
    """Return a column of ids as text, so that 7 and 7.0 are the same id."""
    return _normalised_ids(text(table, name))


def _normalised_ids(ids: pd.Series) -> pd.Series:
    return ids.astype(str).str.replace(r"^(\d+)\.0*$", r"\1", regex=True).astype(object)


def numbers(table: Table, name: str, *, signed: bool = False) -> Floats:
    """Return a column as numbers, with NaN where the column or the cell is missing.

    Infinite values are refused, and so are negative ones unless `signed` is set.
    """
    if name not in table:
        return np.full(len(table.frame), np.nan)
    values = np.array(table.numbers(name), np.float64)
    refuse_rows(table, np.isinf(values), f"'{name}' is infinite", "Give a number, or leave it empty.")
    if not signed:
        refuse_rows(table, values < 0, f"'{name}' is negative", "Give 0 or more, or leave it empty.")
    return values


def flags(table: Table, name: str) -> Floats:
    """Return a column of booleans as 1 for true, 0 for false and NaN for empty."""
    words = labels(table, name).str.lower()
    values: Floats = words.map(_FLAGS).to_numpy(np.float64)
    refuse_rows(table, np.isnan(values) & (words != ""), f"'{name}' is neither true nor false", "Write 1 or 0.")
    return values


def rows(table: Table, chosen: Bools) -> str:
    """Describe the chosen rows for a message, as in '2 rows (3, 17)'."""
    row_numbers: Collection[int] = table.frame.index[np.asarray(chosen)]
    return f"{counted(len(row_numbers), 'row')} ({first_few(row_numbers, len(row_numbers))})"


def refuse_rows(table: Table, wrong: Bools, fault: str, remedy: str) -> None:
    """Refuse a table if any of its rows are wrong."""
    if wrong.any():
        raise InputError(f"{table.subject}: {fault} in {rows(table, wrong)}. {remedy}")


def warn_rows(table: Table, chosen: Bools, finding: str, outcome: str) -> None:
    """Say what was assumed for some rows, if there are any."""
    if chosen.any():
        logger.warning("%s: %s in %s. %s", table.subject, finding, rows(table, chosen), outcome)
