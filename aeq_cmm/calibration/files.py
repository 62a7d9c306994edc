"""The calibrated model's assignment file and matrices, which outlast the result that is saved with them."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import file_name
from aeq_cmm.config.assignment_file import FILE_NAME, FORMAT_VERSION, Config, JunctionsConfig
from aeq_cmm.config.yaml_files import yaml_text
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.project import storage
from aeq_cmm.project.names import Names
from aeq_cmm.project.outputs import check_cores, matrix_to_save
from aeq_cmm.project.pieces import File, Outputs
from aeq_cmm.runs.scenario import Scenario

HEADING = "Calibrated from"  # starts the comment at the top of a calibration's file
_DESCRIPTION = "Demand that was fitted to counts"


def config_text(config: Config, comment: str) -> str:
    """Write an assignment file, with only the keys that were set."""
    settings = config.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    classes = settings["traffic_classes"]
    settings["traffic_classes"] = []
    for key, block in classes.items():
        if block.get("perception", {}).get("spread") == settings.get("perception", {}).get("spread"):
            block.get("perception", {}).pop("spread", None)
        settings["traffic_classes"].append({key: {name: value for name, value in block.items() if value != {}}})
    return yaml_text(settings, comment)


class NewFiles:
    """The files that a calibration writes. It refuses names that are taken, or that belong to its own inputs."""

    def __init__(self, scenario: Scenario, *, demand: bool, overwrite: bool) -> None:
        name = scenario.config.assignment.result_name
        classes = scenario.config.traffic_classes
        self._files = scenario.files
        self.path = scenario.home.path / file_name(name, "yml")
        self.matrices: dict[str, str] = {}  # the name of each class's new matrix
        if demand:
            self.matrices = {key: f"{name}_demand_{key}" if len(classes) > 1 else f"{name}_demand" for key in classes}
        self._cores = {key: block.matrix_cores or [block.matrix_core or "trips"] for key, block in classes.items()}
        for key in self.matrices:
            check_cores((core, f"'{core}'") for core in self._cores[key])
        matrices = [(matrix, file_name(matrix, "omx"), _DESCRIPTION) for matrix in self.matrices.values()]
        new_paths = [self.path, *(self.path.parent / "matrices" / file for _, file, _ in matrices)]
        input_paths = [
            scenario.files.config_path,
            self.path.with_name(FILE_NAME),
            *map(scenario.files.demand, classes.values()),
        ]
        written = {str(path.resolve()).casefold() for path in new_paths}
        for path in input_paths:
            if str(path.resolve()).casefold() in written:
                raise InputError(
                    f"The name '{name}' would replace {path.name}, which is an input. Give another 'name'."
                )
        storage.check_names(scenario.home.path, Names([], matrices, [self.path.name]), overwrite=overwrite)

    def config(self, config: Config) -> Config:
        """Return the settings with the new matrices, and with paths that start from the new file's folder."""
        classes = {}
        for key, block in config.traffic_classes.items():
            changes: dict[str, Any] = {"routes": self._routes(block.routes)}
            if key in self.matrices:
                cores = [core.replace("/", "_") for core in self._cores[key]]
                changes |= dict.fromkeys(("matrix_path", "matrix_lookup", "matrix_core"))
                changes |= {"matrix_name": self.matrices[key], "matrix_cores": cores}
            elif block.matrix_path:
                changes["matrix_path"] = self._relative(self._files.demand(block))
            classes[key] = block.model_copy(update=changes)
        turns = config.turns
        turns_path = self._files.turns(config)
        if turns and turns_path:
            turns = turns.model_copy(update={"file": self._relative(turns_path)})
        changes = {"traffic_classes": classes, "routes": self._routes(config.routes), "turns": turns}
        if junctions_path := self._files.junctions(config):
            changes["junctions"] = JunctionsConfig(file=self._relative(junctions_path))
        return config.model_copy(update=changes | {"format_version": FORMAT_VERSION})

    def add_to(self, outputs: Outputs, config: Config, inputs: Inputs, comment: str) -> None:
        """Add the files to the outputs of this config's run."""
        write = partial(Path.write_text, data=config_text(config, comment), encoding="utf-8")
        outputs.files.append(File(self.path.name, write, lasting=True))
        for class_inputs in inputs.classes:
            user_class = class_inputs.user_class
            if user_class.name not in self.matrices:
                continue
            cores = {core: user_class.demand[:, :, index] for index, core in enumerate(self._cores[user_class.name])}
            matrix = matrix_to_save(self.matrices[user_class.name], inputs.zone_id, cores, _DESCRIPTION)
            outputs.matrices.append(replace(matrix, lasting=True))

    def _routes(self, routes: Any) -> Any:
        if not isinstance(routes.supplied, str):
            return routes
        return routes.model_copy(update={"supplied": self._relative(self._files.path(routes.supplied, "routes"))})

    def _relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path.resolve(), self.path.parent.resolve())).as_posix()
        except ValueError:  # it is on another drive
            return path.resolve().as_posix()
