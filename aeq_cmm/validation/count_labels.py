"""The other columns of a count file, where their headings show that they name a turn, a lane or a direction.

Surveys head such columns in many ways, and fill them with words that a network does not know. They cannot place a
count, but they can show that its place is not what the known columns say.
"""

import re
from collections.abc import Mapping

from aeq_cmm.tables.table import Table
from aeq_cmm.validation.places import LinkFinder, Place, UnusableError

_ENDING = r"(_?(id|no|nr|num|number|code|name|type|\d))?$"
_KINDS = {  # by what a column names, the pattern of its heading. The first that fits counts.
    "turn": (
        rf"(^|_)(movement|mvmt|turn|manoeuvre|maneuver|turn_dir|turn_direction){_ENDING}"
        r"|^(to|out|ob|outbound|exit|next|onto)_?(link|arm|leg|road|street)"
    ),
    "lane": r"^lane(_?(id|no|num|number))?$",
    "two-way": r"^(is_)?((two|2)_?way|both_(ways|directions)|bi_?directional)$",
    "node": rf"(node|knot|knoten|junction|intersection){_ENDING}",
    "direction": (
        rf"(^|_)(direction|dir|richtung|approach|heading|compass|arm|leg|nb_sb|eb_wb){_ENDING}|^bound$|^direction_of_"
    ),
}
_START = re.compile(r"(start|from|f|i|upstream)_?node|von_?knot")
_END = re.compile(r"(end|to|t|j|downstream)_?node|nach_?knot")
_WHOLE_ROAD = {"all", "total", "0"}
_IS_TWO_WAY = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_SIGNS = {"ab": 1, "ba": -1, "-1": -1}  # A 1 may be a survey's own code.


def label_columns(table: Table) -> dict[str, str]:
    """Return what each such column names, by its heading."""
    kinds = {
        name: next((kind for kind, pattern in _KINDS.items() if re.search(pattern, name)), None)
        for name in table.unread()
    }
    return {name: kind for name, kind in kinds.items() if kind}


def check_labels(finder: LinkFinder, cells: Mapping[str, str], place: Place, labels: Mapping[str, str]) -> None:
    """Raise `UnusableError` if a label, from `label_columns`, shows that a count is not of this place."""
    for name, kind in labels.items():
        text = cells[name].casefold()
        if kind == "lane" and text and text not in _WHOLE_ROAD:
            raise UnusableError(f"is for one lane, by its '{name}': add the lanes up")
        if text and place.links:
            _check_link_label(finder, cells, place, name, kind)


def _check_link_label(finder: LinkFinder, cells: Mapping[str, str], place: Place, name: str, kind: str) -> None:
    text = cells[name].casefold()
    first = place.links[0]
    is_two_way = len({finder.tail[row] for row in place.links}) > 1
    is_node = kind == "node" and finder.has_node(text)  # Otherwise it is only a name for the site.
    if kind == "turn" or (is_node and text not in {finder.tail[first], finder.head[first]}):
        raise UnusableError(f"has a value in '{name}' but names no turn: give from_node_id, via_node_id and to_node_id")
    if not is_two_way and _is_backwards(finder, first, name, kind, text):
        raise UnusableError(f"has a value in '{name}' that contradicts its link")
    if cells["direction"]:
        return
    hints_at_one_way = is_node or (kind == "direction" and text != "both")
    if (is_two_way and hints_at_one_way) or (kind == "two-way" and _disputes_two_way(finder, place, text)):
        raise UnusableError(f"gives its direction only as '{name}': give it as AB, BA or both, or by nodes")


def _is_backwards(finder: LinkFinder, row: int, name: str, kind: str, text: str) -> bool:
    """Say whether a label points against a link's direction."""
    if kind == "direction":
        return _SIGNS.get(text) == -finder.direction[row]
    return bool((_START.match(name) and text == finder.head[row]) or (_END.match(name) and text == finder.tail[row]))


def _disputes_two_way(finder: LinkFinder, place: Place, text: str) -> bool:
    """Say whether a yes or a no to 'two-way' disagrees with the place, on a road that does go both ways."""
    opposite = finder.between(finder.head[place.links[0]], finder.tail[place.links[0]])
    is_two_way = not set(opposite).isdisjoint(place.links)
    return bool(opposite) and _IS_TWO_WAY.get(text, is_two_way) != is_two_way
