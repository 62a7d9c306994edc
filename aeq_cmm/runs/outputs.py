"""Saving all that an assignment file asks for, and keeping a solution that could not be saved."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.run import Run
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError, SaveError
from aeq_cmm.common.files import file_name
from aeq_cmm.config.assignment_file import Config
from aeq_cmm.inputs.classes import CHARGES_SKIM, COST_SKIMS
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.route_files import read_tag, write_routes
from aeq_cmm.inputs.warm_start import on_zones
from aeq_cmm.project import storage
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.names import MATCHED_BASE, REPEATS, SELECTED, SENSITIVITIES, SKIMS_OF, TURNS, UNASSIGNED, Names
from aeq_cmm.project.outputs import MATCHED_CORES, RunOutputs, check_cores, check_queries
from aeq_cmm.project.owned_files import routes_path
from aeq_cmm.project.pieces import ASSIGNMENT, SELECT_LINK, File, Outputs
from aeq_cmm.project.provenance import with_network_record
from aeq_cmm.runs.digests import problem_digest
from aeq_cmm.tables.csv_files import write_csv

_FOR_BENEFITS = {f"{skim}_{kind}" for skim in (*COST_SKIMS[1:], CHARGES_SKIM) for kind in ("final", "blended")}


def check_names(home: ScenarioFolder, config: Config, *, overwrite: bool, in_study: bool = False) -> None:
    """Refuse names that could not be saved, before the solve."""
    storage.check_names(home.path, names_of(config, in_study=in_study), overwrite=overwrite)


def names_of(config: Config, *, in_study: bool) -> Names:
    """Return the names that a run would take."""
    name = config.assignment.result_name
    select_link_table, select_link_matrix = _select_link_names(config)
    classes = config.traffic_classes
    matrices = [(f"{name}_{key}", SKIMS_OF + key) for key, block in classes.items() if block.skims or in_study]
    for block in classes.values():
        check_cores((f"{field}_final", f"the skim '{field}'") for field in block.skims)
    if config.assignment.allow_unreachable:
        check_cores((key, f"the unassigned trips of class '{key}'") for key in classes)
        matrices.append((f"{name}_unassigned", UNASSIGNED))
    if config.select_links:
        cores = {}
        for key, block in classes.items():
            listed = dict.fromkeys(block.matrix_cores or ())
            cores[key] = [f"{key}_{core}" for core in listed] if len(listed) > 1 else [key]
        check_queries(
            cores, dict.fromkeys(classes, config.select_links.selection), matrix=select_link_matrix is not None
        )
        if select_link_matrix:
            matrices.append((select_link_matrix, SELECTED))
    wanted = {TURNS: config.assignment.save_turns, SENSITIVITIES: config.assignment.save_sensitivities}
    wanted |= dict.fromkeys((MATCHED_BASE, REPEATS), in_study)
    companions = [(kind.table_name(name), kind.procedure) for kind in wanted if wanted[kind]]
    tables = [(name, ASSIGNMENT), *companions]
    if select_link_table:
        tables.append((select_link_table, SELECT_LINK))
    return Names(
        tables,
        [(key, file_name(key, "omx"), description) for key, description in matrices],
        [routes_path(name)] if config.assignment.save_routes else [],
    )


class Finished(NamedTuple):
    """A run that is ready to be saved."""

    home: ScenarioFolder
    config: Config
    outputs: Outputs
    solution: Solution | None = None  # if it is given, the same command can start from it after a failed save


def gather(
    home: ScenarioFolder, run: Run, config: Config, *, in_study: bool = False, base: Solution | None = None
) -> RunOutputs:
    """Gather all that a file asks for. A run `in_study` always gets skims, and a scheme those of its matched `base`."""
    name = config.assignment.result_name
    outputs = RunOutputs(run)
    if config.select_links:
        outputs.add_select_link(*_select_link_names(config))
    record = run.describe()
    record.time_unit = config.assignment.time_unit
    if config.assignment.period:
        record.period = config.assignment.period
    outputs.add_results(name, run.results(), with_network_record(home, run, record, config.assignment.preload_field))
    for class_index, (key, block) in enumerate(config.traffic_classes.items()):
        if block.skims or in_study:
            wanted = {f"{field}_{kind}" for field, kinds in block.skims.items() for kind in kinds}
            if not isinstance(run, Solution):  # a stock run's benefit needs both kinds
                wanted |= {f"{field}_{kind}" for field in block.skims for kind in ("final", "blended")}
            if in_study or "blended" not in block.skims.get(config.assignment.time_field.casefold(), ()):
                wanted.add("congested_time_blended")  # for the zones' mean trip times
            base_skims = _base_skims(base, key, run.zone_id) if base else None
            outputs.add_skims(name, class_index, run.skims(class_index), wanted | _FOR_BENEFITS, more_cores=base_skims)

    if config.assignment.save_turns and isinstance(run, Solution):
        outputs.add_companion(name, TURNS, run.turn_flows())
    if config.assignment.save_sensitivities and isinstance(run, Solution):
        outputs.add_companion(name, SENSITIVITIES, run.sensitivities())
    if config.assignment.save_routes and isinstance(run, Solution):
        write = partial(write_routes, batches=run.route_batches(), tag=run.procedure_id)
        outputs.files.append(File(routes_path(name), write))
    return outputs


def save(runs: Sequence[Finished], *, overwrite: bool) -> None:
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


def _select_link_names(config: Config) -> tuple[str | None, str | None]:
    """Return the names of the select-link table and matrix, with None for either that is not to be saved."""
    block = config.select_links
    if block is None:
        return None, None
    name = block.output_name or f"{config.assignment.result_name}_select_link"
    return name if block.save_result else None, name if block.save_matrix else None


def _kept_folder(home: ScenarioFolder, config: Config) -> Path:
    return home.path / "unsaved" / file_name(config.assignment.result_name, "solution")


def _keep(run: Finished) -> str:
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
        if run.solution is None or run.solution.method.why_no_routes:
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
