"""What all TNTP files share: metadata, comments and numbers."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from aeq_cmm.errors import InputError
from aeq_cmm.formats.text import read_text
from aeq_cmm.kernels import Floats, Ints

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
        return float(found[0].replace(",", ".")) if found else None

    def numbers(self, words: Sequence[str], lines: Sequence[int], what: str) -> Floats:
        """Words as numbers. A word that is none is refused with its line."""
        try:
            return np.array(words, np.float64)
        except ValueError:
            return np.array([self._number(word, line, what) for word, line in zip(words, lines, strict=True)])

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
        try:
            value = float(word.replace(",", "."))
        except ValueError:
            raise self.fault(line, f"{what} must be a number, not '{word}'") from None
        if "," in word and not self._has_decimal_commas:
            advice = f"Write {word.replace(',', '.')} or {word.replace(',', '')}"
            raise self.fault(line, f"the comma in {what}, '{word}', could mark decimals or thousands. {advice}")
        return value

    @cached_property
    def _has_decimal_commas(self) -> bool:
        words = [word for _, row in self.rows for word in row]
        sure = any("," in word and not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", word) for word in words)
        return sure and not any("." in word for word in words)

    @staticmethod
    def _starts_data(words: list[str]) -> bool:
        return bool(re.match(r"origin[ :]*\d|-?\d[\d.]*[ ,][-+.:\d]", " ".join(words).casefold()))
