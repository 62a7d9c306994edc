"""Running an assignment file on a project."""

from dataclasses import replace
from typing import Any

from aeq_cmm.assignment.run import Run
from aeq_cmm.assignment.solution import Solution, as_solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.common.errors import Faults
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.host import installed
from aeq_cmm.host.installed import StochasticAssignment
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.warm_start import supplied_routes
from aeq_cmm.project.folders import ProjectLike
from aeq_cmm.runs.inputs import read_choices
from aeq_cmm.runs.outputs import FinishedRun, gather_outputs, kept_routes, save_runs
from aeq_cmm.runs.scenario import Scenario


def run_for_script(project: ProjectLike, model: Scenario, *, overwrite: bool) -> tuple[Run, StochasticAssignment]:
    """Do as `run_and_save` does, and also return AequilibraE's kind of assignment, which takes time to build."""
    assignment = _assignment(model, installed.project_for_scripts(project, model.home))
    with installed.refreshing_open_project(project):
        finished = run_and_save(model, overwrite=overwrite, assignment=assignment)
    if finished.abilities.stochastic:
        installed.fill_from_solution(assignment, as_solution(finished))
    return finished, assignment


@plain_memory_errors()
def run_and_save(scenario: Scenario, *, overwrite: bool, assignment: StochasticAssignment | None = None) -> Run:
    """Solve a scenario and save its outputs. Only a stock algorithm needs an assignment, which may be given."""
    config = scenario.config
    solution: Solution | None = None
    finished: Run
    if config.abilities.stochastic:
        solution = solve(_resumed_inputs(scenario), scenario.settings)
        finished = solution
    else:
        finished = installed.run_stock(assignment or _assignment(scenario), scenario.inputs, scenario.settings)
    outputs = gather_outputs(scenario.home, finished, scenario.save_plan)
    save_runs([FinishedRun(scenario.home, config, outputs, solution)], overwrite=overwrite)
    scenario.settings.progress.logger.info("Saved '%s'", config.assignment.result_name)
    return finished


def _resumed_inputs(scenario: Scenario) -> Inputs:
    """Return the inputs, with the routes of an earlier solution that could not be saved, if there is one."""
    kept = kept_routes(scenario.home, scenario.config, scenario.inputs)
    if kept is None:
        return scenario.inputs
    logger = scenario.settings.progress.logger
    logger.info("Starting from the solution kept in %s", kept.parent)
    classes = []
    for class_inputs in scenario.inputs.classes:
        user_class = class_inputs.user_class
        routes = supplied_routes(kept, user_class.name, user_class.links, class_inputs.graph, logger)
        classes.append(replace(class_inputs, supplied=routes))
    return replace(scenario.inputs, classes=classes)


def _assignment(scenario: Scenario, project: Any = None) -> StochasticAssignment:
    """Build the assignment that a script gets back, to read from or to alter and execute again."""
    assignment = installed.assignment_for(scenario.inputs, scenario.settings, project, scenario.home)
    assignment.time_unit = scenario.config.assignment.time_unit
    blocks: dict[Any, Any] = {None: scenario.config, **scenario.config.traffic_classes}
    for name, block in blocks.items():
        routes, perception = read_choices(block, scenario.files, Faults())
        assignment.set_routes(**routes.model_dump(exclude_unset=True), traffic_class=name)
        assignment.set_perception(**perception.model_dump(exclude_unset=True), traffic_class=name)
    return assignment
