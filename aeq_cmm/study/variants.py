"""How a base and its schemes are solved, and the other seeds and models under which they are solved again."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from aeq_cmm.assignment.elastic import FIXED, Pivot, Response
from aeq_cmm.assignment.progress import QUIET, Progress
from aeq_cmm.assignment.schemes import Matched, solve_scheme
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.engine.search.generators import ALL, SAMPLED
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.runs.scenario import Scenario

# A looser gap would drown the effect of a small scheme, so it is accepted only where the method cannot do better.
_LOOSEST_RGAP = 1e-6


class Variant(NamedTuple):
    """A scenario's own model, or that with later seeds, or another choice model."""

    step: int = 0  # is added to every seed
    algorithm: str | None = None  # It works on route sets, so sampled routes take the place of all routes.

    def solve_base(self, model: Scenario, response: Response) -> Solution:
        """Solve a base."""
        return solve(response.of_base(self._inputs(model.inputs)), self._settings(model))

    def solve_scheme(self, model: Scenario, base: Solution, response: Response) -> Matched:
        """Solve a scheme from this variant's base."""
        return solve_scheme(self._inputs(model.inputs), self._settings(model), base, response)

    def _inputs(self, inputs: Inputs) -> Inputs:
        if self == OWN:
            return inputs
        classes = []
        for class_inputs in inputs.classes:
            user_class = class_inputs.user_class
            routes = user_class.routes.model_copy(update={"seed": user_class.routes.seed + self.step})
            if self.algorithm and routes.method == ALL:
                routes = routes.model_copy(update={"method": SAMPLED})
            perception = user_class.perception.model_copy(update={"seed": user_class.perception.seed + self.step})
            classes.append(replace(class_inputs, user_class=replace(user_class, routes=routes, perception=perception)))
        return replace(inputs, classes=classes)

    def _settings(self, model: Scenario) -> Settings:
        """Return a scenario's settings, with a gap that is small enough for a benefit. Only its own run is shown."""
        settings = model.settings
        if self.algorithm:
            settings = replace(settings, algorithm=self.algorithm, solver="newton")
        draws_errors = any(class_inputs.user_class.perception.draws for class_inputs in model.inputs.classes)
        if settings.solver == "newton" and not draws_errors:
            settings = replace(settings, rgap=min(settings.rgap, _LOOSEST_RGAP))
        return settings if self == OWN else replace(settings, repeat=True, progress=Progress(QUIET))


OWN = Variant()


class Plan(NamedTuple):
    """How a base and its schemes are solved."""

    response: Response = FIXED
    repeats: int = 1
    cross_checks: Sequence[str] = ()  # algorithms
    scenarios: list[str] | None = None  # for the records, if the schemes are cloned scenarios
    first_year: Callable[[Variant], Mapping[str, Pivot]] | None = None  # if they are of a later year that pivots on it

    def response_under(self, variant: Variant) -> Response:
        """Return the demand's response. A later year pivots on the first year's costs under the same variant."""
        return self.response._replace(first_year=self.first_year(variant)) if self.first_year else self.response
