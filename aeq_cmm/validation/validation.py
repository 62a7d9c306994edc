"""A saved result, set against traffic counts and journey times."""

from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.geh import geh
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.project.folders import ProjectLike
from aeq_cmm.results.junctions import Junctions
from aeq_cmm.results.result import Result, inside, load_result
from aeq_cmm.validation.counts import Counts, fit_statistics, match_counts, no_counts
from aeq_cmm.validation.criteria import PERIODS, count_passes, guidance, screenline_passes, volume_groups
from aeq_cmm.validation.journey_times import JourneyTimes, compare_journey_times, no_journey_times
from aeq_cmm.validation.vehicles import Vehicles

_SHORTEST_DAY = 10  # hours
ALL_VEHICLES = "all vehicles"
_TURN_REACH = 0.0005  # degrees, or about 50 m, that a turn's line runs along each link


def validate_result(
    project: ProjectLike,
    result_name: str,
    counts: pd.DataFrame | PathLike | None,
    period: str | None,
    journey_times: pd.DataFrame | PathLike | None,
) -> "Validation":
    """Do the work of `validate`."""
    if period is not None and period not in PERIODS:
        raise InputError(f"period must be 'hour' or 'day', not {period!r}. For any other period, leave it out.")
    if counts is None and journey_times is None:
        raise InputError("There is nothing to validate against. Give counts, journey times or both.")
    result = load_result(project, result_name)
    junctions = Junctions(result)
    matched = no_counts(result.links)
    if counts is not None:
        scenario, classes = inside(result).saved.scenario, list(inside(result).class_flows())
        matched = match_counts(counts, project, scenario, result.links, classes, why_no_turns=junctions.why_no_flows)
    survey = (
        no_journey_times() if journey_times is None else compare_journey_times(journey_times, inside(result), junctions)
    )
    return Validation(result, matched, survey, junctions, period)


class Validation:
    """The fit of a result to counts and journey times. `validate` makes it. Errors are modelled minus observed.

    A table has no rows if nothing of its kind was given.

    Attributes:
        result: The `Result` that was checked.
        period: 'hour', 'day' or None.
        links: One row a count on a link: its row in the table, link_id, direction (0 for both ways), a_node, b_node,
            name, link_type, class, screenline, count, modelled, error, percent and geh. With a period, `passed` marks
            it, and likewise each turn and screenline.
        totals: Of those counts: counts, the sums counted and modelled, error_percent, rmse_percent, slope (through
            the origin), r_squared, and geh_under_5 as a share.
        groups: The same figures for each volume group.
        link_types: For each link type.
        classes: For each class.
        screenlines: For each screenline.
        turns: One row a turning count: its row, from_node, via_node, to_node, from_link and to_link (negative for BA),
            whether the model has `banned` it, and then as for `links` from class on.
        journey_times: One row a route, in minutes: route, class, km, observed, modelled, the part of that which is
            at_junctions, error, percent, and whether it is `within` the guidance.
        timing_points: One row for each node of each route: route, node_id, and from the start the km and the minutes
            observed and modelled. The last includes the minutes at_junction there. The `link` that leads to the node
            is negative for BA.
        guidance: The usual criteria: source, criterion, value, target, and passed, which is empty for another period's.
        not_checked: What the criteria ask for and the data gave no way to check.
        left_out: The counts that could not be used, each with its reason.
        routes_left_out: Likewise the routes.
        notes: Sentences on what may make the figures mislead.
        files: The paths that were written to `output`.

    Example:
        ```python
        validation = aeq_cmm.validate("town", "base", "counts.csv", period="day")
        print(validation.totals["rmse_percent"])
        print(validation.links.query("not passed"))
        ```
    """

    def __init__(
        self, result: Result, counts: Counts, survey: JourneyTimes, junctions: Junctions, period: str | None
    ) -> None:
        self.result = result
        self.period = period
        self.files: list[Path] = []
        self.left_out = counts.left_out
        self.name = f"{result.name} against {'counts' if len(counts.table) else 'journey times'}"
        table = counts.table.reset_index().assign(modelled=_modelled(result, counts, junctions))
        self.links: gpd.GeoDataFrame = _link_table(result, counts, table[~table.is_turn])
        self.turns: gpd.GeoDataFrame = _turn_table(result, counts, table[table.is_turn], junctions)
        self.journey_times, self.timing_points, self.routes_left_out = survey
        links = self.links
        self.totals: dict[str, float] = fit_statistics(links.modelled, links["count"])
        self.groups = self._statistics_by(links, volume_groups(links["count"], period).rename("volume"))
        self.link_types = self._statistics_by(links, links.link_type.fillna(""))
        self.classes = self._statistics_by(links, links["class"].replace("", ALL_VEHICLES))
        self.screenlines = self._statistics_by(table, screenline_names(table))
        if period:
            for own in (self.links, self.turns):
                own.insert(len(own.columns) - 1, "passed", count_passes(own["count"], own.modelled, period))
            self.screenlines["passed"] = screenline_passes(self.screenlines.counted, self.screenlines.modelled, period)
        self.guidance, self.not_checked = guidance(
            table, self.journey_times, Vehicles(inside(result)), period, some_left_out=len(self.left_out) > 0
        )
        self.notes: list[str] = self._notes() + self._turn_notes() + self._route_notes(junctions)

    def summary(self) -> str:
        """Return the main figures as readable text."""
        first, *others = self._headlines()
        lines = [f"{self.result.name} against {first}", *(f"Against {headline}" for headline in others)]
        marks = self.guidance.dropna(subset="passed")
        if self.period is None:
            lines.append("No pass marks: they need the counted period, 'hour' or 'day'.")
        else:
            lines.append(f"Guidance ({PERIODS[self.period]}): meets {marks.passed.sum()} of {len(marks)}")
            lines += [
                f"Fails: {row.criterion}: {row.value:.1f}%, against {row.target}"
                for row in marks[~marks.passed].itertuples()
            ]
        if self.not_checked:
            lines.append(f"Not checked: {'; '.join(self.not_checked)}.")
        return "\n  ".join([*lines, *self.notes])

    def _headlines(self) -> Iterator[str]:
        for table, noun in ((self.links, "count"), (self.turns, "turning count")):
            if len(table):
                totals = fit_statistics(table.modelled, table["count"])
                yield (
                    f"{counted(len(table), noun)}: "
                    f"%RMSE {figure(totals['rmse_percent'], '.1f')}, slope {figure(totals['slope'], '.3f')}, "
                    f"R² {figure(totals['r_squared'], '.3f')}, GEH under 5 at {totals['geh_under_5']:.0%}, "
                    f"total flow {figure(totals['error_percent'], '+.1f', '%')}"
                )
        routes = self.journey_times
        if len(routes):
            yield (
                f"{counted(len(routes), 'journey time')}: {routes.within.sum()} within 15% or a minute, "
                f"total time {routes.error.sum() / routes.observed.sum():+.1%}"
            )

    def _statistics_by(self, counts: pd.DataFrame, key: pd.Series) -> pd.DataFrame:
        parts = counts.groupby(key, observed=True)
        rows = {name: fit_statistics(part.modelled, part["count"]) for name, part in parts}
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=key.name), list(self.totals), float)
        return table.astype({"counts": int})

    def _notes(self) -> list[str]:
        notes = [] if self.result.converged else ["This run did not converge."]
        notes += self.result.notes
        if len(self.left_out):
            notes.append(f"Left out: {counted(len(self.left_out), 'count')} that could not be used.")
        no_flow = self.links.link_id[(self.links.modelled == 0) & (self.links["count"] > 0)]
        if len(no_flow):
            link_ids = first_few(no_flow, len(no_flow))
            notes.append(f"The model has no flow at {counted(len(no_flow), 'count')} (link_id {link_ids}).")
        hours = inside(self.result).record.period_hours
        if hours and self.period and (hours != 1 if self.period == "hour" else hours < _SHORTEST_DAY):
            notes.append(f"The pass marks are for one {self.period}, but the model's 'period_hours' is {hours:g}.")
        error = self.totals["error_percent"]
        if np.isfinite(error) and not -40 < error < 70:
            notes.append(
                f"The model has {1 + error / 100:.2g} times the counted traffic. Check that the demand and the counts "
                "are for one period, and whether the counts are one-way or two-way."
            )
        return notes

    def _turn_notes(self) -> list[str]:
        counted_turns = self.turns[self.turns["count"] > 0]
        unused = counted_turns[~counted_turns.banned & (counted_turns.modelled == 0)]
        notes = []
        for verb, turns in (("bans", counted_turns[counted_turns.banned]), ("has no flow on", unused)):
            names = dict.fromkeys(f"{turn.from_node} > {turn.via_node} > {turn.to_node}" for turn in turns.itertuples())
            if names:
                notes.append(
                    f"The model {verb} {counted(len(names), 'counted turn')} ({first_few(names, len(names))})."
                )
        return notes

    def _route_notes(self, junctions: Junctions) -> list[str]:
        notes = []
        if len(self.routes_left_out):
            notes.append(f"Left out: {counted(len(self.routes_left_out), 'route')} that could not be used.")
        if len(self.journey_times) and (caveat := junctions.caveat()):
            notes.append(caveat)
        return notes


def screenline_names(counts: pd.DataFrame) -> pd.Series:
    """Return the screenline of each count, with its class if it has one. It is NaN for a count on none."""
    names = counts.screenline.where(counts["class"] == "", counts.screenline + " (" + counts["class"] + ")")
    return names.where(counts.screenline != "").rename("screenline")


def figure(value: float, form: str, unit: str = "") -> str:
    """Format a statistic, or return 'n/a' if the counts leave it undefined."""
    return f"{value:{form}}{unit}" if np.isfinite(value) else "n/a"


def _modelled(result: Result, counts: Counts, junctions: Junctions) -> Floats:
    """Return the vehicles of its class at each count."""
    link_flows = inside(result).class_flows().assign(**{"": result.links.flow})
    modelled = np.zeros(len(counts.table))
    for class_name in counts.table["class"].unique():
        is_of_class = (counts.table["class"] == class_name).to_numpy(bool)
        modelled += is_of_class * (counts.links @ link_flows[class_name].to_numpy())
        movements = counts.turns[is_of_class[counts.turns.count_index]]
        if len(movements):
            modelled += np.bincount(movements.count_index, junctions.flows(class_name, movements), len(modelled))
    return modelled


def _link_table(result: Result, counts: Counts, table: pd.DataFrame) -> gpd.GeoDataFrame:
    """Build `Validation.links`. Each count is drawn on the first of its link directions."""
    roads = result.links.iloc[counts.links.indices[counts.links.indptr[table.index]]].set_axis(table.index)
    parts = [table[["row", "link_id", "direction"]], roads[["a_node", "b_node", "name", "link_type"]], _errors(table)]
    return gpd.GeoDataFrame(pd.concat(parts, axis=1), geometry=roads.geometry, crs=4326).reset_index(drop=True)


def _turn_table(result: Result, counts: Counts, table: pd.DataFrame, junctions: Junctions) -> gpd.GeoDataFrame:
    """Build `Validation.turns`. Each count is drawn on the first of its movements."""
    is_banned = np.ones(len(counts.table), bool)
    for count_index, from_link, to_link in counts.turns.itertuples(index=False):
        is_banned[count_index] &= junctions.is_banned(table["class"][count_index], (from_link, to_link))
    first = counts.turns.groupby("count_index").first().set_axis(table.index)
    links = result.links.set_index(result.links.link_id * result.links.direction)
    before, after = (links.loc[first[end]].set_axis(table.index) for end in ("from_link", "to_link"))
    nodes = pd.DataFrame(
        {"row": table.row, "from_node": before.a_node, "via_node": before.b_node, "to_node": after.b_node}
    )
    turns = pd.concat([nodes, first.assign(banned=is_banned[table.index]), _errors(table)], axis=1)
    lines = [_turn_line(*legs) for legs in zip(before.geometry, after.geometry, strict=True)]
    return gpd.GeoDataFrame(turns, geometry=lines, crs=4326).reset_index(drop=True)


def _turn_line(before: shapely.LineString, after: shapely.LineString) -> shapely.LineString:
    start = before.interpolate(-min(_TURN_REACH, before.length / 3))
    end = after.interpolate(min(_TURN_REACH, after.length / 3))
    return shapely.LineString([start, shapely.get_point(after, 0), end])


def _errors(table: pd.DataFrame) -> pd.DataFrame:
    error = table.modelled - table["count"]
    return table[["class", "screenline", "count", "modelled"]].assign(
        error=error,
        percent=100 * error / table["count"].where(table["count"] > 0),
        geh=geh(table.modelled, table["count"]),
    )
