"""One page for a study: every scheme in one table, each leading to its own page."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from aeq_cmm.common.files import write_file
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.headlines import Headline, headlines
from aeq_cmm.studies.analysis.result import Result, saved_result
from aeq_cmm.studies.views.publish import page_path
from aeq_cmm.studies.views.templates import render


class _Row(NamedTuple):
    scenario: str
    address: str
    result: Result
    cells: dict[str, Headline]  # by label
    notes: list[str]  # those that not every scheme has


def write_study(comparisons: Sequence[Comparison], folder: Path) -> Path:
    """For comparisons with one base, whose own pages have been published in `folder`."""
    base = comparisons[0].a
    title = f"Study of {', '.join(repr(one.b.name) for one in comparisons)} against {base.name}"
    shared = [note for note in comparisons[0].notes if all(note in one.notes for one in comparisons)]
    rows = [
        _Row(
            scenario=saved_result(one.b).scenario,
            address=quote(page_path(folder, one.name).name),
            result=one.b,
            cells={headline.label: headline for headline in headlines(one.figures)},
            notes=[note for note in one.notes if note not in shared],
        )
        for one in comparisons
    ]
    page = render(
        "study.html",
        title=title,
        base=base,
        base_scenario=saved_result(base).scenario,
        labels=_merged(row.cells for row in rows),
        rows=rows,
        notes=shared,
    )
    return write_file(page_path(folder, title), page)


def _merged(lists: Iterable[Iterable[str]]) -> list[str]:
    """Each label once. One that only some schemes have, such as toll revenue, keeps its place among the others."""
    merged: list[str] = []
    for labels in lists:
        place = 0
        for label in labels:
            if label not in merged:
                merged.insert(place, label)
            place = merged.index(label) + 1
    return merged
