"""Solving a base and some schemes, each of which starts from the base and knows nothing of the others."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.common.checks import number, whole_number
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.limits import MAX_REPEATS
from aeq_cmm.data.assignment.progress import QUIET, Progress
from aeq_cmm.data.assignment.schemes import Matched, solve_scheme
from aeq_cmm.data.assignment.settings import Settings
from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.data.assignment.solve import check_reachability, solve
from aeq_cmm.data.host.installed import refreshing_open_project
from aeq_cmm.data.project import storage
from aeq_cmm.data.project.folders import ROOT, ProjectLike, locate, root_folder
from aeq_cmm.data.project.names import MATCHED_BASE, REPEATS
from aeq_cmm.data.project.outputs import RunOutputs
from aeq_cmm.data.records.run_record import CrossCheckRecord, MatchedBaseRecord
from aeq_cmm.engine.choice.models import MODELS
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.errors import Faults, InputError, refuse
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.result import result_of
from aeq_cmm.studies.running import checks, saving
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
    seed: int | None = None,
    repeats: int = 1,
    cross_check: bool = False,
) -> list[Comparison]:
    """Solve a base and then each scheme from it, save all results together, and compare each with the base.

    With a `sensitivity` s above 0, a scheme's demand is its matrix × exp(-s × the rise in expected perceived cost
    over the first scenario). With `repeats` above 1, each benefit is the mean over that many seeds, and has a standard
    error. `cross_check` also gives each benefit under probit on the same routes, and under AequilibraE's bfw. The other
    arguments are those of `run`.
    """
    sensitivity = number("sensitivity", sensitivity, at_least=0)
    repeats = whole_number("repeats", repeats, 1, MAX_REPEATS)
    if isinstance(scenarios, str) or len(scenarios) < 2 or len(set(scenarios)) < len(scenarios):
        raise InputError("Name at least two different scenarios, the base first. The project itself is 'root'.")
    request = Request(config, algorithm, name, allow_unreachable, overwrite, cluster, method, spread, seed)
    base_model, *scheme_models = _read_all(root_folder(project), scenarios, request)
    later_gains = [_gains_with_later_seed(base_model, scheme_models, step, sensitivity) for step in range(1, repeats)]
    base = solve(base_model.inputs, _announced_settings(base_model))
    stock_base = checks.stock_costs(base_model.inputs, base.settings) if cross_check else None
    base.record.scenarios, base.record.sensitivity = list(scenarios), sensitivity

    with TemporaryDirectory(prefix="aeq-cmm-") as scratch:

        def set_aside(model: Scenario, outputs: RunOutputs) -> saving.Finished:
            return saving.Finished(model.home, model.config, storage.set_aside(model.home.path, outputs, Path(scratch)))

        finished = [set_aside(base_model, saving.gather(base_model.home, base, base_model.config, in_study=True))]
        for index, model in enumerate(scheme_models):
            matched = solve_scheme(model.inputs, _announced_settings(model), base, sensitivity)
            matched.scheme.record.scenarios, matched.scheme.record.sensitivity = list(scenarios), sensitivity
            if stock_base is not None:
                matched.scheme.record.cross_checks = _cross_checks(model, matched, stock_base, sensitivity)
            outputs = _scheme_outputs(model, matched, base, [gains[index] for gains in later_gains])
            finished.append(set_aside(model, outputs))
        with refreshing_open_project(project):
            saving.save(finished, overwrite=overwrite)
    base_result, *scheme_results = (result_of(project, run.home.name, run.outputs.procedure_id) for run in finished)
    return [Comparison(base_result, scheme_result) for scheme_result in scheme_results]


def _gains_with_later_seed(
    base_model: Scenario, scheme_models: Sequence[Scenario], step: int, sensitivity: float
) -> list[pd.DataFrame | None]:
    """Solve the whole study with every seed raised by `step`, and keep only each scheme's gains."""

    def settings(model: Scenario) -> Settings:
        return replace(_tight_settings(model), repeat=True, progress=Progress(QUIET))

    _logger.info("Solving with a further seed (%d)", step)
    base = solve(checks.with_later_seeds(base_model.inputs, step), settings(base_model))
    gains = []
    for model in scheme_models:
        matched = solve_scheme(checks.with_later_seeds(model.inputs, step), settings(model), base, sensitivity)
        gains.append(checks.gains_of(matched))
    return gains


def _cross_checks(
    model: Scenario, matched: Matched, stock_base: checks.StockCosts | str, sensitivity: float
) -> dict[str, CrossCheckRecord]:
    """Return a scheme's benefit under probit, unless that is its own model, and under the stock algorithm."""
    _logger.info("Cross-checking '%s'", model.name)
    records = {}
    if model.settings.algorithm != checks.PROBIT:
        records[checks.PROBIT] = checks.probit_check(matched, sensitivity)
    records[checks.STOCK] = checks.stock_check(stock_base, checks.stock_costs(model.inputs, model.settings))
    return records


def _scheme_outputs(
    model: Scenario, matched: Matched, base: Solution, later_gains: Sequence[pd.DataFrame | None]
) -> RunOutputs:
    """Gather a scheme's outputs, with its matched base and its gains for each seed."""
    record = matched.scheme.record
    record.base_run = base.procedure_id
    record.matched_base = None
    if matched.started_from_base:
        moved = np.abs(matched.base.total_flow - base.total_flow).sum()
        record.matched_base = MatchedBaseRecord(
            distance=float(moved / (base.total_flow.sum() or 1.0)),
            converged=matched.base.converged,
            junction_time=matched.base.describe().junction_time,
        )
    outputs = saving.gather(model.home, matched.scheme, model.config, in_study=True, base=matched.base)
    name = model.config.assignment.result_name
    if matched.base is not base:
        outputs.add_companion(name, MATCHED_BASE, matched.base.results())
    if later_gains and later_gains[0] is not None:
        by_repeat = pd.concat(dict(enumerate([checks.gains_of(matched), *later_gains])), names=["repeat"])
        outputs.add_companion(name, REPEATS, by_repeat.reset_index())
    return outputs


def _read_all(root: Path, names: Sequence[str], request: Request) -> list[Scenario]:
    """Read every scenario before any is solved, with all their faults in one error."""
    scenarios = []
    faults = Faults()
    for name in names:
        with faults.collect(f"Scenario '{name}': "):
            scenario = read_scenario(locate(root, name), request, in_study=True)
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


def _tight_settings(scenario: Scenario) -> Settings:
    """Return a scenario's settings, with a gap that is small enough for a benefit."""
    settings = scenario.settings
    draws_errors = any(class_inputs.user_class.perception.draws for class_inputs in scenario.inputs.classes)
    if settings.solver == "newton" and not draws_errors:
        return replace(settings, rgap=min(settings.rgap, _LOOSEST_RGAP))
    return settings


def _announced_settings(scenario: Scenario) -> Settings:
    """Log that a scenario is about to be solved, and return its settings."""
    scenario.settings.progress.logger.info("Scenario '%s'", scenario.name)
    return _tight_settings(scenario)
