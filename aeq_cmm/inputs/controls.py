"""Controlled movements, which give way or have a signal. All classes share their capacities and their queues."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import Faults
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import counted, named_rows
from aeq_cmm.engine.delay.functions import Delay
from aeq_cmm.engine.delay.junctions import junction_delay
from aeq_cmm.tables.turns import CONTROL

REMOVED = np.inf  # in a change to a movement, takes away its capacity or its signal


class Controls(NamedTuple):
    """The controlled movements of all classes."""

    table: pd.DataFrame  # the columns of CONTROL, by the indices `before` and `after` of a movement's links
    delay: Delay

    @property
    def before(self) -> Ints:
        """The link that each movement leaves."""
        return np.asarray(self.table.index.get_level_values("before"), np.int64)

    @property
    def after(self) -> Ints:
        """The link that each movement enters."""
        return np.asarray(self.table.index.get_level_values("after"), np.int64)

    def find(self, before: Ints, after: Ints) -> Ints:
        """Return the index of each movement among these, or -1 if it is not controlled."""
        return np.asarray(self.table.index.get_indexer(pd.MultiIndex.from_arrays([before, after])), np.int64)

    def padded(self, road_values: Floats) -> Floats:
        """Extend some values of the roads to all of the solver's links, with 0 for each movement."""
        return np.append(road_values, np.zeros(len(self.table)))


def checked_controls(
    tables: Sequence[pd.DataFrame], period_hours: float, time_unit: str | None, faults: Faults
) -> Controls:
    """Join the classes' tables of controls. They agree wherever they overlap."""
    no_movements = pd.MultiIndex.from_arrays(np.empty((2, 0), np.int64), names=["before", "after"])
    table = pd.concat([pd.DataFrame(np.empty((0, len(CONTROL))), no_movements, CONTROL), *tables])
    table = table[~table.index.duplicated()].sort_index()
    if time_unit is None and np.isfinite(table.capacity).any():
        faults.append(
            f"The turns give a capacity to {counted(len(table), 'movement')}, whose delays come out in seconds. "
            "Set 'time_unit' to the unit of the link times: seconds, minutes or hours."
        )
    capacity, green, cycle = (table[name].to_numpy(np.float64) for name in CONTROL)
    unit_seconds = 3600 * HOURS[time_unit or "minutes"]
    return Controls(table, junction_delay(capacity, green, cycle, period_hours, unit_seconds))


def merged_controls(rules: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Return the columns of CONTROL by movement, from rules that each have a `movement`, a `subject` and a `rank`.

    Rules of rank 0 must agree. The others are changes, which are made in their order.
    """
    rules = rules[rules[CONTROL].notna().any(axis=1).to_numpy()]
    stated = rules[(rules["rank"] == 0).to_numpy()].drop_duplicates(["movement", *CONTROL])
    for subject, rows in stated[stated.movement.duplicated(keep=False).to_numpy()].groupby("subject"):
        place = named_rows(rows.index.unique())
        faults.append(
            f"{subject} gives a movement more than one capacity or signal, in {place}. All classes share one, "
            "whatever a row's modes are."
        )
    controls = stated.drop_duplicates("movement").set_index("movement")[CONTROL]
    for change in rules[(rules["rank"] > 0).to_numpy()].itertuples():
        old = controls.reindex([change.movement]).iloc[0]
        capacity, green, cycle = _changed(old, change.capacity, change.green, change.cycle)
        if np.isnan(capacity) and change.capacity != REMOVED:
            faults.append(f"{change.subject} has no capacity, so it has no signal to retime. Give it a 'capacity'.")
        elif np.isnan(green) != np.isnan(cycle):
            faults.append(f"{change.subject} has no signal yet, so it needs both 'green' and 'cycle'.")
        elif green > cycle:
            faults.append(f"{change.subject} would have {green:g} seconds of green in a cycle of {cycle:g}.")
        else:
            controls.loc[change.movement] = capacity, green, cycle
    return controls.dropna(subset="capacity")


def _changed(old: pd.Series, capacity: float, green: float, cycle: float) -> tuple[float, float, float]:
    """Return a movement's capacity, green and cycle after a change, in which NaN leaves a value as it was.

    A signal that is retimed keeps its saturation flow, so its capacity follows its share of green.
    """
    if capacity == REMOVED:
        return np.nan, np.nan, np.nan
    if REMOVED in {green, cycle}:
        green, cycle = np.nan, np.nan
    else:
        green = old.green if np.isnan(green) else green
        cycle = old.cycle if np.isnan(cycle) else cycle
    if np.isnan(capacity):
        factor = (green / cycle) / (old.green / old.cycle)
        capacity = old.capacity * (1.0 if np.isnan(factor) else factor)
    return capacity, green, cycle
