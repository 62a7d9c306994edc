"""Modes that a file gives in words, such as 'auto,bike', or as AequilibraE's own letters."""

import re

import pandas as pd

from aeq_cmm.importers.roads.road_types import of_type, road_types
from aeq_cmm.importers.roads.source import Mapped, Source
from aeq_cmm.importers.roads.vehicles import CAR, TRUCK, kind_of

_NAME_OF_LETTER = {"c": CAR, "t": "transit", "w": "walk", "b": "bicycle", "T": TRUCK, "M": "motorcycle"}
MODE_LETTERS = f"[{''.join(_NAME_OF_LETTER)}]+"  # a cell as AequilibraE writes it
_SYNONYMS = {
    CAR: "sov drive driving c a automobile cars passenger_car",
    "transit": "bus t",
    "walk": "pedestrian ped foot w",
    "bicycle": "bike cycle b",
}
_MODE_OF_SYNONYM = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_MOTORISED = {"auto", "vehicle", "vehicles", "motor_vehicle"}
_USES_OF_NON_ROAD = dict.fromkeys(["footway", "footpath", "sidewalk", "crosswalk", "pedestrian", "steps"], "walk")
_USES_OF_NON_ROAD |= {"cycleway": "bike", "bikeway": "bike", "path": "walk,bike", "rail": "rail", "railway": "rail"}


def is_known_word(source: Source, word: str) -> bool:
    """Say whether a word is that of a use, and so no string of letters."""
    word = word.lower()
    return bool(kind_of(word)) or word in {*_MODE_OF_SYNONYM, *_MOTORISED, *source.use_groups, "all", "motorcycle"}


def worded_cells(source: Source, link: Mapped) -> pd.Series:
    """Return the links' cells of modes. An empty one takes those of its road type."""
    cells = link.text("modes")
    of_road_type = of_type(source, "modes").map(",".join, na_action="ignore")
    cells = cells.mask(cells == "", of_road_type).fillna("").astype(object)
    implied = road_types(source).map(_USES_OF_NON_ROAD).where(cells == "")
    link.warn(implied.notna(), "a path or railway has no modes", "They are closed to cars.")
    return cells.mask(implied.notna(), implied)


class UseWords:
    """Reads cells of words. `names` has the car, and each other use that the links name."""

    def __init__(self, source: Source, cells: pd.Series) -> None:
        self._groups = source.use_groups
        self._synonyms = _MODE_OF_SYNONYM | {word.lower(): name for name, word in source.mapping.modes.items()}
        named = {name for cell in cells.unique() for name in self._named(cell)} - _MOTORISED - {"all", CAR}
        self.names = [CAR, *sorted(named)]
        trucks = [name for name in self.names if kind_of(name) == TRUCK]
        self._truck = TRUCK if TRUCK in trucks else next(iter(trucks), CAR)  # the use that trucks follow

    def allowed(self, cell: str) -> set[str]:
        """Return the uses that a cell allows, with the truck where it may go. An empty cell allows all."""
        named = self._named(cell) or {"all"}

        def allows(name: str) -> bool:
            is_car = name == CAR or name.startswith("hov")
            if name in named or "all" in named or (is_car and CAR in named):
                return True
            return (is_car or name in {self._truck, "transit"}) and not named.isdisjoint(_MOTORISED)

        return {name for name in self.names if allows(name)} | ({TRUCK} if allows(self._truck) else set())

    def _named(self, cell: str) -> set[str]:
        """Return the uses that a cell names, with each use group replaced by its members, however deeply they nest."""
        if re.fullmatch(MODE_LETTERS, cell) and len(cell) > 1:
            return {_NAME_OF_LETTER[letter] for letter in cell}
        waiting = [cell]
        seen: set[str] = set()
        while waiting:
            words = set(re.findall(r"[\w+-]+", waiting.pop().lower())) - seen
            seen |= words
            waiting += [self._groups[word] for word in words & self._groups.keys()]
        return {
            self._synonyms.get(word, word) for word in seen if word not in self._groups or word in {"all", "auto", CAR}
        }
