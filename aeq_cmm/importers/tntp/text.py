"""What all TNTP files share: metadata, comments and numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.tables.numbers import both_readings, read_number, read_numbers, shown_marks
from aeq_cmm.tables.text import read_text

_TAG = re.compile(r'[\s"]*<([^>]*)>(.*)')
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


class TntpText:
    """A file split into metadata, comments and rows. A row has its line number and its words."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.metadata: dict[str, str] = {}
        self.headings: list[str] = []  # the comments and text above the first row
        self.rows: list[tuple[int, list[str]]] = []
        for line_number, line in enumerate(read_text(path).split("\n"), 1):
            if tag := _TAG.match(line):
                self.metadata[" ".join(tag[1].casefold().split())] = tag[2]
                self.headings.append(tag[2])
                continue
            data = line.partition("~")[0].partition("#")[0]
            words = data.replace(";", " ").replace('"', " ").replace("'", " ").replace(":", " : ").split()
            if words and (self.rows or self._starts_data(words)):
                self.rows.append((line_number, words))
            elif not self.rows and line.strip("~ \t"):
                self.headings.append(line)

    def metadata_number(self, tag: str) -> float | None:
        """Return the number that follows a tag such as <NUMBER OF ZONES>, or None if there is none."""
        match = _NUMBER.search(self.metadata.get(tag, ""))
        if match is None:
            return None
        decimal_mark = "," if "," in match[0] else "."
        return read_number(match[0], decimal_mark)

    def numbers(self, words: Sequence[str], lines: Sequence[int], what: str) -> Floats:
        """Convert words to numbers. A word that is not a number is refused, with its line number from `lines`."""
        try:
            return np.array(words, np.float64)
        except ValueError:
            values, _ = read_numbers(pd.Series(words, dtype=object), self._decimal_mark)
        # Without decimal commas every word is read again, so that a word with an ambiguous comma is refused.
        to_reread = np.flatnonzero(np.isnan(values)).tolist() if self._decimal_mark else range(len(words))
        for index in to_reread:
            values[index] = self._number(words[index], lines[index], what)
        return values

    def ids(self, words: Sequence[str], lines: Sequence[int], what: str) -> Ints:
        """Convert words to node numbers, which must be whole and not negative."""
        values = self.numbers(words, lines, what)
        wrong = np.flatnonzero(~((values >= 0) & (values < 2**53) & (values == np.rint(values))))
        if len(wrong):
            raise self.fault(lines[wrong[0]], f"{what} must be a whole number, 0 or more, not '{words[wrong[0]]}'")
        return values.astype(np.int64)

    def fault(self, line: int, what: str) -> InputError:
        """Return an error that names the file and the line."""
        return InputError(f"{self.path}, line {line}: {what}.")

    def _number(self, word: str, line: int, what: str) -> float:
        with suppress(ValueError):
            return float(word)
        value = read_number(word, self._decimal_mark)
        if value is not None and self._decimal_mark:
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
        """Return whether a line's words look like the first row of data, and not like a heading."""
        return bool(re.match(r"origin[ :]*\d|-?\d[\d.]*[ ,][-+.:\d]", " ".join(words).casefold()))
