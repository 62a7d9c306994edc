"""GMNS's allowed uses as AequilibraE's modes."""

import re
from string import ascii_letters

import pandas as pd

from aeq_cmm.data.importers.gmns.source import Source, logger, text, warn_rows
from aeq_cmm.data.importers.gmns.supply import facility_types
from aeq_cmm.errors import InputError, counted

_STOCK = {"car": "c", "transit": "t", "walk": "w", "bicycle": "b"}
_SAME = {
    "car": "sov drive driving c a automobile cars passenger_car",
    "transit": "bus t",
    "walk": "pedestrian ped foot w",
    "bicycle": "bike cycle b",
}
_NAME = {word: name for name, words in _SAME.items() for word in words.split()}
_MOTORISED = {"auto", "vehicle", "vehicles", "motor_vehicle"}
_NO_ROAD = dict.fromkeys(["footway", "footpath", "sidewalk", "crosswalk", "pedestrian", "steps"], "walk")
_NO_ROAD |= {"cycleway": "bike", "bikeway": "bike", "path": "walk,bike", "rail": "rail", "railway": "rail"}


class Uses:
    """The modes of a network. A use that is none of AequilibraE's four gets a letter of its own."""

    def __init__(self, source: Source) -> None:
        link, groups = source.link, source.use_group
        self._groups = (
            dict(zip(text(groups, "use_group").str.lower(), text(groups, "uses"), strict=True)) if groups else {}
        )
        cells = text(link, "allowed_uses").reset_index(drop=True)
        implied = facility_types(link).map(_NO_ROAD).where(cells == "")
        warn_rows(link, implied.notna(), "a path or railway has no 'allowed_uses'", "They are closed to cars.")
        cells = cells.mask(implied.notna(), implied)

        self.letter = {"car": "c"}  # by name
        for name in sorted({name for cell in cells.unique() for name in self._names(cell)} - _MOTORISED - {"all"}):
            taken = {*self.letter.values(), *_STOCK.values()}
            free = [letter for letter in name + ascii_letters if letter in ascii_letters and letter not in taken]
            if not free:
                raise InputError(f"{link.subject} names more uses than there are letters for modes. Join some.")
            self.letter[name] = _STOCK.get(name, free[0])
        self.of_links = self.modes(cells)
        closed = int((~self.of_links.str.contains("c")).sum())
        if closed == len(cells):
            raise InputError(f"{link.subject} has no link for cars. Add 'auto' to 'allowed_uses' where they may go.")
        if len(self.letter) > 1:
            named = ", ".join(f"{letter} for {name}" for name, letter in self.letter.items())
            logger.info("The modes are %s. Closed to cars: %s.", named, counted(closed, "link"))

    def modes(self, cells: pd.Series) -> pd.Series:
        """The letters for each list of uses. An empty list allows all."""
        return cells.map({cell: self._letters(self._names(cell) or {"all"}) for cell in cells.unique()})

    def _letters(self, names: set[str]) -> str:
        def allowed(name: str) -> bool:
            is_car = name == "car" or name.startswith("hov")
            is_motorised = is_car or name in {"truck", "transit"}
            return bool({name, "all"} & names or (is_car and "car" in names) or (is_motorised and names & _MOTORISED))

        return "".join(letter for name, letter in self.letter.items() if allowed(name))

    def _names(self, cell: str) -> set[str]:
        """With groups opened, however they nest."""
        waiting, seen = [cell], set[str]()
        while waiting:
            words = set(re.findall(r"[\w+-]+", waiting.pop().lower())) - seen
            seen |= words
            waiting += [self._groups[word] for word in words & self._groups.keys()]
        return {_NAME.get(word, word) for word in seen if word not in self._groups or word in {"all", "auto", "car"}}
