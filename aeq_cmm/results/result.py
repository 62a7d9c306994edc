"""A saved result, by link and direction."""

from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow.compute as pc
import shapely

from aeq_cmm.assignment.movements import AT_JUNCTIONS
from aeq_cmm.assignment.record import NetworkRecord
from aeq_cmm.assignment.snapshot import unpacked
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.notes import texts
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.inputs.route_files import read_routes
from aeq_cmm.project.folders import ProjectLike
from aeq_cmm.project.names import SENSITIVITIES, TURNS, Companion
from aeq_cmm.project.saved_results import find_result
from aeq_cmm.results.contents import Contents
from aeq_cmm.results.headlines import headlines
from aeq_cmm.results.link_tables import select_link_flows

_TURN_COLUMNS = {
    **dict.fromkeys(("from_link", "to_link", "via_node"), "int64"),
    **dict.fromkeys(("flow", "delay", "queue", "capacity", "voc"), "float64"),
    "control": "str",
    **dict.fromkeys(("green", "cycle", "lanes"), "float64"),
}
_TURN_REACH = 0.0005  # degrees, or about 50 m, that a turn's line runs along each link
_SENSITIVITY_COLUMNS = {"link_id": "int64", "direction": "int64"} | dict.fromkeys(
    ("capacity", "time", "toll"), "float64"
)
_ADDED_CAPACITY = 0.1  # the share of a link's capacity that `saving` adds
# A saving is taken for rounding error if it is below either of these shares.
_NOISE_OF_LARGEST = 1e-4  # of the largest saving
_NOISE_OF_TOTAL = 1e-9  # of all vehicle-time


def load_result(project: ProjectLike, name: str) -> "Result":
    """Read a saved assignment result, ours or stock.

    Args:
        project: An open project, or its folder.
        name: Its name, as `[scenario:]name`. An assignment's `procedure_id` serves too.

    Returns:
        A `Result`.

    Example:
        ```python
        print(aeq_cmm.load_result("town", "base").summary())
        ```
    """
    shield_gdal()
    return Result(Contents(find_result(project, name)))


def inside(result: "Result") -> Contents:
    """Return a result's contents. This is a function because the members of `Result` are public."""
    return result._contents  # noqa: SLF001 - this module's own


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
            If its saved turns have capacities, overloaded_junctions counts the nodes with a movement over its own.
        time_unit: 'seconds', 'minutes' or 'hours'; None if the run named none.

    Example:
        ```python
        result = aeq_cmm.load_result("town", "base")
        print(result.links.nlargest(3, "voc"))
        print(result.routes(12, 16)[["probability", "geometry"]])
        ```
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        self.name: str = contents.name
        self.settings: dict[str, Any] = contents.record.as_dict(exclude={"network": True, "case": {"redrawn"}})
        self.time_unit: str | None = contents.time_unit
        self.convergence = pd.DataFrame({key: pd.Series(column) for key, column in contents.saved.convergence.items()})
        self.links: gpd.GeoDataFrame = contents.links
        self.totals: dict[str, float] = contents.totals
        self.notes: list[str] = texts(contents.notes)

    @cached_property
    def figures(self) -> dict[str, float]:
        """The totals in hours and kilometres, as far as `time_unit` allows. The manual defines them."""
        return self._contents.figures(self.time_unit)

    @cached_property
    def converged(self) -> bool:
        """Whether the run met its targets."""
        record = self._contents.record
        if record.converged is not None:
            return record.converged
        if "rgap" not in self.convergence or record.algorithm == "all-or-nothing" or record.target_rgap is None:
            return True
        return bool(self.convergence.rgap.iloc[-1] <= record.target_rgap)

    def routes(self, origin: int | None = None, destination: int | None = None) -> gpd.GeoDataFrame:
        """Return the saved routes as lines, in the columns of `StochasticAssignment.routes`.

        If `settings` has 'Routes are a sample', they are those of a sample of the drawn travellers, even for one pair.

        Args:
            origin: Only the routes from this zone.
            destination: Only the routes to this zone.
        """
        row_filter = pc.scalar(True)
        for column, zone in (("origin", origin), ("destination", destination)):
            if zone is not None:
                row_filter = row_filter & (pc.field(column) == zone)
        table = read_routes(self._contents.saved.routes_file(), row_filter)
        if not len(table):
            raise InputError(f"'{self.name}' has no trips from zone {origin or 'any'} to zone {destination or 'any'}.")
        links = table["links"].combine_chunks()
        rows = pd.Index(self._contents.network.link_id * self._contents.network.direction).get_indexer(
            links.flatten().to_numpy()
        )
        if (rows < 0).any():
            raise InputError(f"The routes of '{self.name}' use links that the network no longer has. Run it again.")
        points, entry = shapely.get_coordinates(self._contents.network.geometry.to_numpy()[rows], return_index=True)
        lines = shapely.linestrings(points, indices=links.value_parent_indices().to_numpy()[entry])
        return gpd.GeoDataFrame(table.to_pandas(), geometry=shapely.remove_repeated_points(lines), crs=4326)

    def select_links(self) -> dict[str, gpd.GeoDataFrame]:
        """Return the saved select-link flows by the stem of their column names. Each table has the column `flow`."""
        tables = [select_link_flows(record, table) for record, table in self._contents.saved.select_link_tables()]
        return {
            stem: self._contents.on_network(table[stem].to_frame("flow")) for table in tables for stem in table.columns
        }

    def turn_flows(self) -> gpd.GeoDataFrame:
        """Return the saved turn flows, in the columns of `StochasticAssignment.turn_flows`.

        Each is a short line through its node, or has no geometry if its links no longer meet there. Delays
        are NaN in a result that was saved without them.
        """
        turns = turns_with_controls(self)
        return turns if self._contents.record.junctions else turns.drop(columns=list(AT_JUNCTIONS))

    def sensitivities(self) -> gpd.GeoDataFrame:
        """Return the saved sensitivities of the links that the network still has, the largest saving first.

        To the columns of `StochasticAssignment.sensitivities` it adds name, flow, voc, the `saving` in vehicle-time
        from 10% more capacity, and whether `widening` makes things 'better' or 'worse', or leaves them the 'same'.
        """
        links = self.links[["link_id", "direction", "name", "flow", "voc", "geometry"]]
        table = self._companion(SENSITIVITIES).astype(_SENSITIVITY_COLUMNS)
        table = table.merge(links.assign(link_capacity=self._contents.inputs.capacity), on=["link_id", "direction"])
        saving = -table.capacity * _ADDED_CAPACITY * table.pop("link_capacity")
        saving = saving.fillna(0.0) + 0.0  # Adding 0 turns -0 into 0.
        noise = max(_NOISE_OF_LARGEST * saving.abs().max(), _NOISE_OF_TOTAL * self.totals["vehicle_time"])
        widening = np.select([saving > noise, saving < -noise], ["better", "worse"], "same")
        table = table.assign(saving=saving, widening=widening)
        table = table.sort_values("saving", ascending=False, kind="stable", ignore_index=True)
        return gpd.GeoDataFrame(table[[*table.columns.drop("geometry"), "geometry"]], crs=4326)

    def summary(self) -> str:
        """Return the totals as readable text."""
        run = self._contents.record.algorithm or "unknown algorithm"
        if not self.converged:
            run += ", NOT CONVERGED"
        figures = [str(headline) for headline in headlines(self.figures)]
        return "\n  ".join([f"{self.name} ({run})", *figures, *self.notes])

    def _companion(self, kind: Companion) -> pd.DataFrame:
        if (table := self._contents.saved.companion(kind)) is None:
            raise InputError(
                f"No {kind.title.lower()} were saved with '{self.name}'. Run it again with a stochastic algorithm, and "
                f"'save_{kind.key}: true' under 'assignment' or save_results(..., {kind.key}=True)."
            )
        return table


def turns_with_controls(result: Result) -> gpd.GeoDataFrame:
    """Return `Result.turn_flows` with the columns of AT_JUNCTIONS, whether or not its model states junctions."""
    saved = result._companion(TURNS)  # noqa: SLF001 - of this module
    table = saved.reindex(columns=list(_TURN_COLUMNS))
    if "control" not in saved:
        table = _with_recorded_controls(table, inside(result).record.network)
    table = table.fillna({"control": "", "lanes": 1.0}).astype(_TURN_COLUMNS)
    return gpd.GeoDataFrame(table, geometry=turn_lines(table, inside(result).network), crs=4326)


def _with_recorded_controls(turns: pd.DataFrame, network: NetworkRecord | None) -> pd.DataFrame:
    """Fill in the controls of turns that were saved without them. The record has the timings of their signals."""
    if network and network.controls:
        recorded = turns[["from_link", "to_link"]].merge(unpacked(network.controls), how="left")
        turns = turns.assign(green=recorded.green.to_numpy(), cycle=recorded.cycle.to_numpy())
    return turns.assign(control=np.select([turns.green.notna(), turns.capacity.notna()], ["signal", "yield"], ""))


def turn_lines(turns: pd.DataFrame, network: pd.DataFrame) -> pd.Series:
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
