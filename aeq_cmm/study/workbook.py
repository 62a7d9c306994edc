"""The appraisal as an Excel workbook. Its formulas lead from each case to the table of benefits and costs."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from aeq_cmm.common.files import unless_open
from aeq_cmm.common.notes import marked, texts
from aeq_cmm.config.appraisal_keys import TAG, USDOT, Appraisal
from aeq_cmm.reports.workbooks import DECIMAL, FACTOR, SHARE, Figure, Sheet, total, workbook
from aeq_cmm.study import tables
from aeq_cmm.study.appraisal import VALUED_AS_TIME, year_shares
from aeq_cmm.study.findings import Findings
from aeq_cmm.study.valuation import MONEY
from aeq_cmm.study.verdict import verdict_of

_USERS = {"benefit_time": "Travel time", "benefit_operating_cost": "Operating cost", "benefit_charges": "Charges"}
_MODELLED = _USERS | {
    "revenue": "Revenue",
    "benefit_choice": "Value of choice",
    "emissions_tonnes": "Emissions, tonnes",
}
_GAINS = _USERS | {"revenue": "Revenue", "emissions": "Value of emissions saved"}
_COSTS = {"cost": "Cost", "upkeep": "Upkeep"}
_Row = Mapping[str, Figure]


def write_workbook(path: Path, findings: Findings, appraisal: Appraisal) -> Path:
    """Write the verdict, the benefits and costs, the yearly stream, the cases and the assumptions."""
    with workbook(unless_open(path), findings.account.title) as book:
        verdict, summed, stream, cases, factors, assumed = map(
            book.sheet, ("Verdict", "Benefits and costs", "Yearly stream", "Cases", "Discounting", "Assumptions")
        )
        _write_verdict(verdict, findings)
        _write_assumptions(assumed, findings)
        by_year = _write_factors(factors, findings, appraisal)
        modelled = _write_cases(cases, findings)
        streams = _write_streams(stream, findings, appraisal, modelled, by_year)
        _write_benefits_and_costs(summed, findings, appraisal, streams)
    return book.path


def _write_verdict(sheet: Sheet, findings: Findings) -> None:
    sheet.widths(34, *[18] * max(len(findings.checks), 4))
    sheet.title(findings.account.title)
    sheet.paragraph(verdict_of(findings))
    sheet.title(f"{tables.ranking_label(findings)}, without the value of choice but where it says so")
    sheet.headings("Scheme", *map(tables.check_heading, findings.checks))
    for scheme, heading in tables.scheme_headings(findings).items():
        rows = [check.schemes.loc[scheme] for check in findings.checks]
        sheet.row(heading, *(np.nan if row.isna()["rank"] else row.figure for row in rows))
    if findings.repeats > 1:
        sheet.title("The half-width of each 95% interval, in this study")
        for _, row in findings.schemes.iterrows():
            sheet.row(row.scheme, findings.margin(row[f"{findings.basis.ranked}_error"]))


def _write_assumptions(sheet: Sheet, findings: Findings) -> None:
    account = findings.account
    sections = {"Assumptions": [account.source, *account.assumptions]}
    sections |= {
        f"In {year}, for the base and every scheme": marked(notes) for year, notes in account.year_changes.items()
    }
    for scheme, heading in tables.scheme_headings(findings).items():
        sections[heading] = [*texts(account.scheme_changes[scheme]), *marked(findings.notes[scheme])]
    sections["The whole study"] = marked(account.warnings)
    sheet.widths(130)
    for heading, sentences in sections.items():
        if sentences:
            sheet.title(heading)
            for sentence in sentences:
                sheet.paragraph(sentence)


def _write_factors(sheet: Sheet, findings: Findings, appraisal: Appraisal) -> dict[int, _Row]:
    """Write the appraisal's values, and each year's discount factor and value of time. Return them by year."""
    sheet.widths(30, 18, 18, 24)
    _, growth = sheet.row("Growth in the value of time", Figure(appraisal.value_growth, style=SHARE))
    _, uplift = sheet.row("Uplift on costs", Figure(appraisal.cost_uplift, style=SHARE))
    _, tonne = sheet.row("Value of a tonne", Figure(appraisal.emissions_value or 0.0, style=DECIMAL))
    sheet.skip()
    sheet.headings(
        "Year", "Rate of the step into it", "Discount factor", f"Value of time, over {appraisal.base_year}'s"
    )
    spent = [
        year for scheme in findings.study.schemes.values() for year in (*(scheme.cost or ()), *(scheme.upkeep or ()))
    ]
    known = [appraisal.base_year, *appraisal.benefit_years, *spent]
    years = range(min(known), max(known) + 1)
    rates = {year: sheet.reserved(year - years[0], 1, Figure(appraisal.rate_in(year), style=SHARE)) for year in years}
    by_year: dict[int, _Row] = {}
    for year in sorted(years, key=lambda year: abs(year - appraisal.base_year)):
        if year == appraisal.base_year:
            discount = Figure(1.0)
        elif year > appraisal.base_year:
            discount = by_year[year - 1]["discount"] / (1 + rates[year])
        else:
            discount = by_year[year + 1]["discount"] * (1 + rates[year + 1])
        value = by_year[year - 1]["value"] * (1 + growth) if year > appraisal.base_year else Figure(1.0)
        sheet.reserved(year - years[0], 0, str(year))
        by_year[year] = {
            "discount": sheet.reserved(year - years[0], 2, discount.styled(FACTOR)),
            "value": sheet.reserved(year - years[0], 3, value.styled(FACTOR)),
            "uplift": uplift,
            "tonne": tonne,
        }
    return by_year


def _write_cases(sheet: Sheet, findings: Findings) -> dict[tuple[str, int | None], _Row]:
    """Write what one run of each case is worth, and sum each modelled year. Return those sums by scheme and year."""
    study = findings.study
    sheet.widths(26, 10, 16, 12, *[16] * len(_MODELLED), 36)
    sheet.title(f"Each case against its base, in {findings.unit_name} at the values of the price year")
    sheet.headings("Scheme", "Year", "Period", "Times a year", *_MODELLED.values(), "Saved result")
    sums: dict[tuple[str, int | None], _Row] = {}
    for scheme in findings.schemes.scheme:
        for year in study.years:
            rows = []
            for case, outcome in findings.outcomes.items():
                if (case.scheme, case.year) == (scheme, year):
                    worth = (
                        Figure(value, style=DECIMAL) for value in outcome.worth[list(_MODELLED)].mean().fillna(0.0)
                    )
                    weight = Figure(study.periods[case.period].weight or 0.0, style=DECIMAL)
                    cells = sheet.row(
                        scheme, str(year or ""), str(case.period), weight, *worth, str(outcome.row["result"])
                    )
                    rows.append(cells[3:-1])
            weights, *columns = zip(*rows, strict=True)
            whole_year = (total(column, weights) for column in columns)
            cells = sheet.row(scheme, str(year or ""), "The whole year", "", *whole_year, strong=True)
            sums[scheme, year] = dict(zip(_MODELLED, cells[4:], strict=True))
    return sums


def _write_streams(
    sheet: Sheet,
    findings: Findings,
    appraisal: Appraisal,
    modelled: Mapping[tuple[str, int | None], _Row],
    factors: Mapping[int, _Row],
) -> dict[str, list[_Row]]:
    """Write each scheme's benefits and costs in every year. Return each scheme's rows."""
    labels = {**_GAINS, **_COSTS, "benefit_choice": "Value of choice, left out"}
    sheet.widths(26, 8, *[15] * (len(labels) + 3))
    sheet.title(f"Each year before discounting. Benefits are in {findings.unit_name}, and costs have their uplift.")
    sheet.headings("Scheme", "Year", *labels.values(), "Discount factor")
    streams: dict[str, list[_Row]] = {}
    for name in findings.schemes.scheme:
        scheme = findings.study.schemes[name]
        costs = {"cost": scheme.cost or {}, "upkeep": scheme.upkeep or {}}
        streams[name] = []
        for year in sorted({*appraisal.benefit_years, *costs["cost"], *costs["upkeep"]}):
            own = factors[year]
            figures = dict.fromkeys(labels, Figure(0.0))
            figures |= {key: spent[year] * (1 + own["uplift"]) for key, spent in costs.items() if year in spent}
            if year in appraisal.benefit_years:
                shares = {known: share for known, share in year_shares(findings.study, year).items() if share}
                for key in _MODELLED:
                    first, *others = (share * modelled[name, known][key] for known, share in shares.items())
                    figures[key] = sum(others, first) * (own["value"] if key in VALUED_AS_TIME else 1)
                if findings.unit == MONEY:
                    figures["emissions"] = -1 * own["tonne"] * figures["emissions_tonnes"]
            cells = sheet.row(name, str(year), *(figures[key] for key in labels), own["discount"].styled(FACTOR))
            streams[name].append(dict(zip([*labels, "discount"], cells[2:], strict=True)))
    return streams


def _write_benefits_and_costs(
    sheet: Sheet, findings: Findings, appraisal: Appraisal, streams: Mapping[str, list[_Row]]
) -> None:
    def line(label: str, figures: list[Figure], *, strong: bool = False) -> list[Figure]:
        return sheet.row(label, *figures, strong=strong)[1:]

    def present(key: str, label: str) -> list[Figure]:
        columns = ([[row[name] for row in rows] for name in (key, "discount")] for rows in streams.values())
        return line(label, [total(*pair) for pair in columns])

    def summed(*lines: list[Figure]) -> list[Figure]:
        return [sum(others, first) for first, *others in zip(*lines, strict=True)]

    def less(minuend: list[Figure], subtrahend: list[Figure]) -> list[Figure]:
        return [first - second for first, second in zip(minuend, subtrahend, strict=True)]

    sheet.widths(46, *[20] * len(streams))
    sheet.title(f"Present values in {appraisal.base_year}. Benefits are in {findings.unit_name}.")
    sheet.headings("", *tables.scheme_headings(findings).values())
    users = line("User benefit", summed(*[present(*entry) for entry in _USERS.items()]), strong=True)
    revenue, emissions = (present(key, _GAINS[key]) for key in ("revenue", "emissions"))
    gains = line("All benefits", summed(users, revenue, emissions), strong=True)
    capital, upkeep = (present(*entry) for entry in _COSTS.items())
    costs = line(f"All costs, {findings.money}", summed(capital, upkeep), strong=True)
    if findings.unit == MONEY:
        line("Net present value", less(gains, costs), strong=True)
        forms = {
            TAG: (revenue, "less the revenue, as in TAG"),
            USDOT: (upkeep, "less the upkeep, as in USDOT's guidance"),
        }
        if appraisal.ratio:
            moved, words = forms[appraisal.ratio]
            gains, costs = line(f"Benefits {words}", less(gains, moved)), line(f"Costs {words}", less(costs, moved))
        line(
            "Benefit-cost ratio",
            [above.ratio_to(below) for above, below in zip(gains, costs, strict=True)],
            strong=True,
        )
    sheet.skip()
    present("benefit_choice", "Value of choice, which those leave out")
