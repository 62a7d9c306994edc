"""The page of a study or of cloned scenarios: one file that holds its pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
from matplotlib.figure import Figure

from aeq_cmm.common.files import unless_open, write_file
from aeq_cmm.common.notes import marked
from aeq_cmm.common.wording import amount, counted
from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.reports.bands import BETTER, MUTED, WORSE
from aeq_cmm.reports.figures import inline
from aeq_cmm.reports.files import publish
from aeq_cmm.reports.map.places import Places
from aeq_cmm.reports.map.scheme import SchemeMarks
from aeq_cmm.reports.map_figure import WideMap, changed_links, wide_map
from aeq_cmm.reports.map_labels import has_glyphs
from aeq_cmm.reports.opening import Card, OfStudy, Opening
from aeq_cmm.reports.pages import period_sentence, render
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.study import tables
from aeq_cmm.study.cases import Case
from aeq_cmm.study.cells import UNKNOWN
from aeq_cmm.study.findings import Findings
from aeq_cmm.study.verdict import best_cure, verdict_sentences

_NOTABLE = 0.15  # A map covers the links whose change in flow is at least this share of the largest.
_MARGIN = 0.08  # of the longer side of what it covers
_LEAST_MARGIN = 0.002  # degrees
_LONGEST_LABEL = 40
_WIDE_FIGURE = 1e8  # From here up, fewer figures fit along an axis.
_CARDS = 4


class Map(NamedTuple):
    """A picture of one case, and the results that it compares."""

    picture: WideMap
    case: Case
    base: str
    result: str
    period: str  # a sentence
    edits: list[str]  # its changes to the network, summed up by kind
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


def map_of(case: Case, comparison: Comparison, study: StudyFile, beside: Path | None) -> Map:
    """Draw where a case moves traffic. `beside` is the study's page, if the case is to have files of its own."""
    title = study.schemes[str(case.scheme)].title
    files = publish_beside(beside, comparison, study, title=title) if beside else []
    edits = SchemeMarks(comparison, Places(comparison.links)).groups()
    picture = wide_map(comparison, _extent(comparison))
    period = period_sentence([comparison.b])
    return Map(picture, case, comparison.a.name, comparison.b.name, period, list(map(str, edits)), files)


def publish_beside(path: Path, comparison: Comparison, study: StudyFile, *, title: str | None) -> list[Path]:
    """Write a comparison's page, layers and tables beside a study's page, to which it links."""
    currency = study.appraisal.currency if study.appraisal else None
    of_study = OfStudy(title, currency, quote(path.name), quote(_marker(path).name))
    return list(publish(comparison, path.parent, study=of_study))


def _marker(path: Path) -> Path:
    """Return the style sheet that shows the links between a study's pages. One that is sent alone then has none."""
    return path.with_name(f"{path.stem}_links.css")


def write_page(path: Path, findings: Findings, maps: dict[str | None, Map]) -> list[Path]:
    """Write the page, with a map for each scheme. Return the files, of which the page is the last."""
    ranking = tables.ranking_table(findings)
    cure = best_cure(findings)
    first = str(cure.case.scheme) if cure else next(iter(ranking))
    has_links = any(each.files for each in maps.values())
    text = render(
        "study.html",
        opening=_opening(findings, ranking, first),
        first=first,
        is_cure=cure is not None,
        marker=quote(_marker(path).name) if has_links else None,
        findings=findings,
        account=findings.account,
        titles={scheme: tables.scheme_title(findings, scheme) for scheme in ranking},
        ranks=dict(zip(findings.schemes.scheme, findings.schemes["rank"].fillna(0), strict=True)),
        checks=tables.by_columns(tables.checks_table(findings)),
        ranking=tables.by_columns(ranking),
        ranking_label=tables.ranking_label(findings),
        chart=inline(_plot_ranking(findings)) if findings.schemes["rank"].notna().any() else None,
        totals=tables.by_columns(tables.totals_table(findings, [maps[scheme].case for scheme in ranking])),
        parts={name: tables.by_columns(tables.turned(tables.parts_table(findings, name))) for name in ranking},
        compared={name: tables.by_columns(tables.turned(tables.compared_table(findings, name))) for name in ranking},
        maps=maps,
        marked=marked,
        time_units={case.scheme: outcome.time_unit for case, outcome in findings.outcomes.items()},
    )
    marker = [write_file(unless_open(_marker(path)), render("links.css"))] if has_links else []
    return [*marker, write_file(unless_open(path), text)]


def _opening(findings: Findings, ranking: tables.Table, first: str) -> Opening:
    """Open with the verdict, and the figures of the scheme that it names."""
    account = findings.account
    answer, *more = verdict_sentences(findings)
    cells = ranking[first]
    cards = [
        Card(label, cell.figure, cell.margin and f"± {cell.margin}") for label, cell in cells.items() if cell != UNKNOWN
    ]
    cards = cards[:-1] if len(cards) > 1 and findings.schemes[findings.basis.choice].notna().iloc[0] else cards
    case = next(case for case in findings.outcomes if case.scheme == first)
    totals = tables.totals_table(findings, [case])[first]
    when = f", in {case.when}" if case.when else ""
    in_totals = [Card(f"{label}{when}", cell.figure, cell.remark) for label, cell in totals.items() if cell.remark]
    own_notes = [
        note._replace(text=f"For '{scheme}': {note}") for scheme in ranking for note in findings.own_notes[scheme]
    ]
    return Opening(
        subject=account.name,
        kicker=["Study", counted(len(ranking), "scheme"), account.model],
        title=account.title,
        answer=answer,
        cards=[*cards, *in_totals][:_CARDS],
        about=account.source,
        notes=[*account.warnings, *findings.shared_notes, *own_notes],
        converged=bool(findings.cases.converged.all()),
        more=" ".join(more),
    )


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
    names = [_bar_label(findings, name, rank) for name, rank in zip(schemes.scheme, schemes["rank"], strict=True)]
    axes.set_yticks(rows, names, parse_math=False)
    axes.invert_yaxis()
    axes.axvline(0, color="#555", linewidth=0.8)
    axes.set_xlabel(tables.ranking_label(findings))
    axes.locator_params(axis="x", nbins=5 if np.abs(values).max() < _WIDE_FIGURE else 3)
    axes.xaxis.set_major_formatter(lambda value, _: amount(value))
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False, color=MUTED)
    return figure


def _bar_label(findings: Findings, scheme: str, rank: float) -> str:
    """Return a scheme's title, or its rank if the chart's font cannot write that."""
    title = tables.scheme_title(findings, scheme)
    if not has_glyphs(title):
        return f"Scheme {rank:.0f}"
    return title if len(title) <= _LONGEST_LABEL else f"{title[: _LONGEST_LABEL - 1]}…"
