"""A saved result, set against traffic counts."""

import geopandas as gpd
import numpy as np
import pandas as pd

from aeq_cmm.common.files import PathLike
from aeq_cmm.data.project.folders import ProjectLike
from aeq_cmm.errors import InputError, counted, first_few
from aeq_cmm.studies.analysis.counts import Counts, fit_statistics, geh, match_counts
from aeq_cmm.studies.analysis.guidance import PERIODS, guidance, volume_groups
from aeq_cmm.studies.analysis.result import Result, class_flows, load_result, saved_result

ALL_VEHICLES = "all vehicles"


def validate(
    project: ProjectLike, result_name: str, counts: pd.DataFrame | PathLike, *, period: str | None = None
) -> "Validation":
    """Set the result `[scenario:]name`, ours or stock, against counts of vehicles.

    Args:
        project: A folder, or an open project.
        result_name: Its demand must be for the period that was counted.
        counts: A DataFrame, a CSV or Excel file, or the name of a link field.
        period: 'hour' or 'day', which says whose criteria get pass marks. Without it none do.
    """
    if period is not None and period not in PERIODS:
        raise InputError(f"period must be 'hour' or 'day', not {period!r}. For any other period, leave it out.")
    result = load_result(project, result_name)
    flows = class_flows(result)
    matched = match_counts(counts, project, saved_result(result).scenario, result.links, list(flows))
    by_class = {name: matched.links @ flow.to_numpy() for name, flow in flows.items()}
    by_class[""] = matched.links @ result.links.flow.to_numpy()  # for the counts of all vehicles
    modelled = [by_class[name][count_index] for count_index, name in enumerate(matched.table["class"])]
    return Validation(result, matched, modelled, period)


class Validation:
    """The fit of a result to counts. `validate` makes it. Errors are modelled minus counted.

    Attributes:
        result: The `Result` that was checked.
        period: 'hour', 'day' or None.
        links: One row a count: its row in the table, link_id, direction (0 for both ways), a_node, b_node, name,
            link_type, class, screenline, count, modelled, error, percent and geh.
        totals: counts, the sums counted and modelled, error_percent, rmse_percent, slope (through the origin),
            r_squared, and geh_under_5 as a share.
        groups, link_types, classes, screenlines: The same figures for each volume group, and so on.
        guidance: The usual criteria: source, criterion, value, target, and passed, which is empty for another period's.
        left_out: The counts that could not be used, each with its reason.
        notes: Sentences on what may make the figures mislead.
    """

    def __init__(self, result: Result, counts: Counts, modelled: list[float], period: str | None) -> None:
        self.result = result
        self.period = period
        self.left_out = counts.left_out
        self.name = f"{result.name} against counts"
        self.links: gpd.GeoDataFrame = _count_table(result, counts, modelled)
        links = self.links
        self.totals: dict[str, float] = fit_statistics(links.modelled, links["count"])
        self.groups = self._statistics_by(volume_groups(links["count"], period).rename("volume"))
        self.link_types = self._statistics_by(links.link_type.fillna(""))
        self.classes = self._statistics_by(links["class"].replace("", ALL_VEHICLES))
        lines = links.screenline.where(links["class"] == "", links.screenline + " (" + links["class"] + ")")
        self.screenlines = self._statistics_by(lines.where(links.screenline != "").rename("screenline"))
        self.guidance = guidance(links, self.screenlines, period)
        self.notes: list[str] = self._notes()

    def summary(self) -> str:
        """Return the main figures as readable text."""
        totals = self.totals
        marks = self.guidance.dropna(subset="passed")
        headline = (
            f"{self.result.name} against {counted(len(self.links), 'count')}: "
            f"%RMSE {figure(totals['rmse_percent'], '.1f')}, slope {figure(totals['slope'], '.3f')}, "
            f"R² {figure(totals['r_squared'], '.3f')}, GEH under 5 at {totals['geh_under_5']:.0%}, "
            f"total flow {figure(totals['error_percent'], '+.1f', '%')}"
        )
        lines = [headline]
        if self.period is None:
            lines.append("No pass marks: they need the counted period, 'hour' or 'day'.")
        else:
            lines.append(f"Guidance ({PERIODS[self.period]}): meets {marks.passed.sum()} of {len(marks)}")
            lines += [
                f"Fails: {row.criterion}: {row.value:.1f}%, against {row.target}"
                for row in marks[~marks.passed].itertuples()
            ]
        return "\n  ".join([*lines, *self.notes])

    def _statistics_by(self, key: pd.Series) -> pd.DataFrame:
        parts = self.links.groupby(key, observed=True)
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
        error = self.totals["error_percent"]
        if np.isfinite(error) and not -40 < error < 70:
            notes.append(
                f"The model has {1 + error / 100:.2g} times the counted traffic. Check that the demand and the counts "
                "are for one period, and whether the counts are one-way or two-way."
            )
        return notes


def figure(value: float, form: str, unit: str = "") -> str:
    """Format a statistic, or return 'n/a' if the counts leave it undefined."""
    return f"{value:{form}}{unit}" if np.isfinite(value) else "n/a"


def _count_table(result: Result, counts: Counts, modelled: list[float]) -> gpd.GeoDataFrame:
    """Build `Validation.links`. Each count is drawn on the first of its link directions."""
    roads = result.links.iloc[counts.links.indices[counts.links.indptr[:-1]]].reset_index(drop=True)
    table = counts.table.reset_index().assign(modelled=np.array(modelled, float))
    error = table.modelled - table["count"]
    parts = [
        table[["row", "link_id", "direction"]],
        roads[["a_node", "b_node", "name", "link_type"]],
        table[["class", "screenline", "count", "modelled"]],
    ]
    links = pd.concat(parts, axis=1).assign(
        error=error,
        percent=100 * error / table["count"].where(table["count"] > 0),
        geh=geh(table.modelled, table["count"]),
    )
    return gpd.GeoDataFrame(links, geometry=roads.geometry, crs=4326)
