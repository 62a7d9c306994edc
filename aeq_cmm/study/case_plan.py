"""Checking every case of a study and of its tests, before any is solved."""

from collections.abc import Iterable
from typing import NamedTuple

from aeq_cmm.common.errors import Faults, InputError, NameTakenError, PlacedFault, refuse
from aeq_cmm.project import storage
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.names import Names
from aeq_cmm.runs.scenario import Scenario
from aeq_cmm.study.base_and_schemes import check_solvable
from aeq_cmm.study.cases import Case, CaseReader
from aeq_cmm.study.shelf import Shelf, Wanted
from aeq_cmm.study.stranding import changes_to_blame


class CheckedCase(NamedTuple):
    """What is kept of a case that has been read and found sound."""

    sentences: dict[int, str]  # what each change did, by its number
    warnings: list[str]
    problem: str  # see `ReadCase`
    depends_on: list[str]  # the digests of its base, and of the base on which its demand pivots
    wanted: Wanted
    result: str  # its name
    base_result: str | None  # that of its base, if it is a scheme
    names: Names | None  # None for a test's case that has the result of an earlier case, whose inputs it shares

    @property
    def digest(self) -> str:
        """Its inputs' digest, which covers all that it depends on."""
        return self.wanted.record.digest


class CaseChecker:
    """Checks the cases of a study, and then those of each of its tests."""

    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf
        self._by_statement: dict[str, CheckedCase] = {}
        self._by_digest: dict[str, CheckedCase] = {}

    def cases_of(self, reader: CaseReader) -> dict[Case, CheckedCase]:
        """Read each case in turn, and refuse all their faults at once."""
        faults = Faults()
        checked: dict[Case, CheckedCase] = {}
        faulty_schemes: set[str | None] = set()  # A scheme's fault is listed for its first case alone.
        for case in reader.cases():
            if case.scheme in faulty_schemes - {None}:
                continue
            with faults.collect():
                if all(earlier in checked for earlier in reader.depends_on(case)):
                    digests = [checked[earlier].digest for earlier in reader.depends_on(case)]
                    checked[case] = self._case(reader, case, digests, checked.get(case.base))
                else:  # what it depends on is at fault, and its own changes may be too
                    reader.changed_model(case)
                    continue
            if case not in checked:
                faulty_schemes.add(case.scheme)
        refuse(faults)
        return checked

    def _case(self, reader: CaseReader, case: Case, depends_on: list[str], base: CheckedCase | None) -> CheckedCase:
        """Check a case, unless it is a test's and is stated just as an earlier one."""
        statement = repr([reader.statement(case), depends_on])
        is_test = reader.study.test is not None
        if is_test and statement in self._by_statement:
            return self._by_statement[statement]._replace(names=None)
        checked = self._read(reader, case, depends_on, base)
        earlier = self._by_digest.setdefault(checked.digest, checked)
        if is_test and earlier is not checked:
            checked = checked._replace(result=earlier.result, base_result=earlier.base_result, names=None)
        elif foreign := self._shelf.foreign(checked.result, reader.study.path):
            maker = foreign.record.case.study if foreign.record.case else "no study"
            raise NameTakenError(
                f"The project has a result '{foreign.name}' that {maker} made. Rename the study's file, or overwrite "
                "it (--overwrite, overwrite=True, or the tick box in QGIS)."
            )
        self._by_statement.setdefault(statement, checked)
        return checked

    def _read(self, reader: CaseReader, case: Case, depends_on: list[str], base: CheckedCase | None) -> CheckedCase:
        changed = reader.changed_model(case)
        faults = Faults()
        with faults.at(_place(reader, case)):
            read = reader.read(case, changed, depends_on)
            scenario = read.scenario
            others = [name for name in reader.study.options.cross_check if name != scenario.settings.algorithm]
            wanted = Wanted(read.record, scenario.inputs.names, others if base else [])
            if not self._shelf.twin(wanted):
                _check_solvable(reader, case, scenario)
        refuse(faults)
        return CheckedCase(
            read.sentences,
            read.warnings,
            read.problem,
            depends_on,
            wanted,
            reader.result_name(case),
            base.result if base else None,
            scenario.save_plan.names(),
        )


def check_names(home: ScenarioFolder, cases: Iterable[CheckedCase]) -> None:
    """Refuse names that two cases would share, or that belong to what a study may not replace."""
    names = [case.names for case in cases if case.names]
    tables = [table for each in names for table in each.tables]
    matrices = [matrix for each in names for matrix in each.matrices]
    files = [file for each in names for file in each.files]
    storage.check_names(home.path, Names(tables, matrices, files), overwrite=True)


def _check_solvable(reader: CaseReader, case: Case, scenario: Scenario) -> None:
    """Refuse what the solver would. Trips that lose their route are refused at the change to blame."""
    try:
        check_solvable(scenario)
    except InputError as error:
        if places := changes_to_blame(reader, case, scenario):
            refuse([PlacedFault(f"{' and '.join(places)} ({reader.title(case)}): {fault}") for fault in error.faults])
        raise


def _place(reader: CaseReader, case: Case) -> str:
    """Return the line of a case's scheme, year or period, for the faults in its model that have no line."""
    study = reader.study
    if case.scheme:
        place: str | None = study.schemes[case.scheme].place
    else:
        place = study.places.get(("years", case.year) if study.years[case.year] else ("periods", case.period))
    place = place or study.places.get(("tests", study.test))
    return f"{place} ({reader.title(case)})" if place else ""
