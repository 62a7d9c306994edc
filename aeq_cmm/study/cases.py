"""Reading the cases of a study: its base and each scheme, in each period and year."""

import filecmp
import hashlib
import logging
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from aeq_cmm.assignment.record import CaseRecord
from aeq_cmm.assignment.snapshot import packed_lines
from aeq_cmm.common.errors import Faults, InputError, PlacedFault, refuse
from aeq_cmm.common.sources import solver_digest
from aeq_cmm.config.assignment_file import Config, TurnsConfig
from aeq_cmm.config.change_keys import Stated, TakeScenario, Turn
from aeq_cmm.config.study_file import BASE, StudyFile
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.host.parameters import project_functions
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.inputs.scenario_links import ScenarioLinks
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.project.folders import ROOT, ScenarioFolder, locate, scenario_folders
from aeq_cmm.project.network import StoredNetwork, read_links, with_project_turns
from aeq_cmm.runs.digests import problem_digest
from aeq_cmm.runs.inputs import Amendments, mode_letter
from aeq_cmm.runs.named_files import NamedFiles
from aeq_cmm.runs.request import Request, overridden
from aeq_cmm.runs.scenario import Scenario, current_files, scenario_of
from aeq_cmm.study.changes.changed_model import ChangedModel
from aeq_cmm.study.changes.link_files import named_file
from aeq_cmm.study.changes.network import Model, stem_of
from aeq_cmm.tables.turns import read_turns

_logger = logging.getLogger("aeq_cmm")


class Case(NamedTuple):
    """One scheme, or with None the base, in one period and year."""

    scheme: str | None
    period: str | None
    year: int | None

    @property
    def base(self) -> "Case":
        """The case that it is compared with."""
        return self._replace(scheme=None)

    @property
    def when(self) -> str:
        """Its period and year, as in 'am 2041'. That is empty in a study that has neither."""
        return " ".join(str(part) for part in (self.period, self.year) if part is not None)

    def __str__(self) -> str:
        return ", ".join(filter(None, [self.scheme or BASE, self.when]))


class ReadCase(NamedTuple):
    """A case that is ready to solve."""

    scenario: Scenario
    sentences: dict[int, str]  # what each change did, by its number
    warnings: list[str]
    problem: str  # a digest of what is solved, which is the base's if the scheme changes nothing


class CaseReader:
    """Reads any case of a study, from the project as it is now. It keeps none of them."""

    def __init__(self, root: Path, study: StudyFile, request: Request) -> None:
        self.study = study
        self.home = ScenarioFolder(root)
        self._request = request
        self._logged: set[str] = set()
        self._own_files: dict[str | None, NamedFiles] = {}  # by period
        self.configs: dict[str | None, Config] = {}  # by period
        faults = Faults()
        for name, period in study.periods.items():
            with faults.collect(f"{study.places['periods', name]}: " if name else ""):
                path = named_file(study.path.parent, period.config) if period.config else None
                self._own_files[name] = current_files(self.home, Request(config=path))
                self.configs[name] = self._own_files[name].config
        clones = {}
        for stated in (stated for case in self.cases() for stated in study.changes_of(*case)):
            if isinstance(stated.change, TakeScenario) and stated.change.scenario not in clones:
                with faults.at(stated.place):
                    clones[stated.change.scenario] = StoredNetwork(locate(root, stated.change.scenario))
        refuse(faults)
        self._model = _model(StoredNetwork(self.home), clones, study, list(self.configs.values()))

    def cases(self) -> list[Case]:
        """List all the cases, with each base before its schemes."""
        study = self.study
        schemes = [None, *study.schemes]
        return [Case(scheme, period, year) for year in study.years for period in study.periods for scheme in schemes]

    def result_name(self, case: Case) -> str:
        """Name a case's result, as in 'study_wider_am_2041'."""
        parts = [self.study.path.stem, case.scheme or BASE, case.period, case.year]
        return "_".join(str(part) for part in parts if part is not None)

    def changed_model(self, case: Case) -> ChangedModel:
        """Make a case's changes to the links and turns."""
        return ChangedModel(self._model, self.study.changes_of(*case))

    def read(self, case: Case, changed: ChangedModel | None = None) -> ReadCase:
        """Read a case. Its changed model is made here, unless it is given."""
        _logger.addFilter(self._is_news)
        try:
            return self._read(case, changed or self.changed_model(case))
        finally:
            _logger.removeFilter(self._is_news)

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Let each line of the log pass once, as every case reads the same files."""
        is_news = record.getMessage() not in self._logged
        self._logged.add(record.getMessage())
        return is_news

    def _read(self, case: Case, changed: ChangedModel) -> ReadCase:
        source = self._source_of_files(case, changed)
        files = self._files(source.home, case.period)
        config = overridden(files.config, replace(self._request, name=self.result_name(case)))
        config = self._for_period(config, files, case.period)
        network = source.tables._replace(links=_as_table(changed.links))
        networks = self._networks(case, changed)
        amendments = Amendments(networks, changed.closed_directions, changed.turn_tables, changed.change_trips)
        request = replace(self._request, for_benefits=True)
        scenario = scenario_of(self.home, config, files, network, request, amendments=amendments)

        redrawn = changed.redrawn()
        lines = packed_lines(redrawn) if len(redrawn) else None
        problem = problem_digest(scenario.config, scenario.inputs)
        options, settings = self.study.options, scenario.settings
        how = [options.sensitivity, options.repeats, options.cross_check] if case.scheme else [options.sensitivity]
        limits = [settings.rgap, settings.max_iter, scenario.config.assignment.save_turns]
        digest = hashlib.sha256(repr([problem, lines, how, limits, solver_digest()]).encode()).hexdigest()
        record = CaseRecord(study=self.study.path.name, **case._asdict(), digest=digest, redrawn=lines)
        return ReadCase(replace(scenario, case=record), changed.sentences, changed.warnings, problem)

    def _for_period(self, config: Config, files: NamedFiles, period: str | None) -> Config:
        """Give the turns the period's length, which sets their queues. A file that states another is refused."""
        hours = self.study.periods[period].period_hours
        turns = config.turns or TurnsConfig()
        if "period_hours" in turns.model_fields_set and turns.period_hours != hours:
            if period is None:  # the study has no periods, and so no length of its own
                return config
            raise InputError(
                f"{files.config_path.name} has 'period_hours: {turns.period_hours:g}' under 'turns', but the period "
                f"'{period}' of the study lasts {hours:g} h. Give both the same 'period_hours'."
            )
        if hours == turns.period_hours:
            return config
        return config.model_copy(update={"turns": turns.model_copy(update={"period_hours": hours})})

    def _networks(self, case: Case, changed: ChangedModel) -> ScenarioLinks:
        """Set a case's links among those of the project's scenarios and of the study's other schemes.

        The names of cases start with a slash, which no scenario's can.
        """
        scenarios = [folder.name for folder in scenario_folders(self.home.root)]
        schemes = {f"/{scheme}": case._replace(scheme=scheme) for scheme in self.study.schemes}
        own = "/" if self.study.changes_of(*case) else ROOT
        return ScenarioLinks(own, [*scenarios, own, *schemes], partial(self._links_of, changed, schemes))

    def _links_of(self, changed: ChangedModel, schemes: dict[str, Case], name: str) -> pd.DataFrame:
        """Return the links of one of `_networks`, by direction."""
        links = changed.links
        if name in schemes:
            with suppress(InputError):  # which is reported with that scheme
                links = self.changed_model(schemes[name]).links
        if name.startswith("/"):
            return by_direction(_as_table(links))
        stored = self._model.base.tables.links if name == ROOT else read_links(locate(self.home.root, name).path)
        return by_direction(stored)

    def _files(self, home: ScenarioFolder, period: str | None) -> NamedFiles:
        """Return the files of a period, as the project or a cloned scenario has them."""
        if home == self.home:
            return self._own_files[period]
        path = self._own_files[period].config_path
        return NamedFiles(home, NamedFiles(home, path).path(path.name, "."))

    def _source_of_files(self, case: Case, changed: ChangedModel) -> StoredNetwork:
        """Choose whose demand, turns and assignment file a case uses: a clone's if they differ, or else the base's."""
        source = self._model.base
        first: Stated | None = None
        for stated in self.study.changes_of(*case):
            if not isinstance(stated.change, TakeScenario):
                continue
            clone = self._model.clones[stated.change.scenario]
            if own := self._own_inputs(clone, case.period):
                if first:
                    fault = (
                        f"{stated.place}: this scenario has its own {' and '.join(own)}, and that of {first.place} has "
                        "inputs of its own too. A scheme can take those of only one."
                    )
                    refuse([PlacedFault(fault)])
                self._refuse_rival_turns(case, clone, stated)
                source, first = clone, stated
                changed.sentences[stated.number] += f" It has its own {' and '.join(own)}."
        return source

    def _refuse_rival_turns(self, case: Case, clone: StoredNetwork, taken: Stated) -> None:
        """Refuse a turn at a node where a clone's rules differ from the project's, as it would hide that difference."""
        turns = [stated for stated in self.study.changes_of(*case) if isinstance(stated.change, Turn)]
        if not turns:
            return
        base_rules, rules = (
            _turn_rules(self._files(each.home, case.period), each) for each in (self._model.base, clone)
        )
        changed_nodes = {via_node for via_node, _ in base_rules ^ rules}
        for stated in turns:
            if isinstance(stated.change, Turn) and stated.change.turn[1] in changed_nodes:
                fault = (
                    f"{taken.place}: this scenario changes turns at node {stated.change.turn[1]}, and so does "
                    f"{stated.place}. State them all as changes of the kind 'turn'."
                )
                refuse([PlacedFault(fault)])

    def _own_inputs(self, clone: StoredNetwork, period: str | None) -> list[str]:
        """Name what differs between a clone and the project, apart from the links."""
        base = self._model.base
        base_paths, paths = (_paths(self._files(network.home, period)) for network in (base, clone))
        own = [path.name for path in paths if not any(filecmp.cmp(path, other, shallow=False) for other in base_paths)]
        base_turns, turns = (with_project_turns(Turns(), network.home.path) for network in (base, clone))
        if [table.to_csv() for table in turns.tables] != [table.to_csv() for table in base_turns.tables]:
            own.append("turn restrictions")
        if turns.u_turns != base_turns.u_turns:
            own.append("rule for U-turns")
        if clone.tables.zone_id.tolist() != base.tables.zone_id.tolist():
            own.append("zones")
        return list(dict.fromkeys(own))


def _as_table(links: pd.DataFrame) -> pd.DataFrame:
    """Return links in the form of `NetworkTables`."""
    return links.drop(columns="geometry").reset_index()


def _turn_rules(files: NamedFiles, network: StoredNetwork) -> set[tuple[int, str]]:
    """Return each row of a scenario's turn tables as text, with each node that it may be at."""
    path = files.turns(files.config)
    turns = with_project_turns(Turns([read_turns(path, files.ids)] if path else []), network.home.path)
    rules = set()
    for row in (row for table in turns.tables for row in table.to_dict("records")):
        if "via_node" in row:
            nodes = {row["via_node"]}
        else:
            ends = network.links.reindex([abs(row["from_link"]), abs(row["to_link"])])[["a_node", "b_node"]]
            nodes = set(ends.iloc[0]) & set(ends.iloc[1])
        rules |= {(node, str(row)) for node in nodes}
    return rules


def _paths(files: NamedFiles) -> list[Path]:
    """List an assignment file, and all the files that it names."""
    config = files.config
    classes = config.traffic_classes.values()
    supplied = [config.routes.supplied, *(block.routes.supplied for block in classes)]
    routes = [files.path(text, "routes") for text in supplied if isinstance(text, str)]
    return [files.config_path, *map(files.demand, classes), *routes, *filter(None, [files.turns(config)])]


def _model(base: StoredNetwork, clones: dict[str, StoredNetwork], study: StudyFile, configs: list[Config]) -> Model:
    """Gather the fields and modes that the assignment files of all periods use."""
    additive: list[object] = []
    others: list[object] = []
    preloads: list[object] = []
    function_fields: list[object] = []
    modes = ""
    for config in configs:
        block = config.assignment
        additive += [block.time_field, block.length, config.perception.variance_field]
        others += [block.capacity_field, block.alpha, block.beta, block.tau]
        if block.vdf not in FUNCTIONS:
            function_fields.append(block.vdf)
            others += project_functions(base.home).parameter_names
        preloads.append(block.preload_field)
        for name, user_class in config.traffic_classes.items():
            additive += [*(user_class.fixed_cost or ()), *user_class.skims, user_class.perception.variance_field]
            modes += mode_letter(name, user_class.network_mode, base.tables.modes, Faults()) or ""

    def fields(names: list[object]) -> set[str]:
        return {stem_of(name.lower()) for name in names if isinstance(name, str)}

    read = fields(additive + others + preloads + function_fields)
    return Model(
        base,
        clones,
        study.path.parent,
        study.ids,
        read,
        fields(additive),
        fields(preloads),
        fields(function_fields),
        "".join(dict.fromkeys(modes)),
    )
