"""Saving all that a YAML file asks for, and keeping a solution that could not be saved."""

import hashlib
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
from aequilibrae import Project

from aeq_cmm.choice.models import MODELS
from aeq_cmm.errors import InputError, NameTakenError, SaveError
from aeq_cmm.formats.config import Config
from aeq_cmm.formats.route_files import read_tag, write_routes
from aeq_cmm.host import bundles, storage
from aeq_cmm.host.assignment import StochasticAssignment
from aeq_cmm.host.model import COST_SKIMS, Model
from aeq_cmm.kernels import Floats, Ints

_FOR_BENEFITS = (*(f"{skim}_{kind}" for skim in COST_SKIMS[1:] for kind in ("final", "blended")), "trips")


def check_names(project: Project, config: Config, *, overwrite: bool, all_skims: bool = False) -> None:
    """Refuse names that could not be saved, before the solve."""
    name, (table, matrix) = config.assignment.result_name, _select_link_names(config)
    matrices = [f"{name}_{key}" for key, given in config.traffic_classes.items() if given.skims or all_skims]
    matrices += [f"{name}_unassigned"] * config.assignment.allow_unreachable + ([matrix] if matrix else [])
    storage.check_names(project, [name, table] if table else [name], matrices, overwrite=overwrite)
    routes = route_paths(Path(project.project_base_path), name, "")[0]
    if config.assignment.save_routes and routes.exists() and not overwrite:
        raise NameTakenError(f"The project already has a file 'routes/{routes.name}'. Move it away, or overwrite it.")


def save(
    assignment: StochasticAssignment, config: Config, model: Model, *, overwrite: bool, all_skims: bool = False
) -> None:
    """Save everything together. If that fails, keep the solution in a folder, for `kept_routes` to find."""
    name, home = config.assignment.result_name, Path(assignment.project.project_base_path)
    bundle = assignment._select_link_bundle(*_select_link_names(config)) if config.select_links else None
    bundle = bundle or bundles.new_bundle(assignment)
    bundles.add_results(bundle, assignment, name, assignment._surveyed)
    for group, (key, given) in enumerate(config.traffic_classes.items()):
        if given.skims or all_skims:
            wanted = {f"{field}_{kind}" for field, kinds in given.skims.items() for kind in kinds}.union(_FOR_BENEFITS)
            cores = assignment._skim_cores(group, ["final", "blended"])
            cores = {core: values for core, values in cores.items() if core in wanted}
            bundles.add_matrix(bundle, assignment, f"{name}_{key}", cores, f"Skims of {key}")

    final, pending = route_paths(home, name, assignment.procedure_id)
    try:
        if config.assignment.save_routes and assignment.algorithm in MODELS:
            write_routes(pending, assignment._done.solved.route_batches(), assignment.procedure_id)
        storage.save(assignment.project, bundle, overwrite=overwrite)
    except SaveError as error:
        with suppress(OSError):
            pending.unlink()
        raise SaveError(
            f"{error} {_keep(assignment, _kept_folder(home, name), _digest(config, model))}".strip()
        ) from error
    with suppress(OSError):  # if the old file is open on Windows, readers find the new one where it is
        if pending.exists():
            pending.replace(final)
        _remove(pending.parent)
    _remove(_kept_folder(home, name))
    assignment._notes.saved_as = name


def kept_routes(home: Path, config: Config, model: Model) -> Path | None:
    """The routes of an unsaved solution to this very model, if there is one."""
    path = _kept_folder(home, config.assignment.result_name) / "routes.parquet"
    return path if path.exists() and read_tag(path) == _digest(config, model) else None


def route_paths(home: Path, name: str, procedure_id: str) -> tuple[Path, Path]:
    """Where a result's routes are saved, and where they wait until the result is committed."""
    file = storage.file_name(name, "parquet")
    return home / "routes" / file, home / "routes" / ".pending" / file / storage.file_name(procedure_id, "parquet")


def _select_link_names(config: Config) -> tuple[str | None, str | None]:
    if (block := config.select_links) is None:
        return None, None
    name = block.output_name or f"{config.assignment.result_name}_select_link"
    return name if block.save_result else None, name if block.save_matrix else None


def _kept_folder(home: Path, name: str) -> Path:
    return home / "unsaved" / storage.file_name(name, "solution")


def _keep(assignment: StochasticAssignment, folder: Path, digest: str) -> str:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        assignment.results().to_csv(folder / "links.csv")
        if assignment.algorithm not in MODELS or assignment._notes.study:
            return f"The link flows are kept in {folder}."
        write_routes(folder / "routes.parquet", assignment._done.solved.route_batches(), digest)
    except (OSError, InputError):
        _remove(folder)
        return ""
    return f"The solution is kept in {folder}, and the same run will start from it."


def _digest(config: Config, model: Model) -> str:
    digest = hashlib.sha256(config.model_dump_json().encode())
    arrays: list[Floats | Ints] = list(model.problem.delay[1:])
    for given, one in zip(model.classes, model.problem.classes, strict=True):
        arrays += [given.links.signed_id, given.links.tail, given.links.head, one.demand, one.travellers.fixed_cost]
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _remove(folder: Path) -> None:
    """Delete a folder, and its parent if that is then empty."""
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        folder.parent.rmdir()
