"""What is said of a study's cases. Each finding is given once, with the cases and schemes that it is true of."""

from collections.abc import Iterable, Mapping

from aeq_cmm.common.notes import Finding, Note, explanation, gathered, warning
from aeq_cmm.common.wording import joined
from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.study.case_plan import CheckedCase
from aeq_cmm.study.cases import Case

CaseNote = tuple[Case, Note]


def changes_made(study: StudyFile, checked: Mapping[Case, CheckedCase], cases: list[Case]) -> list[Note]:
    """Say what the changes of one scheme's cases do, or those of one year's bases."""
    by_change: dict[int, list[CaseNote]] = {}
    for case in cases:
        for stated in study.changes_of(*case):
            if stated.of_year == (case.scheme is None):
                text = checked[case].sentences[stated.number]
                by_change.setdefault(stated.number, []).append((case, explanation("change", text, about=text)))
    in_order = sorted(by_change.items()) if cases[0].scheme is None else by_change.items()
    return [note for _, notes in in_order for note in once_each(notes, cases)]


def doubts_about_changes(checked: Mapping[Case, CheckedCase], cases: list[Case]) -> list[CaseNote]:
    """List the doubts about the changes of some cases. A scheme's are those that its base does not have."""
    notes = []
    for case in cases:
        base = checked[case.base]
        own = [text for text in checked[case].warnings if not case.scheme or text not in base.warnings]
        notes += [(case, warning("doubtful_change", text, about=text)) for text in own]
        if case.scheme and checked[case].problem == base.problem:
            text = "The scheme changes nothing that the model reads, so its benefit is zero."
            notes.append((case, warning("no_change", text)))
    return notes


def once_each(notes: Iterable[CaseNote], cases: list[Case]) -> list[Note]:
    """Give each finding about one scheme or year once. Unless all its cases have it alike, it starts by naming them."""
    return [_in_cases(finding, cases) for finding in gathered(notes)]


def shared_and_own(notes: Iterable[CaseNote], cases: list[Case]) -> tuple[list[Note], dict[str, list[Note]]]:
    """Part the findings that several schemes have, each of which names them, from those of one scheme alone."""
    shared = []
    own: dict[str, list[Note]] = {str(case.scheme): [] for case in cases}
    for finding in gathered(notes):
        scheme, *others = _by_scheme(finding.places + finding.likewise)
        if others:
            shared.append(_in_schemes(finding, cases))
        else:
            own[scheme].append(_in_cases(finding, _by_scheme(cases)[scheme]))
    return shared, own


def _in_cases(finding: Finding[Case], cases: list[Case]) -> Note:
    note, places, likewise = finding
    if len(places) == len(cases):
        return note
    where = _when(places, cases)
    if likewise:
        is_everywhere = len(likewise) > 1 and len(places + likewise) == len(cases)
        where += f", and likewise in {'every other case' if is_everywhere else _when(likewise, cases)}"
    return note._replace(text=f"In {where}: {note}")


def _in_schemes(finding: Finding[Case], cases: list[Case]) -> Note:
    note, places, likewise = finding
    where = "every scheme" if len(places) == len(cases) else _which(places, cases)
    if likewise:
        is_everywhere = len(likewise) > 1 and len(places + likewise) == len(cases)
        where += f", and likewise for {'every other case' if is_everywhere else _which(likewise, cases)}"
    return note._replace(text=f"For {where}: {note}")


def _which(some: list[Case], cases: list[Case]) -> str:
    """Name some cases by their schemes, as in "'wider' and 'toll' in 2041; 'bypass'"."""
    all_cases = _by_scheme(cases)
    by_when: dict[str, list[str]] = {}
    for scheme, own in _by_scheme(some).items():
        when = "" if len(own) == len(all_cases[scheme]) else f" in {_when(own, all_cases[scheme])}"
        by_when.setdefault(when, []).append(f"'{scheme}'")
    return "; ".join(joined(schemes) + when for when, schemes in by_when.items())


def _when(some: list[Case], cases: list[Case]) -> str:
    """Name some cases by their years or by their periods alone, if that is enough."""
    for part in ("year", "period"):
        values = dict.fromkeys(getattr(case, part) for case in some)
        if {case for case in cases if getattr(case, part) in values} == set(some):
            return joined([str(value) for value in values])
    return joined([case.when for case in some])


def _by_scheme(cases: list[Case]) -> dict[str, list[Case]]:
    by_scheme: dict[str, list[Case]] = {}
    for case in cases:
        by_scheme.setdefault(str(case.scheme), []).append(case)
    return by_scheme
