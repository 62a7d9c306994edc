"""Two results, set against each other."""

import geopandas as gpd
import numpy as np
import pandas as pd

from aeq_cmm.data.project.folders import ProjectLike
from aeq_cmm.data.units import HOURS
from aeq_cmm.engine.search.generators import SAMPLED
from aeq_cmm.errors import amount, counted
from aeq_cmm.studies.analysis.benefit import Benefit, user_benefit
from aeq_cmm.studies.analysis.headlines import headlines
from aeq_cmm.studies.analysis.matching import aligned
from aeq_cmm.studies.analysis.result import (
    Result,
    figures_of,
    inputs_of,
    load_result,
    record_of,
    saved_result,
    values_of_time,
)

_VALUES = ["flow", "pce", "time", "voc", "free_flow_time"]
_KEY = ["link_id", "direction"]
# Both are shares of all vehicle-time. Sampled routes have been seen to move a benefit by half of _NOISE.
_ROUNDING = 1e-8
_NOISE = 1e-3


def compare(project: ProjectLike, a: str, b: str) -> "Comparison":
    """Compare two saved results, ours or stock, each named `[scenario:]name`. Differences are B minus A."""
    return Comparison(load_result(project, a), load_result(project, b))


class Comparison:
    """The differences between two results. `compare` and `run_scenarios` make it.

    Attributes:
        a: The first result, which is the base.
        b: The second result.
        links: By link and direction: flow, pce, time, voc and free_flow_time with the endings _a and _b, then
            flow_difference, percent and geh, a status of 'both', 'added', 'removed', 'split', 'closed' or 'opened',
            and edited, which marks a link that is open in both with different inputs.
        totals: A row for each of `Result.totals`, with the columns a, b, difference and percent.
        figures: The same for `Result.figures`. The rows benefit_hours (or benefit, without a unit) and benefit_money
            have only a difference.
        time_unit: The one that either result names; None if they name none, or two.
        zones: By zone_id of origin: benefit, trips_a, trips_b, the mean trip times time_a and time_b, and
            time_difference, with the zone's polygon or else its point. None without a benefit.
        benefit: What travellers gain in B, in vehicles × units of time; None without skims.
        notes: Sentences on what else differs between the two, and on how `benefit` was found.
    """

    def __init__(self, a: Result, b: Result) -> None:
        self.a = a
        self.b = b
        self.links: gpd.GeoDataFrame = _side_by_side(a, b)
        self.totals: pd.DataFrame = _changes(a.totals, b.totals)
        perception_notes = _perception_notes(a, b)
        units = {a.time_unit, b.time_unit} - {None}
        benefit = user_benefit(a, b, same_perception=not perception_notes)
        self.benefit: float | None = benefit.value
        self.time_unit: str | None = next(iter(units)) if len(units) == 1 else None
        figures_a, figures_b = (figures_of(result, result.time_unit or self.time_unit) for result in (a, b))
        self.figures: pd.DataFrame = _changes(figures_a, figures_b)
        self.zones: gpd.GeoDataFrame | None = None
        if benefit.zones is not None:
            self.zones = _with_shapes(benefit.zones, a, b)
        money_notes = self._add_benefit_figures(benefit)
        unfinished = [f"{result.name} did not converge." for result in (a, b) if not result.converged]
        self.notes: list[str] = [
            *unfinished,
            *_copy_notes(a, b),
            *_trip_notes(a, b),
            *perception_notes,
            *_route_notes(a, b),
            benefit.note,
            *_noise_notes(a, b, benefit.value),
            *money_notes,
        ]

    @property
    def name(self) -> str:
        """A name such as 'wider:base against base'."""
        return f"{self.b.name} against {self.a.name}"

    @property
    def converged(self) -> bool:
        """Whether both runs met their targets."""
        return self.a.converged and self.b.converged

    def summary(self) -> str:
        """Return the totals and the notes as readable text."""
        lines = [self.name]
        for label, figure, detail in headlines(self.figures):
            lines.append(f"{label}: {figure}, from {detail}" if detail else f"{label}: {figure}")
        largest = self.links.loc[self.links.flow_difference.abs().idxmax()]
        notable = int((self.links.geh > 5).sum())
        lines.append(
            f"Largest change: {amount(largest.flow_difference, signed=True)} vehicles on link {largest.link_id} "
            f"{'AB' if largest.direction > 0 else 'BA'}; {counted(notable, 'link direction')} with GEH above 5"
        )
        return "\n  ".join([*lines, *self.notes])

    def _add_benefit_figures(self, benefit: Benefit) -> list[str]:
        """Add the benefit to `figures`, and return the notes on its value in money."""
        if benefit.value is None:
            return []
        notes = []
        unit = self.time_unit
        row = "benefit_hours" if unit else "benefit"
        self.figures.loc[row, "difference"] = benefit.value * HOURS.get(unit or "", 1)
        vot = values_of_time(self.b)
        if vot and vot == values_of_time(self.a):
            self.figures.loc["benefit_money", "difference"] = sum(vot[name] * benefit.classes[name] for name in vot)
            rates = ", ".join(f"{value:g} for {name}" for name, value in vot.items())
            notes.append(f"In money, one {unit[:-1] if unit else 'unit of time'} is worth {rates}.")
        if "toll_revenue" in self.figures.index:
            notes.append("Toll revenue is not part of the benefit.")
        return notes


def _change(before: pd.Series, after: pd.Series) -> tuple[pd.Series, pd.Series]:
    return after - before, 100 * (after - before) / before.where(before > 0)


def _changes(a: dict[str, float], b: dict[str, float]) -> pd.DataFrame:
    """Tabulate the figures that both results have. If only one has toll revenue, the other's is taken as 0."""
    table = pd.DataFrame({"a": a, "b": b})
    table = table.fillna(table.loc[table.index == "toll_revenue"].fillna(0.0)).dropna()
    table["difference"], table["percent"] = _change(table.a, table.b)
    return table


def _with_shapes(zones: pd.DataFrame, a: Result, b: Result) -> gpd.GeoDataFrame:
    shapes = saved_result(b).zones().combine_first(saved_result(a).zones()).reindex(zones.index)
    shapes = gpd.GeoSeries(shapes.where(shapes.notna(), None), crs=4326)
    return gpd.GeoDataFrame(zones, geometry=shapes).reset_index(names="zone_id")


def _side_by_side(first: Result, second: Result) -> gpd.GeoDataFrame:
    """Build `Comparison.links`."""
    inputs = inputs_of(first).columns.intersection(inputs_of(second).columns)
    a, b = aligned(*(pd.DataFrame(result.links).assign(**inputs_of(result)[inputs]) for result in (first, second)))
    links = pd.concat([b, a[~a.index.isin(b.index)]]).sort_values(_KEY)
    links = links[second.links.columns.drop([*_VALUES, "status"])]
    a, b = a.reindex(links.index), b.reindex(links.index)
    for name in _VALUES:
        for side, values in (("a", a), ("b", b)):
            links[f"{name}_{side}"] = values[name] if name.endswith("time") else values[name].fillna(0.0)
    links["flow_difference"], links["percent"] = _change(links.flow_a, links.flow_b)
    flow_sum = links.flow_a + links.flow_b
    links["geh"] = np.sqrt(2 * (links.flow_b - links.flow_a) ** 2 / flow_sum.where(flow_sum > 0, 1.0))
    states = {
        "closed": b.status == "closed",
        "added": a.status.isna(),
        "removed": b.status.isna(),
        "opened": a.status == "closed",
        "split": a.split.eq(other=True) | b.split.eq(other=True),
    }
    links["status"] = np.select(list(states.values()), list(states), "both")
    before, after = (side[inputs].to_numpy(float) for side in (a, b))
    links["edited"] = (~np.isclose(before, after, rtol=1e-6, atol=0) & ~np.isnan(before) & ~np.isnan(after)).any(axis=1)
    return gpd.GeoDataFrame(links[[*links.columns.drop("geometry"), "geometry"]].reset_index(drop=True), crs=4326)


def _copy_notes(a: Result, b: Result) -> list[str]:
    notes = list(dict.fromkeys(a.notes + b.notes))
    saved_a, saved_b = saved_result(a), saved_result(b)
    same_run = (saved_a.procedure_id, saved_a.timestamp) == (saved_b.procedure_id, saved_b.timestamp)
    if same_run and saved_a.scenario != saved_b.scenario:
        notes.append("The two are copies of one run, so they show no effect of a scheme.")
    return notes


def _trip_notes(a: Result, b: Result) -> list[str]:
    """Note any change in the number of trips, as totals that fall with the trips are no saving."""
    notes = []
    sides = [record_of(result).classes.values() for result in (a, b)]
    before, after = (sum(user_class.assigned_trips or 0.0 for user_class in side) for side in sides)
    if before and after and not np.isclose(before, after, rtol=1e-6):
        notes.append(f"Trips on the network go from {amount(before)} to {amount(after)}.")
    before, after = (sum(user_class.unassigned_trips or 0.0 for user_class in side) for side in sides)
    if not np.isclose(before, after, rtol=1e-6):
        notes.append(f"Trips with no route, which no total counts, go from {amount(before)} to {amount(after)}.")
    return notes


def _perception_notes(a: Result, b: Result) -> list[str]:
    notes = []
    algorithm_a, algorithm_b = record_of(a).algorithm, record_of(b).algorithm
    if algorithm_a != algorithm_b:
        notes.append(f"The algorithms differ: {algorithm_a} and {algorithm_b}.")
    perceptions_a, perceptions_b = (
        {name: user_class.perception for name, user_class in record_of(result).classes.items() if user_class.perception}
        for result in (a, b)
    )
    for name in sorted(perceptions_a.keys() & perceptions_b.keys()):
        before, after = perceptions_a[name], perceptions_b[name]
        same_field = before["variance_field"] and before["variance_field"] == after["variance_field"]
        if not same_field and not np.isclose(before["variance"], after["variance"], rtol=1e-9, atol=0):
            notes.append(
                f"The perception variance of '{name}' differs: {before['variance']:.6g} and {after['variance']:.6g}."
            )
        differing = [
            key for key in ("variance_field", "own_share", "scale", "covariances") if before[key] != after[key]
        ]
        if differing:
            notes.append(f"The perception of '{name}' differs in {' and '.join(differing)}.")
    return notes


def _route_notes(a: Result, b: Result) -> list[str]:
    records = [record_of(result) for result in (a, b)]
    bases = [record_of(result).base_run or saved_result(result).procedure_id for result in (a, b)]
    pooled = records[0].shared_routes is not None and records[0].shared_routes == records[1].shared_routes
    if bases[0] == bases[1] or pooled:
        return []
    digests = [
        {name: user_class.route_digest for name, user_class in record.classes.items() if user_class.route_digest}
        for record in records
    ]
    drawn = [record.draws is not None for record in records]
    advice = "'aeq-cmm scenarios' avoids that where both have the same 'routes'."
    if all(drawn):
        return [f"The two drew their travellers apart, which adds noise. {advice}"]
    routes_known = all(digest or was_drawn for digest, was_drawn in zip(digests, drawn, strict=True))
    if routes_known and digests[0] != digests[1]:
        return [f"The two were solved on different routes, which adds noise. {advice}"]
    return []


def _noise_notes(a: Result, b: Result, benefit: float | None) -> list[str]:
    methods = {
        user_class.routes.get("method") for result in (a, b) for user_class in record_of(result).classes.values()
    }
    total = a.totals["vehicle_time"]
    note = (
        f"The benefit is under {_NOISE:.1%} of all vehicle-time. On sampled routes, one that small may be mostly "
        "noise, even in its sign. Check it with 'aeq-cmm scenarios ... --algorithm mnp-sue --method all'."
    )
    return [note] if SAMPLED in methods and _ROUNDING * total < abs(benefit or 0.0) < _NOISE * total else []
