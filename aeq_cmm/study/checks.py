"""The schemes ranked again: with the value of choice, under each other model, and in each test."""

from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.study.cases import Case
from aeq_cmm.study.outcomes import Outcome, repeats_of, stranding_schemes
from aeq_cmm.study.ranking import Ranking, basis_of, ranking_of, ranks


class Kind(Enum):
    """What a check varies."""

    NOTHING = "nothing"  # the study itself
    CHOICE = "choice"
    MODEL = "model"
    TEST = "test"


class Check(NamedTuple):
    """One column of the table under the verdict."""

    kind: Kind
    name: str  # of the algorithm or the test
    schemes: pd.DataFrame  # by scheme: the columns of `Study.schemes`, whether it `converged`, and `figure`
    repeats: int  # that give its errors


def own_checks(study: StudyFile, ranking: Ranking, outcomes: Mapping[Case, Outcome]) -> list[Check]:
    """Return the study itself, and the study with the value of choice."""
    own = _check(Kind.NOTHING, "", study, ranking, outcomes)
    schemes = _with_figure(own.schemes, basis_of(study).with_choice)
    schemes["rank"] = ranks(schemes.figure.where(schemes["rank"].notna()))
    return [own, own._replace(kind=Kind.CHOICE, schemes=schemes)]


def model_checks(study: StudyFile, unit: str, outcomes: Mapping[Case, Outcome]) -> list[Check]:
    """Appraise the schemes under each cross-check, unless that is the study's own algorithm."""
    checks = []
    for algorithm in dict.fromkeys(study.options.cross_check):
        if any(outcome.algorithm != algorithm for outcome in outcomes.values()):
            checked = {case: outcome.under(algorithm) for case, outcome in outcomes.items()}
            checks.append(check_of(Kind.MODEL, algorithm, study, unit, checked))
    return checks


def check_of(kind: Kind, name: str, study: StudyFile, unit: str, outcomes: Mapping[Case, Outcome]) -> Check:
    """Appraise and rank some outcomes."""
    worth = {case: outcome.worth for case, outcome in outcomes.items()}
    return _check(kind, name, study, ranking_of(study, worth, unit, stranding_schemes(outcomes)), outcomes)


def checks_frame(checks: list[Check], schemes: pd.DataFrame) -> pd.DataFrame:
    """Return `Study.checks`. The schemes are in the order of the study's own `schemes`."""
    columns = ["scheme", "check", "rank", *schemes.columns.drop(["scheme", "rank"]), "converged"]
    tables = [
        check.schemes.loc[schemes.scheme].reset_index().assign(check=check.name)[columns]
        for check in checks
        if check.kind in {Kind.MODEL, Kind.TEST}
    ]
    if not tables:
        return schemes.iloc[:0].assign(check="", converged=np.empty(0, bool))[columns]
    return pd.concat(tables).sort_index(kind="stable", ignore_index=True)


def _check(kind: Kind, name: str, study: StudyFile, ranking: Ranking, outcomes: Mapping[Case, Outcome]) -> Check:
    schemes = ranking.schemes.set_index("scheme")
    unconverged = {case.scheme for case, outcome in outcomes.items() if not outcome.converged}
    schemes["converged"] = ~schemes.index.isin(unconverged)
    return Check(kind, name, _with_figure(schemes, basis_of(study).ranked), repeats_of(outcomes))


def _with_figure(schemes: pd.DataFrame, column: str) -> pd.DataFrame:
    return schemes.assign(figure=schemes[column], figure_error=schemes[f"{column}_error"])
