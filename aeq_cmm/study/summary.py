"""The words and tables in which the summary and the page give the findings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.notes import marked, texts
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import amount
from aeq_cmm.results.headlines import PART_NAMES, Headline, Measure
from aeq_cmm.study.appraisal import mean_and_error
from aeq_cmm.study.cases import Case
from aeq_cmm.study.findings import Findings
from aeq_cmm.study.valuation import MONEY

PART_LABELS = {
    **{f"benefit_{part}": words.capitalize() for part, words in PART_NAMES.items()},
    "benefit": "User benefit",
    "revenue": "Revenue",
}
_ROUNDING = 1e-7  # of a case's vehicle-time. A figure that is smaller in every case is shown as 0.


class Cell(NamedTuple):
    """A figure as text, with the half-width of its interval."""

    figure: str
    margin: str = ""

    def __str__(self) -> str:
        return f"{self.figure} ± {self.margin}" if self.margin else self.figure


def ranking_label(findings: Findings) -> str:
    """Word what the schemes are ranked by, with its unit."""
    first_year = findings.years.year.iloc[0]
    labels = {
        "net_present_value": "Net present value" if findings.unit == MONEY else "Present value of benefit and revenue",
        "annual_total": "Benefit and revenue " + ("a year" if pd.isna(first_year) else f"in {first_year}"),
        "period_total": "Benefit and revenue"
        + (" in the mean case" if findings.has_several_cases else " in the period"),
    }
    return f"{labels[findings.ranked_by]}, {findings.unit}"


def ranking_table(findings: Findings) -> dict[str, dict[str, Cell]]:
    """Return each scheme's main figures by their labels, the best scheme first. Unknown figures are left out."""
    first_year = findings.years.year.iloc[0]
    labels = {
        findings.ranked_by: ranking_label(findings),
        "value_without_choice": "That value without choice",
        "benefit_cost_ratio": "Benefit-cost ratio",
        "ratio_without_choice": "That ratio without choice",
        "present_cost": "Present cost, money",
        "annual_benefit": f"User benefit {'a year' if pd.isna(first_year) else f'in {first_year}'}, {findings.unit}",
        "emissions_tonnes": "Emissions over all years, tonnes",
    }
    labels = {column: label for column, label in labels.items() if findings.schemes[column].notna().any()}
    return {
        row.scheme: {label: _cell(findings, row, column) for column, label in labels.items()}
        for _, row in findings.schemes.iterrows()
    }


def parts_table(findings: Findings, scheme: str) -> dict[str, dict[str, Cell]]:
    """Return a scheme's parts for one run of each period, for each whole year, and as present values."""
    study = findings.study
    figures: dict[str, Mapping[str, float]] = {}
    for year in study.years:
        worth = {period: findings.outcomes[Case(scheme, period, year)].worth for period in study.periods}
        for period, table in worth.items():
            when = Case(scheme, period, year).when
            figures[f"One period: {when}" if when else "One period"] = mean_and_error(table)
        if weights := {name: period.weight for name, period in study.periods.items() if period.weight}:
            whole_year = sum(weight * worth[name] for name, weight in weights.items())
            figures["A whole year" if year is None else f"All of {year}"] = mean_and_error(whole_year)
    [(_, row)] = findings.schemes[findings.schemes.scheme == scheme].iterrows()
    if np.isfinite(row.present_benefit):
        figures["Present value"] = row.filter(like="present_").rename(lambda name: name.removeprefix("present_"))
    cases = findings.cases[findings.cases.scheme == scheme]
    is_zero = {column: (cases[column].abs() < _ROUNDING * cases.vehicle_time).all() for column in PART_LABELS}
    return {
        when: {label: Cell("0") if is_zero[key] else _cell(findings, values, key) for key, label in PART_LABELS.items()}
        for when, values in figures.items()
    }


def checks_table(findings: Findings, scheme: str) -> dict[str, dict[str, Cell]]:
    """Return a scheme's benefit in each case under its own model and under the others, and the time saved."""
    table = {}
    for case, outcome in findings.outcomes.items():
        checks = outcome.cross_checks.dropna()
        if case.scheme == scheme and len(checks):
            scale = HOURS.get(outcome.time_unit or "", 1.0)
            row = {outcome.algorithm: Cell(_signed(scale * outcome.benefit))}
            for algorithm, check in checks.iterrows():
                row[str(algorithm)] = Cell(_signed(scale * check.benefit) + ("" if check.converged else " (rough)"))
            for algorithm, time_lost in {outcome.algorithm: outcome.time_lost, **checks.vehicle_time}.items():
                row[f"time saved under {algorithm}"] = Cell(_signed(-scale * time_lost))
            table[case.when or "The period"] = row
    return table


def totals_table(findings: Findings, cases: Sequence[Case]) -> dict[Measure, list[Headline | None]]:
    """Return the change in each total, by its measure, for each of some cases. It is None where a case lacks it."""
    columns = [{line.measure: line for line in findings.outcomes[case].totals} for case in cases]
    return {measure: [column.get(measure) for column in columns] for measure in _merged_measures(columns)}


def outline(sections: Mapping[str, Sequence[str]]) -> str:
    """Put each heading over its lines, which are indented."""
    return "\n".join("\n  ".join([heading, *lines]) for heading, lines in sections.items())


def summary(findings: Findings) -> str:
    """Word the ranking, each scheme's warnings and the assumptions. A lone period with no weight has its totals too."""
    account = findings.account
    sections = {}
    for rank, (scheme, cells) in enumerate(ranking_table(findings).items(), 1):
        lines = [f"{label}: {cell}" for label, cell in cells.items() if cell.figure != "–"]
        for when, checks in checks_table(findings, scheme).items():
            listed = ", ".join(f"{algorithm} {cell}" for algorithm, cell in checks.items())
            lines.append(f"{when}, benefit in {time_words(findings, scheme)}: {listed}")
        if findings.ranked_by == "period_total" and not findings.has_several_cases:
            [outcome] = (outcome for case, outcome in findings.outcomes.items() if case.scheme == scheme)
            lines += [*map(str, outcome.totals), *texts(account.scheme_changes[scheme])]
        lines += texts(account.remarks.get(scheme, []))
        sections[f"{rank}. {scheme}"] = [*lines, *marked(findings.own_notes[scheme])]
    if findings.shared_notes:
        sections["Several schemes"] = marked(findings.shared_notes)
    for year, notes in account.year_changes.items():
        if warnings := [note for note in notes if note.is_warning]:
            sections[f"Year {year}"] = marked(warnings)
    intervals = ["Each ± is the half-width of a 95% interval."] if findings.repeats > 1 else []
    return outline(sections | {"Assumptions": account.assumptions + intervals})


def time_unit_of(findings: Findings, scheme: str) -> str | None:
    """Return the model's unit of time in a scheme's cases, if it has one."""
    return next(outcome.time_unit for case, outcome in findings.outcomes.items() if case.scheme == scheme)


def time_words(findings: Findings, scheme: str) -> str:
    """Name the unit of a scheme's cross-checks."""
    return "hours" if time_unit_of(findings, scheme) else "units of time"


def _merged_measures(lists: Iterable[Iterable[Measure]]) -> list[Measure]:
    """Return each measure once. A measure that only some schemes have, such as toll revenue, keeps its position."""
    merged: list[Measure] = []
    for measures in lists:
        place = 0
        for measure in measures:
            if measure not in merged:
                merged.insert(place, measure)
            place = merged.index(measure) + 1
    return merged


def _cell(findings: Findings, values: Mapping[str, float], column: str) -> Cell:
    value, margin = values[column], findings.margin(values[f"{column}_error"])
    if not np.isfinite(value):
        return Cell("–")
    is_shown = margin > _ROUNDING * abs(value)
    if "ratio" in column:
        return Cell(f"{value:.2f}", f"{margin:.2f}" if is_shown else "")
    figure = amount(value) if column == "present_cost" else _signed(value)
    return Cell(figure, amount(float(f"{margin:.2g}")) if is_shown else "")


def _signed(value: float) -> str:
    """Word a figure with at most one decimal if it is 1 or more, so that 8.547 is never taken for 8,547."""
    return amount(round(value, 1 if abs(value) >= 1 else 4), signed=True)
