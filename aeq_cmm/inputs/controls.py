"""Controlled movements, which give way or have a signal. All classes share their capacities and their queues."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import Faults
from aeq_cmm.common.wording import named_rows
from aeq_cmm.engine.delay.functions import AnyDelay, Delay, RoadDelay, WithJunctions
from aeq_cmm.engine.delay.junctions import junction_delay
from aeq_cmm.inputs.junctions.conflicts import Junctions
from aeq_cmm.tables.turns import CONTROL

IS_DOUBT = "is_doubt"  # the attribute that marks one of `Controls.doubts` in the log
REMOVED = np.inf  # in a change to a movement, takes away its capacity or its signal


class Controls(NamedTuple):
    """The controlled movements of all classes. One at a junction has an infinite capacity, and may join a queue."""

    table: pd.DataFrame  # the columns of CONTROL, by the indices `before` and `after` of a movement's links
    period_hours: float
    unit_seconds: float  # how long the model's unit of time is
    junctions: Junctions | None = None
    doubts: Sequence[str] = ()  # warnings of impossible timings, and of controls that do nothing

    @property
    def size(self) -> int:
        """How many of the solver's links are not roads: the movements, and then the queues."""
        return len(self.table) + (len(self.junctions.conflicts.queues.lanes) if self.junctions else 0)

    @property
    def queue(self) -> Ints:
        """The queue that each movement joins, or -1."""
        return self.junctions.conflicts.movements.queue if self.junctions else np.full(len(self.table), -1)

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

    def queue_sums(self, flow: Floats) -> Floats:
        """Add up the movements' flows by queue."""
        return self.junctions.conflicts.queue_flows(flow) if self.junctions else np.empty(0)

    def padded(self, road_values: Floats) -> Floats:
        """Extend some values of the roads to all of the solver's links, with 0 for the rest."""
        return np.append(road_values, np.zeros(self.size))

    def with_roads(self, roads: RoadDelay) -> AnyDelay:
        """Return the delay functions of all of the solver's links."""
        if not self.size:
            return roads
        typed = self._typed()

        def delay(flow: Floats) -> Delay:
            capacity, green, cycle, lanes, stopping = self._with_queues(typed, flow)
            return junction_delay(capacity, green, cycle, self.period_hours, self.unit_seconds, lanes, stopping)

        return WithJunctions(roads, delay(np.zeros(self.size)), delay if self.size > len(self.table) else None)

    def state_at(self, flow: Floats) -> pd.DataFrame:
        """Tabulate each movement's CONTROL, `lanes` and `voc`, which are its queue's if it joins one.

        `flow` is that of the movements and the queues.
        """
        capacity, green, cycle, lanes, _ = self._with_queues(self._typed(), flow)
        table = pd.DataFrame({"capacity": capacity, "green": green, "cycle": cycle, "lanes": lanes})
        table["voc"] = flow / (capacity * self.period_hours)
        rows = np.where(self.queue >= 0, len(self.table) + self.queue, np.arange(len(self.table)))
        return table.iloc[rows].where(lambda state: np.isfinite(state.capacity), axis=0).reset_index(drop=True)

    def _typed(self) -> Floats:
        """Return the movements' own capacity, green, cycle, lanes and seconds of stopping, as [value, movement]."""
        return np.vstack(
            [self.table[CONTROL].to_numpy(np.float64).T, np.ones(len(self.table)), np.zeros(len(self.table))]
        )

    def _with_queues(self, typed: Floats, flow: Floats) -> Floats:
        if self.junctions is None:
            return typed
        conflicts = self.junctions.conflicts
        state = conflicts.at(flow[: len(self.table)] / self.period_hours)
        return np.hstack(
            [typed, [state.capacity, state.green, state.cycle, conflicts.queues.lanes, state.stopping_seconds]]
        )


def joined_controls(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join some tables of controls. Where they overlap, the first stands."""
    no_movements = pd.MultiIndex.from_arrays(np.empty((2, 0), np.int64), names=["before", "after"])
    table = pd.concat([pd.DataFrame(np.empty((0, len(CONTROL))), no_movements, CONTROL), *tables])
    return table[~table.index.duplicated()].sort_index()


def measured(before: Ints, after: Ints) -> pd.DataFrame:
    """Return controls that give some movements an infinite capacity. They have no delay, but their flows are known."""
    ends = pd.MultiIndex.from_arrays([before, after], names=["before", "after"])
    return pd.DataFrame({"capacity": np.inf, "green": np.nan, "cycle": np.nan}, ends)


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
