"""Cells as ids, and as numbers in one unit for each kind of value."""

import re
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.units import HOURS, KMH, METRES
from aeq_cmm.importers.connectors import SHAPE
from aeq_cmm.importers.roads.mapping import ImportMapping
from aeq_cmm.importers.roads.source import Mapped
from aeq_cmm.importers.visum.files import Files
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.visum_names import REVERSE
from aeq_cmm.tables.visum_text import visum_numbers

_SIZES = {"length": METRES, "speed": KMH, "time": HOURS}
_WRITTEN = {  # after a value
    "length": {"km": "km", "m": "m", "mi": "mile", "ft": "foot"},
    "speed": {"km/h": "km/h", "mph": "mph", "m/s": "m/s"},
    "time": {"h": "hours", "min": "minutes", "s": "seconds"},
}


class Units(NamedTuple):
    """The unit of a bare number, into which values with other units are converted."""

    length: str
    speed: str
    time: str
    stated: dict[str, tuple[str, str]]  # as `Source.stated_units`

    @classmethod
    def of(cls, files: Files, mapping: ImportMapping) -> Self:
        """Take the mapping's units, or else those of the network's settings or of its links' values."""
        link, setting = files.tables["link"], files.setting("unit").lower()
        shown = {
            key: link.text(name).str.extract(r"\d\s*([a-z/]+)$")[0].dropna().unique().tolist()
            for key, name in (("length", "length"), ("speed", "v0prt"))
            if name in link
        }
        written = {unit for units in shown.values() for unit in units}
        in_miles = setting.startswith("mi") if setting else bool(written & {"mi", "mph"})
        usual = {"length": "mile" if in_miles else "km", "speed": "mph" if in_miles else "km/h", "time": "seconds"}
        known = [key for key in usual if key == "time" or setting or shown.get(key)]
        length, speed, time = (getattr(mapping, f"{key}_unit") or unit for key, unit in usual.items())
        return cls(length, speed, time, {key: (usual[key], "Visum's files say") for key in known})

    def read(self, table: Table, name: str, key: str) -> Floats:
        """Read a column as numbers. If `key` is 'length', 'speed' or 'time', they may have units."""
        if key not in _WRITTEN:
            return visum_numbers(table, name)
        sizes = _SIZES[key]
        unit = sizes[getattr(self, key)]
        return visum_numbers(table, name, {mark: sizes[meaning] / unit for mark, meaning in _WRITTEN[key].items()})

    def minutes(self, table: Table, name: str) -> Floats:
        """Read a column of times in minutes, with 0 for none."""
        times = np.nan_to_num(self.read(table, name, "time"))
        Mapped(table, {}).refuse(times < 0, f"'{name}' is negative", "Give 0 or more.")
        return np.asarray(times * HOURS[self.time] * 60)

    def driving_time(self, length: Floats, speed: Floats) -> Floats:
        """Return length over speed, or NaN where there is no speed."""
        kmh = np.where(speed > 0, speed, np.nan) * KMH[self.speed]
        return np.asarray(length * METRES[self.length] / 1000 / kmh / HOURS[self.time])


def labels(table: Table, name: str) -> pd.Series:
    """Return a column of ids or codes as text, by position. It is empty if the table lacks it."""
    return Mapped(table, {name: name} if name in table else {}).labels(name)


def shapes(table: Table) -> np.ndarray:
    """Return the shape of each row, or None."""
    return np.array(table.frame[SHAPE] if SHAPE in table else np.full(len(table.frame), None), object)


def twins_of(frame: pd.DataFrame) -> dict[str, str]:
    """Return the column whose other direction each one with R_ has.

    A shapefile ends a long heading with a serial number, so those that start alike are paired by their order.
    """
    back = [name for name in frame if name.startswith(REVERSE)]
    twins = {name: bare for name in back if (bare := name.removeprefix(REVERSE)) in frame}
    stems = {name: cut[1] for name in back if (cut := re.fullmatch(rf"{REVERSE}(.+)_\d+", name))}
    for stem in dict.fromkeys(stems.values()):
        is_by_system = stem in {"t0_tsys", "toll_prtsys"}  # whose serial numbers may match by chance
        taken = set() if is_by_system else {*twins, *twins.values()}
        cut_names = [name for name, own in stems.items() if own == stem and name not in taken]
        pattern = rf"{stem}_\d+" if is_by_system else rf"{re.escape(stem)}.*"
        forward = [name for name in frame if re.fullmatch(pattern, name) and name not in {*taken, *back}]
        if len(forward) == len(cut_names):
            twins |= dict(zip(cut_names, forward, strict=True))
    return twins


def one_row_each_way(table: Table, identity: list[str], swapped: dict[str, str]) -> Table:
    """Give a row of its own to the reverse direction, where an export has it in columns that start with R_.

    If rows repeat their `identity`, they are for one direction each already. The reverse takes the `swapped` columns
    from each other, and shares any that have no twin.
    """
    frame = table.frame
    twins = twins_of(frame)
    forward = frame.drop(columns=list(twins))
    if not twins or (identity and frame.duplicated(identity).any()):
        return replace(table, frame=forward)
    shared = {*identity, *swapped}
    back = forward.assign(**{bare: frame[name] for name, bare in twins.items() if bare not in shared})
    both = pd.concat([forward.astype(object), back.rename(columns=swapped).astype(object)])
    return replace(table, frame=both)
