"""Checking every case of a study before any is solved, and then solving those that are not saved already."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from aeq_cmm.common.errors import Faults, InputError, NameTakenError, refuse
from aeq_cmm.common.wording import spelt
from aeq_cmm.project import storage
from aeq_cmm.project.names import Names
from aeq_cmm.project.outputs import RunOutputs
from aeq_cmm.project.saved_results import SavedResult, listed_results, read_result
from aeq_cmm.runs.scenario import Scenario
from aeq_cmm.study.base_and_schemes import Plan, check_solvable, solve_matched
from aeq_cmm.study.cases import Case, CaseReader


class CheckedCase(NamedTuple):
    """What is kept of a case that has been read and found sound."""

    sentences: dict[int, str]  # what each change did, by its number
    warnings: list[str]
    problem: str  # see `ReadCase`
    names: Names
    saved_as: str | None  # the id of its saved result, if that was solved from these very inputs


def check_cases(reader: CaseReader, *, overwrite: bool) -> dict[Case, CheckedCase]:
    """Read each case in turn, and refuse all their faults at once. With `overwrite`, no saved result counts."""
    faults = Faults()
    checked: dict[Case, CheckedCase] = {}
    faulty_schemes: set[str | None] = set()  # A scheme's fault is listed for its first case alone.
    listed = list(listed_results(reader.home))
    for case in reader.cases():
        if case.scheme in faulty_schemes - {None}:
            continue
        with faults.collect():
            name = spelt(reader.result_name(case), listed)
            saved = read_result(reader.home, name) if name and not overwrite else None
            if case.scheme is None or case.base in checked:
                checked[case] = _check_case(reader, case, saved, checked.get(case.base))
            else:  # its base is at fault, and its own changes may be too
                reader.changed_model(case)
                continue
        if case not in checked:
            faulty_schemes.add(case.scheme)
    refuse(faults)
    names = [each.names for each in checked.values()]
    tables = [table for each in names for table in each.tables]
    matrices = [matrix for each in names for matrix in each.matrices]
    files = [file for each in names for file in each.files]
    storage.check_names(reader.home.path, Names(tables, matrices, files), overwrite=True)
    return checked


def _check_case(reader: CaseReader, case: Case, saved: SavedResult | None, base: CheckedCase | None) -> CheckedCase:
    if saved and saved.record.case is None:
        raise NameTakenError(
            f"The project has a result '{saved.name}' that no study made. Rename the study's file, or overwrite it "
            "(--overwrite, overwrite=True, or the tick box in QGIS)."
        )
    changed = reader.changed_model(case)
    try:
        read = reader.read(case, changed)
        record = read.scenario.case
        is_current = saved is not None and saved.record.case == record and _is_whole(saved, read.scenario.inputs.names)
        if is_current and base and saved:
            is_current = saved.record.base_run == base.saved_as
        if not is_current:
            check_solvable(read.scenario)
    except InputError as error:
        refuse(_placed(reader, case, error))
        raise
    names = read.scenario.save_plan.names()
    saved_as = saved.procedure_id if saved and is_current else None
    return CheckedCase(read.sentences, read.warnings, read.problem, names, saved_as)


def _is_whole(saved: SavedResult, class_names: list[str]) -> bool:
    """Say whether a result still has its skims, and would not be called out of date."""
    return set(class_names) <= saved.skimmed_classes() and not saved.edited_links()


def _placed(reader: CaseReader, case: Case, error: InputError) -> Faults:
    """Start each fault in a case's model with the line of its scheme, year or period, unless it has a line."""
    study = reader.study
    if case.scheme:
        place: str | None = study.schemes[case.scheme].place
    else:
        place = study.places.get(("years", case.year) if study.years[case.year] else ("periods", case.period))
    faults = Faults()
    with faults.at(f"{place} ({case})" if place else ""):
        raise error
    return faults


def solve_cases(reader: CaseReader, checked: Mapping[Case, CheckedCase]) -> None:
    """Solve each period and year in turn. Only its base and one scheme are in memory at a time."""
    options = reader.study.options
    plan = Plan(options.sensitivity, options.repeats, options.cross_check)
    unsolved = [case for case in checked if checked[case].saved_as is None]

    def read(case: Case) -> Scenario:
        if case in unsolved:
            heading = f"Case {unsolved.index(case) + 1} of {len(unsolved)}: {case}"
        else:
            heading = f"Finding the routes of the saved {case}, for its schemes to start from"
        return replace(reader.read(case).scenario, heading=heading)

    def save(scenario: Scenario, outputs: RunOutputs) -> None:
        storage.save({scenario.home.path: outputs}, overwrite=True)

    for base in dict.fromkeys(case.base for case in unsolved):
        schemes = [partial(read, case) for case in unsolved if case.scheme and case.base == base]
        solve_matched(read(base), schemes, plan, save, saved_base=checked[base].saved_as)
