"""Solving a base and some schemes, each of which starts from the base and knows nothing of the others."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from aeq_cmm.common.checks import number
from aeq_cmm.common.files import PathLike
from aeq_cmm.data.assignment.progress import QUIET, Progress
from aeq_cmm.data.assignment.schemes import Scheme, after_base
from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.data.assignment.solve import check_reachability, solve
from aeq_cmm.data.host.installed import refreshing_open_project
from aeq_cmm.data.project import storage
from aeq_cmm.data.project.folders import ROOT, ProjectLike, locate, root_folder
from aeq_cmm.engine.choice.models import MODELS
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.errors import Faults, InputError, refuse
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.result import result_of
from aeq_cmm.studies.running import saving
from aeq_cmm.studies.running.named_files import files_left_behind
from aeq_cmm.studies.running.request import Request
from aeq_cmm.studies.running.scenario import Scenario, read_scenario

_logger = logging.getLogger("aeq_cmm")
# A looser gap would drown the effect of a small scheme, so it is accepted only where the method cannot do better.
_LOOSEST_RGAP = 1e-6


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
    """Solve a base and then each scheme from it, save all results together, and compare each with the base.

    With a `sensitivity` s above 0, a scheme's demand is its matrix × exp(-s × the rise in expected perceived cost
    over the first scenario). The other arguments are those of `run`.
    """
    sensitivity = number("sensitivity", sensitivity, at_least=0)
    if isinstance(scenarios, str) or len(scenarios) < 2 or len(set(scenarios)) < len(scenarios):
        raise InputError("Name at least two different scenarios, the base first. The project itself is 'root'.")
    request = Request(config, algorithm, name, allow_unreachable, overwrite, cluster, method, spread)
    models = _read_all(root_folder(project), scenarios, request)
    base = _solved(models[0], Scheme(models[0].inputs))
    finished = []
    with TemporaryDirectory(prefix="aeq-cmm-") as scratch:
        for model in models:
            is_base = model is models[0]
            scheme = Scheme(model.inputs) if is_base else after_base(model.inputs, base, sensitivity)
            solution = base if is_base else _solved(model, scheme)
            solution.record.scenarios = list(scenarios)
            solution.record.sensitivity = sensitivity
            if scheme.start is not None:
                solution.record.base_run = base.procedure_id
            outputs = saving.gather(model.home, solution, model.config, scheme.base_costs)
            outputs = storage.set_aside(model.home.path, outputs, Path(scratch))
            finished.append(saving.Finished(model.home, model.config, outputs))
        with refreshing_open_project(project):
            saving.save(finished, overwrite=overwrite)
    base_result, *scheme_results = (result_of(project, run.home.name, run.outputs.procedure_id) for run in finished)
    return [Comparison(base_result, scheme_result) for scheme_result in scheme_results]


def _read_all(root: Path, names: Sequence[str], request: Request) -> list[Scenario]:
    """Read every scenario before any is solved, with all their faults in one error."""
    scenarios = []
    faults = Faults()
    for name in names:
        with faults.collect(f"Scenario '{name}': "):
            scenario = read_scenario(locate(root, name), request, all_skims=True)
            algorithm = scenario.settings.algorithm
            if algorithm not in MODELS:
                raise InputError(f"'{algorithm}' cannot start from a base. Use one of {', '.join(MODELS)}.")
            if not scenario.settings.allow_unreachable:
                check_reachability(scenario.inputs, replace(scenario.settings, progress=Progress(QUIET)))
            scenarios.append(scenario)
    refuse(faults)
    base, *schemes = scenarios
    for scheme in schemes:
        if scheme.name == ROOT:
            continue
        for path in files_left_behind(base.files, scheme.files):
            _logger.warning(
                "The base '%s' has its own %s, but '%s' uses the project's. Cloning a scenario does not copy that "
                "file, so copy it to %s unless the scheme is meant to differ.",
                base.name,
                path.name,
                scheme.name,
                scheme.home.path,
            )
    return scenarios


def _solved(scenario: Scenario, scheme: Scheme) -> Solution:
    settings = scenario.settings
    draws_errors = any(class_inputs.user_class.perception.draws for class_inputs in scenario.inputs.classes)
    if settings.solver == "newton" and not draws_errors:
        settings = replace(settings, rgap=min(settings.rgap, _LOOSEST_RGAP))
    settings.progress.logger.info("Scenario '%s'", scenario.name)
    return solve(scheme.inputs, settings, scheme.start)
