"""Solving the cases of a study that are not saved already. Those with the same inputs are solved once, and copied."""

import logging
from dataclasses import replace
from functools import partial

from aeq_cmm.project.outputs import RunOutputs
from aeq_cmm.runs.scenario import Scenario
from aeq_cmm.study.base_and_schemes import solve_matched
from aeq_cmm.study.cases import Case
from aeq_cmm.study.checked_study import CheckedFile, CheckedStudy
from aeq_cmm.study.first_year import FirstYear
from aeq_cmm.study.shelf import Shelf
from aeq_cmm.study.variants import Plan

_logger = logging.getLogger("aeq_cmm")


def solve_cases(checked: CheckedFile) -> None:
    """Solve each period and year in turn, first of the study and then of each test."""
    unsolved = checked.unsolved()
    for study in checked.studies:
        solver = _Solver(study, checked.shelf, unsolved)
        for base in dict.fromkeys(case.base for case in study.cases):
            solver.solve_around(base)


class _Solver:
    """Solves one study's cases. Only a base and one of its schemes are in memory at a time."""

    def __init__(self, study: CheckedStudy, shelf: Shelf, unsolved: list[str]) -> None:
        self._study = study
        self._shelf = shelf
        self._unsolved = unsolved  # the digests that the log counts
        self._first_years = {
            case: FirstYear(partial(self._read, case), partial(study.load, case))
            for case in study.bases(next(iter(study.file.years)))
        }

    def solve_around(self, base: Case) -> None:
        """See that a base and its schemes are saved."""
        cases = self._study.cases
        has_base = self._is_saved(base) or self._copy(base)
        schemes = [case for case in cases if case.scheme and case.base == base and cases[case].names]
        waiting = [case for case in schemes if not (has_base and self._is_saved(case))]
        if has_base:
            waiting = [case for case in waiting if not self._copy(case)]
        while waiting or not has_base:
            first_of_each = {cases[case].digest: case for case in reversed(waiting)}
            solved = [case for case in waiting if case in first_of_each.values()]
            solved = [case for case in solved if not self._shelf.twin(cases[case].wanted)]
            self._solve(base, solved, has_base=has_base)
            has_base = True
            waiting = [case for case in waiting if case not in solved and not self._copy(case)]

    def _is_saved(self, case: Case) -> bool:
        checked = self._study.cases[case]
        return checked.names is None or self._shelf.has(checked.result, checked.wanted, checked.base_result)

    def _copy(self, case: Case) -> bool:
        """Save a case as a copy of a result with the same inputs, and say whether there was one."""
        checked = self._study.cases[case]
        twin = self._shelf.twin(checked.wanted)
        if twin:
            _logger.info("'%s' has the inputs of the saved '%s', and is copied from it", checked.result, twin.name)
            self._shelf.copy(twin, checked.result, checked.wanted, checked.base_result)
        return twin is not None

    def _solve(self, base: Case, schemes: list[Case], *, has_base: bool) -> None:
        reader, options = self._study.reader, self._study.file.options
        pivot = reader.pivot_of(base)
        plan = Plan(reader.response, options.repeats, options.cross_check, None, pivot and self._first_years[pivot])
        if has_base:
            heading = f"Finding the routes of the saved {reader.title(base)}, for its schemes to start from"
            base_model = replace(self._read(base), heading=heading)
        else:
            base_model = self._read(base)
        saved_base = self._shelf.run_of(self._study.cases[base].result) if has_base else None
        solve_matched(
            base_model, [partial(self._read, case) for case in schemes], plan, self._save, saved_base=saved_base
        )

    def _read(self, case: Case) -> Scenario:
        reader, checked = self._study.reader, self._study.cases[case]
        heading = f"Solving {reader.title(case)}"
        if checked.digest in self._unsolved:
            heading = f"Case {self._unsolved.index(checked.digest) + 1} of {len(self._unsolved)}: {reader.title(case)}"
        return replace(reader.read(case, None, checked.depends_on).scenario, heading=heading)

    def _save(self, scenario: Scenario, outputs: RunOutputs) -> None:
        self._shelf.save(scenario.name, outputs)
