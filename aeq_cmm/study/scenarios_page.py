"""One page for cloned scenarios: every scheme in one table, each leading to its own page."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from aeq_cmm.common.files import unless_open, write_file
from aeq_cmm.reports.files import page_path
from aeq_cmm.reports.pages import about, render
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.headlines import PART_LABEL, Headline, basis_of, headlines
from aeq_cmm.results.result import Result, inside


class _Row(NamedTuple):
    scenario: str
    address: str
    result: Result
    cells: dict[str, Headline]  # by label
    notes: list[str]  # those that not every scheme has


def write_scenarios_page(comparisons: Sequence[Comparison], folder: Path) -> Path:
    """Write the page. The comparisons must share one base, and their pages must already be in `folder`."""
    base = comparisons[0].a
    scheme_names = ", ".join(repr(comparison.b.name) for comparison in comparisons)
    title = f"Study of {scheme_names} against {base.name}"
    shared_notes = [
        note for note in comparisons[0].notes if all(note in comparison.notes for comparison in comparisons)
    ]
    rows = [
        _Row(
            scenario=inside(comparison.b).saved.scenario,
            address=quote(page_path(folder, comparison.name).name),
            result=comparison.b,
            cells={headline.label: headline for headline in headlines(comparison.figures)},
            notes=[note for note in comparison.notes if note not in shared_notes],
        )
        for comparison in comparisons
    ]
    labels = _merged_labels(row.cells for row in rows)
    page = render(
        "scenarios.html",
        title=title,
        base=base,
        about=about([base, *(comparison.b for comparison in comparisons)]),
        basis_of=basis_of,
        base_scenario=inside(base).saved.scenario,
        labels=[label for label in labels if not label.startswith(PART_LABEL)],
        part_labels=[label for label in labels if label.startswith(PART_LABEL)],
        rows=rows,
        notes=shared_notes,
    )
    return write_file(unless_open(page_path(folder, title)), page)


def _merged_labels(lists: Iterable[Iterable[str]]) -> list[str]:
    """Return each label once. A label that only some schemes have, such as toll revenue, keeps its position."""
    merged: list[str] = []
    for labels in lists:
        place = 0
        for label in labels:
            if label not in merged:
                merged.insert(place, label)
            place = merged.index(label) + 1
    return merged
