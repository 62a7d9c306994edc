"""What a study has found. Cloned scenarios are a study with one period and no appraisal."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.notes import Note, warning
from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.results.caveats import interval_width
from aeq_cmm.study.appraisal import appraise, ranking_of
from aeq_cmm.study.case_notes import once_each, shared_and_own
from aeq_cmm.study.cases import Case
from aeq_cmm.study.outcomes import Outcome, repeats_of

_NO_COST = warning("no_cost", "It has no 'cost', so it is ranked as if it were free.")


class Account(NamedTuple):
    """What is said of the schemes, beside their figures. A study file and cloned scenarios each give their own."""

    title: str  # which names the page's file
    subject: str  # follows '3 schemes' in the page's heading
    source: str  # sentences on where the schemes come from
    year_changes: dict[int, list[Note]]  # with any doubts
    scheme_changes: dict[str, list[Note]]
    doubts: list[tuple[Case, Note]]  # about the changes. The warnings about results come with the outcomes.
    remarks: dict[str, list[Note]]  # by scheme: how its figures were found, where the assumptions do not say
    assumptions: list[str]


class Findings(NamedTuple):
    """All that the summary and the page show. `findings_of` makes it, and `Study` describes the tables."""

    study: StudyFile
    account: Account
    unit: str
    outcomes: Mapping[Case, Outcome]
    cases: pd.DataFrame
    schemes: pd.DataFrame
    years: pd.DataFrame
    notes: dict[str, list[Note]]  # all the warnings about each scheme. They are shown as the next two.
    shared_notes: list[Note]  # those that several schemes have
    own_notes: dict[str, list[Note]]  # the rest

    @property
    def has_several_cases(self) -> bool:
        """Whether each scheme has more than one period or year."""
        return len(self.outcomes) > len(self.schemes)

    @property
    def ranked_by(self) -> str:
        """The column of `schemes` that gives their order."""
        return ranking_of(self.schemes)

    @property
    def repeats(self) -> int:
        """How many repeats give the errors. They are seeds, or else stand for the groups of one run's travellers."""
        return repeats_of(self.outcomes)

    def margin(self, error: float) -> float:
        """Return the half-width of a figure's 95% interval, which is NaN without repeats."""
        return interval_width(error, self.repeats) if self.repeats > 1 else np.nan


def findings_of(study: StudyFile, account: Account, unit: str, outcomes: Mapping[Case, Outcome]) -> Findings:
    """Appraise the outcomes, whose worth is in `unit`, rank the schemes, and give each warning once."""
    schemes, years = appraise(study, {case: outcome.worth for case, outcome in outcomes.items()}, unit)
    by_scheme = {name: [case for case in outcomes if case.scheme == name] for name in study.schemes}
    in_order = [case for own in by_scheme.values() for case in own]
    cases = pd.DataFrame([outcomes[case].row for case in in_order])
    cases = cases.astype({"year": "Int64", "benefit": float, "benefit_error": float})

    warnings = account.doubts + [(case, note) for case in in_order for note in outcomes[case].warnings]
    if schemes.benefit_cost_ratio.notna().any():
        warnings += [(case, _NO_COST) for case in in_order if study.schemes[str(case.scheme)].cost is None]
    notes = {
        name: once_each(((case, note) for case, note in warnings if case in own), own)
        for name, own in by_scheme.items()
    }
    return Findings(study, account, unit, outcomes, cases, schemes, years, notes, *shared_and_own(warnings, in_order))
