"""Solving a project's cloned scenarios as a base and its schemes."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from aeq_cmm.assignment.elastic import Response
from aeq_cmm.common.arguments import number, whole_number
from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.limits import MAX_REPEATS
from aeq_cmm.common.notes import explanation, texts
from aeq_cmm.common.wording import counted
from aeq_cmm.config.study_file import USUAL_CROSS_CHECKS, StudyFile
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.host.installed import refreshing_open_project
from aeq_cmm.project import storage
from aeq_cmm.project.folders import ROOT, ProjectLike, locate, root_folder
from aeq_cmm.project.outputs import RunOutputs
from aeq_cmm.reports.files import page_path
from aeq_cmm.reports.opening import model_of, project_name
from aeq_cmm.reports.pages import about
from aeq_cmm.results.comparison import Comparison, differences_of, notes_of
from aeq_cmm.results.differences import differences_line
from aeq_cmm.results.result import inside, load_result
from aeq_cmm.runs.named_files import files_left_behind
from aeq_cmm.runs.outputs import FinishedRun, save_runs
from aeq_cmm.runs.request import Request
from aeq_cmm.runs.scenario import Scenario, read_scenario
from aeq_cmm.study import page
from aeq_cmm.study.assumptions import WITHOUT_CHOICE, demand_assumption
from aeq_cmm.study.base_and_schemes import check_solvable, solve_matched
from aeq_cmm.study.cases import Case
from aeq_cmm.study.findings import Account, Findings, findings_of
from aeq_cmm.study.outcomes import outcome_of, with_like_repeats
from aeq_cmm.study.summary import summary_of
from aeq_cmm.study.valuation import plain_valuation
from aeq_cmm.study.variants import Plan

_logger = logging.getLogger("aeq_cmm")


class Comparisons(list[Comparison]):
    """Each scheme's comparison with the base, in the order in which they were named.

    Attributes:
        files: What was written, with the page of all the schemes last.
    """

    def __init__(self, comparisons: Iterable[Comparison], findings: Findings, files: list[Path]) -> None:
        super().__init__(comparisons)
        self._findings = findings
        self.files: list[Path] = files

    def summary(self) -> str:
        """Return the verdict and the ranking, with each scheme's totals and warnings, as readable text."""
        return summary_of(self._findings)


@plain_memory_errors()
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
    method: str | None = None,
    spread: float | None = None,
    seed: int | None = None,
    repeats: int = 1,
    cross_check: bool = False,
    output: PathLike | None = None,
) -> Comparisons:
    """Solve a base and then each scheme from it, save all results together, and compare each with the base.

    Args:
        project: An open project, or its folder.
        scenarios: The names of the base, such as 'root', and then of each cloned scenario.
        config: The assignment file, as for `run`.
        sensitivity: If this s is above 0, a scheme's demand is its matrix × exp(-s × the rise in expected perceived
            cost over the base).
        algorithm: In place of the file's.
        name: In place of the file's `result_name`.
        allow_unreachable: Warn about trips that have no route, and carry on.
        overwrite: Replace outputs of the same names.
        cluster: A `dask.distributed.Client` to solve on.
        method: The route method of every class, in place of the file's.
        spread: The spread of every class, in place of the file's.
        seed: The seed of every class's routes and draws, in place of the file's.
        repeats: If above 1, each benefit is the mean over that many seeds, and has a standard error.
        cross_check: Also give each benefit under probit on the same routes, and under AequilibraE's bfw.
        output: A folder for each scheme's page, layers and tables, and for a page of them all.

    Returns:
        A list with each scheme's `Comparison`. It also has a `summary()` of them all, and the `files` that were
        written.

    Example:
        ```python
        # once you have cloned and edited the scenario 'closure'
        print(aeq_cmm.run_scenarios("town", ["root", "closure"], name="matched", repeats=4).summary())
        ```
    """
    sensitivity = number("sensitivity", sensitivity, at_least=0)
    repeats = whole_number("repeats", repeats, 1, MAX_REPEATS)
    if isinstance(scenarios, str) or len(scenarios) < 2 or len(set(scenarios)) < len(scenarios):
        raise InputError("Name at least two different scenarios, the base first. The project itself is 'root'.")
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
    )
    root = root_folder(project)
    base_model, *scheme_models = _read_all(root, scenarios, request)
    plan = Plan(Response(sensitivity), repeats, USUAL_CROSS_CHECKS if cross_check else (), list(scenarios))
    finished = []
    with TemporaryDirectory(prefix="aeq-cmm-") as scratch:

        def set_aside(model: Scenario, outputs: RunOutputs) -> None:
            waiting = storage.set_aside(model.home.path, outputs, Path(scratch))
            finished.append(FinishedRun(model.home, model.config, waiting))

        readers = [partial(scheme_models.__getitem__, index) for index in range(len(scheme_models))]
        solve_matched(base_model, readers, plan, set_aside)
        with refreshing_open_project(project):
            save_runs(finished, overwrite=overwrite)
    base_result, *scheme_results = (
        load_result(project, f"{run.home.name}:{run.outputs.procedure_id}") for run in finished
    )
    comparisons = {inside(result).saved.scenario: Comparison(base_result, result) for result in scheme_results}

    by_case = {Case(scheme, None, None): comparison for scheme, comparison in comparisons.items()}
    valuation = plain_valuation([run.config for run in finished])
    study = StudyFile.of_scenarios(root, list(comparisons), plan.cross_checks)
    outcomes = with_like_repeats(
        {case: outcome_of(case, each, valuation, repeats, plan.cross_checks) for case, each in by_case.items()}
    )
    findings = findings_of(study, _account(comparisons, plan.response), valuation.unit, outcomes)
    files = [] if output is None else _write(Path(output), findings, by_case)
    return Comparisons(comparisons.values(), findings, files)


def _account(comparisons: dict[str, Comparison], response: Response) -> Account:
    """Gather all that is said of the schemes. A remark that is true of them all becomes an assumption."""
    base = next(iter(comparisons.values())).a
    results = [comparison.b for comparison in comparisons.values()]
    remarks = {
        name: [
            note for note in notes_of(each) if not note.is_warning and note.kind != "cross_check"
        ]  # the table has it
        for name, each in comparisons.items()
    }
    shared = [remark for remark in next(iter(remarks.values())) if all(remark in own for own in remarks.values())]
    unit = [] if base.time_unit else ["Times are in the unit of the network's time field."]
    return Account(
        name=f"Study of {', '.join(repr(result.name) for result in results)} against {base.name}",
        title=f"{counted(len(comparisons), 'scheme')} for {project_name(inside(base).saved.home.root)}",
        model=model_of(base),
        source=f"{about([base, *results])} The base is the result '{base.name}', by {model_of(base)}.",
        year_changes={},
        scheme_changes={
            name: [explanation("differences", differences_line(differences_of(each)))]
            for name, each in comparisons.items()
        },
        doubts=[],
        remarks={name: [remark for remark in own if remark not in shared] for name, own in remarks.items()},
        assumptions=[WITHOUT_CHOICE, demand_assumption(response), *unit, *texts(shared)],
    )


def _write(folder: Path, findings: Findings, comparisons: dict[Case, Comparison]) -> list[Path]:
    """Write each scheme's own files, and then the page that leads to them."""
    path = page_path(folder, findings.account.name)
    maps = {case.scheme: page.map_of(case, each, findings.study, path) for case, each in comparisons.items()}
    files = [file for each in maps.values() for file in each.files]
    return [*files, *page.write_page(path, findings, maps)]


def _read_all(root: Path, names: Sequence[str], request: Request) -> list[Scenario]:
    """Read every scenario before any is solved, with all their faults in one error."""
    scenarios = []
    faults = Faults()
    for name in names:
        with faults.collect(f"Scenario '{name}': "):
            scenario = read_scenario(locate(root, name), replace(request, for_benefits=True))
            check_solvable(scenario)
            scenarios.append(scenario)
    refuse(faults)
    base, *schemes = scenarios
    for scheme in schemes:
        if scheme.name == ROOT:
            continue
        for path in files_left_behind(base.files, scheme.files):
            _logger.warning(
                "The base '%s' has its own %s, but '%s' uses the project's. Cloning a scenario does not copy that "
                "file, so copy it to %s unless the scheme is meant to differ.",
                base.name,
                path.name,
                scheme.name,
                scheme.home.path,
            )
    return scenarios
