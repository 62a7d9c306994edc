"""The inside of a result: its record, and its inputs and flows by link and direction."""

import logging
from copy import copy

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.run import overloaded_junctions
from aeq_cmm.assignment.snapshot import CHARGE_TO, COST_TO, OPEN_TO, unpacked
from aeq_cmm.common.link_columns import DELAY_FACTOR, PUBLIC_COLUMNS
from aeq_cmm.common.notes import Note, warning
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.project.folders import ROOT
from aeq_cmm.project.names import TURNS, Companion
from aeq_cmm.project.saved_results import SavedResult
from aeq_cmm.results.link_tables import core_flows, link_values

_logger = logging.getLogger("aeq_cmm")
_PUBLIC = [column.name for column in PUBLIC_COLUMNS]


class Contents:
    """All that is known of a saved result. `Result` is the part of it that is public.

    Attributes:
        name, time_unit, links, totals: As in `Result`.
        notes: The values that `Result.notes` words.
        saved: The way to all that was saved with it.
        record: What its run recorded.
        table: The stored table that its flows and times come from, by link_id.
        network: The rows of `links`, without the flows.
        inputs: The run's inputs for each row of `links`, with NaN where they are unknown.
    """

    def __init__(self, saved: SavedResult) -> None:
        self.saved = saved
        self.record: RunRecord = saved.record
        self.name: str = saved.name if saved.scenario == ROOT else f"{saved.scenario}:{saved.name}"
        self.time_unit: str | None = saved.record.time_unit
        table = saved.table()
        values = link_values(self.name, self.record, table)
        self.network = _directed(saved.network())
        recorded = saved.record.network
        inputs = unpacked(recorded.solved) if recorded else _inferred_inputs(values, saved.admitted_links())
        key = ["link_id", "direction"]
        inputs = self.network[key].merge(inputs, on=key, how="left").drop(columns=key)
        self._is_open = inputs.pop("open").eq(other=True)
        self.inputs: pd.DataFrame = inputs.where(self._is_open, axis=0)
        self._junction_totals = _junction_totals(saved)
        self._take_flows(table, saved.record.junction_time)
        self.notes: list[Note] = self._provenance()
        self._warn_of_missing_links(values)

    @property
    def junction_time(self) -> float | None:
        """The part of its vehicle-time that is spent at junctions, or None if it had penalties and recorded none."""
        if self._junction_time is not None:
            return self._junction_time
        classes = self.record.classes.values()
        return None if any((user_class.turns or {}).get("penalties") for user_class in classes) else 0.0

    @property
    def values_of_time(self) -> dict[str, float]:
        """Each class's money for a unit of time. It is empty if all have the default of 1, which is not money."""
        values = {name: user_class.value_of_time for name, user_class in self.record.classes.items()}
        return {} if set(values.values()) <= {1} else values

    def has_companion(self, kind: Companion) -> bool:
        """Return whether a table of this kind was saved with it."""
        return self.saved.companion(kind) is not None

    def closed_to(self, class_name: str) -> pd.Series:
        """Mark the rows of `links` that a class cannot use."""
        return (self.links.status == "closed") | (self.inputs.get(OPEN_TO + class_name, 1) == 0)

    def charged_fields(self, class_name: str) -> list[str]:
        """List those of a class's fields of fixed costs that someone collects."""
        return self.record.classes[class_name].fixed_costs.charged_fields(in_money=bool(self.values_of_time))

    def with_flows(self, table: pd.DataFrame, junction_time: float | None) -> "Contents":
        """Return a copy with the flows and times of another table of the same links."""
        changed = copy(self)
        changed._take_flows(table, junction_time)  # noqa: SLF001 - of this class
        return changed

    def class_flows(self) -> pd.DataFrame:
        """Return the vehicles on each row of `links`, for each class and each matrix core.

        A core is named by the stem of its saved columns.
        """
        table = core_flows(self.name, self.record, self.table)
        flows = {core: table[core] for core in table.columns}
        for name, user_class in self.record.classes.items():
            cores = list(user_class.core_totals)
            if cores and set(cores) <= set(table.columns):
                flows[name] = table[cores].sum(axis=1)
        rows = pd.MultiIndex.from_frame(self.links[["link_id", "direction"]])
        return pd.DataFrame(flows, table.index).reindex(rows, fill_value=0.0).set_axis(self.links.index)

    def figures(self, time_unit: str | None) -> dict[str, float]:
        """Return its figures, taking its times to be in `time_unit`. Those that cannot be known are left out."""
        figures = dict(self.totals)
        links = self.links
        classes = self.record.classes
        inputs = self.inputs
        at_junctions = self.junction_time or 0.0
        if at_junctions:
            figures["junction_hours" if time_unit else "junction_time"] = at_junctions * HOURS.get(time_unit or "", 1)
        for name, user_class in classes.items():
            charges = inputs.get(CHARGE_TO + name, inputs.get(COST_TO + name))  # in units of time
            if charges is not None and self.charged_fields(name):
                paid = float((self.class_flows()[name] * charges).sum() * user_class.value_of_time)
                figures["toll_revenue"] = figures.get("toll_revenue", 0.0) + paid
        if time_unit:
            hours = figures.pop("vehicle_time") * HOURS[time_unit]
            figures["vehicle_hours"] = hours
            delay_on_links = float((links.flow * (links.time - links.free_flow_time)).sum())
            figures["delay_hours"] = (delay_on_links + at_junctions) * HOURS[time_unit]
            figures["overloaded_km"] = float(links.distance_m[links.voc > 1].sum()) / 1000
            if hours:
                figures["speed_kmh"] = figures["vehicle_km"] / hours
            assigned = [user_class.assigned_trips for user_class in classes.values()]
            trips = sum(filter(None, assigned))
            if None not in assigned and trips > 0:
                figures["trip_minutes"] = 60 * hours / trips
        return figures

    def _take_flows(self, table: pd.DataFrame, junction_time: float | None) -> None:
        """Set `links` and `totals` from a saved table."""
        self.table, self._junction_time = table, junction_time
        values = link_values(self.name, self.record, table)
        links = self.on_network(values)
        links["free_flow_time"] = self.inputs.free_flow_time
        links["status"] = np.where(self._is_open, "open", "closed")
        # A link with no flow may have no saved time.
        links["time"] = links.time.where(self._is_open & (links.time > 0), links.free_flow_time)
        self.links: gpd.GeoDataFrame = links.reindex(
            columns=[*self.network.columns.drop("geometry"), *_PUBLIC, "status", "geometry"]
        )
        self.totals: dict[str, float] = {
            "vehicle_time": float((values.flow * values.time).sum()) + (junction_time or 0.0),
            "vehicle_km": float((self.links.flow * self.links.distance_m).sum() / 1000),
            "overloaded_links": float((values.voc > 1).sum()),
            **self._junction_totals,
        }

    def _warn_of_missing_links(self, values: pd.DataFrame) -> None:
        """Warn if the result has flow on links that the network no longer has."""
        in_network = values.index.isin(self.network.set_index(["link_id", "direction"]).index)
        ids = values[(values.flow > 0) & ~in_network].index.unique("link_id")
        if len(ids):
            _logger.warning(
                "The network has changed since '%s' was saved: it lacks %s with flow (link_id %s).",
                self.name,
                counted(len(ids), "link"),
                first_few(ids, len(ids)),
            )

    def _provenance(self) -> list[Note]:
        """Return notes if the result was copied from another scenario, or its links have been edited since."""
        notes = []
        saved = self.saved
        source = saved.source()
        if source.casefold() != saved.scenario.casefold():
            note = (
                f"{self.name} is a copy, inherited from the scenario '{source}'. "
                f"It was not solved on the network of '{saved.scenario}'. Run it there."
            )
            notes.append(warning("copy", note, about=self.name))
        if ids := saved.edited_links():
            note = (
                f"{self.name} is out of date: the network has changed since it was solved, on "
                f"{counted(len(ids), 'link')} (link_id {first_few(ids, len(ids))}). Run it again."
            )
            notes.append(warning("out_of_date", note, about=self.name))
        return notes

    def on_network(self, values: pd.DataFrame) -> gpd.GeoDataFrame:
        """Put values, by link_id and direction, on the rows of `network`. Those that are missing are 0."""
        links = self.network.join(values, on=["link_id", "direction"]).fillna(dict.fromkeys(values.columns, 0.0))
        return gpd.GeoDataFrame(links[[*links.columns.drop("geometry"), "geometry"]], crs=4326)


def _junction_totals(saved: SavedResult) -> dict[str, float]:
    """Count the junctions over capacity, if any movement has a capacity and the turn flows were saved."""
    turns = None if saved.record.period_hours is None else saved.companion(TURNS)
    if turns is None or "voc" not in turns:
        return {}
    return {"overloaded_junctions": float(overloaded_junctions(turns.astype({"voc": float})))}


def _inferred_inputs(values: pd.DataFrame, admitted: pd.Index) -> pd.DataFrame:
    """Infer the inputs of a result that did not record its network, from its columns and the links' present modes."""
    values = values.reindex(values.index.union(pd.MultiIndex.from_product([admitted, [1, -1]])))
    factor = values.reindex(columns=[DELAY_FACTOR.name])[DELAY_FACTOR.name]
    columns = {
        "open": values.index.get_level_values(0).isin(admitted) | (values.flow > 0),
        "free_flow_time": (values.time / factor.where(factor > 0)).mask(values.time == 0, 0.0),
        "capacity": values.pce / values.voc.where(values.voc > 0),
    }
    return pd.DataFrame(columns).rename_axis(["link_id", "direction"]).reset_index()


def _directed(network: pd.DataFrame) -> pd.DataFrame:
    links = by_direction(network).rename(columns={"distance": "distance_m"}).astype({"distance_m": float})
    lines = links.geometry.to_numpy()
    return links.assign(
        geometry=np.where(links.direction < 0, shapely.reverse(lines), lines), name=links.name.fillna("").astype(str)
    )
