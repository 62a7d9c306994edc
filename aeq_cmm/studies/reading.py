"""Reading an assignment file, and what it names in a project, as inputs and settings."""

import logging
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import Project

from aeq_cmm.blocks.delay import FUNCTIONS
from aeq_cmm.errors import Faults, InputError, refuse, some, spelt, suggest
from aeq_cmm.formats.config import ClassConfig, Config, TurnsConfig
from aeq_cmm.host.internals import clamp_cores
from aeq_cmm.host.progress import HostProgress
from aeq_cmm.inputs.checked import Inputs, checked_inputs
from aeq_cmm.inputs.classes import UserClass
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.supply import Supply
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.kernels import Bools, Floats, Ints
from aeq_cmm.model.memory import check_memory, dense_bytes
from aeq_cmm.model.settings import Settings
from aeq_cmm.project.demand_files import read_cores
from aeq_cmm.project.folders import root_folder
from aeq_cmm.project.network import read_network, with_project_turns
from aeq_cmm.settings import PerceptionSettings, RouteSettings, parse
from aeq_cmm.studies.elsewhere import Elsewhere
from aeq_cmm.tables.demand import TRIPS
from aeq_cmm.tables.turns import read_turns

_logger = logging.getLogger("aeq_cmm")


def read_settings(project: Project, config: Config, cluster: Any) -> Settings:
    """What the file leaves out comes from the project's parameters."""
    given, parameters = config.assignment, project.parameters
    usual = parameters["assignment"]["equilibrium"]
    return Settings(
        given.algorithm,
        usual["rgap"] if given.rgap is None else given.rgap,
        given.max_iter or usual["maximum_iterations"],
        given.solver,
        given.allow_unreachable,
        clamp_cores(parameters["system"]["cpus"] if given.cores is None else given.cores),
        cluster,
        HostProgress(project.logger),
    )


@dataclass
class Reader:
    """Where a class's matrix or mode is at fault, an empty one stands in, so that the other checks still run."""

    project: Project
    config: Config
    folder: Path  # where the file's paths start from
    faults: Faults

    def __post_init__(self) -> None:
        self._network, home = read_network(self.project), Path(self.project.project_base_path)
        self._elsewhere = Elsewhere(self.project, shared=self.folder.resolve() != home.resolve())

    def inputs(self, settings: Settings, *, all_skims: bool = False) -> Inputs:
        """Unless there are faults."""
        links, zone_id, _ = self._network
        if not len(links):
            self.faults.append("The network has no links.")
        if not len(zone_id):
            self.faults.append("The network has no centroids. Set is_centroid to 1 on the zones' nodes.")
        if not len(links) or not len(zone_id):
            refuse(self.faults)
        queries = len(self.config.select_links.selection) if self.config.select_links else 0
        sizes = (
            dense_bytes(len(zone_id), len(given.matrix_cores) or 1, len(given.skims) or all_skims, queries)
            for given in self.config.traffic_classes.values()
        )
        check_memory(sum(sizes))
        turns = self._turns()
        classes = [self._user_class(name, given, turns) for name, given in self.config.traffic_classes.items()]
        return checked_inputs(self._supply(classes[0].links), classes, self.faults, settings.progress.logger)

    def choices(self, block: Config | ClassConfig) -> tuple[RouteSettings, PerceptionSettings]:
        """The blocks `routes` and `perception`, of the file or of one class."""
        routes = block.routes.model_dump(exclude_unset=True)
        if isinstance(block.routes.supplied, str):
            routes["supplied"] = None
            with self.faults.collect():
                routes["supplied"] = self.path(block.routes.supplied, "routes")
        perception = block.perception.model_dump(exclude_unset=True)
        return parse(RouteSettings, routes, "routes"), parse(PerceptionSettings, perception, "perception")

    def demand_path(self, given: ClassConfig) -> Path:
        """The file that a class's demand is read from."""
        path = self.path(given.matrix_path, "matrices") if given.matrix_path else self._listed(given.matrix_name)
        return self._in_scenario(path)

    def turns_path(self) -> Path | None:
        """A scheme's own copy of the file comes first."""
        if not (file := self.config.turns and self.config.turns.file):
            return None
        typed, home = PureWindowsPath(file), Path(self.project.project_base_path)
        copies = [home / typed.as_posix(), home / typed.name] if self._elsewhere.in_scheme else []
        own = [path for path in copies if path.is_file() and path.resolve().is_relative_to(home.resolve())]
        return own[0] if own else self.path(file, ".")

    def _supply(self, links: Links) -> Supply:
        given, preloads = self.config.assignment, []
        stated = {name: value for name in FUNCTIONS[given.vdf][1] if (value := getattr(given, name)) is not None}
        parameters = {name: value.lower() if isinstance(value, str) else value for name, value in stated.items()}
        if given.preload_field:
            with self.faults.collect():
                preload = links.field(given.preload_field, "preloads", np.ones(len(links), bool))
                preloads = [pd.DataFrame({"link_id": links.link_id, "direction": links.direction, "preload": preload})]
        return Supply(given.vdf, parameters, given.time_field.lower(), given.capacity_field.lower(), preloads)

    def _user_class(self, name: str, given: ClassConfig, turns: Turns) -> UserClass:
        letter = self._letter(name, given.network_mode)
        links = Links.of_network(self._network.links, self._network.zone_id, self._closed(name, given, letter))
        cores = given.matrix_cores or [given.matrix_core or TRIPS]
        if len(set(cores)) < len(cores):
            self.faults.append(f"Class '{name}' lists a matrix core twice.")
        (routes, perception), (all_routes, all_perception) = self.choices(given), self.choices(self.config)
        return UserClass(
            name,
            links,
            self._demand(given, cores),
            [name] if len(cores) == 1 else [f"{name}_{core}" for core in cores],
            mode=letter or given.network_mode,
            blocked=given.blocked_centroid_flows,
            pce=given.pce,
            vot=given.vot,
            fixed_cost_field=(given.fixed_cost or "").lower(),
            fixed_cost_multiplier=given.fixed_cost_multiplier,
            skim_fields=list(given.skims),
            selections=self._selections(links),
            elsewhere=self._other_links(links) if routes.supplied or all_routes.supplied else None,
            routes=routes.over(all_routes),
            perception=perception.over(all_perception),
            turns=turns,
        )

    def _turns(self) -> Turns:
        turns = Turns()
        with self.faults.collect():
            if path := self.turns_path():
                _logger.info("Turns are read from %s", path)
            for stray in () if path else Path(self.project.project_base_path).glob("turns.*"):
                _logger.warning("%s is not obeyed, as the assignment file has no 'file' under 'turns'.", stray)
            stated = Turns([read_turns(path)] if path else [], (self.config.turns or TurnsConfig()).u_turns)
            turns = with_project_turns(stated, self.project)
        return turns._replace(drawn=self._elsewhere.versions()) if turns.tables else turns

    def _selections(self, links: Links) -> dict[str, Bools]:
        queries = self.config.select_links.selection if self.config.select_links else {}
        for query, pairs in queries.items():
            if strays := [
                list(pair) for pair in pairs if not links.among([pair]).any() and not self._elsewhere.has(*pair)
            ]:
                self.faults.append(
                    f"The select-link query '{query}' names a link or direction that the network lacks: "
                    f"{some(strays, len(strays))}."
                )
            elif absent := [list(pair) for pair in pairs if not links.among(self._elsewhere.followed([pair])).any()]:
                links.notes[f"This scenario lacks {some(absent, len(absent))} of the select-link query '{query}'."] = (
                    None
                )
        return {
            query.replace(" ", "_"): links.among(self._elsewhere.followed(pairs)) for query, pairs in queries.items()
        }

    def _other_links(self, links: Links) -> Ints | None:
        """Supplied routes may be left out in a scheme, and in the root only if schemes add links."""
        known = self._elsewhere.signed_id
        return known if self._elsewhere.in_scheme or not np.isin(known, links.signed_id).all() else None

    def _letter(self, name: str, mode: str) -> str | None:
        modes = self._network.modes
        letter = mode if mode in modes else {v.casefold(): k for k, v in modes.items()}.get(mode.casefold())
        if (letter := letter or spelt(mode, list(modes))) is None:
            hint = suggest(mode, [f"{k} ({v})" for k, v in modes.items()] if len(mode) == 1 else modes.values())
            self.faults.append(f"Class '{name}' has the network_mode '{mode}', which the project lacks. {hint}")
        return letter

    def _closed(self, name: str, given: ClassConfig, letter: str | None) -> Bools:
        links = self._network.links
        if letter is None:
            return np.ones(len(links), bool)
        absent = np.setdiff1d(given.excluded_links, links.link_id).astype(np.int64)
        if strays := [link for link in absent.tolist() if not self._elsewhere.has(link)]:
            shown = some(strays, len(strays))
            self.faults.append(f"Class '{name}' excludes links that do not exist (link_id {shown}).")
        excluded = [link for link, _ in self._elsewhere.followed([(link, 0) for link in given.excluded_links])]
        return np.asarray(~links.modes.str.contains(letter, regex=False) | links.link_id.isin(excluded))

    def _demand(self, given: ClassConfig, cores: list[str]) -> Floats:
        zone_id = self._network.zone_id
        with self.faults.collect():
            return read_cores(self.demand_path(given), cores, zone_id, given.matrix_lookup)
        return np.zeros((len(zone_id), len(zone_id), len(cores)))

    def _in_scenario(self, path: Path) -> Path:
        """A path into the project's matrices means the scenario's own copy, which a scheme may have changed."""
        shared = (root_folder(self.project) / "matrices").resolve()
        if not path.resolve().is_relative_to(shared):
            return path
        own = Path(self.project.project_base_path, "matrices", path.resolve().relative_to(shared))
        if not own.exists():
            _logger.warning("This scenario has no copy of %s, so the project's is used.", path.name)
        return own if own.exists() else path

    def _listed(self, matrix: str | None) -> Path:
        """A matrix of the project, by its name or its file's."""
        folder = Path(self.project.project_base_path, "matrices")
        with self.project.db_connection as connection:
            records = dict(connection.execute("SELECT name, file_name FROM matrices").fetchall())
        if found := spelt(str(matrix), list(records)):
            return folder / str(records[found])
        files = sorted(file for file in folder.glob("*") if file.suffix.lower() in {".omx", ".aem"})
        alike = [file for file in files if spelt(str(matrix), [file.name, file.stem])]
        if len(alike) > 1:
            raise InputError(f"The matrix '{matrix}' could be {alike[0].name} or {alike[1].name}. Name one in full.")
        if alike:
            return alike[0]
        raise InputError(
            f"The project has no matrix '{matrix}'. {suggest(matrix, records or [file.stem for file in files])}"
        )

    def path(self, text: str, usual_folder: str) -> Path:
        """A path from the file, with either kind of slash. No other file ever stands in for it."""
        typed, places = PureWindowsPath(text), [self.folder / text, self.folder / PureWindowsPath(text).as_posix()]
        if found := next((path for path in places if path.exists()), None):
            return found
        usual = Path(self.project.project_base_path, usual_folder, typed.name)
        hint = f" If you mean the project's own, write '{usual_folder}/{typed.name}'." if usual.is_file() else ""
        raise InputError(f"The file '{text}' does not exist, as seen from {self.folder}.{hint}")
