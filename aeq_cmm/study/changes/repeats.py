"""Telling whether a change to some links does what a scheme does already, however either is written."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from aeq_cmm.config.change_keys import Change, Close, EditLinks, Stated
from aeq_cmm.study.changes.network import SIDES, stem_of
from aeq_cmm.tables.numbers import read_number


class _Effect(NamedTuple):
    """What a change does to one field of one direction of a link."""

    signed_id: int
    action: str  # 'close', 'set' or 'multiply'
    field: str
    value: str | float


def repeated(change: Change, earlier: Sequence[Stated], directions: Mapping[int, int]) -> list[Stated]:
    """Return the earlier changes that a change repeats, if it does. `directions` has each link's, by its id.

    Factors multiply, so a factor is a repeat only of a change that does just the same.
    """
    effects = _effects(change, directions)
    others = [(stated, _effects(stated.change, directions)) for stated in earlier]
    if any(effect.action == "multiply" for effect in effects):
        return [stated for stated, theirs in others if theirs == effects]
    is_covered = effects <= {effect for _, theirs in others for effect in theirs}
    return [stated for stated, theirs in others if is_covered and theirs & effects]


def _effects(change: Change, directions: Mapping[int, int]) -> set[_Effect]:
    """List what a change does in every period to links that it names by id. Any other change has nothing to list."""
    if not isinstance(change, Close | EditLinks) or change.where or change.periods is not None:
        return set()
    edits: list[tuple[str, str, str | float]] = []
    if isinstance(change, EditLinks):
        edits += [("set", name, _meaning(text)) for name, text in change.set.items()]
        edits += [("multiply", name, factor) for name, factor in change.multiply.items()]
    elif change.modes is None:
        edits.append(("close", "", ""))
    return {
        _Effect(side * link_id, action, stem_of(name), value)
        for link_id, named_side in change.links or ()
        for side, ending in SIDES.items()
        if named_side == side or (not named_side and directions.get(link_id) != -side)
        for action, name, value in edits
        if name == stem_of(name) or name.endswith(ending)
    }


def _meaning(text: str) -> str | float:
    number = read_number(text)
    return text.strip() if number is None else number
