"""Solving a scheme and its base on matched routes, so that the two differ by the scheme and not by noise.

A benefit is a small difference between two large sums, and any route that only one of them has lowers its expected
cost. So the scheme takes the base's routes, and the base is then solved again with those that the scheme added.
Over all routes there is nothing to add, and the scheme only has to meet the base's travellers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.elastic import FIXED, Response
from aeq_cmm.assignment.methods.protocol import ClassChange
from aeq_cmm.assignment.progress import QUIET, Progress
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.common.arrays import Bools, Floats
from aeq_cmm.common.errors import warn
from aeq_cmm.engine.blocks.problem import TRICKLE
from aeq_cmm.inputs.carry_over import Carrier
from aeq_cmm.inputs.classes import ClassInputs
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.warm_start import on_zones


class Matched(NamedTuple):
    """A scheme and the base to compare it with."""

    base: Solution  # the plain base itself, if the scheme added nothing
    scheme: Solution
    started_from_base: bool  # false if no class has the base's route settings


def solve_scheme(inputs: Inputs, settings: Settings, base: Solution, response: Response = FIXED) -> Matched:
    """Solve a scheme from its base, and then the matched base."""
    changes = _class_changes(base, inputs)
    if not base.abilities.drawn_travellers:
        base = _with_new_pairs(base, changes)
        changes = [_with_old_pairs(change._replace(old=base.inputs.classes[change.base_index])) for change in changes]
    classes = {change.new.user_class.name: _perceiving_as(base, change) for change in changes}
    inputs = _with_classes(inputs, classes)
    scheme, started_from_base = _solve_from(base, response.of_scheme(inputs, base), settings, changes)

    start = base.solved.start_matched(scheme.solved, changes)
    if start is None:
        return Matched(base, scheme, started_from_base)
    settings.progress.logger.info("Solving the base again, to match the scheme's routes")
    matched_base = solve(_as_base(base.inputs), _again(base.settings), start)
    if response.pivots_on_base:  # the added routes have lowered the costs on which its demand pivots
        inputs = response.of_scheme(_as_base(scheme.inputs), matched_base)
        scheme = solve(inputs, _again(settings), scheme.solved.start_again())
    return Matched(matched_base, scheme, started_from_base)


def under_another_model(matched: Matched, algorithm: str, response: Response) -> Matched:
    """Solve a scheme and its matched base again under another choice model, on the routes that they have."""

    def solved_again(solution: Solution, inputs: Inputs) -> Solution:
        settings = replace(_again(solution.settings), algorithm=algorithm, solver="newton")
        return solve(_as_base(inputs), settings, solution.solved.start_again())

    base = solved_again(matched.base, response.of_base(matched.base.inputs))
    scheme = solved_again(matched.scheme, response.of_scheme(matched.scheme.inputs, base))
    return matched._replace(base=base, scheme=scheme)


def _solve_from(
    base: Solution, inputs: Inputs, settings: Settings, changes: Sequence[ClassChange]
) -> tuple[Solution, bool]:
    """Solve a scheme from its base's routes or draws. Return the solution, and whether the base had any to give."""
    start, base_routes = base.solved.start_scheme(inputs, changes)
    classes = [
        replace(class_inputs, base_routes=base_routes.get(class_inputs.user_class.name))
        for class_inputs in inputs.classes
    ]
    return solve(replace(inputs, classes=classes), settings, start), start is not None


def _class_changes(base: Solution, inputs: Inputs) -> list[ClassChange]:
    """Describe how each class that both have differs between the base and the scheme."""
    changes = []
    for new in inputs.classes:
        if new.user_class.name not in base.inputs.names:
            continue
        base_index = base.inputs.names.index(new.user_class.name)
        old = base.inputs.classes[base_index]
        base_zone = pd.Index(base.zone_id).get_indexer(new.user_class.links.zone_id)
        old_trips = on_zones(_trips(old), base_zone, 0.0)
        trips = np.where(old_trips > TRICKLE, old_trips, _trips(new))
        carrier = Carrier(old.user_class.links, new.user_class.links)
        changes.append(ClassChange(base_index, old, new, carrier, base_zone, trips))
    return changes


def _with_new_pairs(base: Solution, scheme_changes: Sequence[ClassChange]) -> Solution:
    """Return the base with routes for the pairs that have trips in the scheme alone, sampled as the scheme would."""
    classes = {}
    sampled_trips = {}
    for change in scheme_changes:
        name = change.old.user_class.name
        scheme_zone = pd.Index(change.new.user_class.links.zone_id).get_indexer(base.zone_id)
        sampled_trips[name] = on_zones(change.trips, scheme_zone, 0.0)
        classes[name] = _with_trickle(change.old, sampled_trips[name] > 0)
    if all(classes[change.old.user_class.name] is change.old for change in scheme_changes):
        return base
    inputs = _with_classes(base.inputs, classes)
    changes = [
        change._replace(trips=sampled_trips.get(change.old.user_class.name, change.trips))
        for change in _class_changes(base, inputs)
    ]
    return _solve_from(base, inputs, _again(base.settings), changes)[0]


def _with_old_pairs(change: ClassChange) -> ClassChange:
    """Let a scheme keep the routes of the pairs that have trips in the base alone."""
    return change._replace(new=_with_trickle(change.new, change.trips > 0))


def _with_trickle(class_inputs: ClassInputs, wanted: Bools) -> ClassInputs:
    """Give a trickle to those of wanted[origin, destination] that have no trips. Without any, return the same class."""
    missing = wanted & (_trips(class_inputs) == 0)
    np.fill_diagonal(missing, val=False)
    if not missing.any():
        return class_inputs
    demand = class_inputs.user_class.demand.copy()
    demand[missing, 0] = TRICKLE
    return replace(class_inputs, user_class=replace(class_inputs.user_class, demand=demand))


def _with_classes(inputs: Inputs, classes: Mapping[str, ClassInputs]) -> Inputs:
    """Replace some classes, by name."""
    return replace(inputs, classes=[classes.get(old.user_class.name, old) for old in inputs.classes])


def _as_base(inputs: Inputs) -> Inputs:
    """Return inputs that know of no base, so that they search for no more routes."""
    return replace(inputs, classes=[replace(class_inputs, base_routes=None) for class_inputs in inputs.classes])


def _again(settings: Settings) -> Settings:
    return replace(settings, repeat=True, progress=Progress(QUIET))


def _trips(class_inputs: ClassInputs) -> Floats:
    return np.asarray(class_inputs.user_class.demand.sum(axis=2))


def _perceiving_as(base: Solution, change: ClassChange) -> ClassInputs:
    """Give a class the base's variance, and the settings that led to it. A class keeps its own variance field."""
    old, new = change.old, change.new
    variance = base.loading.variance[change.base_index]
    base_settings, settings = old.user_class.perception, new.user_class.perception
    if not settings.variance_field:
        base_variance = variance if base_settings.variance_field else base_settings.variance
        spread_differs = not settings.variance and settings.spread != base_settings.spread
        if settings.variance != base_variance or spread_differs:
            request = f"variance {settings.variance:g}" if settings.variance else f"spread {settings.spread:g}"
            warn(
                f"A scheme asks for the {request} for class '{new.user_class.name}', but takes the base's variance, "
                f"{variance:.6g}. To compare two perceptions, run each on its own and use 'aeq-cmm compare'."
            )
        settings = settings.model_copy(update={"spread": base_settings.spread, "variance": base_variance})
    user_class = replace(new.user_class, perception=settings)
    perception = replace(new.perception, variance=variance, floor=base.loading.variances[change.base_index].floor)
    return replace(new, user_class=user_class, perception=perception)
