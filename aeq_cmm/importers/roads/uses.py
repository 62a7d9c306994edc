"""The modes of a new project, and which of them each link allows."""

import re
from collections.abc import Callable, Iterable
from string import ascii_letters

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools
from aeq_cmm.common.errors import InputError
from aeq_cmm.importers.builder import TRUCK_LETTER, TRUCK_MODE
from aeq_cmm.importers.roads.file_modes import code_for, codes_in, modes_of, stated_codes
from aeq_cmm.importers.roads.road_types import of_type
from aeq_cmm.importers.roads.source import Mapped, Source
from aeq_cmm.importers.roads.use_words import MODE_LETTERS, UseWords, is_known_word, worded_cells
from aeq_cmm.importers.roads.vehicles import CAR, NOT_ON_ROADS, TRUCK, words_of

_STOCK_LETTERS = {CAR: "c", TRUCK: TRUCK_LETTER, "transit": "t", "walk": "w", "bicycle": "b"}


class Uses:
    """The modes of a network. One that is none of the five usual ones gets a letter of its own."""

    def __init__(self, source: Source) -> None:
        source.mode_form = _mode_form(source)
        self._source = source
        self.code: dict[str, str] = {}  # by the name of each mode on roads, its code in the files
        self._off_road = {"walk", "bicycle", "rail"}
        self._allowed: Callable[[str], set[str]]  # gives the names of the modes that a cell allows
        if source.mode_form == "words":
            words = UseWords(source, pd.concat([worded_cells(source, side) for side in (source.link, source.reverse)]))
            names, self._allowed = words.names, words.allowed
        else:
            names = self._read_codes()
        self.letter = _letters(source, names)  # by each mode's name

    def of_links(self, link: Mapped) -> pd.Series:
        """Return the letters of the modes that may use each link, in the direction whose columns `link` has."""
        if self._source.mode_form == "words":
            return self.modes(worded_cells(self._source, link))
        return self.modes(link.text("modes"))

    def modes(self, cells: pd.Series) -> pd.Series:
        """Return the mode letters for some cells."""
        return cells.map({cell: self._letters_of(self._allowed(cell)) for cell in cells.unique()}).astype(object)

    def _letters_of(self, names: set[str]) -> str:
        letters = "".join(letter for name, letter in self.letter.items() if name in names)
        return letters + TRUCK_LETTER * (TRUCK in names and TRUCK_LETTER not in letters)

    def letters_for(self, name: str) -> str:
        """Return the letters of a mode. Those of the truck may be two: see `Source.keeps_released_letters`."""
        return self._letters_of({name})

    @property
    def on_roads(self) -> str:
        """The letters of the modes that drive."""
        return self._letters_of(set(self.letter) - self._off_road)

    @property
    def stored(self) -> dict[str, str]:
        """The letter of each mode, by the name that it has in the project."""
        return {name: letter for name, letter in self.letter.items() if letter != TRUCK_LETTER} | {
            TRUCK_MODE: TRUCK_LETTER
        }

    def may_drive(self, modes: pd.Series) -> Bools:
        """Mark the mode letters that allow any road vehicle."""
        on_roads = set(self.on_roads)
        return np.asarray(modes.map({text: not on_roads.isdisjoint(text) for text in modes.unique()}), bool)

    def _read_codes(self) -> list[str]:
        """Give each road mode of the files a name, and return those names and the other kinds that there are."""
        source = self._source
        car, truck = str(code_for(source, CAR)), code_for(source, TRUCK)
        self.code = {CAR: car, TRUCK: truck or car}
        self.code |= {name: code for name, code in stated_codes(source).items() if code not in self.code.values()}
        kind_of_code = {}
        for mode in modes_of(source):
            if mode.kind != "road":
                kind_of_code[mode.code] = mode.kind
            elif mode.code not in self.code.values() and not mode.is_main:
                name = "_".join(words_of(mode.name)) or f"mode_{mode.code}"
                is_taken = name in {*self.code, *_STOCK_LETTERS, TRUCK_MODE}
                self.code[f"{name}_{mode.code}" if is_taken else name] = mode.code
        self._off_road = set(NOT_ON_ROADS) - set(self.code)

        def allowed(cell: str) -> set[str]:
            codes = set(codes_in(source, cell))
            kinds = {kind_of_code[code] for code in codes & kind_of_code.keys()}
            return {name for name, code in self.code.items() if code in codes} | kinds

        self._allowed = allowed
        return [*self.code, *(kind for kind in NOT_ON_ROADS if kind in kind_of_code.values())]


def without(modes: pd.Series, letters: Iterable[str], chosen: Bools) -> pd.Series:
    """Take some letters out of the chosen rows."""
    table = str.maketrans("", "", "".join(letters))
    return modes.mask(chosen, modes.map({text: text.translate(table) for text in modes.unique()}))


def _letters(source: Source, names: list[str]) -> dict[str, str]:
    stock = dict(_STOCK_LETTERS)
    if source.keeps_released_letters and source.mode_form == "words":
        del stock[TRUCK]
    letters: dict[str, str] = {}
    for name in names:
        taken = {*letters.values(), *_STOCK_LETTERS.values()}
        free = [letter for letter in name + ascii_letters if letter in ascii_letters and letter not in taken]
        if not free:
            raise InputError(
                f"{source.link.table.subject} names more uses than there are letters for modes. Join some."
            )
        letters[name] = stock.get(name, free[0])
    return letters | {TRUCK: letters.get(TRUCK, TRUCK_LETTER)}


def _mode_form(source: Source) -> str:
    """Decide how the cells list modes, from the mapping, the format, the heading and the values."""
    if "modes" not in source.link:
        return "words"
    if stated := source.mapping.mode_form or source.mode_form:
        return stated
    if re.search("[tv]sys", source.link.columns["modes"]):
        return "codes"
    cells = [cell for cell in source.link.text("modes").unique() if cell]
    strings = [cell for cell in cells if len(cell) > 1]
    could_be_letters = all(re.fullmatch("[A-Za-z]+", cell) and len(set(cell)) == len(cell) for cell in cells)
    if not (strings and could_be_letters) or of_type(source, "modes").notna().any():
        return "words"
    if all(re.fullmatch(MODE_LETTERS, cell) for cell in cells):
        return "letters" if source.mapping.modes else "words"
    named = {word.lower() for word in source.mapping.modes.values()}
    words = [cell for cell in strings if is_known_word(source, cell) or cell.lower() in named]
    return "words" if 2 * len(words) >= len(strings) else "letters"
