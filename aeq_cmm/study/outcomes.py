"""What is kept of each case's comparison with its base."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.record import CrossCheckRecord
from aeq_cmm.common.notes import Note
from aeq_cmm.results.benefit import PARTS, WITHOUT_CHOICE, errors_of, with_sum_without_choice
from aeq_cmm.results.comparison import Comparison, compared_results, gains_by_seed, notes_of, stranded_trips
from aeq_cmm.results.headlines import Headline, headlines
from aeq_cmm.results.result import inside
from aeq_cmm.study.cases import Case
from aeq_cmm.study.emissions import tonnes
from aeq_cmm.study.valuation import Valuation

_TOTALS = ("vehicle_time", "vehicle_km")
_GAINS = ["benefit", *PARTS, "revenue"]
_IN_TIME = ("benefit", "benefit_hours", WITHOUT_CHOICE, f"{WITHOUT_CHOICE}_hours")  # A study values the rest itself.
_OVER_COMPARED = {  # the columns of `Study.cases` for a comparison with another scheme, by those for the base
    "benefit": "benefit_over_compared",
    "benefit_error": "benefit_over_compared_error",
    WITHOUT_CHOICE: f"{WITHOUT_CHOICE}_over_compared",
    f"{WITHOUT_CHOICE}_error": f"{WITHOUT_CHOICE}_over_compared_error",
}


class Checked(NamedTuple):
    """A case's worth under another algorithm."""

    worth: pd.DataFrame  # as that of an `Outcome`, with one repeat
    converged: bool


class Outcome(NamedTuple):
    """What is kept of one case's comparison with its base."""

    row: dict[str, object]  # of `Study.cases`
    worth: pd.DataFrame  # by repeat: the benefit, its parts and revenue in the study's unit, and tonnes emitted
    totals: list[Headline]  # the benefit in time, and the change in each total
    checked: dict[str, Checked]  # by the algorithm of each cross-check
    warnings: list[Note]
    stranded: float  # the trips that have a route in the base, and none in the scheme
    converged: bool
    algorithm: str
    time_unit: str | None
    currency: str | None  # as its assignment file names it
    remarks: Sequence[Note] = ()  # on what its benefit covers
    compared: "Outcome | None" = None  # against the scheme that the study compares it with

    def under(self, algorithm: str) -> "Outcome":
        """Return the outcome with the worth that a cross-check gives it."""
        if algorithm == self.algorithm:
            return self._replace(worth=_mean(self.worth))
        return self._replace(**self.checked[algorithm]._asdict())


def outcome_of(
    case: Case, comparison: Comparison, valuation: Valuation, repeats: int, cross_checks: Sequence[str]
) -> Outcome:
    """Value a comparison, and its cross-checks by some algorithms."""
    emitted = np.nan
    if valuation.curves:
        before, after = (tonnes(inside(side), valuation.curves) for side in compared_results(comparison))
        emitted = after - before

    def worth_of(gains: pd.DataFrame) -> pd.DataFrame:
        return valuation.valued(case.period, gains).assign(emissions_tonnes=emitted)

    gains = gains_by_seed(comparison)
    gains = _unknown_gains(repeats) if gains is None else gains
    record = inside(comparison.b).record
    records = {name: record.cross_checks[name] for name in cross_checks if name in record.cross_checks}
    checked_gains = {name: _gains_of(check) for name, check in records.items()}
    figures = comparison.figures
    is_valued = figures.index.str.startswith("benefit") & ~figures.index.isin(_IN_TIME)
    return Outcome(
        _row(case, comparison, gains, emitted, checked_gains),
        worth_of(gains),
        headlines(figures[~is_valued]),
        {name: Checked(worth_of(checked_gains[name]), check.converged) for name, check in records.items()},
        [note for note in notes_of(comparison) if note.is_warning and _is_wanted(note, cross_checks)],
        stranded_trips(comparison),
        comparison.converged,
        str(record.algorithm),
        comparison.time_unit,
        record.currency,
        [note for note in notes_of(comparison) if note.kind == "new_zone"],
    )


def with_compared(outcome: Outcome, other: str, compared: Outcome) -> Outcome:
    """Join a case's outcome against another scheme to that against its base, with any warnings of new kinds."""
    columns = {
        column: np.nan if compared.row[key] is None else compared.row[key] for key, column in _OVER_COMPARED.items()
    }
    known = {note.kind for note in outcome.warnings}
    warnings = [
        note._replace(text=f"Against '{other}': {note}") for note in compared.warnings if note.kind not in known
    ]
    row = outcome.row | {"compared_with": other} | columns
    return outcome._replace(row=row, warnings=outcome.warnings + warnings, compared=compared)


def with_like_repeats(outcomes: dict[Case, Outcome]) -> dict[Case, Outcome]:
    """Return outcomes that all have the same number of repeats. That is one, if only some cases know their errors."""
    if len({len(outcome.worth) for outcome in outcomes.values()}) == 1:
        return outcomes
    return {case: outcome._replace(worth=_mean(outcome.worth)) for case, outcome in outcomes.items()}


def repeats_of(outcomes: Mapping[Case, Outcome]) -> int:
    """Return the number of repeats that every case has."""
    return len(next(iter(outcomes.values())).worth)


def stranding_schemes(outcomes: Mapping[Case, Outcome]) -> set[str]:
    """Name the schemes that leave some trips with no route, in any case."""
    return {str(case.scheme) for case, outcome in outcomes.items() if outcome.stranded}


def _row(
    case: Case, comparison: Comparison, gains: pd.DataFrame, emitted: float, checked: Mapping[str, pd.DataFrame]
) -> dict[str, object]:
    gains = with_sum_without_choice(gains)
    means = gains.sum(skipna=False) / gains.index.get_level_values("repeat").nunique()
    errors = errors_of(gains)
    row: dict[str, object] = {"scheme": case.scheme, "year": case.year, "period": case.period}
    row |= {"benefit": comparison.benefit, "benefit_error": comparison.benefit_error}
    row |= {f"benefit_{part}": means[part] for part in PARTS}
    row["revenue"] = means.revenue
    for total in _TOTALS:
        row |= {f"{total}_base": comparison.totals.a[total], total: comparison.totals.b[total]}
    row["emissions_tonnes"] = emitted
    totals = {algorithm: with_sum_without_choice(table).sum(skipna=False) for algorithm, table in checked.items()}
    row |= {f"benefit_by_{algorithm}": total.benefit for algorithm, total in totals.items()}
    row |= {f"benefit_{part}_error": errors[part] for part in PARTS} | {"revenue_error": errors.revenue}
    row |= {"converged": comparison.converged, "result": comparison.b.name, "base_result": comparison.a.name}
    row |= {WITHOUT_CHOICE: means[WITHOUT_CHOICE], f"{WITHOUT_CHOICE}_error": errors[WITHOUT_CHOICE]}
    row |= {f"{WITHOUT_CHOICE}_by_{algorithm}": total[WITHOUT_CHOICE] for algorithm, total in totals.items()}
    return row | {"compared_with": None} | dict.fromkeys(_OVER_COMPARED.values(), np.nan)


def _is_wanted(note: Note, cross_checks: Sequence[str]) -> bool:
    """Pass over the warning of a cross-check that is saved, but that this study does not ask for."""
    return note.kind != "no_cross_check" or note.about in cross_checks


def _gains_of(check: CrossCheckRecord) -> pd.DataFrame:
    if not check.gains:
        return _unknown_gains(1)
    by_class = pd.DataFrame.from_dict(check.gains, "index", dtype=np.float64)
    return pd.concat({0: by_class}, names=["repeat", "class"])


def _unknown_gains(repeats: int) -> pd.DataFrame:
    return pd.DataFrame(np.nan, pd.MultiIndex.from_product([range(repeats), [""]], names=["repeat", "class"]), _GAINS)


def _mean(worth: pd.DataFrame) -> pd.DataFrame:
    return worth.mean(skipna=False).to_frame().T
