"""Solving a base and its schemes, each of which starts from the base and knows nothing of the others."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.progress import QUIET, Progress
from aeq_cmm.assignment.record import CASE_FORMAT_VERSION, CrossCheckRecord, MatchedBaseRecord
from aeq_cmm.assignment.schemes import Matched, solve_scheme
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import refuse_unsolvable, solve
from aeq_cmm.common.errors import InputError
from aeq_cmm.config.abilities import OUR_ALGORITHMS
from aeq_cmm.engine.memory import return_free_memory
from aeq_cmm.project.names import MATCHED_BASE, REPEATS
from aeq_cmm.project.outputs import RunOutputs
from aeq_cmm.runs.outputs import gather_outputs
from aeq_cmm.runs.scenario import Scenario
from aeq_cmm.study import cross_checks

_logger = logging.getLogger("aeq_cmm")
# A looser gap would drown the effect of a small scheme, so it is accepted only where the method cannot do better.
_LOOSEST_RGAP = 1e-6


class Plan(NamedTuple):
    """How a base and its schemes are solved."""

    sensitivity: float = 0.0
    repeats: int = 1
    cross_checks: Sequence[str] = ()  # algorithms
    scenarios: list[str] | None = None  # for the records, if the schemes are cloned scenarios


def check_solvable(scenario: Scenario) -> None:
    """Refuse an algorithm that cannot start from a base, and trips that have no route."""
    algorithm = scenario.settings.algorithm
    if not scenario.config.abilities.stochastic:
        raise InputError(f"'{algorithm}' cannot start from a base. Use one of {', '.join(OUR_ALGORITHMS)}.")
    if not scenario.settings.allow_unreachable:
        refuse_unsolvable(scenario.inputs, scenario.settings)


def solve_matched(
    base_model: Scenario,
    schemes: Sequence[Callable[[], Scenario]],
    plan: Plan,
    keep: Callable[[Scenario, RunOutputs], None],
    *,
    saved_base: str | None = None,
) -> None:
    """Solve a base and then each scheme, and hand the outputs of each to `keep` before the next is read.

    `saved_base` is the id of this very base, if it is saved already. It is then solved for its routes, and not kept.
    """
    later_gains = [_gains_with_later_seed(base_model, schemes, step, plan) for step in range(1, plan.repeats)]
    base = solve(base_model.inputs, _announced_settings(base_model))
    stock_base = (
        cross_checks.stock_costs(base_model.inputs, base.settings) if cross_checks.STOCK in plan.cross_checks else None
    )
    _label(base, base_model, plan)
    if saved_base:
        base.procedure_id = saved_base
    else:
        keep(base_model, gather_outputs(base_model.home, base, base_model.save_plan))

    def solve_and_keep(model: Scenario, scheme_gains: Sequence[pd.DataFrame | None]) -> None:
        matched = solve_scheme(model.inputs, _announced_settings(model), base, plan.sensitivity)
        _label(matched.scheme, model, plan)
        if plan.cross_checks:
            matched.scheme.record.cross_checks = _cross_checks(model, matched, stock_base, plan)
        keep(model, _scheme_outputs(model, matched, base, scheme_gains))

    for index, read_scheme in enumerate(schemes):
        return_free_memory()
        solve_and_keep(read_scheme(), [gains[index] for gains in later_gains])


def _label(solution: Solution, model: Scenario, plan: Plan) -> None:
    """Record what a solution is part of."""
    record = solution.record
    record.scenarios, record.sensitivity = plan.scenarios, plan.sensitivity
    if model.case:
        record.case, record.format_version = model.case, CASE_FORMAT_VERSION


def _gains_with_later_seed(
    base_model: Scenario, schemes: Sequence[Callable[[], Scenario]], step: int, plan: Plan
) -> list[pd.DataFrame | None]:
    """Solve the base and the schemes with every seed raised by `step`, and keep only each scheme's gains."""

    def settings(model: Scenario) -> Settings:
        return replace(_tight_settings(model), repeat=True, progress=Progress(QUIET))

    def gains(model: Scenario) -> pd.DataFrame | None:
        inputs = cross_checks.with_later_seeds(model.inputs, step)
        return cross_checks.gains_of(solve_scheme(inputs, settings(model), base, plan.sensitivity))

    if not schemes:
        return []
    _logger.info("Solving with a further seed (%d of %d)", step, plan.repeats - 1)
    base = solve(cross_checks.with_later_seeds(base_model.inputs, step), settings(base_model))
    return [gains(read_scheme()) for read_scheme in schemes]


def _cross_checks(
    model: Scenario, matched: Matched, stock_base: cross_checks.StockCosts | str | None, plan: Plan
) -> dict[str, CrossCheckRecord]:
    """Return a scheme's benefit under each algorithm of the plan that is not its own."""
    _logger.info("Cross-checking '%s'", model.name)
    records = {}
    for algorithm in plan.cross_checks:
        if algorithm == cross_checks.STOCK and stock_base is not None:
            records[algorithm] = cross_checks.stock_check(
                stock_base, cross_checks.stock_costs(model.inputs, model.settings)
            )
        elif algorithm != model.settings.algorithm:
            records[algorithm] = cross_checks.model_check(matched, algorithm, plan.sensitivity)
    return records


def _scheme_outputs(
    model: Scenario, matched: Matched, base: Solution, later_gains: Sequence[pd.DataFrame | None]
) -> RunOutputs:
    """Gather a scheme's outputs, with its matched base, its gains for each seed and their deviations."""
    record = matched.scheme.record
    record.base_run = base.procedure_id
    record.matched_base = None
    needs_matching = not (base.abilities.drawn_travellers and matched.started_from_base)
    if deviations := cross_checks.gain_deviations(matched):
        record.deviations = deviations
    if matched.started_from_base and needs_matching:
        moved = np.abs(matched.base.total_flow - base.total_flow).sum()
        record.matched_base = MatchedBaseRecord(
            distance=float(moved / (base.total_flow.sum() or 1.0)),
            converged=matched.base.converged,
            junction_time=matched.base.describe().junction_time,
        )
    matched_base = matched.base if needs_matching else None
    outputs = gather_outputs(model.home, matched.scheme, model.save_plan, base=matched_base)
    name = model.config.assignment.result_name
    if matched.base is not base:
        outputs.add_companion(name, MATCHED_BASE, matched.base.results())
    if later_gains and later_gains[0] is not None:
        by_repeat = pd.concat(dict(enumerate([cross_checks.gains_of(matched), *later_gains])), names=["repeat"])
        outputs.add_companion(name, REPEATS, by_repeat.reset_index())
    return outputs


def _tight_settings(scenario: Scenario) -> Settings:
    """Return a scenario's settings, with a gap that is small enough for a benefit."""
    settings = scenario.settings
    draws_errors = any(class_inputs.user_class.perception.draws for class_inputs in scenario.inputs.classes)
    if settings.solver == "newton" and not draws_errors:
        return replace(settings, rgap=min(settings.rgap, _LOOSEST_RGAP))
    return settings


def _announced_settings(scenario: Scenario) -> Settings:
    """Log that a scenario is about to be solved, and return its settings."""
    scenario.settings.progress.logger.info("%s", scenario.heading or f"Scenario '{scenario.name}'")
    return _tight_settings(scenario)
