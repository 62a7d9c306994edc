"""Solving scenarios on one shared set of routes, so that their differences are the schemes' and not noise."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
from aequilibrae import Project

from aeq_cmm.analysis.comparison import Comparison
from aeq_cmm.analysis.result import result_of
from aeq_cmm.checks import number
from aeq_cmm.choice.models import MODELS
from aeq_cmm.equilibrium.block import ROUTE_GAP
from aeq_cmm.equilibrium.problem import Elasticity
from aeq_cmm.errors import Faults, InputError, SaveError, refuse
from aeq_cmm.files import PathLike
from aeq_cmm.model.classes import ClassInputs
from aeq_cmm.model.solution import Solution
from aeq_cmm.model.solve import solve, survey
from aeq_cmm.project.folders import ProjectLike, opened
from aeq_cmm.routes.table import RouteTable
from aeq_cmm.studies import saving
from aeq_cmm.studies.case import Case, Request
from aeq_cmm.studies.shared_routes import pooled_routes

_TIGHT = 1e-8  # the rgap of the final solves, unless the file asks for less or the method cannot reach it
_ROUNDS = 4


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
) -> list[Comparison]:
    """Solve scenarios on shared routes, save each result in its scenario, and compare each with the first.

    With a `sensitivity` s above 0, a scheme's demand is its matrix × exp(-s × the rise in expected perceived cost
    over the first scenario). The other arguments are those of `run`.
    """
    sensitivity = number("sensitivity", sensitivity, at_least=0)
    if isinstance(scenarios, str) or len(scenarios) < 2 or len(set(scenarios)) < len(scenarios):
        raise InputError("Name at least two different scenarios, the base first. The project itself is 'root'.")
    with opened(project) as live:
        cases = _cases(live, scenarios, Request(config, algorithm, name, allow_unreachable, overwrite, cluster))
        solutions = _on_shared_routes(cases, sensitivity)
        study, failures = {"Scenarios": list(scenarios), "Shared routes": uuid4().hex, "Sensitivity": sensitivity}, []
        for case, solution in zip(cases, solutions, strict=True):
            solution.record |= study
            with opened(live, case.scenario):
                try:
                    saving.save(live, solution, case.config, overwrite=overwrite, in_study=True)
                except SaveError as error:
                    failures.append(f"Scenario '{case.scenario}' was not saved, but any other was. {error}")
        if failures:
            raise SaveError("\n".join(failures))
    base, *schemes = (result_of(project, c.scenario, s.procedure_id) for c, s in zip(cases, solutions, strict=True))
    return [Comparison(base, scheme) for scheme in schemes]


def _cases(project: Project, names: Sequence[str], request: Request) -> list[Case]:
    cases, faults = [], []
    for name in names:
        own = Faults()
        with own.collect(), opened(project, name):
            case = Case(project, request, all_skims=True)
            if (algorithm := case.settings.algorithm) not in MODELS:
                raise InputError(f"'{algorithm}' keeps no routes to share. Use one of {', '.join(MODELS)}.")
            if not case.settings.allow_unreachable:
                survey(case.inputs, case.settings)
            cases.append(case)
        faults += [f"Scenario '{name}': {fault}" for fault in own]
    refuse(faults)
    return cases


def _on_shared_routes(cases: list[Case], sensitivity: float) -> list[Solution]:
    """Grow each scenario's routes, pool them, and solve again. Repeat if the pool still leaves a route gap."""
    routes: Sequence[Mapping[str, RouteTable]] = [{} for _ in cases]
    growing = [any(one.given.routes.grow for one in case.inputs.classes) for case in cases]
    for _ in range(_ROUNDS):
        with warnings.catch_warnings(action="ignore"):  # the final solves give them
            routes = pooled_routes(_solve_all(cases, routes, sensitivity, final=False))
        solutions = _solve_all(cases, routes, sensitivity, final=True)
        short = [s for grows, s in zip(growing, solutions, strict=True) if grows and s.record["Route gap"] > ROUTE_GAP]
        if not short:
            break
    for solution in short:
        solution.converged = solution.record["Converged"] = False
    return solutions


def _solve_all(
    cases: list[Case], routes: Sequence[Mapping[str, RouteTable]], sensitivity: float, *, final: bool
) -> list[Solution]:
    solutions: list[Solution] = []
    for case, supplied in zip(cases, routes, strict=True):
        settings, classes = case.settings, []
        for one in case.inputs.classes:
            given = replace(one.given, routes=one.given.routes.model_copy(update={"grow": False} if final else {}))
            changed = replace(one, given=given, supplied=supplied.get(given.name, one.supplied))
            classes.append(_after_base(changed, solutions[0], sensitivity) if solutions else changed)
        if final and settings.solver == "newton" and not any(one.given.perception.draws for one in classes):
            settings = replace(settings, rgap=min(settings.rgap, _TIGHT))
        stage = "solving on the shared routes" if final else "finding its own routes"
        settings.progress.logger.info("Scenario '%s': %s", case.scenario, stage)
        solutions.append(solve(replace(case.inputs, classes=classes), settings))
    return solutions


def _after_base(one: ClassInputs, base: Solution, sensitivity: float) -> ClassInputs:
    """A scheme's class, with the base's perception variance, and with demand that pivots on the base's costs."""
    if one.given.name not in base.inputs.names:
        return one
    group, elasticity = base.inputs.names.index(one.given.name), None
    if sensitivity:
        zone = pd.Index(base.zone_id).get_indexer(one.given.links.zone_id)
        cost = np.pad(base.skims(group).blended.core("expected_cost"), (0, 1), constant_values=np.inf)
        elasticity = Elasticity(sensitivity, cost[np.ix_(zone, zone)])  # index -1: a zone that the base lacks
    return replace(
        one, perception=replace(one.perception, variance=base.loading.variance[group]), elasticity=elasticity
    )
