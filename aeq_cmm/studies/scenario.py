"""A scenario as a value: its network, turns, demand and settings, read once. It holds no open project."""

from dataclasses import dataclass
from pathlib import Path

from aeq_cmm.choice.models import MODELS
from aeq_cmm.errors import Faults, InputError, SaveError
from aeq_cmm.formats.config import FILE_NAME, Config, read_config
from aeq_cmm.host.parameters import project_limits, usable_cores
from aeq_cmm.host.progress import HostProgress, log_file_in
from aeq_cmm.inputs.checked import Inputs
from aeq_cmm.model.settings import Settings
from aeq_cmm.model.solution import NO_ROUTES
from aeq_cmm.project import storage
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.network import NetworkTables, read_network
from aeq_cmm.studies import saving
from aeq_cmm.studies.named_files import NamedFiles
from aeq_cmm.studies.reading import read_inputs
from aeq_cmm.studies.request import Request, overridden


@dataclass(frozen=True)
class Scenario:
    """Made by `read_scenario`."""

    home: ScenarioFolder
    config: Config  # the assignment file, with what the caller asks for
    files: NamedFiles
    network: NetworkTables
    inputs: Inputs
    settings: Settings

    @property
    def name(self) -> str:
        """Its name in the project."""
        return self.home.name


def read_scenario(home: ScenarioFolder, request: Request, *, all_skims: bool = False) -> Scenario:
    """Read a scenario, and refuse whatever could not be solved or saved. `all_skims` gives every class cost skims."""
    path = _assignment_file(home, request)
    config, faults = overridden(read_config(path), request), Faults()
    with faults.collect():
        saving.check_names(home, config, overwrite=request.overwrite, all_skims=all_skims)
    files, network = NamedFiles(home, path), read_network(home.path)
    settings = _settings(home, config, request)
    inputs = read_inputs(config, files, network, faults, settings.progress.logger, all_skims=all_skims)
    if inputs.simulated and config.assignment.save_routes and settings.algorithm == "mnp-sue":
        raise InputError(f"{NO_ROUTES} Remove 'save_routes' from {path.name}, or use 'sampled'.")

    has_turns = any(class_inputs.roads.split for class_inputs in inputs.classes)
    if has_turns and settings.algorithm in MODELS and "save_turns" not in config.assignment.model_fields_set:
        config = config.model_copy(update={"assignment": config.assignment.model_copy(update={"save_turns": True})})
        saving.check_names(home, config, overwrite=request.overwrite, all_skims=all_skims)
    return Scenario(home, config, files, network, inputs, settings)


def _assignment_file(home: ScenarioFolder, request: Request) -> Path:
    """Find the file. A save that was cut short is finished first, as it may have written this very one."""
    stale = [path.resolve() for folder in {home.root, home.path} for path in storage.settle(folder)]
    own = home.path / FILE_NAME
    path = Path(request.config or (own if own.exists() else home.root / FILE_NAME))
    if not request.config and not path.exists():
        raise InputError(f'The project has no {FILE_NAME}. Write a starter with: aeq-cmm install "{path.parent}"')
    if path.resolve() in stale:
        raise SaveError(f"{path} is out of date, and cannot be replaced while another program has it open. Close it.")
    return path


def _settings(home: ScenarioFolder, config: Config, request: Request) -> Settings:
    """What the file leaves out comes from the project's parameters."""
    block, usual = config.assignment, project_limits(home.path)
    return Settings(
        block.algorithm,
        usual.rgap if block.rgap is None else block.rgap,
        block.max_iter or usual.max_iterations,
        block.solver,
        block.allow_unreachable,
        usable_cores(usual.cores if block.cores is None else block.cores),
        request.cluster,
        HostProgress(log_file_in(home.path)),
    )
