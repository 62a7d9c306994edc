"""A saved result, by link and direction."""

import logging
from copy import copy
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow.compute as pc
import shapely

from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.snapshot import unpacked
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.inputs.route_files import read_routes
from aeq_cmm.project.folders import ROOT, ProjectLike
from aeq_cmm.project.names import SENSITIVITIES, TURNS, Companion
from aeq_cmm.project.saved_results import SavedResult, find_result
from aeq_cmm.results.headlines import headlines

_STOCK = {"pce": "pce", "congested_time": "time", "voc": "voc"}  # the stems of stock columns, and our names for them
_NOT_VEHICLES = {*_STOCK, "preload", "delay_factor"}
_logger = logging.getLogger("aeq_cmm")
_TURN_COLUMNS = {"from_link": "int64", "to_link": "int64", "via_node": "int64", "flow": "float64"} | dict.fromkeys(
    ("delay", "queue", "capacity", "voc"), "float64"
)
_TURN_REACH = 0.0005  # degrees, or about 50 m, that a turn's line runs along each link
_SENSITIVITY_COLUMNS = {"link_id": "int64", "direction": "int64"} | dict.fromkeys(
    ("capacity", "time", "toll"), "float64"
)
_ADDED_CAPACITY = 0.1  # the share of a link's capacity that `saving` adds
# A saving is taken for rounding error if it is below either of these shares.
_NOISE_OF_LARGEST = 1e-4  # of the largest saving
_NOISE_OF_TOTAL = 1e-9  # of all vehicle-time
_SHOWN = ["flow", "pce", "time", "voc", "free_flow_time", "status", "geometry"]


def load_result(project: ProjectLike, name: str) -> "Result":
    """Read the assignment result `[scenario:]name`, ours or stock. An assignment's `procedure_id` serves as a name."""
    shield_gdal()
    return Result(find_result(project, name))


def saved_result(result: "Result") -> SavedResult:
    """Return the `SavedResult` behind a result. This is a function because the methods of `Result` are public."""
    return result._saved  # noqa: SLF001 - this module's own


def record_of(result: "Result") -> RunRecord:
    """Return what its run recorded. `Result.settings` is the same as a dict."""
    return saved_result(result).record


def has_companion(result: "Result", kind: Companion) -> bool:
    """Return whether a table of this kind was saved with the result."""
    return saved_result(result).companion(kind) is not None


def inputs_of(result: "Result") -> pd.DataFrame:
    """Return the run's inputs for each row of `result.links`, with NaN where they are unknown."""
    return result._inputs  # noqa: SLF001 - this module's own


def closed_to(result: "Result", class_name: str) -> pd.Series:
    """Mark the rows of `result.links` that a class cannot use."""
    return (result.links.status == "closed") | (inputs_of(result).get(f"open to {class_name}", 1) == 0)


def charged_fields(result: "Result", class_name: str) -> list[str]:
    """List those of a class's fields of fixed costs that someone collects."""
    return record_of(result).classes[class_name].fixed_costs.charged_fields(in_money=bool(values_of_time(result)))


def with_flows(result: "Result", table: pd.DataFrame, junction_time: float | None) -> "Result":
    """Return a result with the flows and times of another table of the same links."""
    changed = copy(result)
    vars(changed).pop("figures", None)
    changed._take_flows(table, junction_time)  # noqa: SLF001 - this module's own
    return changed


def table_of(result: "Result") -> pd.DataFrame:
    """Return the table that its flows and times come from, by link_id."""
    return result._table  # noqa: SLF001 - this module's own


def junction_time_of(result: "Result") -> float | None:
    """Return the part of its vehicle-time that is spent at junctions, or None if it had penalties and recorded none."""
    if result._junction_time is not None:  # noqa: SLF001 - this module's own
        return result._junction_time  # noqa: SLF001
    classes = record_of(result).classes.values()
    return None if any((user_class.turns or {}).get("penalties") for user_class in classes) else 0.0


def class_flows(result: "Result") -> pd.DataFrame:
    """Return the vehicles on each row of `result.links`, for each class and each matrix core.

    A core is named by the stem of its saved columns.
    """
    table = _per_direction(table_of(result))
    flows = {stem: table[stem] for stem in table.columns if stem.casefold() not in _NOT_VEHICLES}
    for name, user_class in record_of(result).classes.items():
        cores = list(user_class.core_totals)
        if cores and set(cores) <= set(table.columns):
            flows[name] = table[cores].sum(axis=1)
    rows = pd.MultiIndex.from_frame(result.links[["link_id", "direction"]])
    return pd.DataFrame(flows, table.index).reindex(rows, fill_value=0.0).set_axis(result.links.index)


def values_of_time(result: "Result") -> dict[str, float]:
    """Return each class's money for a unit of time. It is empty if all have the default of 1, which is not money."""
    values = {name: user_class.value_of_time for name, user_class in record_of(result).classes.items()}
    return {} if set(values.values()) <= {1} else values


def figures_of(result: "Result", time_unit: str | None) -> dict[str, float]:
    """Return a result's figures, taking its times to be in `time_unit`. Those that cannot be known are left out."""
    figures = dict(result.totals)
    links = result.links
    classes = record_of(result).classes
    inputs = inputs_of(result)
    at_junctions = junction_time_of(result) or 0.0
    if at_junctions:
        figures["junction_hours" if time_unit else "junction_time"] = at_junctions * HOURS.get(time_unit or "", 1)
    for name, user_class in classes.items():
        charges = inputs.get(f"charge to {name}", inputs.get(f"cost to {name}"))  # in units of time
        if charges is not None and charged_fields(result, name):
            paid = float((class_flows(result)[name] * charges).sum() * user_class.value_of_time)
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


class Result:
    """A saved assignment result, by link and direction. `load_result` makes it.

    Attributes:
        name: As `[scenario:]name`.
        settings: What the run recorded about itself.
        convergence: One row an iteration.
        links: One row for each direction of each link, drawn in the direction of travel: link_id, direction,
            a_node, b_node, name, link_type, distance_m, flow (vehicles), pce (with preloads), time, voc,
            free_flow_time, and a status of 'open' or 'closed'. A closed link has no times.
        notes: Sentences that say if it was copied from another scenario, or if its links have been edited since.
        totals: vehicle_time, on links and at junctions; vehicle_km; and overloaded_links, the directions over capacity.
        time_unit: 'seconds', 'minutes' or 'hours'; None if the run named none.
    """

    def __init__(self, saved: SavedResult) -> None:
        self._saved = saved
        self.name: str = saved.name if saved.scenario == ROOT else f"{saved.scenario}:{saved.name}"
        recorded = saved.record.network
        self.settings: dict[str, Any] = saved.record.as_dict(exclude={"network": True, "case": {"redrawn"}})
        self.time_unit: str | None = saved.record.time_unit
        self.convergence = pd.DataFrame({key: pd.Series(column) for key, column in saved.convergence.items()})
        table = saved.table()
        values = self._link_values(table)
        self._network = _directed(saved.network())
        inputs = unpacked(recorded.solved) if recorded else _inferred_inputs(table, values, saved.admitted_links())
        key = ["link_id", "direction"]
        inputs = self._network[key].merge(inputs, on=key, how="left").drop(columns=key)
        self._is_open = inputs.pop("open").eq(other=True)
        self._inputs = inputs.where(self._is_open, axis=0)
        self._take_flows(table, saved.record.junction_time)
        self.notes: list[str] = self._provenance()
        self._warn_of_missing_links(values)

    @cached_property
    def figures(self) -> dict[str, float]:
        """The totals in hours and kilometres, as far as `time_unit` allows. The manual defines them."""
        return figures_of(self, self.time_unit)

    @cached_property
    def converged(self) -> bool:
        """Whether the run met its targets."""
        record = self._saved.record
        if record.converged is not None:
            return record.converged
        if "rgap" not in self.convergence or record.algorithm == "all-or-nothing" or record.target_rgap is None:
            return True
        return bool(self.convergence.rgap.iloc[-1] <= record.target_rgap)

    def routes(self, origin: int | None = None, destination: int | None = None) -> gpd.GeoDataFrame:
        """Return the saved routes as lines, in the columns of `StochasticAssignment.routes`.

        If `settings` has 'Routes are a sample', they are those of a sample of the drawn travellers, even for one pair.
        """
        row_filter = pc.scalar(True)
        for column, zone in (("origin", origin), ("destination", destination)):
            if zone is not None:
                row_filter = row_filter & (pc.field(column) == zone)
        table = read_routes(self._saved.routes_file(), row_filter)
        if not len(table):
            raise InputError(f"'{self.name}' has no trips from zone {origin or 'any'} to zone {destination or 'any'}.")
        links = table["links"].combine_chunks()
        rows = pd.Index(self._network.link_id * self._network.direction).get_indexer(links.flatten().to_numpy())
        if (rows < 0).any():
            raise InputError(f"The routes of '{self.name}' use links that the network no longer has. Run it again.")
        points, entry = shapely.get_coordinates(self._network.geometry.to_numpy()[rows], return_index=True)
        lines = shapely.linestrings(points, indices=links.value_parent_indices().to_numpy()[entry])
        return gpd.GeoDataFrame(table.to_pandas(), geometry=shapely.remove_repeated_points(lines), crs=4326)

    def select_links(self) -> dict[str, gpd.GeoDataFrame]:
        """Return the saved select-link flows by the stem of their column names. Each table has the column `flow`."""
        tables = [_per_direction(table) for table in self._saved.select_link_tables()]
        return {stem: self._on_network(table[stem].to_frame("flow")) for table in tables for stem in table.columns}

    def turn_flows(self) -> gpd.GeoDataFrame:
        """Return the saved turn flows, in the columns of `StochasticAssignment.turn_flows`.

        Each is a short line through its node, or has no geometry if its links no longer meet there. Delays
        are NaN in a result that was saved without them.
        """
        table = self._companion(TURNS).reindex(columns=list(_TURN_COLUMNS)).astype(_TURN_COLUMNS)
        return gpd.GeoDataFrame(table, geometry=_turn_lines(table, self._network), crs=4326)

    def sensitivities(self) -> gpd.GeoDataFrame:
        """Return the saved sensitivities of the links that the network still has, the largest saving first.

        To the columns of `StochasticAssignment.sensitivities` it adds name, flow, voc, the `saving` in vehicle-time
        from 10% more capacity, and whether `widening` makes things 'better' or 'worse', or leaves them the 'same'.
        """
        links = self.links[["link_id", "direction", "name", "flow", "voc", "geometry"]]
        table = self._companion(SENSITIVITIES).astype(_SENSITIVITY_COLUMNS)
        table = table.merge(links.assign(link_capacity=self._inputs.capacity), on=["link_id", "direction"])
        saving = -table.capacity * _ADDED_CAPACITY * table.pop("link_capacity")
        saving = saving.fillna(0.0) + 0.0  # Adding 0 turns -0 into 0.
        noise = max(_NOISE_OF_LARGEST * saving.abs().max(), _NOISE_OF_TOTAL * self.totals["vehicle_time"])
        widening = np.select([saving > noise, saving < -noise], ["better", "worse"], "same")
        table = table.assign(saving=saving, widening=widening)
        table = table.sort_values("saving", ascending=False, kind="stable", ignore_index=True)
        return gpd.GeoDataFrame(table[[*table.columns.drop("geometry"), "geometry"]], crs=4326)

    def summary(self) -> str:
        """Return the totals as readable text."""
        run = self._saved.record.algorithm or "unknown algorithm"
        if not self.converged:
            run += ", NOT CONVERGED"
        figures = [f"{label}: {figure}" for label, figure, _ in headlines(self.figures)]
        return "\n  ".join([f"{self.name} ({run})", *figures, *self.notes])

    def _link_values(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the flow, pce, time and voc of a saved table, by link_id and direction."""
        table = _per_direction(table)
        stock = {stem: _STOCK[stem.casefold()] for stem in table.columns if stem.casefold() in _STOCK}
        if len(stock) < len(_STOCK):
            raise InputError(f"'{self.name}' is not the result of a traffic assignment: it has no times or capacities.")
        vehicles = table[[stem for stem in table.columns if stem.casefold() not in _NOT_VEHICLES]].sum(axis=1)
        return table[list(stock)].rename(columns=stock).assign(flow=vehicles)[["flow", "pce", "time", "voc"]]

    def _take_flows(self, table: pd.DataFrame, junction_time: float | None) -> None:
        """Set `links` and `totals` from a saved table."""
        self._table, self._junction_time = table, junction_time
        values = self._link_values(table)
        links = self._on_network(values)
        links["free_flow_time"] = self._inputs.free_flow_time
        links["status"] = np.where(self._is_open, "open", "closed")
        # A link with no flow may have no saved time.
        links["time"] = links.time.where(self._is_open & (links.time > 0), links.free_flow_time)
        self.links: gpd.GeoDataFrame = links[[*links.columns.drop(_SHOWN), *_SHOWN]]
        self.totals: dict[str, float] = {
            "vehicle_time": float((values.flow * values.time).sum()) + (junction_time or 0.0),
            "vehicle_km": float((self.links.flow * self.links.distance_m).sum() / 1000),
            "overloaded_links": float((values.voc > 1).sum()),
        }

    def _companion(self, kind: Companion) -> pd.DataFrame:
        if (table := self._saved.companion(kind)) is None:
            raise InputError(
                f"No {kind.title.lower()} were saved with '{self.name}'. Run it again with a stochastic algorithm, and "
                f"'save_{kind.key}: true' under 'assignment' or save_results(..., {kind.key}=True)."
            )
        return table

    def _warn_of_missing_links(self, values: pd.DataFrame) -> None:
        """Warn if the result has flow on links that the network no longer has."""
        in_network = values.index.isin(self._network.set_index(["link_id", "direction"]).index)
        ids = values[(values.flow > 0) & ~in_network].index.unique("link_id")
        if len(ids):
            _logger.warning(
                "The network has changed since '%s' was saved: it lacks %s with flow (link_id %s).",
                self.name,
                counted(len(ids), "link"),
                first_few(ids, len(ids)),
            )

    def _provenance(self) -> list[str]:
        """Return notes if the result was copied from another scenario, or its links have been edited since."""
        notes = []
        saved = self._saved
        source = saved.source()
        if source.casefold() != saved.scenario.casefold():
            notes.append(
                f"{self.name} is a copy, inherited from the scenario '{source}'. "
                f"It was not solved on the network of '{saved.scenario}'. Run it there."
            )
        if ids := saved.edited_links():
            notes.append(
                f"{self.name} is out of date: the network has changed since it was solved, on "
                f"{counted(len(ids), 'link')} (link_id {first_few(ids, len(ids))}). Run it again."
            )
        return notes

    def _on_network(self, values: pd.DataFrame) -> gpd.GeoDataFrame:
        links = self._network.join(values, on=["link_id", "direction"]).fillna(dict.fromkeys(values.columns, 0.0))
        return gpd.GeoDataFrame(links[[*links.columns.drop("geometry"), "geometry"]], crs=4326)


def _turn_lines(turns: pd.DataFrame, network: pd.DataFrame) -> pd.Series:
    """Draw each turn from a point on the link that it leaves, through its node, to a point on the link it enters."""
    links = network.set_index(network.link_id * network.direction)
    before, after = (links.reindex(turns[end]).set_axis(turns.index) for end in ("from_link", "to_link"))
    meet = (before.b_node == turns.via_node) & (after.a_node == turns.via_node)
    back = shapely.reverse(before.geometry[meet].to_numpy())
    ahead = after.geometry[meet].to_numpy()
    start, end = (
        shapely.line_interpolate_point(leg, np.minimum(_TURN_REACH, shapely.length(leg) / 3)) for leg in (back, ahead)
    )
    points = np.stack([shapely.get_coordinates(at) for at in (start, shapely.get_point(ahead, 0), end)], axis=1)
    return gpd.GeoSeries(shapely.linestrings(points), turns.index[meet]).reindex(turns.index)


def _inferred_inputs(table: pd.DataFrame, values: pd.DataFrame, admitted: pd.Index) -> pd.DataFrame:
    """Infer the inputs of a result that did not record its network, from its columns and the links' present modes."""
    values = values.reindex(values.index.union(pd.MultiIndex.from_product([admitted, [1, -1]])))
    factor = (
        _per_direction(table)
        .rename(columns=str.casefold)
        .reindex(index=values.index, columns=["delay_factor"])
        .delay_factor
    )
    columns = {
        "open": values.index.get_level_values(0).isin(admitted) | (values.flow > 0),
        "free_flow_time": (values.time / factor.where(factor > 0)).mask(values.time == 0, 0.0),
        "capacity": values.pce / values.voc.where(values.voc > 0),
    }
    return pd.DataFrame(columns).rename_axis(["link_id", "direction"]).reset_index()


def _per_direction(table: pd.DataFrame) -> pd.DataFrame:
    """Stack the columns x_ab and x_ba into one column x, indexed by link_id and direction."""
    sides = {}
    for direction, ending in ((1, "_ab"), (-1, "_ba")):
        stems = {name: name[:-3] for name in table.columns if name.casefold().endswith(ending)}
        sides[direction] = table[list(stems)].rename(columns=stems).astype(float).fillna(0.0)
    return pd.concat(sides, names=["direction"]).swaplevel()


def _directed(network: pd.DataFrame) -> pd.DataFrame:
    links = by_direction(network).rename(columns={"distance": "distance_m"}).astype({"distance_m": float})
    lines = links.geometry.to_numpy()
    return links.assign(
        geometry=np.where(links.direction < 0, shapely.reverse(lines), lines), name=links.name.fillna("").astype(str)
    )
