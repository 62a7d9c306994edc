"""Running a YAML file on a project."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aequilibrae import Project

from aeq_cmm.choice.models import MODELS
from aeq_cmm.errors import InputError
from aeq_cmm.formats.config import ALGORITHMS, FILE_NAME, Config, read_config
from aeq_cmm.host import run_outputs
from aeq_cmm.host.assignment import StochasticAssignment
from aeq_cmm.host.configured import configure
from aeq_cmm.host.faults import Faults
from aeq_cmm.host.model import Model
from aeq_cmm.host.progress import run_logger
from aeq_cmm.host.projects import PathLike, ProjectLike, opened, root_folder
from aeq_cmm.settings import choose


@dataclass(frozen=True)
class Request:
    """What a caller asks for, over what the file says."""

    config: PathLike | None = None
    algorithm: str | None = None
    name: str | None = None
    allow_unreachable: bool = False
    overwrite: bool = False
    cluster: Any = None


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
    """
    with opened(project, scenario) as live:
        request = Request(config, algorithm, name, allow_unreachable, overwrite, cluster)
        assignment, settings, model = prepare(live, request)
        if assignment.algorithm not in MODELS:
            assignment._survey(model)  # stock algorithms drop unreachable trips in silence
            assignment._run_stock(log_specification=True)
        elif kept := run_outputs.kept_routes(Path(live.project_base_path), settings, model):
            run_logger(live.logger).info("Starting from the solution kept in %s", kept.parent)
            routes = assignment._notes.routes
            routes.update({key: given.model_copy(update={"supplied": kept}) for key, given in routes.items()})
            assignment.execute()
        else:
            assignment.log_specification()
            assignment._publish(assignment._solve(model))
        run_outputs.save(assignment, settings, model, overwrite=overwrite)
        run_logger(live.logger).info("Saved '%s'", settings.assignment.result_name)
        return assignment


def prepare(
    project: Project, request: Request, *, all_skims: bool = False
) -> tuple[StochasticAssignment, Config, Model]:
    """Read and check everything, in the scenario that is in use."""
    own = Path(project.project_base_path, FILE_NAME)
    path = Path(request.config or (own if own.exists() else root_folder(project) / FILE_NAME))
    if not request.config and not path.exists():
        raise InputError(f'The project has no {FILE_NAME}. Write a starter with: aeq-cmm install "{path.parent}"')
    config, faults = _overridden(read_config(path), request), Faults()
    with faults.collect():
        run_outputs.check_names(project, config, overwrite=request.overwrite, all_skims=all_skims)
    assignment, model = configure(project, config, path.parent, faults)
    assignment.set_cluster(request.cluster)
    return assignment, config, model


def _overridden(config: Config, request: Request) -> Config:
    changes: dict[str, object] = {"allow_unreachable": True} if request.allow_unreachable else {}
    queries = config.select_links
    if request.algorithm is not None:
        changes["algorithm"] = choose("algorithm", request.algorithm, ALGORITHMS)
    if request.name not in {None, config.assignment.result_name}:
        changes["result_name"] = request.name
        queries = queries and queries.model_copy(update={"output_name": None})
    return config.model_copy(
        update={"assignment": config.assignment.model_copy(update=changes), "select_links": queries}
    )
