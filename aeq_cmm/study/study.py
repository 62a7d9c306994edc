"""Running a study file."""

import logging
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from aeq_cmm.common.files import PathLike
from aeq_cmm.common.notes import Note, marked, texts, warning
from aeq_cmm.common.wording import counted, first_few, spelt
from aeq_cmm.config.change_keys import CHANGES_OF_TRIPS
from aeq_cmm.config.study_file import FILE_NAME, StudyFile
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.host.installed import refreshing_open_project
from aeq_cmm.project.folders import ProjectLike
from aeq_cmm.reports.files import page_path, publish_table
from aeq_cmm.reports.opening import project_name
from aeq_cmm.reports.pages import today
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.runs.request import Request
from aeq_cmm.study import page
from aeq_cmm.study.assumptions import assumptions, models_of
from aeq_cmm.study.case_notes import CaseNote, changes_made, doubts_about_changes, once_each
from aeq_cmm.study.cases import Case
from aeq_cmm.study.checked_study import CheckedFile, CheckedStudy, check_file
from aeq_cmm.study.checks import Kind, check_of, checks_frame
from aeq_cmm.study.findings import Account, Findings, findings_of
from aeq_cmm.study.outcomes import Outcome, outcome_of, repeats_of, with_compared, with_like_repeats
from aeq_cmm.study.ranking import PRESENT
from aeq_cmm.study.realism import realism_sentences
from aeq_cmm.study.saved_base import saved_base_notes
from aeq_cmm.study.skim_files import write_skims
from aeq_cmm.study.solving import solve_cases
from aeq_cmm.study.stranding import changes_to_blame
from aeq_cmm.study.summary import outline, summary_of
from aeq_cmm.study.verdict import verdict_of
from aeq_cmm.study.workbook import write_workbook

_logger = logging.getLogger("aeq_cmm")
_Outcomes = dict[Case, Outcome]


class Study:
    """A study that has been solved and appraised. `run_study` makes it, and the manual lists its columns.

    Attributes:
        verdict: A few sentences on which scheme is best, and how far that holds.
        cases: A row for each scheme, year and period: the benefit, its error and its parts in the model's unit, the
            totals, and the name of the saved result.
        schemes: A row for each scheme, the best first: its rank, its annual and present values, and its benefit-cost
            ratio. The figures to quote are those without choice.
        checks: The same for each scheme under each cross-check and each test, which the column `check` names.
        years: A row for each scheme and year of the appraisal, before discounting.
        unit: That of `schemes`, `checks` and `years`: 'money', 'hours' or 'units of time'.
        notes: The warnings about each scheme, by its name.
        assumptions: All that the study assumes, as sentences.
        files: The tables, the workbook and the page that were written.

    Example:
        ```python
        study = aeq_cmm.run_study("town")
        print(study.verdict)
        print(study.schemes)
        ```
    """

    def __init__(self, findings: Findings, files: list[Path]) -> None:
        self._findings = findings
        self.verdict: str = verdict_of(findings)
        self.cases: pd.DataFrame = findings.cases
        self.schemes: pd.DataFrame = findings.schemes
        self.checks: pd.DataFrame = checks_frame(findings.checks, findings.schemes)
        self.years: pd.DataFrame = findings.ranking.years
        self.unit: str = findings.unit
        self.notes: dict[str, list[str]] = {scheme: texts(notes) for scheme, notes in findings.notes.items()}
        self.assumptions: list[str] = [*findings.account.assumptions, *texts(findings.account.warnings)]
        self.files: list[Path] = files

    @property
    def converged(self) -> bool:
        """Whether every case met its targets, in the tests too."""
        return all(check.schemes.converged.all() for check in self._findings.checks if check.kind is not Kind.MODEL)

    def summary(self) -> str:
        """Return the verdict, the ranking, the warnings and the assumptions as readable text."""
        return summary_of(self._findings)


@plain_memory_errors()
def run_study(
    project: ProjectLike,
    file: PathLike = FILE_NAME,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    cluster: Any = None,
    maps: bool = False,
) -> Study:
    """Solve every scheme of a study file for every period and year, appraise them, and write the page and the tables.

    Each case is saved as soon as it is solved. One whose inputs are those of a saved case is not solved again.

    Args:
        project: An open project, or its folder.
        file: The study file. A relative path starts from the project's folder.
        output: The folder for the page and the tables: by default `reports` in the project's.
        overwrite: Solve every case again, and replace any other results of their names.
        cluster: A `dask.distributed.Client` to solve on.
        maps: Also write the page and the map layers of each scheme, for the case that the study's page draws.

    Returns:
        A `Study`.

    Example:
        ```python
        print(aeq_cmm.run_study("town", "study.yml", output="appraisal").summary())
        ```
    """
    checked = check_file(project, file, Request(cluster=cluster), overwrite=overwrite)
    _logger.info("%s", checked.progress())
    with refreshing_open_project(project):
        solve_cases(checked)
    _logger.info("Comparing the cases, and drawing their maps")
    study = checked.study
    folder = study.reader.home.root / "reports" if output is None else Path(output)
    path = page_path(folder, study.file.path.stem)
    (outcomes, *tested), pictures = _compare(checked, path if maps else None)
    _compare_schemes(study, outcomes, pictures, path if maps else None)
    unit = study.valuation.unit
    tests = [
        check_of(Kind.TEST, name, test.file, unit, own)
        for (name, test), own in zip(checked.tests.items(), tested, strict=True)
    ]
    findings = findings_of(study.file, _account(checked, outcomes), unit, outcomes, tests)
    finished = Study(findings, [file for picture in pictures.values() for file in picture.all_files])
    finished.files += _write_skims(checked, path.with_name(f"{path.stem}_skims"))
    tables = {"cases": finished.cases, "schemes": finished.schemes, "years": finished.years, "checks": finished.checks}
    finished.files += [
        publish_table(path.with_name(f"{path.stem}_{name}.csv"), table) for name, table in tables.items()
    ]
    if study.file.appraisal and findings.basis == PRESENT:
        finished.files.append(write_workbook(path.with_suffix(".xlsx"), findings, study.file.appraisal))
    finished.files += page.write_page(path, findings, pictures)
    _warn_of_stale_files(path, finished.files)
    return finished


@plain_memory_errors()
def describe_study(project: ProjectLike, file: PathLike = FILE_NAME, *, overwrite: bool = False) -> str:
    """Check a study file, and say what each year and scheme changes. Nothing is solved."""
    checked = check_file(project, file, Request(), overwrite=overwrite)
    study = checked.study
    sections = {f"Year {year}": marked(notes) or ["No change."] for year, notes in study.year_changes().items()}
    for name in study.file.schemes:
        sections[f"Scheme '{name}'"] = marked(study.described(study.of_scheme(name)))
    if doubts := _doubts_about_tests(checked):
        sections["Tests"] = marked(doubts)
    has_errors = all(study.reader.model_in(period).abilities.drawn_travellers for period in study.file.periods)
    sections["Assumptions"] = assumptions(study, has_errors=has_errors)
    return f"{outline(sections)}\nThe file is sound, with {checked.progress()}."


@plain_memory_errors()
def describe_scheme(project: ProjectLike, file: PathLike, scheme: str, *, text: str | None = None) -> list[str]:
    """Check a study file, or `text` as if it were the file's, and say what one of its schemes changes."""
    study = check_file(project, file, Request(), overwrite=False, text=text).study
    name = spelt(scheme, list(study.file.schemes)) or scheme
    return marked(study.described(study.of_scheme(name)))


def _compare(checked: CheckedFile, beside: Path | None) -> tuple[list[_Outcomes], dict[str | None, page.Map]]:
    """Return the outcomes of the study and of each test, and the study's maps. No comparison is kept.

    `beside` is the study's page, if each scheme is to have files of its own.
    """
    askers: dict[tuple[str, str], list[tuple[int, Case]]] = {}  # by the results of a base and a scheme
    for place, study in enumerate(checked.studies):
        for case, own in study.cases.items():
            if own.base_result:
                askers.setdefault((own.base_result, own.result), []).append((place, case))
    mapped = checked.study.cases_to_map()
    outcomes: list[_Outcomes] = [{} for _ in checked.studies]
    pictures = {}
    load_base = lru_cache(maxsize=1)(checked.study.load_named)
    for (base, scheme), asking in askers.items():
        comparison = Comparison(load_base(base), checked.study.load_named(scheme))
        for place, case in asking:
            study = checked.studies[place]
            options = study.file.options
            outcomes[place][case] = outcome_of(case, comparison, study.valuation, options.repeats, options.cross_check)
            if study is checked.study and case in mapped:
                pictures[case.scheme] = page.map_of(case, comparison, study.file, beside)
    return [with_like_repeats(own) for own in outcomes], pictures


def _compare_schemes(
    study: CheckedStudy, outcomes: _Outcomes, pictures: dict[str | None, page.Map], beside: Path | None
) -> None:
    """Add to the outcomes and the maps what each scheme gains over the scheme that it is compared with, if any."""
    for name, scheme in study.file.schemes.items():
        if scheme.compare_with is None:
            continue
        for case in study.of_scheme(name):
            comparison = Comparison(study.load(case._replace(scheme=scheme.compare_with)), study.load(case))
            compared = outcome_of(case, comparison, study.valuation, 1, [])
            outcomes[case] = with_compared(outcomes[case], scheme.compare_with, compared)
            if beside and case == pictures[name].case:
                files = page.publish_beside(beside, comparison, study.file, title=None)
                pictures[name] = pictures[name]._replace(compared_files=files)


def _write_skims(checked: CheckedFile, folder: Path) -> list[Path]:
    """Write the skims of each case that has a result of its own, if its study asks for them."""
    files = []
    for study in checked.studies:
        for own in study.cases.values():
            if own.names and study.file.options.save_skims:
                case = study.load_named(own.result)
                files += write_skims(folder, study.load_named(own.base_result) if own.base_result else case, case)
    return files


def _warn_of_stale_files(path: Path, written: Sequence[Path]) -> None:
    """Name any workbook and skims that an earlier run left beside a study's page."""
    found = [path.with_suffix(".xlsx"), *sorted(path.with_name(f"{path.stem}_skims").glob("*.csv"))]
    if stale := [file.name for file in found if file.exists() and file not in written]:
        _logger.warning(
            "An earlier run of this study left %s in %s. Their figures are not this run's, so delete or move them.",
            first_few(stale, len(stale)),
            path.parent,
        )


def _account(checked: CheckedFile, outcomes: _Outcomes) -> Account:
    """Gather all that is said of the cases."""
    study, file = checked.study, checked.study.file
    in_order = [case for name in file.schemes for case in study.of_scheme(name)]
    project = study.reader.home.root.resolve().name
    return Account(
        name=file.path.stem,
        title=file.options.title
        or f"{counted(len(file.schemes), 'scheme')} for {project_name(study.reader.home.root)}",
        model=models_of(study),
        source=f"Project {project}, scenario root, with the changes of {file.path.name}. Made on {today()}.",
        year_changes=study.year_changes(),
        scheme_changes={name: changes_made(file, study.cases, study.of_scheme(name)) for name in file.schemes},
        doubts=[
            *doubts_about_changes(study.cases, in_order),
            *_blame_for_stranding(study, outcomes),
            *_revenue_of_added_trips(file, outcomes),
        ],
        remarks={name: _remarks(outcomes, study.of_scheme(name)) for name in file.schemes},
        assumptions=assumptions(study, has_errors=repeats_of(outcomes) > 1) + realism_sentences(study),
        warnings=saved_base_notes(study) + _doubts_about_tests(checked),
    )


def _remarks(outcomes: _Outcomes, cases: list[Case]) -> list[Note]:
    return once_each(((case, note) for case in cases for note in outcomes[case].remarks), cases)


def _blame_for_stranding(study: CheckedStudy, outcomes: _Outcomes) -> list[CaseNote]:
    """Name the changes to blame in each scheme that strands trips, from the first case in which it does."""
    notes = []
    for scheme in study.file.schemes:
        stranding = [case for case in study.of_scheme(scheme) if outcomes[case].stranded]
        for first in stranding[:1]:
            places = changes_to_blame(study.reader, first, study.reader.read(first).scenario)
            text = (
                f"The scheme is not ranked, because it strands trips. The change to blame is at {' and '.join(places)}."
            )
            notes += [(case, warning("blame", text, about=scheme)) for case in stranding if places]
    return notes


def _revenue_of_added_trips(file: StudyFile, outcomes: _Outcomes) -> list[CaseNote]:
    """Warn of each case that has revenue, and whose scheme changes the trips."""
    text = (
        "The scheme changes the trips, so its revenue has the charges of those that come or go, while no benefit "
        "counts their journeys. Do not rank it against a road. To appraise a road with those trips, put them under "
        "'years'."
    )
    return [
        (case, warning("revenue_of_added_trips", text))
        for case, outcome in outcomes.items()
        if outcome.worth.revenue.any()
        and any(not stated.of_year and isinstance(stated.change, CHANGES_OF_TRIPS) for stated in file.changes_of(*case))
    ]


def _doubts_about_tests(checked: CheckedFile) -> list[Note]:
    texts = (f"In the test '{name}': {text}" for name in checked.tests for text in checked.doubts_of_test(name))
    return [warning("doubtful_change", text, about=text) for text in texts]
