"""Solving scenarios on one shared set of routes, so that their differences are the schemes' and not noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from uuid import uuid4

import numpy as np
import pandas as pd
from aequilibrae import Project

from aeq_cmm.checks import number
from aeq_cmm.choice.models import MODELS
from aeq_cmm.equilibrium.block import ROUTE_GAP
from aeq_cmm.equilibrium.problem import ClassProblem, Elasticity
from aeq_cmm.errors import InputError, SaveError, refuse
from aeq_cmm.formats.config import Config
from aeq_cmm.host import run_outputs
from aeq_cmm.host.assignment import StochasticAssignment
from aeq_cmm.host.faults import Faults
from aeq_cmm.host.model import Model
from aeq_cmm.host.progress import run_logger
from aeq_cmm.host.projects import ProjectLike, opened
from aeq_cmm.host.runs import Request, prepare
from aeq_cmm.host.shared_routes import pooled_routes
from aeq_cmm.host.solved import Solved
from aeq_cmm.kernels import Floats
from aeq_cmm.routes.table import RouteTable

_TIGHT = 1e-8  # the rgap of the final solves, unless the file asks for less or the method cannot reach it
_ROUNDS = 4


@dataclass
class _Case:
    name: str
    assignment: StochasticAssignment
    config: Config
    model: Model


class _Base:
    """What schemes take from the first scenario."""

    def __init__(self, solved: Solved, sensitivity: float) -> None:
        self._sensitivity, self._zones = sensitivity, pd.Index(solved.zone_id)
        self._variance = dict(zip(solved.model.names, solved.loading.variance, strict=True))
        self._cost: dict[str, Floats] = {}
        for group, name in enumerate(solved.model.names if sensitivity else []):
            cost = solved.skims(group, [solved.time])[1][-1]
            self._cost[name] = np.pad(cost, (0, 1), constant_values=np.inf)  # index -1: a zone that the base lacks

    def applied(self, one: ClassProblem) -> ClassProblem:
        name, zone = one.travellers.name, self._zones.get_indexer(one.travellers.zone_id)
        perception = replace(one.perception, variance=self._variance.get(name, one.perception.variance))
        elasticity = Elasticity(self._sensitivity, self._cost[name][np.ix_(zone, zone)]) if name in self._cost else None
        return replace(one, perception=perception, elasticity=elasticity)


def solve_scenarios(project: ProjectLike, names: Sequence[str], request: Request, sensitivity: float) -> list[str]:
    """Solve and save each scenario, and return the name of its result."""
    sensitivity = number("sensitivity", sensitivity, at_least=0)
    if isinstance(names, str) or len(names) < 2 or len(set(names)) < len(names):
        raise InputError("Name at least two different scenarios, the base first. The project itself is 'root'.")
    with opened(project) as live:
        cases = _prepare_all(live, names, request)
        solutions = _on_shared_routes(cases, sensitivity)
        study, failures = {"Scenarios": list(names), "Shared routes": uuid4().hex, "Sensitivity": sensitivity}, []
        for case, solved in zip(cases, solutions, strict=True):
            with opened(live, case.name):
                case.assignment._notes.study = study
                case.assignment._publish(solved)
                try:
                    run_outputs.save(
                        case.assignment, case.config, case.model, overwrite=request.overwrite, all_skims=True
                    )
                except SaveError as error:
                    failures.append(f"Scenario '{case.name}' was not saved, but any other was. {error}")
        if failures:
            raise SaveError("\n".join(failures))
    return [case.config.assignment.result_name for case in cases]


def _prepare_all(project: Project, names: Sequence[str], request: Request) -> list[_Case]:
    cases, faults = [], []
    for name in names:
        own = Faults()
        with own.collect(), opened(project, name):
            case = _Case(name, *prepare(project, request, all_skims=True))
            if case.assignment.algorithm not in MODELS:
                raise InputError(
                    f"'{case.assignment.algorithm}' keeps no routes to share. Use one of {', '.join(MODELS)}."
                )
            if not case.assignment.allow_unreachable:
                case.assignment._survey(case.model, quietly=True)
            cases.append(case)
        faults += [f"Scenario '{name}': {fault}" for fault in own]
    refuse(faults)
    return cases


def _on_shared_routes(cases: list[_Case], sensitivity: float) -> list[Solved]:
    """Grow each scenario's routes, pool them, and solve again. Repeat if the pool still leaves a route gap."""
    routes: Sequence[Mapping[str, RouteTable]] = [{} for _ in cases]
    for _ in range(_ROUNDS):
        routes = pooled_routes(_solve_all(cases, routes, sensitivity, final=False))
        solutions = _solve_all(cases, routes, sensitivity, final=True)
        growing = [any(one.travellers.grow for one in case.model.problem.classes) for case in cases]
        short = [s for grows, s in zip(growing, solutions, strict=True) if grows and s.solution.gap.overall > ROUTE_GAP]
        if not short:
            break
    for solved in short:
        solved.solution = solved.solution._replace(converged=False)
    return solutions


def _solve_all(
    cases: list[_Case], routes: Sequence[Mapping[str, RouteTable]], sensitivity: float, *, final: bool
) -> list[Solved]:
    solutions: list[Solved] = []
    base = None
    for case, supplied in zip(cases, routes, strict=True):
        assignment, classes = case.assignment, []
        for one in case.model.problem.classes:
            travellers = replace(one.travellers, grow=one.travellers.grow and not final)
            changed = replace(one, travellers=travellers, supplied=supplied.get(travellers.name, one.supplied))
            classes.append(base.applied(changed) if base else changed)
        exact = case.config.assignment.solver == "newton" and not any(c.perception.draws for c in case.model.classes)
        if final and exact:
            assignment.rgap_target = min(assignment.rgap_target, _TIGHT)
        stage = "solving on the shared routes" if final else "finding its own routes"
        run_logger(assignment.logger).info("Scenario '%s': %s", case.name, stage)
        model = case.model._replace(problem=replace(case.model.problem, classes=classes))
        solutions.append(assignment._solve(model, quietly=not final))
        base = base or _Base(solutions[0], sensitivity)
    return solutions
