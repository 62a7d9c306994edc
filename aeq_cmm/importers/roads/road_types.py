"""Each link's road type, and what the mapping gives the links of a type."""

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount, counted, first_few
from aeq_cmm.importers.roads.mapping import RoadType, mapping_text
from aeq_cmm.importers.roads.source import Source, logger


class IncompleteMappingError(InputError):
    """The files lack something that cannot be guessed. `text` is the mapping so far, with what to fill in."""

    def __init__(self, message: str, text: str = "") -> None:
        super().__init__(message)
        self.text = text


def road_types(source: Source) -> pd.Series:
    """Return each link's type in lower case, or '' if it has none."""
    return source.link.labels("road_type").str.lower()


def _blocks(source: Source) -> dict[str, RoadType]:
    """Return the mapping's road types, named as `road_types` names those of the links."""
    return {name.strip().lower(): block for name, block in source.mapping.road_types.items()}


def of_type(source: Source, key: str) -> pd.Series:
    """Return what the mapping gives each link's type under a key, or NaN."""
    stated = {name: getattr(block, key) for name, block in _blocks(source).items()}
    return road_types(source).map({name: value for name, value in stated.items() if value is not None})


def numbers_of_type(source: Source, key: str) -> Floats:
    """Return `of_type` as numbers."""
    return np.array(of_type(source, key), np.float64)


def find_connectors(source: Source, at_zone: Bools) -> Bools:
    """Mark the links of the types that are connectors: by their name, by the mapping, or as they all touch a zone."""
    types = road_types(source)
    if unknown := [name for name in source.mapping.road_types if name.strip().lower() not in set(types)]:
        logger.warning("The mapping has road types that no link has: %s.", first_few(unknown, len(unknown)))
    stated = of_type(source, "connector")
    only_at_zones = pd.Series(at_zone).groupby(types).transform("all") & (types != "") & (not at_zone.all())
    lacks_capacity = ~pd.Series(source.link.numbers("capacity") > 0).groupby(types).transform("any")
    guessed = only_at_zones & lacks_capacity & stated.isna() & (not source.has_defaults)
    blocks = _blocks(source)
    if names := list(types[guessed].unique()):
        blocks |= {name: blocks.get(name, RoadType()).model_copy(update={"connector": True}) for name in names}
        sentence = f"Links of the type {' and '.join(names)} are taken for connectors, as every one touches a zone."
        source.guess("road_types", blocks, sentence)
    return np.asarray(stated.where(stated.notna(), guessed | types.str.contains("connector")), bool)


def text_of_mapping(source: Source, wanted: dict[str, list[str]] | None = None) -> str:
    """Write the mapping as it now stands, with a line for each road type."""
    table = pd.DataFrame({key: source.link.numbers(key) for key in ("speed", "lanes", "capacity")})
    notes = {}
    for name, rows in table.groupby(road_types(source)):
        medians = (f"{key} {amount(value)}" for key, value in rows.where(rows > 0).median().dropna().items())
        notes[str(name)] = ", ".join([counted(len(rows), "link"), *medians])
    in_order = sorted(notes, key=lambda name: (not name.isdecimal(), int(name) if name.isdecimal() else 0, name))
    mapping = source.mapping.changed(road_types=_blocks(source))
    return mapping_text(mapping, {name: notes[name] for name in in_order}, wanted or {})


def refuse_lacking(source: Source, lacking: dict[str, Bools]) -> None:
    """Refuse links that have no value for some keys of `RoadType`, and say what to fill in."""
    types = road_types(source)
    wanted: dict[str, list[str]] = {}
    phrases = []
    for key, is_lacking in lacking.items():
        names = list(types[is_lacking].unique())
        for name in names:
            wanted.setdefault(name, []).append(key)
        if names:
            of_types = f" of the types {first_few(names, len(names))}" if any(names) else ""
            phrases.append(f"a '{key}' for {counted(int(is_lacking.sum()), 'link')}{of_types}")
    if wanted:
        message = (
            f"{source.link.table.subject} lacks {', and '.join(phrases)}. Name their column under 'links' in the "
            "mapping, or give each type its value under 'road_types'. For a type that cars may not use, give 'modes'."
        )
        raise IncompleteMappingError(message, text_of_mapping(source, wanted))
