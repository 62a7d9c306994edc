"""Emissions, from the user's table of grams a kilometre by speed and class."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.units import HOURS, METRES
from aeq_cmm.results.contents import Contents
from aeq_cmm.tables.reader import Table, read_table
from aeq_cmm.tables.sheets import heading

_COLUMNS = {
    "speed_kmh": ("speed", "kmh", "km_h", "kph", "speed_km_h", "speed_kph"),
    "speed_mph": ("mph",),
    "class": ("vehicle", "vehicle_class", "user_class", "traffic_class"),
    "grams_per_km": ("g_per_km", "g_km", "grams", "grams_km", "grams_a_km", "co2", "co2_g_km", "co2_g_per_km"),
}
_logger = logging.getLogger("aeq_cmm")


class Curve(NamedTuple):
    """One class's grams a kilometre, at speeds in km/h that rise."""

    speed: Floats
    grams: Floats


def read_curves(path: Path, class_names: Sequence[str]) -> dict[str, Curve]:
    """Read each class's curve from a table with a column for each class, or with the columns class and grams_per_km.

    Without a column of classes, grams_per_km serves every class.
    """
    table = read_table(path, _COLUMNS, "emissions")
    in_miles = "speed_mph" in table and "speed_kmh" not in table
    speed = table.numbers("speed_mph") * METRES["mile"] / 1000 if in_miles else table.numbers("speed_kmh")
    if "class" in table:
        is_foreign = ~table.text("class").str.casefold().isin([name.casefold() for name in class_names]).to_numpy(bool)
        if is_foreign.any():
            raise InputError(
                f"{table.subject} has a class that no assignment file has, in {table.rows(is_foreign, 'class')}. "
                "Mend or delete it."
            )
    curves = {}
    for name in class_names:
        column, rows = _cells_of(table, name)
        grams = table.numbers(column)
        if (is_empty := rows & np.isnan(grams)).any():
            _logger.warning(
                "%s has no grams for '%s' in %s, so its curve skips that.", table.subject, name, table.rows(is_empty)
            )
        rows &= ~is_empty
        if not rows.any():
            raise InputError(f"{table.subject} has no figures for the class '{name}'. Give some, even if 0.")
        if (unfit := rows & ~((speed >= 0) & (grams >= 0) & np.isfinite(speed + grams))).any():
            raise InputError(f"{table.subject} needs a speed and grams of 0 or more in {table.rows(unfit)}.")
        if len(np.unique(speed[rows])) < rows.sum():
            raise InputError(f"{table.subject} gives the class '{name}' one speed twice. Keep one row for each.")
        order = np.argsort(speed[rows])
        curves[name] = Curve(speed[rows][order], grams[rows][order])
    return curves


def tonnes(result: Contents, curves: dict[str, Curve]) -> float:
    """Return Σ vehicles × kilometres × grams at each link's speed. Beyond a curve's ends, its end values hold."""
    links = result.links
    km = links.distance_m.fillna(0.0).to_numpy() / 1000
    hours = links.time.to_numpy() * HOURS[str(result.time_unit)]
    speed = np.divide(km, hours, out=np.full(len(km), np.inf), where=hours > 0)
    flows = result.class_flows()
    by_class = (flows[name] @ (km * np.interp(speed, *curve)) for name, curve in curves.items() if name in flows)
    return float(sum(by_class)) / 1e6


def _cells_of(table: Table, class_name: str) -> tuple[str, Bools]:
    """Return the column that has a class's grams, and a mark on its rows."""
    every_row = np.ones(len(table.frame), bool)
    if "class" in table:
        return "grams_per_km", np.array(table.text("class").str.casefold() == class_name.casefold(), bool)
    if heading(class_name) in table:
        return heading(class_name), every_row
    if "grams_per_km" not in table:
        raise InputError(f"{table.subject} has no column '{class_name}' for that class's grams. {table.headings()}")
    return "grams_per_km", every_row
