"""The uses that links allow, as AequilibraE's modes."""

import re
from string import ascii_letters

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted
from aeq_cmm.importers.roads.road_types import of_type, road_types
from aeq_cmm.importers.roads.source import Source, logger

_STOCK_LETTERS = {"car": "c", "transit": "t", "walk": "w", "bicycle": "b"}
_NAME_OF_LETTER = {letter: name for name, letter in _STOCK_LETTERS.items()} | {"T": "truck", "M": "motorcycle"}
MODE_LETTERS = f"[{''.join(_NAME_OF_LETTER)}]+"  # a cell as AequilibraE writes it
_SYNONYMS = {
    "car": "sov drive driving c a automobile cars passenger_car",
    "transit": "bus t",
    "walk": "pedestrian ped foot w",
    "bicycle": "bike cycle b",
}
_MODE_OF_SYNONYM = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_MOTORISED = {"auto", "vehicle", "vehicles", "motor_vehicle"}
_USES_OF_NON_ROAD = dict.fromkeys(["footway", "footpath", "sidewalk", "crosswalk", "pedestrian", "steps"], "walk")
_USES_OF_NON_ROAD |= {"cycleway": "bike", "bikeway": "bike", "path": "walk,bike", "rail": "rail", "railway": "rail"}


class Uses:
    """The modes of a network. A use that is none of AequilibraE's four gets a letter of its own."""

    def __init__(self, source: Source) -> None:
        link = source.link
        self._groups = source.use_groups
        cells = link.text("modes")
        cells = (
            cells.mask(cells == "", of_type(source, "modes").map(",".join, na_action="ignore"))
            .fillna("")
            .astype(object)
        )
        implied = road_types(source).map(_USES_OF_NON_ROAD).where(cells == "")
        link.warn(implied.notna(), "a path or railway has no modes", "They are closed to cars.")
        cells = cells.mask(implied.notna(), implied)

        self.letter = {"car": "c"}  # each mode's letter, by its name
        use_names = {name for cell in cells.unique() for name in self._names(cell)}
        for name in sorted(use_names - _MOTORISED - {"all"}):
            taken = {*self.letter.values(), *_STOCK_LETTERS.values()}
            free = [letter for letter in name + ascii_letters if letter in ascii_letters and letter not in taken]
            if not free:
                raise InputError(f"{link.table.subject} names more uses than there are letters for modes. Join some.")
            self.letter[name] = _STOCK_LETTERS.get(name, free[0])
        self.of_links = self.modes(cells)  # [link] the letters of its modes
        closed_to_cars = int((~self.of_links.str.contains("c")).sum())
        if closed_to_cars == len(cells):
            raise InputError(
                f"{link.table.subject} has no link for cars. Add 'auto' to {link.named('modes')} where they may go."
            )
        if len(self.letter) > 1:
            named = ", ".join(f"{letter} for {name}" for name, letter in self.letter.items())
            logger.info("The modes are %s. Closed to cars: %s.", named, counted(closed_to_cars, "link"))

    def may_drive(self, modes: pd.Series) -> Bools:
        """Mark the mode letters that allow any road vehicle."""
        others = {self.letter.get(name) for name in ("walk", "bicycle", "rail")}
        return np.asarray(modes.map({text: bool(set(text) - others) for text in modes.unique()}), bool)

    def modes(self, cells: pd.Series) -> pd.Series:
        """Return the mode letters for each cell of 'allowed_uses'. An empty cell allows every mode."""
        return cells.map({cell: self._letters(self._names(cell) or {"all"}) for cell in cells.unique()})

    def _letters(self, names: set[str]) -> str:
        """Return the letters of the modes that these uses allow."""

        def allowed(name: str) -> bool:
            if name in names or "all" in names:
                return True
            is_car = name == "car" or name.startswith("hov")
            if is_car and "car" in names:
                return True
            is_motorised = is_car or name in {"truck", "transit"}
            return is_motorised and not names.isdisjoint(_MOTORISED)

        return "".join(letter for name, letter in self.letter.items() if allowed(name))

    def _names(self, cell: str) -> set[str]:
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
            _MODE_OF_SYNONYM.get(word, word)
            for word in seen
            if word not in self._groups or word in {"all", "auto", "car"}
        }
