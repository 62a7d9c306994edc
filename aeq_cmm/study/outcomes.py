"""What is kept of each case's comparison with its base."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.notes import Note
from aeq_cmm.results.benefit import PARTS, errors_of
from aeq_cmm.results.comparison import Comparison, compared_results, gains_by_seed, notes_of
from aeq_cmm.results.headlines import Headline, headlines
from aeq_cmm.results.result import inside
from aeq_cmm.study.cases import Case
from aeq_cmm.study.emissions import tonnes
from aeq_cmm.study.valuation import Valuation

_TOTALS = ("vehicle_time", "vehicle_km")
_VALUED = ("benefit_money", *(f"benefit_{part}" for part in PARTS))  # how the figures start that a study values itself


class Outcome(NamedTuple):
    """What is kept of one case's comparison with its base."""

    row: dict[str, object]  # of `Study.cases`
    worth: pd.DataFrame  # by repeat: the benefit, its parts and revenue in the study's unit, and tonnes emitted
    totals: list[Headline]  # the benefit in time, and the change in each total
    cross_checks: pd.DataFrame
    warnings: list[Note]
    benefit: float  # in the model's unit
    time_lost: float  # the rise in vehicle-time, in that unit
    algorithm: str
    time_unit: str | None


def outcomes_of(
    comparisons: Iterable[tuple[Case, Comparison]], valuation: Valuation, repeats: int
) -> dict[Case, Outcome]:
    """Value each comparison. None is kept, so they may be read one at a time."""
    outcomes = {case: _outcome(case, comparison, valuation, repeats) for case, comparison in comparisons}
    if len({len(outcome.worth) for outcome in outcomes.values()}) > 1:  # Only some cases know their errors.
        return {
            case: each._replace(worth=each.worth.mean(skipna=False).to_frame().T) for case, each in outcomes.items()
        }
    return outcomes


def repeats_of(outcomes: Mapping[Case, Outcome]) -> int:
    """Return the number of repeats that every case has."""
    return len(next(iter(outcomes.values())).worth)


def _outcome(case: Case, comparison: Comparison, valuation: Valuation, repeats: int) -> Outcome:
    emitted = np.nan
    if valuation.curves:
        before, after = (tonnes(inside(side), valuation.curves) for side in compared_results(comparison))
        emitted = after - before
    gains = gains_by_seed(comparison)
    if gains is None:
        unknown = pd.MultiIndex.from_product([range(repeats), [""]], names=["repeat", "class"])
        gains = pd.DataFrame(np.nan, unknown, ["benefit", *PARTS, "revenue"])
    worth = valuation.valued(case.period, gains)
    mean_gains = gains.sum(skipna=False) / len(worth)

    row: dict[str, object] = {"scheme": case.scheme, "year": case.year, "period": case.period}
    row |= {"benefit": comparison.benefit, "benefit_error": comparison.benefit_error}
    row |= {f"benefit_{part}": mean_gains[part] for part in PARTS}
    row["revenue"] = mean_gains.revenue
    for total in _TOTALS:
        row |= {f"{total}_base": comparison.totals.a[total], total: comparison.totals.b[total]}
    row["emissions_tonnes"] = emitted
    row |= {f"benefit_by_{algorithm}": value for algorithm, value in comparison.cross_checks.benefit.items()}
    errors = errors_of(gains)
    row |= {f"benefit_{part}_error": errors[part] for part in PARTS} | {"revenue_error": errors.revenue}
    row |= {"converged": comparison.converged, "result": comparison.b.name, "base_result": comparison.a.name}
    return Outcome(
        row,
        worth.assign(emissions_tonnes=emitted),
        headlines(comparison.figures[~comparison.figures.index.str.startswith(_VALUED)]),
        comparison.cross_checks,
        [note for note in notes_of(comparison) if note.is_warning],
        float(mean_gains.benefit),
        float(comparison.totals.b.vehicle_time - comparison.totals.a.vehicle_time),
        str(inside(comparison.b).record.algorithm),
        comparison.time_unit,
    )
