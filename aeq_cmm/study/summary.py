"""The findings as plain text."""

from collections.abc import Mapping, Sequence

from aeq_cmm.common.notes import marked, texts
from aeq_cmm.results.benefit import WITHOUT_CHOICE
from aeq_cmm.study import tables
from aeq_cmm.study.cells import UNKNOWN
from aeq_cmm.study.findings import Findings
from aeq_cmm.study.ranking import PERIOD
from aeq_cmm.study.verdict import verdict_of


def summary_of(findings: Findings) -> str:
    """Word the verdict, its table, each scheme and the assumptions. A lone period with no weight has its totals too."""
    account = findings.account
    checks = _aligned("Scheme", tables.checks_table(findings))
    sections = {f"{tables.ranking_label(findings)}, without the value of choice but where it says so": checks}
    headings = tables.scheme_headings(findings)
    for scheme, cells in tables.ranking_table(findings).items():
        lines = [f"{label}: {cell}" for label, cell in cells.items() if cell != UNKNOWN]
        if findings.basis == PERIOD and not findings.has_several_cases:
            [outcome] = (outcome for case, outcome in findings.outcomes.items() if case.scheme == scheme)
            lines += [*map(str, outcome.totals), *texts(account.scheme_changes[scheme])]
        lines += _compared_lines(findings, scheme)
        lines += texts(account.remarks.get(scheme, []))
        sections[headings[scheme]] = [*lines, *marked(findings.own_notes[scheme])]
    if findings.shared_notes:
        sections["Several schemes"] = marked(findings.shared_notes)
    for year, notes in account.year_changes.items():
        if told := [note for note in notes if note.is_warning]:
            sections[f"Year {year}"] = marked(told)
    if account.warnings:
        sections["The whole study"] = marked(account.warnings)
    intervals = ["Each ± is the half-width of a 95% interval."] if findings.repeats > 1 else []
    return f"{verdict_of(findings)}\n\n{outline(sections | {'Assumptions': account.assumptions + intervals})}"


def _compared_lines(findings: Findings, scheme: str) -> list[str]:
    """Word what a scheme gains over the scheme that it is compared with, in each case."""
    other = findings.study.schemes[scheme].compare_with
    return [
        f"User benefit against '{other}', {findings.unit_name}, in {when[0].lower()}{when[1:]}: "
        f"{cells[tables.PART_LABELS[WITHOUT_CHOICE]]}"
        for when, cells in tables.compared_table(findings, scheme).items()
    ]


def outline(sections: Mapping[str, Sequence[str]]) -> str:
    """Put each heading over its lines, which are indented."""
    return "\n".join("\n  ".join([heading, *lines]) for heading, lines in sections.items())


def _aligned(corner: str, table: tables.Table) -> list[str]:
    """Lay out a table with a line for each of its columns, so that many checks still fit a terminal."""
    labels = list(next(iter(table.values())))
    rows = [[corner, *table], *([label, *(str(cells[label]) for cells in table.values())] for label in labels)]
    if len(table) > len(labels):
        rows = [list(column) for column in zip(*rows, strict=True)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([first.ljust(widths[0]), *(text.rjust(width) for text, width in zip(rest, widths[1:], strict=True))])
        for first, *rest in rows
    ]
