"""What a study has found. Cloned scenarios are a study with one period and no appraisal."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.notes import Note, warning
from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.results.caveats import interval_width
from aeq_cmm.study.case_notes import once_each, shared_and_own
from aeq_cmm.study.cases import Case
from aeq_cmm.study.checks import Check, model_checks, own_checks
from aeq_cmm.study.outcomes import Outcome, repeats_of, stranding_schemes
from aeq_cmm.study.ranking import PRESENT, Basis, Ranking, basis_of, ranking_of
from aeq_cmm.study.valuation import MONEY

_NO_COST = warning("no_cost", "It has no 'cost', so it is ranked as if it were free.")


class Account(NamedTuple):
    """What is said of the schemes, beside their figures. A study file and cloned scenarios each give their own."""

    name: str  # which names the page's file
    title: str
    model: str  # in words
    source: str  # sentences on where the schemes come from
    year_changes: dict[int, list[Note]]  # with any doubts
    scheme_changes: dict[str, list[Note]]
    doubts: list[tuple[Case, Note]]  # about the changes. The warnings about results come with the outcomes.
    remarks: dict[str, list[Note]]  # by scheme: how its figures were found, where the assumptions do not say
    assumptions: list[str]
    warnings: Sequence[Note] = ()  # about the whole study


class Findings(NamedTuple):
    """All that the summary, the page and the workbook show. `findings_of` makes it."""

    study: StudyFile
    account: Account
    unit: str
    outcomes: Mapping[Case, Outcome]
    cases: pd.DataFrame
    ranking: Ranking
    checks: list[Check]  # the study itself first
    notes: dict[str, list[Note]]  # all the warnings about each scheme. They are shown as the next two.
    shared_notes: list[Note]  # those that several schemes have
    own_notes: dict[str, list[Note]]  # the rest

    @property
    def schemes(self) -> pd.DataFrame:
        """The table `Study.schemes`."""
        return self.ranking.schemes

    @property
    def has_several_cases(self) -> bool:
        """Whether each scheme has more than one period or year."""
        return len(self.outcomes) > len(self.schemes)

    @property
    def basis(self) -> Basis:
        """The columns of `schemes` that rank them."""
        return basis_of(self.study)

    @property
    def money(self) -> str:
        """What the study calls its money."""
        stated = self.study.appraisal and self.study.appraisal.currency
        return stated or next(iter(self.outcomes.values())).currency or MONEY

    @property
    def unit_name(self) -> str:
        """Its unit, which is the currency if that is known."""
        return self.money if self.unit == MONEY else self.unit

    @property
    def is_net(self) -> bool:
        """Whether the figure that ranks the schemes is a net present value."""
        return self.basis == PRESENT and self.unit == MONEY

    @property
    def repeats(self) -> int:
        """How many repeats give the errors. They are seeds, or else stand for the groups of one run's travellers."""
        return repeats_of(self.outcomes)

    def margin(self, error: float) -> float:
        """Return the half-width of the 95% interval of one of the study's own figures."""
        return margin_of(error, self.repeats)


def margin_of(error: float, repeats: int) -> float:
    """Return the half-width of a figure's 95% interval, which is NaN without repeats."""
    return interval_width(error, repeats) if repeats > 1 else np.nan


def findings_of(
    study: StudyFile, account: Account, unit: str, outcomes: Mapping[Case, Outcome], tests: Sequence[Check] = ()
) -> Findings:
    """Appraise the outcomes, whose worth is in `unit`, rank the schemes, and give each warning once."""
    worth = {case: outcome.worth for case, outcome in outcomes.items()}
    ranking = ranking_of(study, worth, unit, stranding_schemes(outcomes))
    checks = [*own_checks(study, ranking, outcomes), *model_checks(study, unit, outcomes), *tests]
    by_scheme = {name: [case for case in outcomes if case.scheme == name] for name in study.schemes}
    in_order = [case for own in by_scheme.values() for case in own]
    cases = pd.DataFrame([outcomes[case].row for case in in_order])
    cases = cases.astype({"year": "Int64", "benefit": float, "benefit_error": float})

    warnings = account.doubts + [(case, note) for case in in_order for note in outcomes[case].warnings]
    if basis_of(study) == PRESENT and unit == MONEY:
        warnings += [(case, note) for case in in_order for note in _cost_notes(study, str(case.scheme))]
    notes = {
        name: once_each(((case, note) for case, note in warnings if case in own), own)
        for name, own in by_scheme.items()
    }
    return Findings(study, account, unit, outcomes, cases, ranking, checks, notes, *shared_and_own(warnings, in_order))


def _cost_notes(study: StudyFile, name: str) -> list[Note]:
    """Warn of a scheme that has no cost where others have, or whose costs go on after its benefits."""
    scheme = study.schemes[name]
    if not scheme.has_costs or study.appraisal is None:
        return [_NO_COST] if any(other.has_costs for other in study.schemes.values()) else []
    last_cost = max([*(scheme.cost or ()), *(scheme.upkeep or ())])
    last_benefit = study.appraisal.benefit_years[-1]
    if last_cost <= last_benefit + 1:  # which is where a residual value may stand
        return []
    return [
        warning("late_cost", f"Its costs are counted until {last_cost}, but its benefits only until {last_benefit}.")
    ]
