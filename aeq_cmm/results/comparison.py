"""Two results, set against each other."""

import geopandas as gpd
import numpy as np
import pandas as pd

from aeq_cmm.common.geh import geh
from aeq_cmm.common.link_columns import PUBLIC_COLUMNS
from aeq_cmm.common.notes import Note, explanation, texts, warning
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import amount, counted
from aeq_cmm.config.abilities import abilities_of
from aeq_cmm.project.folders import ProjectLike
from aeq_cmm.results import caveats
from aeq_cmm.results.alignment import aligned
from aeq_cmm.results.benefit import (
    PARTS,
    WITHOUT_CHOICE,
    as_repeats,
    rule_of_a_half,
    sum_by,
    trips_and_times,
    with_sum_without_choice,
)
from aeq_cmm.results.companions import cross_checks, gain_deviations, gains_by_repeat, is_scheme_of, matched_result
from aeq_cmm.results.costs import ComparableCosts, NoBenefitError, comparable_costs
from aeq_cmm.results.differences import Difference, differences, differences_line, differences_table, differing
from aeq_cmm.results.headlines import PART_NAMES, headlines
from aeq_cmm.results.result import Result, inside, load_result

_KEY = ["link_id", "direction"]
_ROUNDING = 1e-8  # of all vehicle-time
_ZERO_IF_ABSENT = ["toll_revenue", "junction_time", "junction_hours"]


def compare(project: ProjectLike, a: str, b: str) -> "Comparison":
    """Compare two saved results, ours or stock. Differences are B minus A.

    Args:
        project: An open project, or its folder.
        a: The first result, as `[scenario:]name`. It is usually the base.
        b: The second result.

    Returns:
        A `Comparison`.

    Example:
        ```python
        aeq_cmm.run("town", algorithm="mnp-sue", name="probit", overwrite=True)
        print(aeq_cmm.compare("town", "base", "probit").summary())
        ```
    """
    return Comparison(load_result(project, a), load_result(project, b))


def compared_results(comparison: "Comparison") -> list[Result]:
    """Return the two results as they were compared, which may be with the flows of a matched base."""
    return comparison._sides  # noqa: SLF001 - this module's own


def gains_by_seed(comparison: "Comparison") -> pd.DataFrame | None:
    """Return the benefit, its parts and the revenue, by repeat and class, in units of time."""
    return comparison._gains  # noqa: SLF001 - this module's own


def parts_by_zone(comparison: "Comparison") -> pd.DataFrame:
    """Return the parts of each zone's benefit, by zone_id. It has no rows without a benefit."""
    return comparison._zone_parts  # noqa: SLF001 - this module's own


def stranded_trips(comparison: "Comparison") -> float:
    """Return the trips that have a route in the first result, and none in the second."""
    return comparison._stranded  # noqa: SLF001 - this module's own


def quoted_column(comparison: "Comparison") -> str:
    """Name the benefit that leads, in `zones` and in the gains. It is that without choice, if choice has any value."""
    has_choice = comparison.figures.index.isin([WITHOUT_CHOICE, f"{WITHOUT_CHOICE}_hours"]).any()
    return WITHOUT_CHOICE if has_choice else "benefit"


def differences_of(comparison: "Comparison") -> list[Difference]:
    """Return the values that `Comparison.differences` tabulates."""
    return comparison._differences  # noqa: SLF001 - this module's own


def notes_of(comparison: "Comparison") -> list[Note]:
    """Return the values that `Comparison.notes` words."""
    return comparison._notes  # noqa: SLF001 - this module's own


class Comparison:
    """The differences between two results. `compare` and `run_scenarios` make it.

    Attributes:
        a: The first result, which is the base, as it was saved. If the second is its scheme, all that follows uses
            that scheme's matched base in its place.
        b: The second result.
        links: By link and direction: flow, pce, time, voc and free_flow_time with the endings _a and _b, then
            flow_difference, percent and geh, a status of 'both', 'added', 'removed', 'split', 'closed' or 'opened',
            and edited, which marks a link that is open in both with different inputs.
        differences: What differs in the inputs: link_id, direction, field, and its values a and b.
        totals: A row for each of `Result.totals`, with the columns a, b, difference and percent.
        figures: The same for `Result.figures`. The rows of the benefit, its error and its parts have only a difference.
        time_unit: The one that either result names; None if they name none, or two.
        zones: By zone_id of origin: benefit, trips_a, trips_b, the mean trip times time_a and time_b, and
            time_difference, and benefit_without_choice, with the zone's polygon or else its point. None
            without a benefit.
        benefit: What travellers gain in B, in vehicles × units of time; None without skims. It includes the value of
            choice. The figure to quote leaves that out, and is benefit_without_choice in `figures`.
        benefit_error: Its standard error, over seeds or among the drawn travellers; None if that was not measured.
        parts: By class, the benefit and its parts: time, operating_cost, charges and choice. A part is NaN if the
            skims do not give it. None without a benefit.
        cross_checks: By algorithm, the benefit and the change in vehicle_time under it, whether it converged, and the
            benefit_without_choice.
        notes: Sentences on what else differs between the two, and on how far `benefit` can be trusted.

    Example:
        ```python
        comparison = aeq_cmm.compare("town", "base", "probit")
        print(comparison.links.nlargest(3, "flow_difference"))
        ```
    """

    def __init__(self, a: Result, b: Result) -> None:
        self.a = a
        self.b = b
        units = {a.time_unit, b.time_unit} - {None}
        self.time_unit: str | None = next(iter(units)) if len(units) == 1 else None
        sides, junction_notes = _counting_alike(matched_result(a, b), matched_result(b, a))
        self._sides = sides
        links, inputs_a, inputs_b = _side_by_side(*sides)
        self.links: gpd.GeoDataFrame = links
        self._differences = differences(a, b, links, inputs_a, inputs_b)
        self.differences: pd.DataFrame = differences_table(self._differences)
        self.totals: pd.DataFrame = _changes(sides, [side.totals for side in sides])
        self.figures: pd.DataFrame = _changes(
            sides, [inside(side).figures(side.time_unit or self.time_unit) for side in sides]
        )
        self.cross_checks: pd.DataFrame = cross_checks(a, b)

        self.benefit: float | None = None
        self.benefit_error: float | None = None
        self.parts: pd.DataFrame | None = None
        self.zones: gpd.GeoDataFrame | None = None
        self._gains: pd.DataFrame | None = None
        self._zone_parts = pd.DataFrame(columns=PARTS)
        self._stranded = 0.0
        route_notes = (
            caveats.route_notes(a, b) + caveats.matching_notes(a, sides[0]) + caveats.matching_notes(b, sides[1])
        )
        check_notes = caveats.cross_check_notes(b if is_scheme_of(b, a) else a, self.cross_checks, *self._shown_unit())
        perception_notes = caveats.perception_notes(a, b)
        try:
            benefit_notes = self._find_benefit(comparable_costs(a, b, same_perception=not perception_notes))
        except NoBenefitError as reason:
            benefit_notes = [warning("no_benefit", f"There is no user benefit, because {reason}")]
        self._notes = [
            *self._convergence_notes(),
            *caveats.copy_notes(a, b),
            *(caveats.stale_notes(a, b) if self.differences.link_id.notna().any() else []),
            *caveats.trip_notes(a, b),
            *junction_notes,
            *caveats.value_notes(a, b),
            *caveats.junction_notes(a, b, self.links),
            *caveats.priority_notes(a, b),
            *perception_notes,
            *route_notes,
            *benefit_notes,
            *check_notes,
            *self._money_notes(),
        ]
        self.notes: list[str] = texts(self._notes)

    @property
    def name(self) -> str:
        """A name such as 'wider:base against base'."""
        return f"{self.b.name} against {self.a.name}"

    @property
    def converged(self) -> bool:
        """Whether both runs met their targets."""
        return not self._convergence_notes()

    def summary(self) -> str:
        """Return the totals and the notes as readable text."""
        lines = [self.name, *map(str, headlines(self.figures))]
        if self.parts is not None and len(self.parts) > 1:
            lines += [
                f"Benefit of {name}{_parts_text(row, *self._shown_unit())}" for name, row in self.parts.iterrows()
            ]
        largest = self.links.loc[self.links.flow_difference.abs().idxmax()]
        notable = int((self.links.geh > 5).sum())
        lines.append(
            f"Largest change: {amount(largest.flow_difference, signed=True)} vehicles on link {largest.link_id} "
            f"{'AB' if largest.direction > 0 else 'BA'}; {counted(notable, 'link direction')} with GEH above 5"
        )
        return "\n  ".join([*lines, differences_line(self._differences), *self.notes])

    def _convergence_notes(self) -> list[Note]:
        names = {side: result.name for side, result in (("a", self.a), ("b", self.b)) if not result.converged}
        for base, scheme in ((self.a, self.b), (self.b, self.a)):
            matched = inside(scheme).record.matched_base
            if is_scheme_of(scheme, base) and base.converged and matched and not matched.converged:
                names["matched base"] = f"The matched base of {scheme.name}"
        return [warning("unconverged", f"{name} did not converge.", about=side) for side, name in names.items()]

    def _shown_unit(self) -> tuple[float, str]:
        """Return the factor that turns the model's unit into the one that is shown, and the word to follow a figure."""
        return (HOURS[self.time_unit], " hours") if self.time_unit else (1.0, "")

    def _find_benefit(self, costs: ComparableCosts) -> list[Note]:
        """Set the benefit and all that goes with it, and return the notes on it."""
        gains = rule_of_a_half(costs.before, costs.after)
        by_repeat = gains_by_repeat(self.a, self.b)
        deviations = gain_deviations(self.a, self.b) if by_repeat is None else None
        if by_repeat is None:
            by_repeat = pd.concat({0: gains.table}, names=["repeat"])
        by_zone = with_sum_without_choice(by_repeat).groupby(["class", "zone_id"], sort=False).mean()
        self._zone_parts = sum_by(by_zone[PARTS], "zone_id")
        self._stranded = gains.stranded
        self._gains = sum_by(by_repeat, "repeat", "class")
        if deviations is not None:
            self._gains = as_repeats(self._gains.loc[0], deviations)
        totals = sum_by(with_sum_without_choice(self._gains), "repeat")
        if len(totals) > 1:
            self.benefit_error = float(totals.benefit.sem())
        self.parts = self._gains[["benefit", *PARTS]].groupby("class", sort=False).mean()
        zones = sum_by(by_zone[[WITHOUT_CHOICE]], "zone_id")
        zones = (
            by_zone.benefit.groupby("zone_id")
            .sum()
            .to_frame()
            .join([trips_and_times(costs.before, costs.after), zones])
        )
        self.zones = _with_shapes(zones.fillna({"trips_a": 0.0, "trips_b": 0.0}), self.a, self.b)
        self.benefit = float(zones.benefit.sum())
        self._add_benefit_figures(self.parts, totals)

        notes = caveats.method_notes(self.a, self.b, costs, gains.trips_left_out)
        notes += caveats.stranded_notes(gains.stranded)
        if costs.is_rough:
            rough = "A stock run's blended times can make that far off. Save its final skims too."
            notes.append(warning("blended_times", rough))
        quoted = totals[quoted_column(self)]
        if any(abilities_of(inside(result).record.algorithm).stochastic for result in (self.a, self.b)):
            notes += self._error_notes(quoted, by_travellers=deviations is not None)
        if abs(quoted.mean()) > self._rounding:
            notes += caveats.overload_notes(self.links, quoted.mean()) + caveats.large_change_notes(gains.large_share)
        return notes

    @property
    def _rounding(self) -> float:
        """The size below which a benefit is only rounding."""
        return _ROUNDING * self.a.totals["vehicle_time"]

    def _error_notes(self, by_repeat: pd.Series, *, by_travellers: bool) -> list[Note]:
        """Say how far the figure to quote would move with other seeds, or with other travellers."""
        scale, unit = self._shown_unit()
        benefit, error = scale * by_repeat.mean(), scale * by_repeat.sem()
        if not by_travellers:
            return [caveats.error_note(benefit, error if len(by_repeat) > 1 else None, len(by_repeat), unit)]
        if not error > scale * self._rounding:
            return []
        width = caveats.interval_width(error, len(by_repeat))
        return [caveats.sampling_note(benefit, width, unit), *caveats.precision_notes(self.a, self.b, benefit, width)]

    def _add_benefit_figures(self, parts: pd.DataFrame, by_repeat: pd.DataFrame) -> None:
        """Add to `figures` the benefit, the parts that are known and not zero, their errors, and its money value."""
        by_class = with_sum_without_choice(parts)
        totals, errors = by_class.sum(skipna=False), by_repeat.sem()
        shown = {"benefit": "benefit"}  # each figure's name, by its column
        if totals[PARTS].notna().all():
            shown |= {part: f"benefit_{part}" for part in PARTS if abs(totals[part]) > self._rounding}
        if "choice" in shown:
            shown[WITHOUT_CHOICE] = WITHOUT_CHOICE
        scale, ending = self._shown_unit()[0], "_hours" if self.time_unit else ""
        for column, name in shown.items():
            self.figures.loc[name + ending, "difference"] = scale * totals[column]
            if np.isfinite(errors[column]):
                self.figures.loc[f"{name}_error{ending}", "difference"] = scale * errors[column]
        vot = inside(self.b).values_of_time
        if vot and vot == inside(self.a).values_of_time and 1 not in vot.values():  # which is no value, but the default
            for column in shown.keys() & {"benefit", WITHOUT_CHOICE}:
                self.figures.loc[f"{column}_money", "difference"] = by_class[column] @ pd.Series(vot)

    def _money_notes(self) -> list[Note]:
        notes = []
        if "benefit_money" in self.figures.index:
            rates = ", ".join(f"{value:g} for {name}" for name, value in inside(self.b).values_of_time.items())
            unit = (self.time_unit or "")[:-1] or "unit of time"
            notes.append(explanation("money", f"In money, one {unit} is worth {rates}."))
        if "toll_revenue" in self.figures.index:
            results = self.a, self.b
            fields = {
                field
                for result in results
                for name in inside(result).record.classes
                for field in inside(result).charged_fields(name)
            }
            named = " and ".join(f"'{field}'" for field in sorted(fields))
            note = f"Toll revenue is not part of the benefit. It is what is paid as {named}."
            notes.append(explanation("revenue", note))
        return notes


def _parts_text(parts: pd.Series, scale: float, unit: str) -> str:
    """Word one class's benefit and its parts, to follow the class's name."""
    parts = with_sum_without_choice(parts.to_frame().T).iloc[0]
    figures = {name: amount(round(value * scale, 6), signed=True) for name, value in parts.dropna().items()}
    if WITHOUT_CHOICE not in figures:
        return f": {figures['benefit']}{unit}"
    listed = ", ".join(f"{PART_NAMES[part]} {figures[part]}" for part in PARTS[:-1] if part in figures)
    return f": {figures[WITHOUT_CHOICE]}{unit} ({listed}), and a value of choice of {figures['choice']}"


def _counting_alike(a: Result, b: Result) -> tuple[list[Result], list[Note]]:
    """Return two results whose totals both count the time at junctions or both leave it out, and a note if they do."""
    unknown = [result.name for result in (a, b) if inside(result).junction_time is None]
    if not unknown:
        return [a, b], []
    note = f"The totals leave out the time at junctions, which was not saved with {unknown[0]}. Run it again."
    return [Result(inside(result).with_flows(inside(result).table, None)) for result in (a, b)], [
        warning("junction_time", note)
    ]


def _change(before: pd.Series, after: pd.Series) -> tuple[pd.Series, pd.Series]:
    return after - before, 100 * (after - before) / before.where(before > 0)


def _changes(sides: list[Result], figures: list[dict[str, float]]) -> pd.DataFrame:
    """Tabulate the figures that both results have. A revenue or a time at junctions that one lacks is 0.

    So is the count of junctions over capacity, in a result where none has a capacity.
    """
    table = pd.DataFrame(dict(zip("ab", figures, strict=True)))
    for column, side in zip("ab", sides, strict=True):
        if "overloaded_junctions" in table.index and inside(side).record.period_hours is None:
            table.loc["overloaded_junctions", column] = 0.0
    table = table.fillna(table.loc[table.index.isin(_ZERO_IF_ABSENT)].fillna(0.0)).dropna()
    table["difference"], table["percent"] = _change(table.a, table.b)
    return table


def _with_shapes(zones: pd.DataFrame, a: Result, b: Result) -> gpd.GeoDataFrame:
    shapes = inside(b).saved.zones().combine_first(inside(a).saved.zones()).reindex(zones.index)
    shapes = gpd.GeoSeries(shapes.where(shapes.notna(), None), crs=4326)
    return gpd.GeoDataFrame(zones, geometry=shapes).reset_index(names="zone_id")


def _side_by_side(first: Result, second: Result) -> tuple[gpd.GeoDataFrame, pd.DataFrame, pd.DataFrame]:
    """Build `Comparison.links`, and return it with the inputs that each result has for its rows."""
    inputs = inside(first).inputs.columns.intersection(inside(second).inputs.columns)
    a, b = aligned(*(pd.DataFrame(result.links).assign(**inside(result).inputs[inputs]) for result in (first, second)))
    links = pd.concat([b, a[~a.index.isin(b.index)]]).sort_values(_KEY)
    links = links[second.links.columns.drop([*(column.name for column in PUBLIC_COLUMNS), "status"])]
    a, b = a.reindex(links.index), b.reindex(links.index)
    for column in PUBLIC_COLUMNS:
        for side, values in (("a", a[column.name]), ("b", b[column.name])):
            links[f"{column.name}_{side}"] = values.fillna(0.0) if column.is_traffic else values
    links["flow_difference"], links["percent"] = _change(links.flow_a, links.flow_b)
    links["geh"] = geh(links.flow_a, links.flow_b)
    states = {
        "closed": b.status == "closed",
        "added": a.status.isna(),
        "removed": b.status.isna(),
        "opened": a.status == "closed",
        "split": a.split.eq(other=True) | b.split.eq(other=True),
    }
    links["status"] = np.select(list(states.values()), list(states), "both")
    links["edited"] = differing(a[inputs], b[inputs]).any(axis=1)
    links = gpd.GeoDataFrame(links[[*links.columns.drop("geometry"), "geometry"]].reset_index(drop=True), crs=4326)
    return links, a[inputs].reset_index(drop=True), b[inputs].reset_index(drop=True)
