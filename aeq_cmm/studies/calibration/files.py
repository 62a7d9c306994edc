"""The calibrated model's assignment file and matrices, which outlast the result that is saved with them."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from aeq_cmm.common.files import file_name
from aeq_cmm.data.assignment_file.config import FILE_NAME, FORMAT_VERSION, Config
from aeq_cmm.data.assignment_file.yaml_files import yaml_text
from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.data.project import storage
from aeq_cmm.data.project.names import Names
from aeq_cmm.data.project.outputs import check_cores, matrix_to_save
from aeq_cmm.data.project.pieces import File, Outputs
from aeq_cmm.errors import InputError
from aeq_cmm.studies.running.scenario import Scenario

_DESCRIPTION = "Demand that was fitted to counts"


class NewFiles:
    """Making one refuses names that are taken, or that belong to the calibration's own inputs."""

    def __init__(self, scenario: Scenario, *, demand: bool, overwrite: bool) -> None:
        name, classes = scenario.config.assignment.result_name, scenario.config.traffic_classes
        self._files, self.path = scenario.files, scenario.home.path / file_name(name, "yml")
        self.matrices = {key: f"{name}_demand" + f"_{key}" * (len(classes) > 1) for key in classes} if demand else {}
        self._cores = {key: given.matrix_cores or [given.matrix_core or "trips"] for key, given in classes.items()}
        for key in self.matrices:
            check_cores((core, f"'{core}'") for core in self._cores[key])
        matrices = [(matrix, file_name(matrix, "omx"), _DESCRIPTION) for matrix in self.matrices.values()]
        new = [self.path, *(self.path.parent / "matrices" / file for _, file, _ in matrices)]
        read = [
            scenario.files.config_path,
            self.path.with_name(FILE_NAME),
            *map(scenario.files.demand, classes.values()),
        ]
        if both := [
            path for path in read if str(path.resolve()).casefold() in {str(p.resolve()).casefold() for p in new}
        ]:
            raise InputError(f"The name '{name}' would replace {both[0].name}, which is an input. Choose another.")
        storage.check_names(scenario.home.path, Names([], matrices, [self.path.name]), overwrite=overwrite)

    def config(self, config: Config) -> Config:
        """With the new matrices, and with paths that start from the new file's folder."""
        classes = {}
        for key, given in config.traffic_classes.items():
            changes: dict[str, Any] = {"routes": self._routes(given.routes)}
            if key in self.matrices:
                cores = [core.replace("/", "_") for core in self._cores[key]]
                changes |= dict.fromkeys(("matrix_path", "matrix_lookup", "matrix_core"))
                changes |= {"matrix_name": self.matrices[key], "matrix_cores": cores}
            elif given.matrix_path:
                changes["matrix_path"] = self._relative(self._files.demand(given))
            classes[key] = given.model_copy(update=changes)
        turns, path = config.turns, self._files.turns(config)
        turns = turns.model_copy(update={"file": self._relative(path)}) if turns and path else turns
        changes = {"traffic_classes": classes, "routes": self._routes(config.routes), "turns": turns}
        return config.model_copy(update=changes | {"format_version": FORMAT_VERSION})

    def add_to(self, outputs: Outputs, config: Config, inputs: Inputs, comment: str) -> None:
        """Add the files to the outputs of this config's run."""
        settings = config.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        classes, settings["traffic_classes"] = settings["traffic_classes"], []
        for key, block in classes.items():
            if block["perception"].get("spread") == settings["perception"].get("spread"):
                block["perception"].pop("spread", None)
            settings["traffic_classes"].append({key: {name: value for name, value in block.items() if value != {}}})
        write = partial(Path.write_text, data=yaml_text(settings, comment), encoding="utf-8")
        outputs.files.append(File(self.path.name, write, lasting=True))
        for given in (one.user_class for one in inputs.classes if one.user_class.name in self.matrices):
            cores = {core: given.demand[:, :, place] for place, core in enumerate(self._cores[given.name])}
            matrix = matrix_to_save(self.matrices[given.name], inputs.zone_id, cores, _DESCRIPTION)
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
