"""Which matrices become classes of vehicle, and which mode each class has."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount
from aeq_cmm.config.assignment_file import FILE_NAME
from aeq_cmm.importers.builder import TRUCK_LETTER
from aeq_cmm.importers.roads.file_modes import ask_for_mode, have_the_same_links, modes_of, stated_codes
from aeq_cmm.importers.roads.road_types import IncompleteMappingError, text_of_mapping
from aeq_cmm.importers.roads.source import Source, logger
from aeq_cmm.importers.roads.uses import Uses
from aeq_cmm.importers.roads.vehicles import CAR, NOT_ON_ROADS, TRUCK, kind_of, words_of
from aeq_cmm.tables.cores import Core
from aeq_cmm.tables.demand import chosen_core
from aeq_cmm.tables.sheets import heading
from aeq_cmm.tables.trip_tables import TRIP_WORDS

_TRUCK_PCE = 2.0  # where the files give none
_PERIOD = re.compile(r"(^|_)(am|pm|md|ip|op|nt|ev|ea|peak|offpeak|morning|evening|night|daily|(19|20)\d\d)(_|$)")
_NO_TRIPS = re.compile(r"time|dist|length|cost|skim|toll|speed|(^|_)(id|no|fid|km|min|minutes|share|name|year)(_|$)")


class TripClass(NamedTuple):
    """A class of vehicle, with its trips."""

    name: str
    trips: pd.DataFrame  # origin and destination as text, and trips in vehicles
    mode: str  # its name among the `Uses`
    letter: str
    pce: float


def read_classes(source: Source, uses: Uses) -> list[TripClass]:
    """Read the demand. It has one class of cars, unless the mapping or the matrices' names show several."""
    if not source.demand:
        return []
    classes = [_trip_class(source, uses, name, core) for name, core in _chosen(source).items()]
    if len(classes) > 1:
        named = (f"{one.name} ({amount(one.trips.trips.sum())} trips, mode {one.mode})" for one in classes)
        logger.info("The classes are %s.", ", ".join(named))
    return classes


def _chosen(source: Source) -> dict[str, Core]:
    """Return the matrices to assign, by the name of their class."""
    stated = source.mapping.matrix_core
    subject = f"The demand file {source.demand[0].name}" if len(source.demand) == 1 else "The demand"
    if isinstance(stated, dict):
        return {name: chosen_core(source.cores, core, subject) for name, core in stated.items()}
    if isinstance(stated, list):
        return _by_class(source, [chosen_core(source.cores, core, subject) for core in stated])
    offered = [core for core in source.cores if core.holds_trips]
    if stated is None and len(offered) > 1 and (classes := _guessed(source, offered)):
        names = {name: core.name for name, core in classes.items()}
        described = ", ".join(_shown(core) for core in classes.values())
        source.guess("matrix_core", names, f"The trips to assign are those of {described}.")
        return classes
    if stated is None and len(offered) > 1 and sum(core.name in TRIP_WORDS for core in offered) != 1:
        raise IncompleteMappingError(
            f"{subject} has several matrices, and they do not show that they are classes: "
            f"{', '.join(map(_shown, offered))}. In the mapping, name one as 'matrix_core', or give each class its "
            "own, as in 'matrix_core: {car: am_cars, truck: am_trucks}'.",
            text_of_mapping(source),
        )
    core = chosen_core(source.cores, stated, subject)
    return _by_class(source, [core]) if core.segment in source.segments else {CAR: core}


def _guessed(source: Source, offered: list[Core]) -> dict[str, Core]:
    """Return the matrices that are plainly the classes on roads, or none. Periods and years must not be added up."""
    on_roads = {mode.code for mode in modes_of(source) if mode.kind == "road"}
    if with_segment := [core for core in offered if core.segment in source.segments]:
        cores = [core for core in with_segment if source.segments[core.segment].mode in on_roads]
        is_plain = len({core.segment for core in cores}) == len(cores)
        return _by_class(source, cores) if is_plain else {}

    totals = [core for core in offered if core.name in TRIP_WORDS]
    cores = [core for core in offered if core not in totals and not _NO_TRIPS.search(heading(core.name))]
    periods = {match[2] for core in cores if (match := _PERIOD.search(heading(core.name)))}
    is_told = [core for core in cores if kind_of(core.name) or heading(core.name) in source.mapping.modes]
    if len(periods) > 1 or not is_told:
        return {}
    sums = {core.name: core.read().trips.sum() for core in totals + cores * bool(totals)}
    if totals and not np.isclose(sums[totals[0].name], sum(sums[core.name] for core in cores), rtol=1e-3):
        return {}
    others = [core for core in cores if kind_of(core.name) in NOT_ON_ROADS]
    if others and len(others) < len(cores):
        left_out = ", ".join(f"{core.name} ({amount(core.read().trips.sum())} trips)" for core in others)
        logger.warning("These matrices are not of vehicles on roads, and are left out: %s.", left_out)
    return _by_class(source, [core for core in cores if core not in others])


def _by_class(source: Source, cores: list[Core]) -> dict[str, Core]:
    """Name a class after each matrix, or after the mode of its segment."""
    name_of_code = {code: name for name, code in reversed(stated_codes(source).items())} if source.segments else {}
    classes: dict[str, Core] = {}
    for core in cores:
        names = [core.name]
        if segment := source.segments.get(core.segment):
            shares_mode = sum(source.segments.get(other.segment, [""])[0] == segment.mode for other in cores) > 1
            names = [*([] if shares_mode else [name_of_code.get(segment.mode, "")]), core.segment, core.name]
        names = [re.sub(r"^(?=\d)", "class_", heading(name)) for name in names]
        name = next((name for name in names if name and name not in classes), None)
        if name is None:
            raise InputError(f"Two classes would be called '{names[-1]}'. Give each its name under 'matrix_core'.")
        classes[name] = core
    return classes


def _trip_class(source: Source, uses: Uses, name: str, core: Core) -> TripClass:
    trips = core.read()
    segment = source.segments.get(core.segment)
    if segment and segment.occupancy != 1:
        logger.info(
            "The trips of '%s' are people's, with %g to a vehicle, and become vehicles.", name, segment.occupancy
        )
        trips = trips.assign(trips=trips.trips / segment.occupancy)
    mode = _mode(source, uses, name, segment.mode if segment else None)
    is_truck = TRUCK in {mode, kind_of(name), kind_of(mode)}
    has_own_code = mode != TRUCK or TRUCK in source.mapping.modes
    pce = next((each.pce for each in source.file_modes if each.code == uses.code.get(mode) and has_own_code), None)
    if pce is None and is_truck:
        logger.warning(
            "A truck is taken to count as %g cars. If that is wrong, set 'pce' in %s.", _TRUCK_PCE, FILE_NAME
        )
    letter = TRUCK_LETTER if mode == TRUCK else uses.letter[mode]
    return TripClass(name, trips, mode, letter, pce or (_TRUCK_PCE if is_truck else 1.0))


def _mode(source: Source, uses: Uses, name: str, code: str | None) -> str:
    """Return a class's mode: that of its own name in the mapping, of its segment, or of a word in its name."""
    stated = stated_codes(source) if uses.code else {}
    code = stated.get(name) or code or next((stated[word] for word in words_of(name) if word in stated), None)
    kind = kind_of(name)
    if with_code := [mode for mode, own in uses.code.items() if own == code]:
        return TRUCK if TRUCK in with_code and kind == TRUCK else with_code[0]
    on_roads = [mode for mode, letter in uses.letter.items() if letter in uses.on_roads]
    if named := [mode for mode in on_roads if mode == name or mode in name.split("_")]:
        mode = max(named, key=lambda mode: (mode == name, mode not in {CAR, TRUCK}))
    else:
        alike = [mode for mode in on_roads if kind == "van" == kind_of(mode)]
        mode = TRUCK if kind == TRUCK else next(iter(alike), CAR)
    if mode == TRUCK and uses.code and TRUCK not in source.mapping.modes:
        road = [each for each in modes_of(source) if each.kind == "road" and not each.is_main]
        if not have_the_same_links(source, road):
            ask_for_mode(source, TRUCK)
    return mode


def _shown(core: Core) -> str:
    return f"'{core.name}'" + (f" ({core.description})" if core.description else "")
