"""Gathering and saving the outputs of a `SavePlan`, and keeping a solution that could not be saved."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.run import Run
from aeq_cmm.assignment.solution import Solution, as_solution
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError, SaveError
from aeq_cmm.common.files import file_name
from aeq_cmm.config.assignment_file import Config
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.route_files import read_tag, write_routes
from aeq_cmm.inputs.warm_start import on_zones
from aeq_cmm.project import storage
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.names import SENSITIVITIES, TURNS
from aeq_cmm.project.outputs import MATCHED_CORES, RunOutputs
from aeq_cmm.project.pieces import ASSIGNMENT, File, Outputs
from aeq_cmm.project.provenance import with_network_record
from aeq_cmm.runs.digests import problem_digest
from aeq_cmm.runs.save_plan import SavePlan
from aeq_cmm.tables.csv_files import write_csv


class FinishedRun(NamedTuple):
    """A run that is ready to be saved."""

    home: ScenarioFolder
    config: Config
    outputs: Outputs
    solution: Solution | None = None  # if it is given, the same command can start from it after a failed save


def gather_outputs(home: ScenarioFolder, run: Run, plan: SavePlan, *, base: Solution | None = None) -> RunOutputs:
    """Gather the outputs of a plan. A scheme's skims are joined by those of its matched `base`."""
    name, block = plan.name, plan.config.assignment
    outputs = RunOutputs(run)
    if plan.config.select_links:
        outputs.add_select_link(*plan.select_link_names)
    record = run.describe()
    record.time_unit = block.time_unit
    for key in ("period", "title", "currency"):
        if words := getattr(block, key):
            setattr(record, key, words)
    outputs.add_results(name, run.results(), with_network_record(home, run, record, block.preload_field))
    for key, cores in plan.skims.items():
        class_index = list(plan.config.traffic_classes).index(key)
        base_skims = _base_skims(base, key, run.zone_id) if base else None
        outputs.add_skims(name, class_index, run.skims(class_index), cores, more_cores=base_skims)

    if TURNS in plan.companions:
        outputs.add_companion(name, TURNS, as_solution(run).turn_flows())
    if SENSITIVITIES in plan.companions:
        outputs.add_companion(name, SENSITIVITIES, as_solution(run).sensitivities())
    if plan.routes_file:
        write = partial(write_routes, batches=as_solution(run).route_batches(), tag=run.procedure_id)
        outputs.files.append(File(plan.routes_file, write))
    return outputs


def save_runs(runs: Sequence[FinishedRun], *, overwrite: bool) -> None:
    """Save all the runs or none. If that fails, keep what was solved in each scenario's folder `unsaved`."""
    try:
        storage.save({run.home.path: run.outputs for run in runs}, overwrite=overwrite)
    except SaveError as error:
        kept_notes = [_keep(run) for run in runs]
        raise SaveError(" ".join([str(error), *filter(None, kept_notes)])) from error
    for run in runs:
        _remove(_kept_folder(run.home, run.config))


def kept_routes(home: ScenarioFolder, config: Config, inputs: Inputs) -> Path | None:
    """Return the file of routes of an unsaved solution to these very inputs, if there is one."""
    path = _kept_folder(home, config) / "routes.parquet"
    return path if path.exists() and read_tag(path) == problem_digest(config, inputs) else None


def _base_skims(base: Solution, class_name: str, zone_id: Ints) -> dict[str, Floats]:
    """Return the skims of a matched base's class on its scheme's zones, under the names that the scheme saves them."""
    if class_name not in base.cores:
        return {}
    skims = base.skims(base.inputs.names.index(class_name)).blended
    zone = pd.Index(base.zone_id).get_indexer(zone_id)
    return {
        core: on_zones(skims.core(skim), zone, np.inf) for skim, core in MATCHED_CORES.items() if skim in skims.names
    }


def _kept_folder(home: ScenarioFolder, config: Config) -> Path:
    return home.path / "unsaved" / file_name(config.assignment.result_name, "solution")


def _keep(run: FinishedRun) -> str:
    """Keep what can be kept of a run, and say what that is."""
    folder = _kept_folder(run.home, run.config)
    outputs = run.outputs
    [links] = (table.data for table in outputs.tables if table.procedure == ASSIGNMENT)
    new_inputs = [file.path for file in outputs.files if file.lasting]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_csv(folder / "links.csv", links.reset_index())
        for file in outputs.files:
            if file.lasting:
                file.write(folder / file.path)
        for matrix in outputs.matrices:
            if matrix.lasting:
                matrix.write(folder / matrix.file, {})
                new_inputs.append(matrix.file)
        if run.solution is None or not run.solution.abilities.route_sets:
            return f"{' and '.join(['The link flows', *new_inputs])} are kept in {folder}."
        digest = problem_digest(run.config, run.solution.inputs)
        write_routes(folder / "routes.parquet", run.solution.route_batches(), digest)
    except (OSError, InputError):
        _remove(folder)
        return ""
    return f"The solution is kept in {folder}, and the same run will start from it."


def _remove(folder: Path) -> None:
    """Delete a folder, and its parent if that is then empty."""
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        folder.parent.rmdir()
