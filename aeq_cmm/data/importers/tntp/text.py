"""What all TNTP files share: metadata, comments and numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.data.tables.numbers import both_readings, read_number, read_numbers, shown_marks
from aeq_cmm.data.tables.text import read_text
from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.errors import InputError

_TAG = re.compile(r'[\s"]*<([^>]*)>(.*)')
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


class TntpText:
    """A file split into metadata, comments and rows. A row has its line number and its words."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.metadata: dict[str, str] = {}
        self.headings: list[str] = []  # the comments and text above the first row
        self.rows: list[tuple[int, list[str]]] = []
        for number, line in enumerate(read_text(path).split("\n"), 1):
            if tag := _TAG.match(line):
                self.metadata[" ".join(tag[1].casefold().split())] = tag[2]
                self.headings.append(tag[2])
                continue
            data = line.partition("~")[0].partition("#")[0]
            words = data.replace(";", " ").replace('"', " ").replace("'", " ").replace(":", " : ").split()
            if words and (self.rows or self._starts_data(words)):
                self.rows.append((number, words))
            elif not self.rows and line.strip("~ \t"):
                self.headings.append(line)

    def stated(self, tag: str) -> float | None:
        """A number from the metadata, if it is there."""
        found = _NUMBER.search(self.metadata.get(tag, ""))
        return read_number(found[0], "," if "," in found[0] else ".") if found else None

    def numbers(self, words: Sequence[str], lines: Sequence[int], what: str) -> Floats:
        """Words as numbers. A word that is none is refused with its line."""
        try:
            return np.array(words, np.float64)
        except ValueError:
            values, _ = read_numbers(pd.Series(words, dtype=object), self._decimal_mark)
        for place in np.flatnonzero(np.isnan(values)).tolist() if self._decimal_mark else range(len(words)):
            values[place] = self._number(words[place], lines[place], what)
        return values

    def ids(self, words: Sequence[str], lines: Sequence[int], what: str) -> Ints:
        """Words as node numbers."""
        values = self.numbers(words, lines, what)
        if len(wrong := np.flatnonzero(~((values >= 0) & (values < 2**53) & (values == np.rint(values))))):
            raise self.fault(lines[wrong[0]], f"{what} must be a whole number, 0 or more, not '{words[wrong[0]]}'")
        return values.astype(np.int64)

    def fault(self, line: int, what: str) -> InputError:
        """An error that points at a line."""
        return InputError(f"{self.path}, line {line}: {what}.")

    def _number(self, word: str, line: int, what: str) -> float:
        with suppress(ValueError):
            return float(word)
        if (value := read_number(word, self._decimal_mark)) is not None and self._decimal_mark:
            return value
        if both_readings(word) or value is not None:
            advice = f"Write {word.replace(',', '.')} or {word.replace(',', '')}"
            raise self.fault(line, f"the comma in {what}, '{word}', could mark decimals or thousands. {advice}")
        raise self.fault(line, f"{what} must be a number, not '{word}'")

    @cached_property
    def _decimal_mark(self) -> str:
        """A comma if the file shows decimal commas and has no points, and otherwise empty."""
        words = pd.Series([word for _, row in self.rows for word in row], dtype="string")
        return "," if "," in shown_marks(words) and not words.str.contains(".", regex=False).any() else ""

    @staticmethod
    def _starts_data(words: list[str]) -> bool:
        return bool(re.match(r"origin[ :]*\d|-?\d[\d.]*[ ,][-+.:\d]", " ".join(words).casefold()))
