"""The tables in which the summary and the page give the findings. Each is a row of cells by label, for each heading."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from aeq_cmm.common.digits import significant
from aeq_cmm.common.wording import capitalised
from aeq_cmm.config.abilities import model_name
from aeq_cmm.reports.opening import in_words
from aeq_cmm.results.benefit import WITHOUT_CHOICE
from aeq_cmm.results.headlines import PART_NAMES, Headline, Measure
from aeq_cmm.study.appraisal import mean_and_error, modelled_years
from aeq_cmm.study.cases import Case
from aeq_cmm.study.cells import ROUNDING, UNKNOWN, ZERO, Cell, cell_of, in_column, ratio_cell, rough
from aeq_cmm.study.checks import Check, Kind
from aeq_cmm.study.findings import Findings
from aeq_cmm.study.ranking import ANNUAL, PERIOD, PRESENT

Table = dict[str, dict[str, Cell]]
PART_LABELS = {
    **{f"benefit_{part}": words.capitalize() for part, words in PART_NAMES.items() if part != "choice"},
    WITHOUT_CHOICE: "User benefit",
    "revenue": "Revenue",
    "benefit_choice": "Value of choice",
}


def ranking_label(findings: Findings) -> str:
    """Word what the schemes are ranked by, with its unit."""
    labels = {
        PRESENT: "Net present value" if findings.is_net else "Present value of benefit and revenue",
        ANNUAL: f"Benefit and revenue {_first_year(findings)}",
        PERIOD: f"Benefit and revenue in the {'mean case' if findings.has_several_cases else 'period'}",
    }
    return f"{labels[findings.basis]}, {findings.unit_name}"


def check_heading(check: Check) -> str:
    """Name a check's column."""
    headings = {Kind.NOTHING: "This study", Kind.CHOICE: "With choice", Kind.TEST: f"Test {check.name}"}
    return headings.get(check.kind, capitalised(model_name(check.name).removeprefix("the ")))


def checks_table(findings: Findings) -> Table:
    """Return each scheme's figure and place in the study itself, and under every check."""
    return {
        scheme: {check_heading(check): _check_cell(check, scheme) for check in findings.checks}
        for scheme in findings.schemes.scheme
    }


def ranking_table(findings: Findings) -> Table:
    """Return each scheme's main figures, the best scheme first. Figures that no scheme has are left out."""
    unit, repeats = findings.unit_name, findings.repeats
    table = {}
    for _, row in findings.schemes.iterrows():
        table[row.scheme] = {
            ranking_label(findings): cell_of(row, findings.basis.ranked, repeats),
            "Benefit-cost ratio": ratio_cell(row, "ratio_without_choice", repeats),
            f"Present cost, {findings.money}": cell_of(row, "present_cost", repeats, signed=False),
            f"User benefit {_first_year(findings)}, {unit}": cell_of(row, f"annual_{WITHOUT_CHOICE}", repeats),
            "Emissions over all years, tonnes": cell_of(row, "emissions_tonnes", repeats),
            f"Value of choice, which those leave out, {unit}": cell_of(row, findings.basis.choice, repeats),
        }
    known = {ranking_label(findings)} | {label for row in table.values() for label in row if row[label] != UNKNOWN}
    return {scheme: {label: cell for label, cell in row.items() if label in known} for scheme, row in table.items()}


def parts_table(findings: Findings, scheme: str) -> Table:
    """Return a scheme's parts for one run of each period, for each whole year, and as present values.

    The longest of those spans is also given under each other model.
    """
    outcomes = {case: outcome for case, outcome in findings.outcomes.items() if case.scheme == scheme}
    whole_years = modelled_years(findings.study, {case: outcome.worth for case, outcome in outcomes.items()})
    models = [check for check in findings.checks if check.kind is Kind.MODEL]
    figures: dict[str, Mapping[str, float]] = {}
    for year, whole_year in whole_years.items():
        for case in (case for case in outcomes if case.year == year):
            when = f"One period: {case.when}" if case.when else "One period"
            figures[when] = mean_and_error(outcomes[case].worth)
            for check in models if findings.basis == PERIOD else ():
                figures[f"{when}, under {model_name(check.name)}"] = mean_and_error(
                    outcomes[case].under(check.name).worth
                )
        if findings.basis != PERIOD:
            figures["A whole year" if year is None else f"All of {year}"] = mean_and_error(whole_year)
    if findings.basis == PRESENT:
        figures["Present value"] = _columns(findings.checks[0], scheme, "present_")
        figures |= {
            f"Present value under {model_name(check.name)}": _columns(check, scheme, "present_") for check in models
        }
    elif findings.basis == ANNUAL:
        when = _first_year(findings).capitalize()
        figures |= {f"{when}, under {model_name(check.name)}": _columns(check, scheme, "annual_") for check in models}

    cases = findings.cases[findings.cases.scheme == scheme]
    is_zero = {key: (cases[key].abs() < ROUNDING * cases.vehicle_time).all() for key in PART_LABELS}

    def cell(values: Mapping[str, float], key: str) -> Cell:
        is_rounding = is_zero[key] and not abs(values[key]) > 1e-3 * abs(values["benefit"]) + 1e-3
        if is_rounding and np.isfinite(values[key]):
            return ZERO
        worded = cell_of(values, key, findings.repeats)
        return rough(worded) if findings.repeats > 1 else worded

    return {when: {label: cell(values, key) for key, label in PART_LABELS.items()} for when, values in figures.items()}


def compared_table(findings: Findings, scheme: str) -> Table:
    """Return a scheme's parts against the scheme that it is compared with, if any, for one run of each period."""
    table = {}
    for case, outcome in findings.outcomes.items():
        if case.scheme == scheme and outcome.compared:
            worth = outcome.compared.worth
            values = mean_and_error(worth)
            rounding = ROUNDING * abs(values["benefit"])
            table[f"One period: {case.when}" if case.when else "One period"] = {
                label: ZERO if abs(values[key]) <= rounding else cell_of(values, key, len(worth))
                for key, label in PART_LABELS.items()
            }
    return table


def totals_table(findings: Findings, cases: Sequence[Case]) -> Table:
    """Return the change in each total, for one case of each scheme."""
    rows = {str(case.scheme): {line.measure: line for line in findings.outcomes[case].totals} for case in cases}
    measures = _merged_measures(rows.values())
    return {
        scheme: {measure.with_unit(findings.money): _total_cell(row.get(measure), findings) for measure in measures}
        for scheme, row in rows.items()
    }


def by_columns(table: Table) -> Table:
    """Return a table in which each column has one number of decimals."""
    columns = {label: in_column([row[label] for row in table.values()]) for label in next(iter(table.values()), ())}
    return {name: {label: cells[place] for label, cells in columns.items()} for place, name in enumerate(table)}


def turned(table: Table) -> Table:
    """Return a table whose rows are the columns of another."""
    return {label: {name: row[label] for name, row in table.items()} for label in next(iter(table.values()), ())}


def scheme_title(findings: Findings, name: str) -> str:
    """Return a scheme's title, or else its name in words."""
    return findings.study.schemes[name].title or capitalised(in_words(name))


def _total_cell(line: Headline | None, findings: Findings) -> Cell:
    """A total has no error of its own. Where the benefits have one, its change gets two digits."""
    if line is None:
        return UNKNOWN
    cell = cell_of({"total": line.value, "total_error": line.error}, "total", findings.repeats)
    cell = rough(cell, 2) if findings.repeats > 1 else cell
    return cell._replace(remark=f"{significant(line.percent, 2):+g}%" if abs(line.percent) >= 0.005 else "")


def scheme_headings(findings: Findings) -> dict[str, str]:
    """Head each scheme with its rank and its title."""
    headings = {}
    for name, rank in zip(findings.schemes.scheme, findings.schemes["rank"], strict=True):
        title = findings.study.schemes[name].title
        headings[name] = ("Not ranked: " if pd.isna(rank) else f"{rank}. ") + name + (f" ({title})" if title else "")
    return headings


def check_figure(check: Check, row: pd.Series) -> Cell:
    """Word a scheme's figure under a check. That of another model comes from one run, with no measured error."""
    cell = cell_of(row, "figure", check.repeats)
    return rough(cell) if check.kind is Kind.MODEL else cell


def _check_cell(check: Check, scheme: str) -> Cell:
    row = check.schemes.loc[scheme]
    if not np.isfinite(row.figure):
        return UNKNOWN
    if pd.isna(row["rank"]):
        return Cell("not ranked")
    remarks = [_ordinal(int(row["rank"]))] if len(check.schemes) > 1 else []
    remarks += [] if row.converged else ["rough"]
    return check_figure(check, row)._replace(remark=", ".join(remarks))


def _ordinal(number: int) -> str:
    ending = "th" if number % 100 in {11, 12, 13} else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{ending}"


def _first_year(findings: Findings) -> str:
    year = findings.ranking.years.year.iloc[0]
    return "a year" if pd.isna(year) else f"in {year}"


def _columns(check: Check, scheme: str, prefix: str) -> dict[str, float]:
    row = check.schemes.loc[scheme]
    return {name.removeprefix(prefix): value for name, value in row.items() if name.startswith(prefix)}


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
