"""Appraisal: periods weighted into years, years between and beyond the modelled ones, and their present values.

Every figure is found for each seed alone. Their mean is reported, and their scatter gives its standard error.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from aeq_cmm.common.wording import amount, counted
from aeq_cmm.config.study_file import Appraisal, StudyFile
from aeq_cmm.results.benefit import PARTS
from aeq_cmm.study.cases import Case
from aeq_cmm.study.valuation import MONEY, Valuation

FIGURES = ["benefit", *(f"benefit_{part}" for part in PARTS), "revenue"]  # these are in the study's unit
RANKINGS = ("net_present_value", "annual_total", "period_total")  # the first that any scheme has ranks them all
Years = dict[int | None, pd.DataFrame]  # each year's FIGURES and emissions_tonnes, by repeat


def appraise(study: StudyFile, worth: Mapping[Case, pd.DataFrame], unit: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `Study.schemes` and `Study.years`, from the worth of one run of each case, by repeat."""
    schemes, years = [], []
    for name, scheme in study.schemes.items():
        by_case = {case: table for case, table in worth.items() if case.scheme == name}
        annual = _annual(study, by_case)
        first_year = next(iter(annual.values()))
        by_repeat = first_year[FIGURES].add_prefix("annual_")
        by_repeat["annual_total"] = first_year.benefit + first_year.revenue
        by_repeat["period_total"] = sum(table.benefit + table.revenue for table in by_case.values()) / len(by_case)
        by_repeat = by_repeat.join(_present_values(annual, study.appraisal, scheme.cost, in_money=unit == MONEY))
        schemes.append({"scheme": name, **mean_and_error(by_repeat)})
        for year, table in annual.items():
            factor = np.nan if study.appraisal is None or year is None else _discount(study.appraisal, year)
            years.append({"scheme": name, "year": year, "discount_factor": factor, **mean_and_error(table)})
    table = pd.DataFrame(schemes)
    table = table.sort_values(ranking_of(table), ascending=False, kind="stable", ignore_index=True)
    return table, pd.DataFrame(years).astype({"year": "Int64"})


def ranking_of(schemes: pd.DataFrame) -> str:
    """Name the column by which the schemes are ranked."""
    return next((column for column in RANKINGS if schemes[column].notna().any()), RANKINGS[-1])


def mean_and_error(by_repeat: pd.DataFrame) -> dict[str, float]:
    """Return each column's mean, and under its name with '_error' its standard error, which is NaN for one seed."""
    means, errors = by_repeat.mean(skipna=False), by_repeat.sem(skipna=False)
    return {key: value for name in by_repeat for key, value in ((name, means[name]), (f"{name}_error", errors[name]))}


def assumptions(study: StudyFile, valuation: Valuation, *, has_errors: bool) -> list[str]:
    """Word all that the appraisal assumes. `has_errors` says whether a single seed gives errors."""
    sentences = []
    for name, period in study.periods.items():
        if period.hours_a_year is not None:
            sentences.append(
                f"The period '{name}' lasts {amount(period.period_hours)} h and stands for "
                f"{amount(period.hours_a_year)} h a year, so it counts {amount(period.weight or 0)} times."
            )
    if not sentences:
        sentences.append("There are no annual or present values, as no period has 'hours_a_year'.")
    sentences += valuation.assumptions
    sentences.append(demand_assumption(study.options.sensitivity))
    if study.options.repeats > 1:
        sentences.append(
            f"Benefits and revenue are means over {study.options.repeats} seeds, whose scatter gives the errors. "
            "Those leave out all doubt about the network, the demand and the model. Other figures are the first seed's."
        )
    elif has_errors:
        sentences.append(
            "The errors are those of the sample of travellers. They leave out all doubt about the network, the demand "
            "and the model."
        )
    else:
        sentences.append("The errors of the benefits were not measured. 'repeats: 4' measures them.")
    if study.appraisal is None:
        return [*sentences, "There are no present values, as the file has no 'appraisal'."]
    return sentences + _appraisal_assumptions(study, study.appraisal, valuation)


def demand_assumption(sensitivity: float) -> str:
    """Say whether demand answers to cost."""
    if sensitivity:
        return f"Demand is elastic, with a sensitivity of {sensitivity:g}."
    return "Demand is fixed: nobody changes where, when or how they travel."


def _appraisal_assumptions(study: StudyFile, appraisal: Appraisal, valuation: Valuation) -> list[str]:
    first, last = appraisal.opening_year, appraisal.opening_year + appraisal.years - 1
    modelled = [year for year in study.years if year is not None]
    span = f"Benefits run for {counted(appraisal.years, 'year')}, from {first} to {last}."
    rate = f"{100 * appraisal.discount_rate:g}% a year to {appraisal.price_year or first}"
    sentences = [f"{span} They and the costs are discounted at {rate}, in whose prices all money is taken to be."]
    if len(modelled) < 2:
        sentences.append("Every year has the benefits of the one that is modelled.")
    else:
        before = f" Those before {modelled[0]} have its benefits." if first < modelled[0] else ""
        sentences.append(
            f"Benefits are interpolated in straight lines between {' and '.join(map(str, modelled))}, and held after "
            f"{modelled[-1]}.{before}"
        )
    if valuation.curves:
        value = appraisal.emissions_value
        is_valued = value is not None and valuation.unit == MONEY
        sentences.append(
            f"Emissions follow {appraisal.emissions} at each link's mean speed, in every year. Beyond its speeds, its "
            "end values hold, and junctions add none. "
            + (f"A tonne costs {amount(value or 0)}." if is_valued else "They have no money value.")
        )
    if valuation.unit == MONEY:
        sentences.append(
            "The net present value is the user benefit, the revenue and any value of emissions saved, less the cost. "
            "The benefit-cost ratio is their sum over the cost. A scheme with no cost of its own has the costs of "
            "those that it includes, or else none."
        )
    return sentences


def _annual(study: StudyFile, by_case: Mapping[Case, pd.DataFrame]) -> Years:
    """Return one scheme's figures for each year of the appraisal, or without one for each modelled year."""
    weights = {name: period.weight or np.nan for name, period in study.periods.items()}
    modelled = {
        year: sum(weights[case.period] * table for case, table in by_case.items() if case.year == year)
        for year in study.years
    }
    if study.appraisal is None:
        return modelled
    known_years = [year or 0 for year in modelled]
    annual: Years = {}
    for year in range(study.appraisal.opening_year, study.appraisal.opening_year + study.appraisal.years):
        shares = [np.interp(year, known_years, is_own) for is_own in np.eye(len(modelled))]
        annual[year] = sum(share * table for share, table in zip(shares, modelled.values(), strict=True))
    return annual


def _present_values(
    annual: Years, appraisal: Appraisal | None, cost: Mapping[int, float] | None, *, in_money: bool
) -> pd.DataFrame:
    """Return one scheme's present values and ratios, by repeat. Those that cannot be known are NaN."""
    factors = {year: np.nan if appraisal is None or year is None else _discount(appraisal, year) for year in annual}
    discounted: pd.DataFrame = sum(factors[year] * table for year, table in annual.items())
    present = discounted[FIGURES].copy()
    tonne = appraisal.emissions_value if appraisal and in_money else None
    present["emissions"] = np.nan if tonne is None else -tonne * discounted.emissions_tonnes
    present["cost"] = _present_cost(appraisal, cost) if appraisal and cost else np.nan

    gains = present.benefit + present.revenue + present.emissions.fillna(0.0)
    divisor = present.cost.where(present.cost > 0) if in_money else np.nan
    net = gains - present.cost if in_money and cost else gains
    return present.add_prefix("present_").assign(
        net_present_value=net,
        value_without_choice=net - present.benefit_choice,
        benefit_cost_ratio=gains / divisor,
        ratio_without_choice=(gains - present.benefit_choice) / divisor,
        emissions_tonnes=sum(table.emissions_tonnes for table in annual.values()) if appraisal else np.nan,
    )


def _present_cost(appraisal: Appraisal, cost: Mapping[int, float]) -> float:
    return sum(money * _discount(appraisal, year) for year, money in cost.items())


def _discount(appraisal: Appraisal, year: int) -> float:
    """Return what one unit in a year is worth in the price year."""
    return float((1 + appraisal.discount_rate) ** ((appraisal.price_year or appraisal.opening_year) - year))
