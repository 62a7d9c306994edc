"""Which files a scenario uses.

There is one rule, for the assignment file and for every file that it names: a scheme uses its own copy if it has one,
and otherwise the file as it is named. A copy lies in the scheme's folder, at the same path as in the project's folder
or under the bare file name. A file that a run saved there does not count as a copy.
"""

import logging
from functools import cached_property
from pathlib import Path, PureWindowsPath

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import typed_path
from aeq_cmm.common.wording import first_few, how_to_start
from aeq_cmm.config.assignment_file import FILE_NAME, ClassConfig, Config, read_config
from aeq_cmm.host.parameters import project_functions
from aeq_cmm.inputs.link_functions import FunctionLibrary
from aeq_cmm.inputs.route_files import read_tag
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.project.demand_files import listed_matrix
from aeq_cmm.project.folders import ROOT, ScenarioFolder, scenario_folders
from aeq_cmm.project.network import read_imported_ids, with_project_turns
from aeq_cmm.project.saved_results import listed_results
from aeq_cmm.tables.ids import ImportedIds

_logger = logging.getLogger("aeq_cmm")


class NamedFiles:
    """The files of one scenario. It tells the user of each choice that could surprise, once.

    Attributes:
        home: The scenario.
        config_path: The assignment file, from whose folder its paths start.
        used: For each file as it was named, the one that is used.
    """

    def __init__(self, home: ScenarioFolder, config_path: Path | None) -> None:
        self.home = home
        self.used: dict[Path, Path] = {}
        self.config_path = config_path or self._choose(home.root / FILE_NAME)
        if config_path is None and not self.config_path.exists():
            raise InputError(f"The project has no {FILE_NAME}. {how_to_start(home.root)}")

    @cached_property
    def config(self) -> Config:
        """The assignment file, as it is written."""
        return read_config(self.config_path, self._imported_ids)

    @property
    def ids(self) -> ImportedIds:
        """How the ids in the files are read."""
        return self._imported_ids._replace(meant=self.config.ids)

    @cached_property
    def _imported_ids(self) -> ImportedIds:
        return read_imported_ids(self.home.root)

    def demand(self, block: ClassConfig) -> Path:
        """Find the file that a class's demand is read from."""
        if block.matrix_path:
            return self.path(block.matrix_path, "matrices")
        return listed_matrix(self.home, str(block.matrix_name))

    def turns(self, config: Config) -> Path | None:
        """Find the turn table, if the assignment file names one."""
        return self.path(config.turns.file, ".") if config.turns and config.turns.file else None

    def junctions(self, config: Config) -> Path | None:
        """Find the table of junctions, if the assignment file names one."""
        return self.path(config.junctions.file, ".") if config.junctions else None

    def with_stored_turns(self, turns: Turns) -> Turns:
        """Add the turns that the scenario's database holds."""
        return with_project_turns(turns, self.home.path)

    @property
    def functions(self) -> FunctionLibrary:
        """The delay functions of parameters.yml."""
        return project_functions(self.home)

    def path(self, text: str, usual_folder: str) -> Path:
        """Follow a path from the assignment file, with either kind of slash. A file that is missing is refused."""
        typed = PureWindowsPath(text)
        folder = self.config_path.parent
        named = typed_path(folder, text)
        if not named.exists() and (original := self._in_project(named)) and original.exists():
            named = original  # the scheme has its own assignment file, but no copy of this one
        chosen = self._choose(named)
        if chosen.exists():
            return chosen
        usual = self.home.path / usual_folder / typed.name
        hint = f" If you mean the project's own, write '{usual_folder}/{typed.name}'." if usual.is_file() else ""
        raise InputError(f"The file '{text}' does not exist, as seen from {folder}.{hint}")

    def author(self, path: Path) -> str:
        """Name the scenario whose folder holds a file, and whose links it therefore names."""
        schemes = scenario_folders(self.home.root)[1:]
        return next((scheme.name for scheme in schemes if path.resolve().is_relative_to(scheme.path.resolve())), ROOT)

    def _in_project(self, path: Path) -> Path | None:
        """Return the path in the project's folder that matches one in a scheme's."""
        scheme = ScenarioFolder(self.home.root, self.author(path))
        return None if scheme.name == ROOT else self.home.root / path.resolve().relative_to(scheme.path.resolve())

    def _choose(self, named: Path) -> Path:
        if named.resolve() not in self.used:
            is_own = self.home.name == ROOT or self.author(named) == self.home.name
            self.used[named.resolve()] = named if is_own else self._copy_or_original(named)
        return self.used[named.resolve()]

    def _copy_or_original(self, named: Path) -> Path:
        scheme = self.home.name
        if copy := _copy_in(self.home, named):
            _logger.info("Scenario '%s' uses its own %s", scheme, copy.relative_to(self.home.path).as_posix())
            return copy
        if not named.exists():
            return named
        if named.resolve().is_relative_to((self.home.root / "matrices").resolve()):  # cloning copies that folder
            _logger.warning("This scenario has no copy of %s, so the project's is used.", named.name)
            return named
        with_copies = [f"'{folder.name}'" for folder in scenario_folders(self.home.root)[1:] if _copy_in(folder, named)]
        if with_copies:
            message = "Scenario '%s' has no %s of its own, unlike %s, so it uses the project's"
            _logger.info(message, scheme, named.name, first_few(with_copies, len(with_copies)))
        return named


def files_left_behind(base: NamedFiles, scheme: NamedFiles) -> list[Path]:
    """List the files of which a base has its own copy, while a scheme falls back on the project's."""
    return [
        named
        for named, used in base.used.items()
        if used.resolve() != named and named in scheme.used and scheme.used[named].resolve() == named
    ]


def _copy_in(scheme: ScenarioFolder, named: Path) -> Path | None:
    """Find a scheme's own copy of a file, if it has one."""
    root = scheme.root.resolve()
    named = named.resolve()
    relative_paths = [named.relative_to(root)] if named.is_relative_to(root) else []
    for relative_path in (*relative_paths, Path(named.name)):
        path = scheme.path / relative_path
        if not path.is_file():
            continue
        saved_by_a_run = path.suffix == ".parquet" and read_tag(path) in listed_results(scheme).values()
        if not saved_by_a_run:
            return path
    return None
