"""A scheme's gains under other algorithms."""

import logging
from functools import cached_property

from aeq_cmm.assignment.record import CrossCheckRecord
from aeq_cmm.assignment.run import vehicle_time
from aeq_cmm.assignment.schemes import Matched, under_another_model
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.results.benefit import rule_of_a_half, sum_by
from aeq_cmm.results.costs import solved_costs
from aeq_cmm.runs.scenario import Scenario
from aeq_cmm.study.stock_check import STOCK, RunCosts, stock_costs
from aeq_cmm.study.variants import Plan, Variant

_logger = logging.getLogger("aeq_cmm")


class CrossChecker:
    """Checks the schemes of one base. Each algorithm solves that base when it is first needed, and keeps it."""

    def __init__(self, base_model: Scenario, base: Solution, plan: Plan) -> None:
        self._base_model = base_model
        self._base = base
        self._plan = plan
        self._sampled_bases: dict[Variant, Solution] = {}

    def records(self, model: Scenario, matched: Matched) -> dict[str, CrossCheckRecord]:
        """Return a scheme's gains under each algorithm of the plan that is not its own."""
        records = {}
        for algorithm in self._plan.cross_checks:
            if algorithm != model.settings.algorithm:
                _logger.info("Cross-checking '%s' by %s", model.name, algorithm)
                check = self._stock_check if algorithm == STOCK else self._model_check
                records[algorithm] = check(model, matched, Variant(algorithm=algorithm))
        return records

    def _model_check(self, model: Scenario, matched: Matched, variant: Variant) -> CrossCheckRecord:
        """Solve under another choice model: on the same routes, or on sampled ones if there are no route sets."""
        response = self._plan.response_under(variant)
        if matched.base.abilities.route_sets and matched.scheme.abilities.route_sets:
            other = under_another_model(matched, str(variant.algorithm), response)
        else:
            if variant not in self._sampled_bases:
                self._sampled_bases[variant] = variant.solve_base(self._base_model, response)
            other = variant.solve_scheme(model, self._sampled_bases[variant], response)
        sides = (
            RunCosts(solved_costs(side), vehicle_time(side), side.converged) for side in (other.base, other.scheme)
        )
        return _record(*sides)

    def _stock_check(self, model: Scenario, matched: Matched, _: Variant) -> CrossCheckRecord:
        """Assign the very trips that the scheme and its matched base have."""
        has_own_trips = matched.base is not self._base and self._plan.first_year is not None
        base = stock_costs(self._base_model, matched.base) if has_own_trips else self._stock_base
        if isinstance(base, str):
            return CrossCheckRecord(refusal=base)
        scheme = stock_costs(model, matched.scheme)
        return CrossCheckRecord(refusal=scheme) if isinstance(scheme, str) else _record(base, scheme)

    @cached_property
    def _stock_base(self) -> RunCosts | str:
        return stock_costs(self._base_model, self._base)


def _record(base: RunCosts, scheme: RunCosts) -> CrossCheckRecord:
    record = CrossCheckRecord(
        benefit=None,
        vehicle_time=scheme.vehicle_time - base.vehicle_time,
        converged=base.converged and scheme.converged,
    )
    if base.costs.keys() == scheme.costs.keys():
        by_class = sum_by(rule_of_a_half(base.costs, scheme.costs).table, "class")
        record.benefit = float(by_class.benefit.sum())
        record.gains = by_class.to_dict("index")
    return record
