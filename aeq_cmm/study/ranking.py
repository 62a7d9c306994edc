"""Ranking a study's schemes, by their time, operating cost, charges and revenue. The value of choice is left out."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import pandas as pd

from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.study.appraisal import appraise, discount_factor, mean_and_error
from aeq_cmm.study.cases import Case


class Basis(NamedTuple):
    """The columns of `Study.schemes` that hold a scheme's figure over one span of time."""

    ranked: str
    with_choice: str
    choice: str


PRESENT = Basis("value_without_choice", "net_present_value", "present_benefit_choice")
ANNUAL = Basis("annual_without_choice", "annual_total", "annual_benefit_choice")
PERIOD = Basis("period_without_choice", "period_total", "period_benefit_choice")


def basis_of(study: StudyFile) -> Basis:
    """Choose the longest span of time for which a study has figures."""
    if not study.has_annual_values:
        return PERIOD
    return PRESENT if study.appraisal else ANNUAL


class Ranking(NamedTuple):
    """The schemes under one model and one set of assumptions."""

    schemes: pd.DataFrame  # as `Study.schemes`
    years: pd.DataFrame  # as `Study.years`
    by_repeat: pd.DataFrame  # the figure that ranks them, with a column for each scheme


def ranking_of(study: StudyFile, worth: Mapping[Case, pd.DataFrame], unit: str, stranding: Collection[str]) -> Ranking:
    """Appraise and rank the schemes. One that is `stranding` trips, or has no figure, comes last with no rank."""
    ranked = basis_of(study).ranked
    rows, years, by_repeat = [], [], {}
    for name in study.schemes:
        figures, annual = appraise(study, name, worth, unit)
        by_repeat[name] = figures[ranked]
        rows.append({"scheme": name, **mean_and_error(figures)})
        for year, table in annual.items():
            factor = discount_factor(study.appraisal, year)
            years.append({"scheme": name, "year": year, "discount_factor": factor, **mean_and_error(table)})
    schemes = pd.DataFrame(rows)
    schemes["rank"] = ranks(schemes[ranked].mask(schemes.scheme.isin(stranding)))
    schemes = schemes.sort_values("rank", kind="stable", ignore_index=True)
    return Ranking(schemes, pd.DataFrame(years).astype({"year": "Int64"}), pd.DataFrame(by_repeat))


def ranks(values: pd.Series) -> pd.Series:
    """Number some values from the highest down. Equal ones share a rank, and NaN has none."""
    return values.rank(ascending=False, method="min").astype("Int64")
