"""Modes that a file gives as codes or letters, and which of them are the car and the truck."""

import re
from collections import Counter
from typing import NoReturn

import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, first_few, spelt
from aeq_cmm.importers.roads.road_types import IncompleteMappingError, text_of_mapping
from aeq_cmm.importers.roads.source import FileMode, Source
from aeq_cmm.importers.roads.vehicles import CAR, NOT_ON_ROADS, TRUCK, kind_of

_USUAL_CODES = {"codes": {CAR: ["C", "P"], TRUCK: ["H", "L"]}, "letters": {CAR: ["c"], TRUCK: []}}  # Visum's; EMME's


def codes_in(source: Source, cell: str) -> list[str]:
    """Return the codes that a cell lists."""
    if source.mode_form == "letters":
        return list(dict.fromkeys(re.findall(r"[^\s,;]", cell)))
    return [code for part in re.split(r"[,;|]", cell) if (code := part.strip())]


def modes_of(source: Source) -> list[FileMode]:
    """Return the modes that the files define, and then any others that the links have."""
    defined = {mode.code: mode for mode in source.file_modes}
    modes = defined | {code: FileMode(code) for code in sorted(_link_counts(source)) if code not in defined}
    # A walker is a private system in Visum, and a bicycle may be an auxiliary auto mode in EMME.
    return [
        mode._replace(kind=kind) if mode.kind == "road" and (kind := _kind(mode)) in NOT_ON_ROADS else mode  # type: ignore[arg-type]
        for mode in modes.values()
    ]


def stated_codes(source: Source) -> dict[str, str]:
    """Return the mapping's `modes`, with each code as the files spell it."""
    known = [mode.code for mode in modes_of(source)]
    codes = {}
    for name, code in source.mapping.modes.items():
        found = code if source.mode_form == "letters" and code in known else spelt(code, known)
        if found is None:
            raise InputError(f"The mapping's mode '{code}', for '{name}', is none of the files': {_described(source)}.")
        codes[name] = found
    return codes


def code_for(source: Source, vehicle: str) -> str | None:
    """Return the code of the car or of the truck. The truck may have none, but the car's is asked for."""
    stated = [name for name in source.mapping.modes if name == vehicle or vehicle == CAR == kind_of(name)]
    if stated:
        return stated_codes(source)[vehicle if vehicle in stated else stated[0]]
    road = [mode for mode in modes_of(source) if mode.kind == "road"]
    found = _car(source, road) if vehicle == CAR else _named(source, road, TRUCK)
    if found is None:
        if vehicle == CAR:
            ask_for_mode(source, CAR)
        return None
    mode, reason, is_doubtful = found
    sentence = f"The mode of a {vehicle} is {_shown(mode)}, as {reason}."
    source.guess("modes", source.mapping.modes | {vehicle: mode.code}, sentence, changes_flows=is_doubtful)
    return mode.code


def ask_for_mode(source: Source, name: str) -> NoReturn:
    """Stop, and ask which of the files' modes a class has."""
    noun = "letter" if source.mode_form == "letters" else "code"
    raise IncompleteMappingError(
        f"The files do not show which mode is that of '{name}'. Give its {noun} in the mapping, as in "
        f"'modes: {{{name}: {noun}}}'. The modes on roads are {_described(source)}.",
        text_of_mapping(source),
    )


def have_the_same_links(source: Source, modes: list[FileMode]) -> bool:
    """Say whether every link allows all of some modes, or none of them."""
    codes = {mode.code for mode in modes}
    return all(len(codes.intersection(codes_in(source, cell))) in {0, len(codes)} for cell in _cells(source).unique())


def _car(source: Source, road: list[FileMode]) -> tuple[FileMode, str, bool] | None:
    """Return the mode of a car, the reason, and whether that leaves a doubt."""
    if named := _named(source, road, CAR):
        return named
    unnamed = [mode for mode in road if _kind(mode) is None]
    if len(unnamed) == 1:
        return unnamed[0], "no other could be", False
    with_trips = {source.segments[core.segment].mode for core in source.cores if core.segment in source.segments}
    if len(travelled := [mode for mode in unnamed if mode.code in with_trips]) == 1:
        return travelled[0], "no other has trips", True
    if unnamed and have_the_same_links(source, unnamed):
        return unnamed[0], "all that could be have the same links", True
    return None


def _named(source: Source, road: list[FileMode], vehicle: str) -> tuple[FileMode, str, bool] | None:
    """Return the mode that is named for a vehicle, or else that has its usual code."""
    named = [mode for mode in road if _kind(mode) == vehicle]
    named = [mode for mode in named if not mode.is_main] or named
    if len(named) == 1 or (named and have_the_same_links(source, named)):
        return named[0], "its name says", False
    counts = _link_counts(source)
    usual = [
        mode
        for mode in named or [mode for mode in road if not mode.name]
        if mode.code in _USUAL_CODES[source.mode_form or "codes"][vehicle]
        and 2 * counts[mode.code] > max(counts[other.code] for other in road)
    ]
    return (usual[0], "that is the usual code", True) if usual else None


def _kind(mode: FileMode) -> str | None:
    return kind_of(mode.name) or kind_of(mode.code)


def _cells(source: Source) -> pd.Series:
    sides = {side.columns.get("modes"): side for side in (source.link, source.reverse)}
    return pd.concat([side.text("modes") for side in sides.values()])


def _link_counts(source: Source) -> Counter[str]:
    counts: Counter[str] = Counter()
    for cell, links in _cells(source).value_counts().items():
        counts.update(dict.fromkeys(codes_in(source, str(cell)), links))
    return counts


def _shown(mode: FileMode) -> str:
    return f"'{mode.code}'" + (f" ({mode.name})" if mode.name else "")


def _described(source: Source) -> str:
    counts = _link_counts(source)
    road = [mode for mode in modes_of(source) if mode.kind == "road"]
    described = [f"{_shown(mode)} on {counted(counts[mode.code], 'link')}" for mode in road]
    return ", ".join(described) if len(described) < 30 else first_few(described, len(described))
