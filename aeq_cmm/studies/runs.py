"""Running an assignment file on a project."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from aequilibrae import Project

from aeq_cmm.choice.models import MODELS
from aeq_cmm.errors import InputError
from aeq_cmm.files import PathLike
from aeq_cmm.host.assignment import StochasticAssignment, assignment_for, run_stock, show_run
from aeq_cmm.importers.templates import new_project
from aeq_cmm.inputs.checked import Inputs
from aeq_cmm.inputs.warm import supplied_routes
from aeq_cmm.model.memory import plain_memory_errors
from aeq_cmm.model.solve import solve
from aeq_cmm.project.folders import DATABASE, ProjectLike, opened
from aeq_cmm.studies import saving
from aeq_cmm.studies.case import Case, Request

_DEMO_MARK = ".aeq_cmm_demo"


@plain_memory_errors()
def run(
    project: ProjectLike,
    config: PathLike | None = None,
    *,
    scenario: str | None = None,
    algorithm: str | None = None,
    name: str | None = None,
    allow_unreachable: bool = False,
    overwrite: bool = False,
    cluster: Any = None,
    method: str | None = None,
    spread: float | None = None,
) -> StochasticAssignment:
    """Run an assignment file, save its outputs all together, and return the finished assignment.

    Args:
        project: An open project, or its folder.
        config: The YAML file: by default `aeq_cmm.yml` in the scenario's folder or else in the project's.
        scenario: The scenario to run: by default the one in use.
        algorithm: In place of the file's.
        name: In place of the file's `result_name`.
        allow_unreachable: Warn about trips that have no route, and carry on.
        overwrite: Replace outputs of the same names.
        cluster: A `dask.distributed.Client` to solve on.
        method: The route method of every class, in place of the file's.
        spread: The spread of every class, in place of the file's.
    """
    with opened(project, scenario) as live:
        case = Case(live, Request(config, algorithm, name, allow_unreachable, overwrite, cluster, method, spread))
        if case.settings.algorithm in MODELS:
            solution = solve(_resumed(live, case), case.settings)
            saving.save(live, solution, case.config, overwrite=overwrite)
            show_run(assignment := _assignment(live, case), solution)
        else:
            stock = run_stock(assignment := _assignment(live, case), case.inputs, case.settings)
            saving.save(live, stock, case.config, overwrite=overwrite)
        case.settings.progress.logger.info("Saved '%s'", case.config.assignment.result_name)
        return assignment


def demo(folder: PathLike) -> dict[str, StochasticAssignment]:
    """Make the Sioux Falls project, and run and save CMM-SUE and MNP-SUE. Returns them by result name.

    In the folder of an earlier demo, it replaces that demo's results. It touches no other project.
    """
    mark = Path(folder, _DEMO_MARK)
    if not mark.exists():
        if Path(folder, DATABASE).exists():
            raise InputError(f"{folder} holds a project that is not the demo's. Choose a new folder.")
        new_project(folder)
        mark.touch()
    algorithms = {"cmm_sue": "cmm-sue", "mnp_sue": "mnp-sue"}
    return {name: run(folder, algorithm=algorithm, name=name, overwrite=True) for name, algorithm in algorithms.items()}


def _resumed(project: Project, case: Case) -> Inputs:
    """The inputs, starting from a solution of them that could not be saved, if there is one."""
    if (kept := saving.kept_routes(project, case.config, case.inputs)) is None:
        return case.inputs
    logger = case.settings.progress.logger
    logger.info("Starting from the solution kept in %s", kept.parent)
    classes = [
        replace(one, supplied=supplied_routes(kept, one.given.name, one.given.links, one.roads, logger))
        for one in case.inputs.classes
    ]
    return replace(case.inputs, classes=classes)


def _assignment(project: Project, case: Case) -> StochasticAssignment:
    """What a script gets back, to read from or to alter and execute again."""
    assignment = assignment_for(case.inputs, case.settings, project)
    assignment.time_unit = case.config.assignment.time_unit
    blocks: dict[Any, Any] = {None: case.config, **case.config.traffic_classes}
    for name, block in blocks.items():
        routes, perception = (part.model_dump(exclude_unset=True) for part in case.reader.choices(block))
        assignment.set_routes(**routes, traffic_class=name)
        assignment.set_perception(**perception, traffic_class=name)
    return assignment
