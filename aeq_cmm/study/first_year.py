"""The costs of the first year's base, on which the demand of later years pivots."""

import logging
from collections.abc import Callable, Mapping

from aeq_cmm.assignment.elastic import FIXED, Pivot
from aeq_cmm.results.benefit import Costs
from aeq_cmm.results.costs import saved_costs, solved_costs
from aeq_cmm.results.result import Result, inside
from aeq_cmm.runs.scenario import Scenario
from aeq_cmm.study.variants import OWN, Variant

_logger = logging.getLogger("aeq_cmm")


class FirstYear:
    """One period's base in the first year. Its own costs are read from its result, and any others are solved for."""

    def __init__(self, read: Callable[[], Scenario], load: Callable[[], Result]) -> None:
        self._read = read
        self._load = load
        self._pivots: dict[Variant, Mapping[str, Pivot]] = {}

    def __call__(self, variant: Variant) -> Mapping[str, Pivot]:
        """Return each class's costs under a variant of the model."""
        if variant not in self._pivots:
            if variant == OWN:
                result = self._load()
                costs, has_route_sets = saved_costs(result), inside(result).record.draws is None
            else:
                _logger.info("Solving the first year's base likewise, for the demand to pivot on")
                base = variant.solve_base(self._read(), FIXED)
                costs, has_route_sets = solved_costs(base), base.abilities.route_sets
            self._pivots[variant] = {name: _pivot(own, has_route_sets=has_route_sets) for name, own in costs.items()}
        return self._pivots[variant]


def _pivot(costs: Costs, *, has_route_sets: bool) -> Pivot:
    """Leave out the pairs that have no trips, if the few routes that they get would make them seem dear."""
    expected = costs.total.where(costs.trips > 0) if has_route_sets else costs.total
    return Pivot(expected, costs.generalised)
