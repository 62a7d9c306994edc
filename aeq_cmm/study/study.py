"""Running a study file."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.notes import Note, marked, texts
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.common.wording import counted, how_to_start, spelt
from aeq_cmm.config.study_file import FILE_NAME, read_study
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.engine.search.generators import ALL
from aeq_cmm.host.installed import refreshing_open_project
from aeq_cmm.project.databases import require_spatialite
from aeq_cmm.project.folders import ProjectLike, root_folder
from aeq_cmm.project.network import read_imported_ids
from aeq_cmm.project.saved_results import read_result
from aeq_cmm.reports.files import publish_table
from aeq_cmm.reports.pages import today
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.contents import Contents
from aeq_cmm.results.result import Result
from aeq_cmm.runs.request import Request
from aeq_cmm.study import appraisal, page
from aeq_cmm.study import summary as wording
from aeq_cmm.study.case_notes import changes_made, doubts_about_changes, once_each
from aeq_cmm.study.case_plan import CheckedCase, check_cases, solve_cases
from aeq_cmm.study.cases import Case, CaseReader
from aeq_cmm.study.findings import Account, Findings, findings_of
from aeq_cmm.study.outcomes import Outcome, outcomes_of, repeats_of
from aeq_cmm.study.valuation import Valuation, valuation_of

_logger = logging.getLogger("aeq_cmm")


class Study:
    """A study that has been solved and appraised. `run_study` makes it, and the manual lists its columns.

    Attributes:
        cases: A row for each scheme, year and period: the benefit, its error and its parts in the model's unit, the
            totals, and the name of the saved result.
        schemes: A row for each scheme, the best first: its annual and present values, and its benefit-cost ratio.
        years: A row for each scheme and year of the appraisal, before discounting.
        unit: That of `schemes` and `years`: 'money', 'hours' or 'units of time'.
        notes: The warnings about each scheme, by its name.
        assumptions: All that the appraisal assumes, as sentences.
        files: The tables and the page that were written.
    """

    def __init__(self, findings: Findings, files: list[Path]) -> None:
        self._findings = findings
        self.cases: pd.DataFrame = findings.cases
        self.schemes: pd.DataFrame = findings.schemes
        self.years: pd.DataFrame = findings.years
        self.unit: str = findings.unit
        self.notes: dict[str, list[str]] = {scheme: texts(notes) for scheme, notes in findings.notes.items()}
        self.assumptions: list[str] = findings.account.assumptions
        self.files: list[Path] = files

    @property
    def converged(self) -> bool:
        """Whether every case met its targets."""
        return bool(self.cases.converged.all())

    def summary(self) -> str:
        """Return the ranking, the warnings and the assumptions as readable text."""
        return wording.summary(self._findings)


class _CheckedStudy(NamedTuple):
    reader: CaseReader
    valuation: Valuation
    cases: dict[Case, CheckedCase]

    def of_scheme(self, scheme: str) -> list[Case]:
        return [case for case in self.cases if case.scheme == scheme]

    def year_changes(self) -> dict[int, list[Note]]:
        """Say what each year changes, with any doubts."""
        years = filter(None, self.reader.study.years)
        return {
            year: self.described([case for case in self.cases if case == case.base and case.year == year])
            for year in years
        }

    def described(self, cases: list[Case]) -> list[Note]:
        """Say what one scheme's cases change, or one year's bases, with any doubts."""
        doubts = once_each(doubts_about_changes(self.cases, cases), cases)
        return changes_made(self.reader.study, self.cases, cases) + doubts

    def cases_to_map(self) -> list[Case]:
        """Choose a case of each scheme: the first period in which it changes anything, in the last such year."""

        def preference(case: Case) -> tuple[bool, int]:
            return self.cases[case].problem != self.cases[case.base].problem, case.year or 0

        return [max(self.of_scheme(scheme), key=preference) for scheme in self.reader.study.schemes]

    def progress(self) -> str:
        """Say how much is left to solve."""
        unsolved = sum(case.saved_as is None for case in self.cases.values())
        saved = len(self.cases) - unsolved
        return f"{counted(unsolved, 'case')} to solve, and {saved:,} saved already with the same inputs"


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

    Each case is saved as soon as it is solved, and one whose inputs have not changed is not solved again.

    Args:
        project: An open project, or its folder.
        file: The study file. A relative path starts from the project's folder.
        output: The folder for the page and the tables: by default `reports` in the project's.
        overwrite: Solve every case again, and replace any other results of their names.
        cluster: A `dask.distributed.Client` to solve on.
        maps: Also write the page and the map layers of each scheme, for the case that the study's page draws.
    """
    checked = _check(project, file, Request(cluster=cluster), overwrite=overwrite)
    _logger.info("%s", checked.progress())
    with refreshing_open_project(project):
        solve_cases(checked.reader, checked.cases)
    _logger.info("Comparing the cases, and drawing their maps")
    mapped = checked.cases_to_map()
    folder = checked.reader.home.root / "reports" if output is None else Path(output)
    pictures = {}

    def drawn() -> Iterator[tuple[Case, Comparison]]:
        for case, comparison in _comparisons(checked.reader):
            if case in mapped:
                pictures[case.scheme] = page.map_of(case, comparison, folder if maps else None)
            yield case, comparison

    study, valuation = checked.reader.study, checked.valuation
    outcomes = outcomes_of(drawn(), valuation, study.options.repeats)
    findings = findings_of(study, _account(checked, outcomes), valuation.unit, outcomes)
    path = page.path_of(folder, findings)
    files = [file for picture in pictures.values() for file in picture.files]
    tables = {"cases": findings.cases, "schemes": findings.schemes, "years": findings.years}
    files += [publish_table(path.with_name(f"{path.stem}_{name}.csv"), table) for name, table in tables.items()]
    return Study(findings, [*files, page.write_page(path, findings, pictures)])


@plain_memory_errors()
def describe_study(project: ProjectLike, file: PathLike = FILE_NAME, *, overwrite: bool = False) -> str:
    """Check a study file, and say what each year and scheme changes. Nothing is solved."""
    checked = _check(project, file, Request(), overwrite=overwrite)
    sections = {f"Year {year}": marked(notes) or ["No change."] for year, notes in checked.year_changes().items()}
    for name in checked.reader.study.schemes:
        sections[f"Scheme '{name}'"] = marked(checked.described(checked.of_scheme(name)))
    has_errors = all(config.routes.method == ALL for config in checked.reader.configs.values())
    sections["Assumptions"] = appraisal.assumptions(checked.reader.study, checked.valuation, has_errors=has_errors)
    return f"{wording.outline(sections)}\nThe file is sound, with {checked.progress()}."


@plain_memory_errors()
def describe_scheme(project: ProjectLike, file: PathLike, scheme: str, *, text: str | None = None) -> list[str]:
    """Check a study file, or `text` as if it were the file's, and say what one of its schemes changes."""
    checked = _check(project, file, Request(), overwrite=False, text=text)
    name = spelt(scheme, list(checked.reader.study.schemes)) or scheme
    return marked(checked.described(checked.of_scheme(name)))


def _check(
    project: ProjectLike, file: PathLike, request: Request, *, overwrite: bool, text: str | None = None
) -> _CheckedStudy:
    """Read a study and all its cases, and refuse all their faults at once."""
    root = root_folder(project)
    path = root / file
    if text is None and not path.is_file():
        advice = f" {how_to_start(root)}" if path == root / FILE_NAME else ""
        raise InputError(f"The study file {path} does not exist.{advice}")
    study = read_study(path, read_imported_ids(root), text=text)
    shield_gdal()
    require_spatialite()
    reader = CaseReader(root, study, request)
    _logger.info("Checking the %s of %s", counted(len(reader.cases()), "case"), path)
    faults = Faults()
    with faults.collect():
        cases = check_cases(reader, overwrite=overwrite)
    with faults.collect():
        valuation = valuation_of(study, reader.configs)
    refuse(faults)
    return _CheckedStudy(reader, valuation, cases)


def _comparisons(reader: CaseReader) -> Iterator[tuple[Case, Comparison]]:
    """Compare each scheme's saved cases with their bases, one at a time."""
    for case in reader.cases():
        result = Result(Contents(read_result(reader.home, reader.result_name(case))))
        if case.scheme is None:
            base = result
        else:
            yield case, Comparison(base, result)


def _account(checked: _CheckedStudy, outcomes: dict[Case, Outcome]) -> Account:
    """Gather all that is said of the cases."""
    study, valuation = checked.reader.study, checked.valuation
    in_order = [case for name in study.schemes for case in checked.of_scheme(name)]
    project = checked.reader.home.root.resolve().name
    return Account(
        title=study.path.stem,
        subject=f"for {project}",
        source=f"Project {project}, scenario root, with the changes of {study.path.name}. Page made on {today()}.",
        year_changes=checked.year_changes(),
        scheme_changes={name: changes_made(study, checked.cases, checked.of_scheme(name)) for name in study.schemes},
        doubts=doubts_about_changes(checked.cases, in_order),
        remarks={},
        assumptions=appraisal.assumptions(study, valuation, has_errors=repeats_of(outcomes) > 1),
    )
