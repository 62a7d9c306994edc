"""Solving a base and some schemes, each of which starts from the base and knows nothing of the others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from aequilibrae import Project

from aeq_cmm.analysis.comparison import Comparison
from aeq_cmm.analysis.result import result_of
from aeq_cmm.checks import number
from aeq_cmm.choice.models import MODELS
from aeq_cmm.errors import Faults, InputError, SaveError, refuse
from aeq_cmm.files import PathLike
from aeq_cmm.model.memory import plain_memory_errors
from aeq_cmm.model.progress import QUIET, Progress
from aeq_cmm.model.schemes import Scheme, after_base
from aeq_cmm.model.solution import Solution
from aeq_cmm.model.solve import solve, survey
from aeq_cmm.project.folders import ProjectLike, opened
from aeq_cmm.studies import saving
from aeq_cmm.studies.case import Case, Request

_LOOSEST = 1e-6  # a looser rgap would drown a small scheme, so it is taken only where the method cannot do better


@plain_memory_errors()
def run_scenarios(
    project: ProjectLike,
    scenarios: Sequence[str],
    config: PathLike | None = None,
    *,
    sensitivity: float = 0.0,
    algorithm: str | None = None,
    name: str | None = None,
    allow_unreachable: bool = False,
    overwrite: bool = False,
    cluster: Any = None,
    method: str | None = None,
    spread: float | None = None,
) -> list[Comparison]:
    """Solve a base and then each scheme from it, save each result in its scenario, and compare each with the base.

    With a `sensitivity` s above 0, a scheme's demand is its matrix × exp(-s × the rise in expected perceived cost
    over the first scenario). The other arguments are those of `run`.
    """
    sensitivity = number("sensitivity", sensitivity, at_least=0)
    if isinstance(scenarios, str) or len(scenarios) < 2 or len(set(scenarios)) < len(scenarios):
        raise InputError("Name at least two different scenarios, the base first. The project itself is 'root'.")
    with opened(project) as live:
        cases = _cases(
            live, scenarios, Request(config, algorithm, name, allow_unreachable, overwrite, cluster, method, spread)
        )
        base, runs, failures = _solved(cases[0], Scheme(cases[0].inputs)), [], []
        for case in cases:
            scheme = Scheme(case.inputs) if case is cases[0] else after_base(case.inputs, base, sensitivity)
            solution = base if case is cases[0] else _solved(case, scheme)
            solution.record |= {"Scenarios": list(scenarios), "Sensitivity": sensitivity}
            if scheme.start is not None:
                solution.record["Base run"] = base.procedure_id
            runs.append((case.scenario, solution.procedure_id))
            with opened(live, case.scenario):
                try:
                    saving.save(live, solution, case.config, overwrite=overwrite, base_costs=scheme.base_costs)
                except SaveError as error:
                    failures.append(f"Scenario '{case.scenario}' was not saved, but any other was. {error}")
        if failures:
            raise SaveError("\n".join(failures))
    first, *others = (result_of(project, *run) for run in runs)
    return [Comparison(first, other) for other in others]


def _cases(project: Project, names: Sequence[str], request: Request) -> list[Case]:
    cases, faults = [], []
    for name in names:
        own = Faults()
        with own.collect(), opened(project, name):
            case = Case(project, request, all_skims=True)
            if (algorithm := case.settings.algorithm) not in MODELS:
                raise InputError(f"'{algorithm}' cannot start from a base. Use one of {', '.join(MODELS)}.")
            if not case.settings.allow_unreachable:
                survey(case.inputs, replace(case.settings, progress=Progress(QUIET)))
            cases.append(case)
        faults += [f"Scenario '{name}': {fault}" for fault in own]
    refuse(faults)
    return cases


def _solved(case: Case, scheme: Scheme) -> Solution:
    settings = case.settings
    if settings.solver == "newton" and not any(one.given.perception.draws for one in case.inputs.classes):
        settings = replace(settings, rgap=min(settings.rgap, _LOOSEST))
    settings.progress.logger.info("Scenario '%s'", case.scenario)
    return solve(scheme.inputs, settings, scheme.start)
