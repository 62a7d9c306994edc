"""Solving a base and its schemes, each of which starts from the base and knows nothing of the others."""

import logging
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from aeq_cmm.assignment.elastic import FIXED
from aeq_cmm.assignment.record import CASE_FORMAT_VERSION, MatchedBaseRecord
from aeq_cmm.assignment.schemes import Matched
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import refuse_unsolvable
from aeq_cmm.common.errors import InputError
from aeq_cmm.config.abilities import OUR_ALGORITHMS
from aeq_cmm.engine.memory import return_free_memory
from aeq_cmm.project.names import MATCHED_BASE, REPEATS
from aeq_cmm.project.outputs import RunOutputs
from aeq_cmm.runs.outputs import gather_outputs
from aeq_cmm.runs.scenario import Scenario
from aeq_cmm.study.cross_checks import CrossChecker
from aeq_cmm.study.gains import gain_deviations, gains_of
from aeq_cmm.study.variants import OWN, Plan, Variant

_logger = logging.getLogger("aeq_cmm")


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
    response = plan.response_under(OWN)
    _announce(base_model)
    base = OWN.solve_base(base_model, response)
    _label(base, base_model, plan)
    if saved_base:
        base.procedure_id = saved_base
    else:
        keep(base_model, gather_outputs(base_model.home, base, base_model.save_plan))
    checker = CrossChecker(base_model, base, plan)

    def solve_and_keep(model: Scenario, scheme_gains: Sequence[pd.DataFrame | None]) -> None:
        _announce(model)
        matched = OWN.solve_scheme(model, base, response)
        _label(matched.scheme, model, plan)
        if plan.cross_checks:
            matched.scheme.record.cross_checks = checker.records(model, matched)
        keep(model, _scheme_outputs(model, matched, base, scheme_gains))

    for index, read_scheme in enumerate(schemes):
        return_free_memory()
        solve_and_keep(read_scheme(), [gains[index] for gains in later_gains])


def _announce(scenario: Scenario) -> None:
    scenario.settings.progress.logger.info("%s", scenario.heading or f"Scenario '{scenario.name}'")


def _label(solution: Solution, model: Scenario, plan: Plan) -> None:
    """Record what a solution is part of. A case records how its demand answers to cost only if it does."""
    record = solution.record
    is_elastic = model.case is None or any(class_inputs.elasticity for class_inputs in solution.inputs.classes)
    response = plan.response if is_elastic else FIXED
    record.scenarios, record.sensitivity = plan.scenarios, response.sensitivity
    if response.elasticities:
        record.elasticities = dict(response.elasticities)
    if model.case:
        record.case, record.format_version = model.case, CASE_FORMAT_VERSION


def _gains_with_later_seed(
    base_model: Scenario, schemes: Sequence[Callable[[], Scenario]], step: int, plan: Plan
) -> list[pd.DataFrame | None]:
    """Solve the base and the schemes with every seed raised by `step`, and keep only each scheme's gains."""
    if not schemes:
        return []
    _logger.info("Solving with a further seed (%d of %d)", step, plan.repeats - 1)
    variant = Variant(step)
    response = plan.response_under(variant)
    base = variant.solve_base(base_model, response)
    return [gains_of(variant.solve_scheme(read_scheme(), base, response)) for read_scheme in schemes]


def _scheme_outputs(
    model: Scenario, matched: Matched, base: Solution, later_gains: Sequence[pd.DataFrame | None]
) -> RunOutputs:
    """Gather a scheme's outputs, with its matched base, its gains for each seed and their deviations."""
    record = matched.scheme.record
    record.base_run = base.procedure_id
    record.matched_base = None
    needs_matching = not (base.abilities.drawn_travellers and matched.started_from_base)
    if deviations := gain_deviations(matched):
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
        by_repeat = pd.concat(dict(enumerate([gains_of(matched), *later_gains])), names=["repeat"])
        outputs.add_companion(name, REPEATS, by_repeat.reset_index())
    return outputs
