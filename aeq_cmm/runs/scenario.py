"""A scenario as a value: its network, turns, demand and settings, read once. It holds no open project."""

from dataclasses import dataclass
from pathlib import Path

from aeq_cmm.assignment.record import CaseRecord
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.common.errors import Faults, SaveError
from aeq_cmm.config.assignment_file import Config
from aeq_cmm.host.parameters import project_limits, usable_cores
from aeq_cmm.host.progress import HostProgress, log_file_in
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.project import storage
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.network import NetworkTables, read_network
from aeq_cmm.runs.inputs import Amendments, read_inputs
from aeq_cmm.runs.named_files import NamedFiles
from aeq_cmm.runs.request import Request, overridden
from aeq_cmm.runs.save_plan import SavePlan


@dataclass(frozen=True)
class Scenario:
    """All that is needed to solve one scenario. `read_scenario` makes it."""

    home: ScenarioFolder
    config: Config  # the assignment file, with what the caller asks for
    files: NamedFiles
    network: NetworkTables
    inputs: Inputs
    settings: Settings
    for_benefits: bool = False  # whether it is a base or a scheme
    case: CaseRecord | None = None  # if it is a case of a study
    heading: str = ""  # what the log calls it, if not by its name

    @property
    def name(self) -> str:
        """Its name in the project, or that of a case's result."""
        return self.config.assignment.result_name if self.case else self.home.name

    @property
    def save_plan(self) -> SavePlan:
        """What a run of it saves."""
        return SavePlan(self.config, self.for_benefits)


def read_scenario(home: ScenarioFolder, request: Request) -> Scenario:
    """Read a scenario, and refuse whatever could not be solved or saved."""
    return scenario_in(current_files(home, request), request)


def scenario_in(files: NamedFiles, request: Request) -> Scenario:
    """Do the work of `read_scenario` for an assignment file that has been found."""
    home = files.home
    config = overridden(files.config, request)
    faults = Faults()
    with faults.collect():
        storage.check_names(home.path, SavePlan(config, request.for_benefits).names(), overwrite=request.overwrite)
    scenario = scenario_of(home, config, files, read_network(home.path), request, faults=faults)
    if scenario.config != config:
        storage.check_names(home.path, scenario.save_plan.names(), overwrite=request.overwrite)
    return scenario


def scenario_of(
    home: ScenarioFolder,
    config: Config,
    files: NamedFiles,
    network: NetworkTables,
    request: Request,
    *,
    faults: Faults | None = None,
    amendments: Amendments | None = None,
) -> Scenario:
    """Read the files that an assignment file names, for a network. Any `faults` so far are refused with theirs."""
    settings = _settings(home, config, request)
    faults = Faults() if faults is None else faults
    logger = settings.progress.logger
    inputs = read_inputs(SavePlan(config, request.for_benefits), files, network, faults, logger, amendments=amendments)
    has_turns = any(class_inputs.graph.split for class_inputs in inputs.classes)
    if has_turns and config.abilities.turn_flows and "save_turns" not in config.assignment.model_fields_set:
        config = config.model_copy(update={"assignment": config.assignment.model_copy(update={"save_turns": True})})
    return Scenario(home, config, files, network, inputs, settings, request.for_benefits)


def current_files(home: ScenarioFolder, request: Request) -> NamedFiles:
    """Find the assignment file. A save that was cut short is finished first, as it may have written this very one."""
    stale = [path.resolve() for folder in {home.root, home.path} for path in storage.finish_pending(folder)]
    files = NamedFiles(home, Path(request.config) if request.config else None)
    if files.config_path.resolve() in stale:
        raise SaveError(
            f"{files.config_path} is out of date, and cannot be replaced while another program has it open. Close it."
        )
    return files


def _settings(home: ScenarioFolder, config: Config, request: Request) -> Settings:
    """Build the solver's settings. What the file leaves out comes from the project's parameters."""
    block = config.assignment
    defaults = project_limits(home.path)
    return Settings(
        block.algorithm,
        defaults.rgap if block.rgap is None else block.rgap,
        block.max_iter or defaults.max_iterations,
        block.solver,
        block.allow_unreachable,
        usable_cores(defaults.cores if block.cores is None else block.cores),
        request.cluster,
        HostProgress(log_file_in(home.path)),
    )
