"""Finding the columns that ban one kind of vehicle, or give it a toll of its own."""

import numpy as np

from aeq_cmm.importers.roads.road_types import IncompleteMappingError, text_of_mapping
from aeq_cmm.importers.roads.source import FLAGS, Mapped, Source, first_heading
from aeq_cmm.importers.roads.vehicles import TRUCK, kind_of
from aeq_cmm.tables.sheets import heading

_TRUCKS, _CARS, _BAN = "(truck|trk|hgv|lorry|lkw)s?", "(car|auto|pkw)s?", "(ban(ned)?|phb|prohib[a-z]*|verbot)"
_HEADINGS = {
    "closed": f"(is)?closed traff?(ic)?{_BAN}",
    "car_ban": f"no{_CARS} {_CARS}{_BAN} {_BAN}{_CARS}",
    "truck_ban": f"no{_TRUCKS} {_TRUCKS}{_BAN} {_BAN}{_TRUCKS}",
    "truck_allowed": f"{_TRUCKS}(allowed|permitted|ok) allows?{_TRUCKS}",
    "truck_toll": f"{_TRUCKS}toll (vdf)?toll{_TRUCKS}1?",
}
_SIDES = [("ab({})", "ba({})"), ("({})ab", "({})ba"), ("({})", "r({})"), ("({})", "({})")]


def guess_class_columns(source: Source) -> None:
    """Add to the mapping the columns whose headings and values both say what they are."""
    table = source.link.table
    named = [name for names in source.mapping.links.values() for name in names or ()]
    settled = {heading(name) for name in (*source.mapping.ignore, *named)}
    for key, names in _HEADINGS.items():
        found = ([first_heading(table, side.format("|".join(names.split()))) for side in sides] for sides in _SIDES)
        headings = next((list(dict.fromkeys([*ab, *ba])) for ab, ba in found if ab and ba), None)
        if key in source.mapping.links or headings is None or not settled.isdisjoint(headings):
            continue
        if key == "truck_toll" or _bans_few(source, key, headings):
            source.mapping = source.mapping.changed(links=source.mapping.links | {key: headings})
            source.link.columns[key] = headings[0]


def _bans_few(source: Source, key: str, headings: list[str]) -> bool:
    """Say whether a column is one of yes and no that bans under half of the links.

    Some agencies write Y under 'prohibited' for a road that is open. So a ban on most links is not believed.
    """
    words = np.concatenate([Mapped(source.link.table, {key: name}).labels(key).str.lower() for name in headings])
    if not set(words) <= {*FLAGS, ""}:
        return False
    banning = [word for word, value in FLAGS.items() if value == (key != "truck_allowed")]
    banned = int(np.isin(words, banning).sum())
    if 2 * banned < len(words):
        return True
    if key.startswith(TRUCK) and any(kind_of(core.name) == TRUCK for core in source.cores):
        raise IncompleteMappingError(
            f"By its heading, '{headings[0]}' bans trucks from most links ({banned:,} of {len(words):,}), so it may "
            "mean the opposite. Under 'links' in the mapping, name it as 'truck_ban' if yes means banned, or as "
            "'truck_allowed' if yes means open. To do without it, leave both empty.",
            text_of_mapping(source),
        )
    return False
