"""A study file that has been read with all its cases and tests, and found sound."""

import logging
from typing import NamedTuple

from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.notes import Note
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.common.wording import counted, how_to_start
from aeq_cmm.config.study_file import FILE_NAME, StudyFile, read_study
from aeq_cmm.project.databases import require_spatialite
from aeq_cmm.project.folders import ProjectLike, ScenarioFolder, root_folder
from aeq_cmm.project.network import read_imported_ids
from aeq_cmm.project.saved_results import read_result
from aeq_cmm.results.contents import Contents
from aeq_cmm.results.result import Result
from aeq_cmm.runs.request import Request
from aeq_cmm.study.case_notes import changes_made, doubts_about_changes, once_each
from aeq_cmm.study.case_plan import CaseChecker, CheckedCase, check_names
from aeq_cmm.study.cases import Case, CaseReader
from aeq_cmm.study.ranking import basis_of
from aeq_cmm.study.shelf import Shelf
from aeq_cmm.study.valuation import Valuation, valuation_of

_logger = logging.getLogger("aeq_cmm")


class CheckedStudy(NamedTuple):
    """The study itself, or one of its tests."""

    reader: CaseReader
    valuation: Valuation
    cases: dict[Case, CheckedCase]

    @property
    def file(self) -> StudyFile:
        """What its file states."""
        return self.reader.study

    def of_scheme(self, scheme: str) -> list[Case]:
        """List a scheme's cases."""
        return [case for case in self.cases if case.scheme == scheme]

    def bases(self, year: int | None) -> list[Case]:
        """List a year's bases."""
        return [case for case in self.cases if case == case.base and case.year == year]

    def load(self, case: Case) -> Result:
        """Read a case's saved result."""
        return self.load_named(self.cases[case].result)

    def load_named(self, name: str) -> Result:
        """Read a result of its project."""
        return Result(Contents(read_result(self.reader.home, name)))

    def year_changes(self) -> dict[int, list[Note]]:
        """Say what each year changes, with any doubts."""
        return {year: self.described(self.bases(year)) for year in filter(None, self.file.years)}

    def described(self, cases: list[Case]) -> list[Note]:
        """Say what one scheme's cases change, or one year's bases, with any doubts."""
        doubts = once_each(doubts_about_changes(self.cases, cases), cases)
        return changes_made(self.file, self.cases, cases) + doubts

    def cases_to_map(self) -> list[Case]:
        """Choose a case of each scheme: the first period in which it changes anything, in the last such year."""

        def preference(case: Case) -> tuple[bool, int]:
            return self.cases[case].problem != self.cases[case.base].problem, case.year or 0

        return [max(self.of_scheme(scheme), key=preference) for scheme in self.file.schemes]


class CheckedFile(NamedTuple):
    """A study, its tests, and the saved results that they may use."""

    study: CheckedStudy
    tests: dict[str, CheckedStudy]
    shelf: Shelf

    @property
    def studies(self) -> list[CheckedStudy]:
        """The study, and then its tests."""
        return [self.study, *self.tests.values()]

    def unsolved(self) -> list[str]:
        """List the digests of the cases that no saved result can stand for, each once."""
        cases = (case for study in self.studies for case in study.cases.values() if case.names)
        return list(dict.fromkeys(case.digest for case in cases if not self.shelf.twin(case.wanted)))

    def progress(self) -> str:
        """Say how much is left to solve."""
        unsolved = len(self.unsolved())
        saved = len({case.digest for study in self.studies for case in study.cases.values()}) - unsolved
        return f"{counted(unsolved, 'case')} to solve, and {saved:,} saved already with the same inputs"

    def doubts_of_test(self, name: str) -> list[str]:
        """List the doubts about a test's changes that the study itself does not have."""
        known = {text for case in self.study.cases.values() for text in case.warnings}
        texts = (text for case in self.tests[name].cases.values() for text in case.warnings)
        return list(dict.fromkeys(text for text in texts if text not in known))


def check_file(
    project: ProjectLike, file: PathLike, request: Request, *, overwrite: bool, text: str | None = None
) -> CheckedFile:
    """Read a study and all its cases, and refuse all their faults at once. `text` stands in for the file's."""
    root = root_folder(project)
    path = root / file
    if text is None and not path.is_file():
        advice = f" {how_to_start(root)}" if path == root / FILE_NAME else ""
        raise InputError(f"The study file {path} does not exist.{advice}")
    stated = read_study(path, read_imported_ids(root), text=text)
    shield_gdal()
    require_spatialite()
    reader = CaseReader(root, stated, request)
    with_tests = f", and {counted(len(stated.tests), 'test')}" if stated.tests else ""
    _logger.info("Checking the %s of %s%s", counted(len(reader.cases()), "case"), path, with_tests)
    shelf = Shelf(ScenarioFolder(root), overwrite=overwrite)
    checker = CaseChecker(shelf)
    study = _checked(reader, checker)
    tests = {}
    faults = Faults()
    for name, tested in stated.tests.items():
        with faults.collect():
            tests[name] = _checked(reader.of_test(tested), checker)
            if (tests[name].valuation.unit, basis_of(tested)) != (study.valuation.unit, basis_of(stated)):
                raise InputError(
                    f"{tested.places['tests', name]}: the figures of '{name}' could not stand beside the study's. Give "
                    "both or neither an 'appraisal', 'hours_a_year' and a value of time."
                )
    refuse(faults)
    checked = CheckedFile(study, tests, shelf)
    check_names(reader.home, (case for each in checked.studies for case in each.cases.values()))
    return checked


def _checked(reader: CaseReader, checker: CaseChecker) -> CheckedStudy:
    faults = Faults()
    with faults.collect():
        cases = checker.cases_of(reader)
    with faults.collect():
        valuation = valuation_of(reader.study, reader.configs)
    refuse(faults)
    return CheckedStudy(reader, valuation, cases)
