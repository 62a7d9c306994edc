"""Appraisal: periods weighted into years, years between and beyond the modelled ones, and their present values.

Every figure is found for each repeat alone. Their mean is reported, and their scatter gives its standard error.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from aeq_cmm.config.appraisal_keys import TAG, USDOT, Appraisal
from aeq_cmm.config.study_file import Scheme, StudyFile
from aeq_cmm.results.benefit import PARTS, WITHOUT_CHOICE
from aeq_cmm.study.cases import Case
from aeq_cmm.study.valuation import MONEY, with_sums

FIGURES = ["benefit", *(f"benefit_{part}" for part in PARTS), "revenue", WITHOUT_CHOICE]  # in the study's unit
VALUED_AS_TIME = ["benefit_time", "benefit_choice"]  # the parts that grow with the value of time
Years = dict[int | None, pd.DataFrame]  # each year's FIGURES and emissions_tonnes, by repeat


def appraise(study: StudyFile, name: str, worth: Mapping[Case, pd.DataFrame], unit: str) -> tuple[pd.DataFrame, Years]:
    """Return a scheme's figures in `Study.schemes` and its years, by repeat, from one run's `worth`."""
    by_case = {case: table for case, table in worth.items() if case.scheme == name}
    annual = _annual(study, modelled_years(study, by_case))
    first_year = next(iter(annual.values()))
    mean_case: pd.DataFrame = sum(by_case.values()) / len(by_case)
    by_repeat = first_year[FIGURES].add_prefix("annual_")
    by_repeat["annual_total"] = first_year.benefit + first_year.revenue
    by_repeat["period_total"] = mean_case.benefit + mean_case.revenue
    by_repeat["annual_without_choice"] = first_year[WITHOUT_CHOICE] + first_year.revenue
    by_repeat["period_without_choice"] = mean_case[WITHOUT_CHOICE] + mean_case.revenue
    by_repeat["period_benefit_choice"] = mean_case.benefit_choice
    present = _present_values(annual, study.appraisal, study.schemes[name], in_money=unit == MONEY)
    return by_repeat.join(present), annual


def modelled_years(study: StudyFile, by_case: Mapping[Case, pd.DataFrame]) -> Years:
    """Add up one scheme's periods in each modelled year, at the values of the price year."""
    weights = {name: period.weight or np.nan for name, period in study.periods.items()}
    return {
        year: sum(weights[case.period] * table for case, table in by_case.items() if case.year == year)
        for year in study.years
    }


def year_shares(study: StudyFile, year: int) -> dict[int | None, float]:
    """Return the share that each modelled year has in the benefits of some year."""
    known_years = [known or 0 for known in study.years]
    shares = [float(np.interp(year, known_years, is_own)) for is_own in np.eye(len(known_years))]
    return dict(zip(study.years, shares, strict=True))


def discount_factor(appraisal: Appraisal | None, year: int | None) -> float:
    """Return a year's discount factor, which is NaN without an appraisal."""
    return np.nan if appraisal is None or year is None else appraisal.discount_factor(year)


def mean_and_error(by_repeat: pd.DataFrame) -> dict[str, float]:
    """Return each column's mean, and under its name with '_error' its standard error, which is NaN for one seed."""
    means, errors = by_repeat.mean(skipna=False), by_repeat.sem(skipna=False)
    return {key: value for name in by_repeat for key, value in ((name, means[name]), (f"{name}_error", errors[name]))}


def _annual(study: StudyFile, modelled: Years) -> Years:
    """Return one scheme's figures for each year of the appraisal, or without one for each modelled year."""
    if study.appraisal is None:
        return modelled
    annual: Years = {}
    for year in study.appraisal.benefit_years:
        table: pd.DataFrame = sum(share * modelled[known] for known, share in year_shares(study, year).items())
        table[VALUED_AS_TIME] *= study.appraisal.value_factor(year)
        annual[year] = with_sums(table)
    return annual


def _present_values(annual: Years, appraisal: Appraisal | None, scheme: Scheme, *, in_money: bool) -> pd.DataFrame:
    """Return one scheme's present values and ratios, by repeat. Those that cannot be known are NaN."""
    discounted: pd.DataFrame = sum(discount_factor(appraisal, year) * table for year, table in annual.items())
    present = discounted[FIGURES].copy()
    tonne = appraisal.emissions_value if appraisal and in_money else None
    present["emissions"] = np.nan if tonne is None else -tonne * discounted.emissions_tonnes
    present["cost"] = present["upkeep"] = np.nan
    if appraisal and scheme.has_costs:
        present["upkeep"] = _present_cost(appraisal, scheme.upkeep)
        present["cost"] = _present_cost(appraisal, scheme.cost) + present.upkeep

    gains = present.benefit + present.revenue + present.emissions.fillna(0.0)
    net = gains - present.cost.fillna(0.0) if in_money else gains
    moved = _across_the_line(appraisal, present)
    below = (present.cost - moved).where(lambda cost: cost > 0) if in_money else np.nan
    return present.add_prefix("present_").assign(
        net_present_value=net,
        value_without_choice=net - present.benefit_choice,
        benefit_cost_ratio=(gains - moved) / below,
        ratio_without_choice=(gains - moved - present.benefit_choice) / below,
        emissions_tonnes=sum(table.emissions_tonnes for table in annual.values()) if appraisal else np.nan,
    )


def _across_the_line(appraisal: Appraisal | None, present: pd.DataFrame) -> pd.Series | float:
    """Return what a form of the ratio takes off both the gains and the costs: TAG the revenue, and USDOT the upkeep."""
    forms = {TAG: present.revenue, USDOT: present.upkeep}
    return forms.get(str(appraisal and appraisal.ratio), 0.0)


def _present_cost(appraisal: Appraisal, cost: Mapping[int, float] | None) -> float:
    discounted = sum(money * appraisal.discount_factor(year) for year, money in (cost or {}).items())
    return discounted * (1 + appraisal.cost_uplift)
