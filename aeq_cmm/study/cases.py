"""Reading the cases of a study: its base and each scheme, in each period and year."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.elastic import Response
from aeq_cmm.assignment.record import CaseRecord, library_versions
from aeq_cmm.assignment.snapshot import packed_lines
from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.sources import solver_digest
from aeq_cmm.config.assignment_file import Config, TurnsConfig
from aeq_cmm.config.change_keys import TakeScenario, is_development
from aeq_cmm.config.study_file import BASE, StudyFile
from aeq_cmm.inputs.controls import IS_DOUBT
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.inputs.scenario_links import ScenarioLinks
from aeq_cmm.project.folders import ROOT, ScenarioFolder, locate, scenario_folders
from aeq_cmm.project.network import StoredNetwork, read_links
from aeq_cmm.runs.digests import problem_digest
from aeq_cmm.runs.inputs import Amendments
from aeq_cmm.runs.named_files import NamedFiles
from aeq_cmm.runs.request import Request, overridden
from aeq_cmm.runs.scenario import Scenario, current_files, scenario_of
from aeq_cmm.runs.turns import TurnAmendments
from aeq_cmm.study.changes.changed_model import ChangedModel
from aeq_cmm.study.changes.clone_files import CaseFiles
from aeq_cmm.study.changes.link_files import named_file
from aeq_cmm.study.changes.used_fields import model_of
from aeq_cmm.study.valuation import by_class, class_names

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
    record: CaseRecord
    sentences: dict[int, str]  # what each change did, by its number
    warnings: list[str]
    problem: str  # a digest of what is solved, which is the base's if the scheme changes nothing


class CaseReader:
    """Reads any case of a study, from the project as it is now. It keeps none of them."""

    def __init__(self, root: Path, study: StudyFile, request: Request) -> None:
        self.study = study
        self.home = ScenarioFolder(root)
        options = study.options
        self._request = replace(
            request, algorithm=options.algorithm, method=options.method, precision=options.precision
        )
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
        self._model = model_of(StoredNetwork(self.home), clones, study, list(self.configs.values()))
        self._case_files = CaseFiles(self._model, self._own_files)
        self.response = _response(study, self.configs)

    def of_test(self, test: StudyFile) -> "CaseReader":
        """Return the reader of one of the study's tests. It logs nothing that this one has logged."""
        reader = CaseReader(self.home.root, test, self._request)
        reader._logged = self._logged
        return reader

    def model_in(self, period: str | None) -> Config:
        """Return a period's assignment file, with the study's algorithm, method and precision."""
        return overridden(self.configs[period], self._request)

    def cases(self) -> list[Case]:
        """List all the cases, with each base before its schemes."""
        study = self.study
        schemes = [None, *study.schemes]
        return [Case(scheme, period, year) for year in study.years for period in study.periods for scheme in schemes]

    def pivot_of(self, case: Case) -> Case | None:
        """Return the first year's base, if a case is of a later year whose demand pivots on that."""
        first_year = next(iter(self.study.years))
        is_forecast = case.year != first_year and any(self.response.elasticities.values())
        return case.base._replace(year=first_year) if is_forecast else None

    def depends_on(self, case: Case) -> list[Case]:
        """List the cases that must be solved before one: a scheme's base, and the base that a later base pivots on."""
        return [case.base] if case.scheme else list(filter(None, [self.pivot_of(case)]))

    def result_name(self, case: Case) -> str:
        """Name a case's result, as in 'study_wider_am_2041'. A test's name follows the file's."""
        parts = [self.study.path.stem, self.study.test, case.scheme or BASE, case.period, case.year]
        return "_".join(str(part) for part in parts if part is not None)

    def title(self, case: Case) -> str:
        """Name a case for people."""
        return f"{case}, in the test '{self.study.test}'" if self.study.test else str(case)

    def statement(self, case: Case) -> str:
        """Return all that the file states about a case. Two cases of one file with equal statements are the same."""
        period = self.study.periods[case.period]
        changes = [(stated.change, stated.of_year) for stated in self.study.changes_of(*case)]
        options = self.study.options.model_dump(include={"algorithm", "method", "precision", "save_skims", "ids"})
        return repr([case, period.config, period.period_hours, changes, options, self._how_solved(case)])

    def changed_model(self, case: Case, count: int | None = None) -> ChangedModel:
        """Make a case's changes to the links and turns, or only the first `count` of them."""
        return ChangedModel(self._model, self.study.changes_of(*case)[:count])

    def read(self, case: Case, changed: ChangedModel | None = None, depends_on: Sequence[str] = ()) -> ReadCase:
        """Read a case. Its changed model is made here, unless it is given. Its digest covers those of `depends_on`."""
        is_news = partial(self._is_news, case)
        _logger.addFilter(is_news)
        try:
            return self._read(case, changed or self.changed_model(case), depends_on)
        finally:
            _logger.removeFilter(is_news)

    def _is_news(self, case: Case, record: logging.LogRecord) -> bool:
        """Let each line of the log pass once, as every case reads the same files. A scheme's doubts go in its notes."""
        if case.scheme and hasattr(record, IS_DOUBT):
            return False
        is_news = record.getMessage() not in self._logged
        self._logged.add(record.getMessage())
        return is_news

    def _read(self, case: Case, changed: ChangedModel, depends_on: Sequence[str]) -> ReadCase:
        source = self._case_files.source_of(self.study.changes_of(*case), case.period, changed)
        files = self._case_files.files_of(source.home, case.period)
        config = overridden(files.config, replace(self._request, name=self.result_name(case)))
        config = self._for_period(config, files, case.period)
        if self.study.options.save_skims:
            config = _with_distance_skims(config)
        added = list(changed.added_zones)
        zone_id = np.union1d(source.tables.zone_id, np.array(added, np.int64))
        network = source.tables._replace(links=_as_table(changed.links), zone_id=zone_id)
        networks = self._networks(case, changed)
        turns = TurnAmendments(changed.turn_tables, changed.junction_tables, changed.links.geometry)
        amendments = Amendments(networks, changed.closed_directions, turns, changed.change_trips, added)
        request = replace(self._request, for_benefits=True)
        scenario = scenario_of(self.home, config, files, network, request, amendments=amendments)

        redrawn = changed.redrawn()
        lines = packed_lines(redrawn) if len(redrawn) else None
        problem = problem_digest(scenario.config, scenario.inputs)
        limits = [scenario.settings.rgap, scenario.settings.max_iter, scenario.config.assignment.save_turns]
        code = [solver_digest(), library_versions()]
        everything = repr([problem, lines, limits, self._how_solved(case), list(depends_on), code])
        digest = hashlib.sha256(everything.encode()).hexdigest()
        record = CaseRecord(study=self.study.path.name, **case._asdict(), digest=digest, redrawn=lines)
        if added:
            record.added_zones = {str(zone): at for zone, at in changed.added_zones.items()}
        if any(is_development(stated.change) and not stated.of_year for stated in self.study.changes_of(*case)):
            record.adds_trips = True
        if self.study.test:
            record.test = self.study.test
        warnings = [*changed.warnings, *scenario.inputs.controls.doubts]
        return ReadCase(replace(scenario, case=record), record, changed.sentences, warnings, problem)

    def _how_solved(self, case: Case) -> list[object]:
        """List the study's own settings that change a case's result."""
        elastic = {name: value for name, value in sorted(self.response.elasticities.items()) if value}
        if case.scheme:
            return [self.response.sensitivity, elastic, self.study.options.repeats]
        return [elastic] if self.pivot_of(case) else []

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


def _as_table(links: pd.DataFrame) -> pd.DataFrame:
    """Return links in the form of `NetworkTables`."""
    return links.drop(columns="geometry").reset_index()


def _response(study: StudyFile, configs: Mapping[str | None, Config]) -> Response:
    """Return how a study's demand answers to cost."""
    if study.options.elasticity is None:
        return Response(study.options.sensitivity)
    faults = Faults()
    with faults.at(study.places["", "elasticity"]):
        elasticities = by_class("elasticity", study.options.elasticity, class_names(configs.values()))
    refuse(faults)
    return Response(elasticities=elasticities)


def _with_distance_skims(config: Config) -> Config:
    classes = {}
    for name, block in config.traffic_classes.items():
        kinds = list(dict.fromkeys([*block.skims.get("distance", ()), "blended"]))
        classes[name] = block.model_copy(update={"skims": block.skims | {"distance": kinds}})
    return config.model_copy(update={"traffic_classes": classes})
