"""The verdict: which scheme is best, and whether its sign and its place survive each check."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.digits import to_error
from aeq_cmm.common.wording import joined
from aeq_cmm.config.abilities import model_name
from aeq_cmm.results.benefit import WITHOUT_CHOICE
from aeq_cmm.study.appraisal import mean_and_error
from aeq_cmm.study.cases import Case
from aeq_cmm.study.cells import cell_of, figure_text, rounded
from aeq_cmm.study.checks import Check, Kind
from aeq_cmm.study.findings import Findings
from aeq_cmm.study.outcomes import stranding_schemes
from aeq_cmm.study.ranking import ANNUAL, PERIOD
from aeq_cmm.study.tables import check_figure
from aeq_cmm.study.valuation import MONEY

_SAMPLING = "the sampling error"
_OUTCOMES = {1: "gain", 0: "nil result", -1: "loss"}


class _Trial(NamedTuple):
    """What one check makes of the best scheme. Each doubt is a clause, and is empty if the check agrees."""

    name: str
    sign_doubt: str
    place_doubt: str


def verdict_of(findings: Findings) -> str:
    """Word the verdict, in a few sentences."""
    return " ".join(verdict_sentences(findings))


def verdict_sentences(findings: Findings) -> list[str]:
    """Return the verdict's sentences. The first gives the answer, and the others say how far it holds."""
    own = findings.checks[0]
    ranked = own.schemes[own.schemes["rank"].notna()]
    if ranked.empty:
        return [f"No scheme can be ranked, as {_unranked(findings)}.", "See the warnings."]
    best = str(ranked.index[0])
    checks = [check for check in findings.checks[1:] if np.isfinite(check.schemes.figure[best])]
    trials = [_sampling_trial(findings, ranked)] if findings.repeats > 1 else []
    trials += [_trial(findings, check, ranked) for check in checks]

    outcome = _OUTCOMES[_sign(ranked.figure.iloc[0])]
    sign_doubts = {trial.name: trial.sign_doubt for trial in trials}
    place_doubts = {trial.name: trial.place_doubt for trial in trials}
    sentences = [_opening(findings, ranked), _survival(f"Its {outcome}", "whether it is a gain or a loss", sign_doubts)]
    cure = best_cure(findings)
    if len(ranked) > 1 and not cure:
        sentences.append(_survival("Its first place", "which is best", place_doubts, are_named=True))
    untried = [f"{_name(check)} gave it no figure" for check in findings.checks[1:] if not _is_among(check, checks)]
    if findings.repeats == 1:
        untried.insert(0, f"{_SAMPLING} was not measured")
    if untried:
        sentences[-1] += f"; {joined(untried)}"
    if cure:
        against_base = f"{_scheme(findings, best)} has {_figure(findings, ranked.iloc[0])}"
        opening = f"Against the base, which counts no new zone's own drivers, {against_base}"
        sentences[:1] = [_cure_sentence(findings, cure), opening + _reservations(findings, ranked)]
    return [f"{sentence}." for sentence in sentences]


class Cure(NamedTuple):
    """A scheme that gains over the one that the ranking puts first, as a better junction does over a development."""

    case: Case
    over: str
    gain: Mapping[str, float]


def best_cure(findings: Findings) -> Cure | None:
    """Return the cure that gains most in the first case. A study with costs has none, as it may not be worth them."""
    leader, when = str(findings.schemes.scheme.iloc[0]), next(iter(findings.outcomes)).when
    cures = [
        Cure(case, leader, mean_and_error(outcome.compared.worth))
        for case, outcome in findings.outcomes.items()
        if outcome.compared and case.when == when and findings.study.schemes[str(case.scheme)].compare_with == leader
    ]
    cures = [cure for cure in cures if cure.gain[WITHOUT_CHOICE] > 0 and not findings.is_net]
    return max(cures, key=lambda cure: cure.gain[WITHOUT_CHOICE], default=None)


def _cure_sentence(findings: Findings, cure: Cure) -> str:
    figure = cell_of(cure.gain, WITHOUT_CHOICE, findings.repeats)
    period = f"one period of {cure.case.when}" if cure.case.when else "the period"
    return (
        f"The scheme that gains most over {_scheme(findings, cure.over)} is "
        f"{_scheme(findings, str(cure.case.scheme))}, with a benefit of {figure}{_unit(findings)} in {period}"
    )


def _unit(findings: Findings) -> str:
    return "" if findings.unit_name == MONEY else f" {findings.unit_name}"


def _figure(findings: Findings, scheme: pd.Series) -> str:
    """Word the figure by which a scheme is ranked."""
    figure = _measure(findings).format(f"{cell_of(scheme, 'figure', findings.repeats)}{_unit(findings)}")
    has_revenue = not findings.is_net and findings.cases.revenue[findings.cases.scheme == scheme.name].any()
    return f"{figure}, revenue included" if has_revenue else figure


def _reservations(findings: Findings, ranked: pd.DataFrame) -> str:
    """Return the clauses on schemes that have no rank, or did not converge."""
    unranked = f"; {_unranked(findings)}, and so has no rank" if len(ranked) < len(findings.schemes) else ""
    return unranked if ranked.converged.all() else f"{unranked}; some cases did NOT CONVERGE"


def _opening(findings: Findings, ranked: pd.DataFrame) -> str:
    """Name the best scheme, its figure and its lead."""
    best = ranked.iloc[0]
    name = _scheme(findings, str(best.name))
    figure = _figure(findings, best)
    if len(ranked) == 1:
        sentence = f"The scheme {name} has {figure}"
    else:
        lead = to_error(best.figure - ranked.figure.iloc[1], findings.margin(ranked.figure_error.iloc[:2].max()))
        distance = f"{figure_text(lead, signed=False)} ahead of" if rounded(lead) else "level with"
        sentence = f"is {name}, with {figure}, which is {distance} {_scheme(findings, str(ranked.index[1]))}"
        if _sign(best.figure) > 0:
            which = "schemes" if len(ranked) == len(findings.schemes) else "ranked schemes"
            sentence = f"The best of the {len(ranked)} {which} {sentence}"
        else:
            sentence = f"No scheme {'is worth its cost' if findings.is_net else 'is a gain'}: the best {sentence}"
    return sentence + _reservations(findings, ranked)


def _measure(findings: Findings) -> str:
    """Word the figure that ranks the schemes, with a gap for its value."""
    if findings.basis == PERIOD:
        return f"a benefit of {{}} in the {'mean case' if findings.has_several_cases else 'period'}"
    if findings.basis == ANNUAL:
        year = next(iter(findings.study.years))
        return "a benefit of {} " + ("a year" if year is None else f"in {year}")
    return "a net present value of {}" if findings.is_net else "a present benefit of {}"


def _unranked(findings: Findings) -> str:
    stranding = stranding_schemes(findings.outcomes)
    names = findings.schemes.scheme[findings.schemes["rank"].isna()]
    return joined([f"'{name}' {'strands trips' if name in stranding else 'has no benefit'}" for name in names])


def _sampling_trial(findings: Findings, ranked: pd.DataFrame) -> _Trial:
    """A lead has an error of its own, as two schemes share much of theirs."""
    best = ranked.iloc[0]
    is_certain = not rounded(best.figure) or abs(best.figure) > findings.margin(best.figure_error)
    leads = findings.ranking.by_repeat[ranked.index[1:]].rsub(findings.ranking.by_repeat[best.name], axis=0)
    close = [
        name for name, lead in leads.items() if rounded(lead.mean()) and lead.mean() <= findings.margin(lead.sem())
    ]
    rivals = joined([_scheme(findings, name) for name in close]) if close else ""
    return _Trial(
        _SAMPLING,
        "" if is_certain else f"it is within {_SAMPLING} of zero",
        rivals and f"its lead over {rivals} is within {_SAMPLING}",
    )


def _trial(findings: Findings, check: Check, ranked: pd.DataFrame) -> _Trial:
    name = _name(check) + (
        "" if check.schemes.converged[ranked.index].all() or check.kind is Kind.CHOICE else " (rough)"
    )
    where = f"{'with' if check.kind is Kind.CHOICE else 'under' if check.kind is Kind.MODEL else 'in'} {name}"
    there = check.schemes.loc[ranked.index[0]]
    if pd.isna(there["rank"]):
        return _Trial(name, f"it strands trips {where}", f"it has no rank {where}")
    sign_doubt = place_doubt = ""
    if _sign(there.figure) != _sign(ranked.figure.iloc[0]):
        sign_doubt = f"it is a {_OUTCOMES[_sign(there.figure)]} {where} ({check_figure(check, there).figure})"
    winner = check.schemes["rank"].idxmin()
    if rounded(check.schemes.figure[winner] - there.figure):
        place_doubt = f"{_scheme(findings, winner)} comes first {where}"
    return _Trial(name, sign_doubt, place_doubt)


def _survival(subject: str, question: str, doubts: dict[str, str], *, are_named: bool = False) -> str:
    """Say that a finding survives some checks, or else how they disagree. They may have been named already."""
    survived = [name for name, doubt in doubts.items() if not doubt]
    if not doubts:
        return f"{subject} could not be checked"
    if len(survived) == len(doubts):
        return f"{subject} survives {'all of those' if are_named and len(survived) > 1 else joined(survived)}"
    sentence = f"The checks disagree on {question}: {joined([doubt for doubt in doubts.values() if doubt])}"
    others = "the others" if are_named and len(survived) > 1 else joined(survived or [""])
    return f"{sentence}, though {subject.lower()} survives {others}" if survived else sentence


def _name(check: Check) -> str:
    names = {Kind.CHOICE: "the value of choice", Kind.TEST: f"the test '{check.name}'"}
    return names.get(check.kind, model_name(check.name))


def _scheme(findings: Findings, name: str) -> str:
    return f"'{findings.study.schemes[name].title or name}'"


def _is_among(check: Check, checks: Sequence[Check]) -> bool:
    return any(check is other for other in checks)


def _sign(value: float) -> int:
    return int(np.sign(rounded(value)))
