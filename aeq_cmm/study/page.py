"""The page of a study or of cloned scenarios: one file that holds its pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure

from aeq_cmm.common.files import unless_open, write_file
from aeq_cmm.common.notes import marked
from aeq_cmm.common.wording import amount
from aeq_cmm.reports.bands import BETTER, WORSE
from aeq_cmm.reports.figures import changed_links, inline, plot_map
from aeq_cmm.reports.files import page_path, publish
from aeq_cmm.reports.pages import period_sentence, render
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.study import tables
from aeq_cmm.study.cases import Case
from aeq_cmm.study.findings import Findings
from aeq_cmm.study.verdict import verdict_of

_NOTABLE = 0.15  # A map covers the links whose change in flow is at least this share of the largest.
_MARGIN = 0.25  # of the longer side of what it covers
_LEAST_MARGIN = 0.002  # degrees
_LONGEST_LABEL = 32


class Map(NamedTuple):
    """A picture of one case, and the results that it compares."""

    image: str
    case: Case
    base: str
    result: str
    period: str  # a sentence
    files: list[Path]  # the scheme's own page, layers and tables, if those were written
    compared_files: Sequence[Path] = ()  # likewise, against the scheme that it is compared with

    @property
    def all_files(self) -> list[Path]:
        """All that was written for the scheme."""
        return [*self.files, *self.compared_files]

    @property
    def address(self) -> str | None:
        """The link to the scheme's own page."""
        return _address(self.files)

    @property
    def compared_address(self) -> str | None:
        """The link to its page against the scheme that it is compared with."""
        return _address(self.compared_files)


def _address(files: Sequence[Path]) -> str | None:
    return next((quote(path.name) for path in files if path.suffix == ".html"), None)


def map_of(case: Case, comparison: Comparison, folder: Path | None) -> Map:
    """Draw where a case moves traffic. With a `folder`, write its own page, layers and tables there too."""
    files = list(publish(comparison, folder)) if folder else []
    figure = plot_map(comparison, extent=_extent(comparison), title=f"Change in flow: {case}")
    period = period_sentence([comparison.b])
    return Map(inline(figure, "png"), case, comparison.a.name, comparison.b.name, period, files)


def path_of(folder: Path, findings: Findings) -> Path:
    """Return the path of the page."""
    return page_path(folder, findings.account.name)


def write_page(path: Path, findings: Findings, maps: dict[str | None, Map]) -> Path:
    """Write the page, with a map for each scheme."""
    ranking = tables.ranking_table(findings)
    text = render(
        "study.html",
        findings=findings,
        account=findings.account,
        verdict=verdict_of(findings),
        checks=tables.checks_table(findings),
        headings=tables.scheme_headings(findings),
        ranking=ranking,
        ranking_label=tables.ranking_label(findings),
        chart=inline(_plot_ranking(findings)) if findings.schemes["rank"].notna().any() else None,
        totals=tables.totals_table(findings, [maps[scheme].case for scheme in ranking]),
        parts={scheme: tables.parts_table(findings, scheme) for scheme in ranking},
        compared={scheme: tables.compared_table(findings, scheme) for scheme in ranking},
        maps=maps,
        marked=marked,
        time_units={case.scheme: outcome.time_unit for case, outcome in findings.outcomes.items()},
    )
    return write_file(unless_open(path), text)


def _extent(comparison: Comparison) -> list[float] | None:
    """Return the bounds of the changed links and of the main changes in flow, or None if there are neither."""
    links = comparison.links
    change = links.flow_difference.abs()
    shown = links[changed_links(comparison) | (change > max(_NOTABLE * change.max(), 1e-4 * links.flow_a.max()))]
    if shown.empty:
        return None
    west, south, east, north = shown.total_bounds
    margin = max(_MARGIN * max(east - west, north - south), _LEAST_MARGIN)
    whole = links.total_bounds + np.array([-1, -1, 1, 1]) * margin / 5
    low = np.maximum([west - margin, south - margin], np.maximum(whole[:2], [-180, -90]))
    high = np.minimum([east + margin, north + margin], np.minimum(whole[2:], [180, 90]))
    return [*low.tolist(), *high.tolist()]


def _plot_ranking(findings: Findings) -> Figure:
    """Draw a bar for each ranked scheme, with its 95% interval if that was measured."""
    schemes = findings.schemes[findings.schemes["rank"].notna()]
    values = schemes[findings.basis.ranked].to_numpy()
    margins = np.array([findings.margin(error) for error in schemes[f"{findings.basis.ranked}_error"]])
    figure = Figure(figsize=(8, 0.9 + 0.36 * len(schemes)), layout="constrained")
    axes = figure.subplots()
    rows = np.arange(len(schemes))
    colours = np.where(values < 0, WORSE, BETTER)
    axes.barh(rows, values, 0.6, color=colours, xerr=None if np.isnan(margins).all() else margins, capsize=4)
    names = [name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…" for name in schemes.scheme]
    axes.set_yticks(rows, names, parse_math=False)
    axes.invert_yaxis()
    axes.axvline(0, color="#555", linewidth=0.8)
    axes.set_xlabel(tables.ranking_label(findings))
    axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(lambda value, _: amount(value))
    axes.spines[["top", "right"]].set_visible(False)
    return figure
