"""Solving the cases of a study that are not solved already, and saving each as soon as it is."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from aeq_cmm.data.project import storage
from aeq_cmm.data.project.outputs import RunOutputs
from aeq_cmm.studies.running.matched_runs import Plan, solve_matched
from aeq_cmm.studies.running.scenario import Scenario
from aeq_cmm.studies.study.cases import Case, CaseReader
from aeq_cmm.studies.study.checking import CheckedCase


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
