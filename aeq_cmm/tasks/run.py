"""Running an assignment file, for a script or for the command."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from aeq_cmm.assignment.run import Run, summarise
from aeq_cmm.common.files import PathLike
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.host.installed import StochasticAssignment
from aeq_cmm.project.folders import ProjectLike, locate
from aeq_cmm.runs.request import Request
from aeq_cmm.runs.run import run_and_save, run_for_script
from aeq_cmm.runs.scenario import Scenario, read_scenario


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
    seed: int | None = None,
    save_routes: bool = False,
    output: PathLike | None = None,
) -> StochasticAssignment:
    """Run an assignment file, and save its outputs all together.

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
        seed: The seed of every class's routes and draws, in place of the file's.
        save_routes: Save the routes even if the file does not ask for them, so that reports can say who uses a road.
        output: A folder for the result's page, map layers and table. Without it none are written.

    Returns:
        The finished `StochasticAssignment`.

    Example:
        ```python
        assignment = aeq_cmm.run("town", algorithm="mnp-sue", method="all", name="probit")
        print(assignment.summary())
        ```
    """
    request = Request(
        config=config,
        algorithm=algorithm,
        name=name,
        allow_unreachable=allow_unreachable,
        overwrite=overwrite,
        cluster=cluster,
        method=method,
        spread=spread,
        seed=seed,
        save_routes=save_routes,
    )
    model = read_scenario(locate(project, scenario), request)
    finished, assignment = run_for_script(project, model, overwrite=overwrite)
    list(_publish(model, finished, output))
    return assignment


class Ending(NamedTuple):
    """What the command says of a run."""

    summary: str
    converged: bool
    files: Iterator[Path]  # each is written when it is asked for, so that the summary need not wait


def run_for_command(project: Path, *, scenario: str | None, output: Path | None, **request: Any) -> Ending:
    """Do as `run` does, but save the time of building the assignment that it returns."""
    model = read_scenario(locate(project, scenario), Request(**request))
    finished = run_and_save(model, overwrite=request["overwrite"])
    summary = summarise(finished, model.config.assignment.time_unit)
    return Ending(summary, finished.converged, _publish(model, finished, output))


def _publish(model: Scenario, finished: Run, output: PathLike | None) -> Iterator[Path]:
    if output is None:
        return
    # These are slow to import, and most runs do without them.
    from aeq_cmm.reports.files import publish
    from aeq_cmm.results.result import load_result

    yield from publish(load_result(model.home.root, f"{model.home.name}:{finished.procedure_id}"), Path(output))
