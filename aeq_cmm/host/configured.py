"""Setting up an assignment as its YAML file says."""

from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import AequilibraeMatrix, Graph, Project, TrafficClass

from aeq_cmm.choice.models import MODELS
from aeq_cmm.equilibrium.delay import FUNCTIONS
from aeq_cmm.errors import InputError, refuse, some, suggest
from aeq_cmm.formats.config import ClassConfig, Config
from aeq_cmm.host import graphs
from aeq_cmm.host.assignment import StochasticAssignment
from aeq_cmm.host.faults import Faults
from aeq_cmm.host.links import Links
from aeq_cmm.host.matrices import memory_matrix, read_cores, spelt
from aeq_cmm.host.model import COST_SKIMS, Model
from aeq_cmm.host.projects import root_folder
from aeq_cmm.kernels import Bools


def configure(project: Project, config: Config, folder: Path, faults: Faults) -> tuple[StochasticAssignment, Model]:
    """The assignment and its checked model, unless there are faults. The file's paths start from `folder`."""
    reader = _Reader(project, config, folder, faults)
    settings, assignment = config.assignment, StochasticAssignment(project)
    assignment.set_classes([reader.traffic_class(name, given) for name, given in config.traffic_classes.items()])
    assignment.set_algorithm(settings.algorithm)
    assignment.set_solver(settings.solver)
    assignment.set_vdf(settings.vdf)
    parameters = {name: getattr(settings, name) for name in FUNCTIONS[settings.vdf][1]}
    parameters = {name: value.lower() if isinstance(value, str) else value for name, value in parameters.items()}
    assignment.set_vdf_parameters({name: value for name, value in parameters.items() if value is not None})
    assignment.set_capacity_field(settings.capacity_field.lower())
    assignment.set_time_field(settings.time_field.lower())
    assignment.allow_unreachable = settings.allow_unreachable
    if settings.max_iter is not None:
        assignment.max_iter = settings.max_iter
    if settings.rgap is not None:
        assignment.rgap_target = settings.rgap
    if settings.cores is not None:
        assignment.set_cores(settings.cores)
    if settings.preload_field:
        with faults.collect():
            assignment.add_preload(_preload(assignment.classes[0].graph, settings.preload_field))
    blocks: list[tuple[str | None, Config | ClassConfig]] = [(None, config), *config.traffic_classes.items()]
    for name, block in blocks:
        assignment.set_routes(**reader.route_arguments(block), traffic_class=name)
        assignment.set_perception(**block.perception.model_dump(exclude_unset=True), traffic_class=name)

    model = assignment._read_model(faults)
    if settings.algorithm not in MODELS:
        fields = [
            assignment.time_field,
            assignment.capacity_field,
            *(v for v in parameters.values() if isinstance(v, str)),
        ]
        assignment.set_classes([reader.stock_class(source, fields) for source in assignment.classes])
    return assignment, model


@dataclass
class _Reader:
    """Where a class's matrix or mode is at fault, an empty one stands in, so that the other checks still run."""

    project: Project
    config: Config
    folder: Path
    faults: Faults

    def __post_init__(self) -> None:
        self.links, self.centroids, self.modes = graphs.read_network(self.project)
        if not len(self.links):
            self.faults.append("The network has no links.")
        if not len(self.centroids):
            self.faults.append("The network has no centroids. Set is_centroid to 1 on the zones' nodes.")
        if not len(self.links) or not len(self.centroids):
            refuse(self.faults)

    def traffic_class(self, name: str, given: ClassConfig) -> TrafficClass:
        graph = graphs.plain_graph(self.links, self.centroids, self._closed(name, given))
        graph.skim_fields = [field for field in given.skims if field not in COST_SKIMS]
        return self._assemble(name, given, graph, self._matrix(name, given))

    def stock_class(self, checked: TrafficClass, fields: list[str]) -> TrafficClass:
        name, given = checked._id, self.config.traffic_classes[checked._id]
        if ours := [field for field in given.skims if field in COST_SKIMS]:
            raise InputError(f"Only our algorithms can skim '{ours[0]}'. Remove it from the skims of class '{name}'.")
        graph = graphs.stock_graph(self.links, self.centroids, self._closed(name, given), fields)
        graph.set_graph(fields[0])
        graph.set_skimming(list(given.skims))
        return self._assemble(name, given, graph, checked.matrix)

    def route_arguments(self, block: Config | ClassConfig) -> dict[str, Any]:
        arguments = block.routes.model_dump(exclude_unset=True)
        if isinstance(block.routes.supplied, str):
            arguments["supplied"] = self._path(block.routes.supplied, "routes")
        return arguments

    def _assemble(self, name: str, given: ClassConfig, graph: Graph, matrix: AequilibraeMatrix) -> TrafficClass:
        graph.mode, graph.block_centroid_flows = given.network_mode, given.blocked_centroid_flows
        source = TrafficClass(name, graph, matrix)
        source.pce, source.vot, source.fc_multiplier = given.pce, given.vot, given.fixed_cost_multiplier
        source.fixed_cost_field = (given.fixed_cost or "").lower()
        if self.config.select_links:
            queries, table = self.config.select_links.selection, graph.graph
            present = {*zip(table.link_id, table.direction, strict=True), *((link, 0) for link in table.link_id)}
            strays = {query: [list(pair) for pair in pairs if pair not in present] for query, pairs in queries.items()}
            for query, pairs in strays.items():
                if pairs:
                    shown = some(pairs, len(pairs))
                    self.faults.append(
                        f"The select-link query '{query}' names a link or direction that the network lacks: {shown}."
                    )
            if not any(strays.values()):
                source.set_select_links(queries)
        return source

    def _closed(self, name: str, given: ClassConfig) -> Bools:
        mode = given.network_mode
        letter = mode if mode in self.modes else {v.casefold(): k for k, v in self.modes.items()}.get(mode.casefold())
        letter = letter or spelt(mode, list(self.modes))
        if letter is None:
            hint = suggest(
                mode,
                [f"{key} ({value})" for key, value in self.modes.items()] if len(mode) == 1 else self.modes.values(),
            )
            self.faults.append(f"Class '{name}' has the network_mode '{mode}', which the project lacks. {hint}")
            return np.ones(len(self.links), bool)
        if len(strays := np.setdiff1d(given.excluded_links, self.links.link_id).astype(np.int64)):
            self.faults.append(
                f"Class '{name}' excludes links that do not exist (link_id {some(strays, len(strays))})."
            )
        allowed = self.links.modes.str.contains(letter, regex=False)
        return np.asarray(~allowed | self.links.link_id.isin(given.excluded_links))

    def _matrix(self, name: str, given: ClassConfig) -> AequilibraeMatrix:
        cores = given.matrix_cores or [str(given.matrix_core)]
        values = [np.zeros((len(self.centroids),) * 2)] * len(cores)
        with self.faults.collect():
            path = (
                self._path(given.matrix_path, "matrices") if given.matrix_path else self._listed(str(given.matrix_name))
            )
            values = read_cores(self._in_scenario(path), cores, self.centroids)
        columns = [name] if len(cores) == 1 else [f"{name}_{core}" for core in cores]
        if len(set(columns)) < len(columns):
            self.faults.append(f"Class '{name}' lists a matrix core twice.")
        return memory_matrix(self.centroids, dict(zip(columns, values, strict=True)))

    def _in_scenario(self, path: Path) -> Path:
        """A path into the project's matrices means the scenario's own copy, which a scheme may have changed."""
        own = Path(self.project.project_base_path, "matrices", path.name)
        shared = path.resolve().parent == (root_folder(self.project) / "matrices").resolve()
        return own if shared and own.exists() else path

    def _listed(self, matrix: str) -> Path:
        """A matrix of the project, by its name or its file's."""
        folder = Path(self.project.project_base_path, "matrices")
        with self.project.db_connection as connection:
            records = dict(connection.execute("SELECT name, file_name FROM matrices").fetchall())
        files = {
            key: path.name for path in sorted(folder.glob("*.[oOaA][mMeE][xXmM]")) for key in (path.name, path.stem)
        }
        for known in (records, files):
            if found := spelt(matrix, list(known)):
                return folder / str(known[found])
        raise InputError(f"The project has no matrix '{matrix}'. {suggest(matrix, records or files)}")

    def _path(self, text: str, usual_folder: str) -> Path:
        """A path from the file. One that was written on another computer is looked for by its last part."""
        typed, home = PureWindowsPath(text), Path(self.project.project_base_path)
        places = [self.folder / text, self.folder / typed.as_posix(), home / usual_folder / typed.name]
        return next((path for path in places if path.exists()), places[0])


def _preload(graph: Graph, field: str) -> pd.DataFrame:
    links = Links(graph)
    return pd.DataFrame(
        {"link_id": links.link_id, "direction": links.direction, "preload": links.field(field, "preloads")}
    )
