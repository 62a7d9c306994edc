"""The records of EMME's batch (transaction) files: a code, and then fields by position or by keyword."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from aeq_cmm.common.errors import InputError

NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_FIELD = re.compile(r"""(?:([A-Za-z@]\w*)\s*=\s*)?(?:'([^']*)'|"([^"]*)"|(/.*)|([^\s,]+))""")
_CODE = re.compile(r"\s*([A-Za-z][*=]?)(?=[\s,\d]|$)")
_NEEDS_CARE = re.compile(r"""['"=/]""")
_SECTION = re.compile(r"(?im)^[ \t]*t[ \t]+([a-z_]+)[ \t]*(?:init[ \t]*)?(?:/.*)?$")


class Record(NamedTuple):
    """A line that is no comment."""

    subject: str  # as in "The network file x.txt"
    line: int  # as the user's editor counts
    code: str  # in lower case, such as 't', 'a', 'a*' or 'd'; '' if the line has none
    text: str  # all that follows the code

    def fault(self, problem: str) -> InputError:
        """Return an error that names the file and the line."""
        return InputError(f"{self.subject}, line {self.line}: {problem}")

    def number(self, name: str, text: str) -> float:
        """Read the text of a field as a finite number."""
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.fault(f"'{text[:40]}' is no number, and stands where {name} should. Mend the record.")
        return value

    def fields(self) -> list[tuple[str, str]]:
        """Return each field's keyword, or '' if it has none, and its value. A slash starts a comment."""
        if not _NEEDS_CARE.search(self.text):
            return [("", value) for value in self.text.replace(",", " ").split()]
        found = []
        for keyword, single, double, comment, bare in _FIELD.findall(self.text):
            if comment:
                break
            found.append((keyword.lower(), single or double or bare))
        return found

    def named(self, names: Sequence[str], keywords: Mapping[str, str], *, rest: str | None = None) -> dict[str, str]:
        """Return the fields by name. One with no keyword is the next of `names` after the field before it.

        `keywords` has the name that each keyword's first three letters stand for. The field called `rest` may be many
        words.
        """
        values: dict[str, str] = {}
        place = 0
        for keyword, value in self.fields():
            if keyword:
                if keyword[:3] not in keywords:
                    raise self.fault(f"'{keyword}=' is no field here. The keywords are {', '.join(keywords)}.")
                place = names.index(keywords[keyword[:3]])
            if place < len(names):
                values[names[place]] = value
                place += 1
            elif rest:
                values[rest] += f" {value}"
            else:
                raise self.fault(f"'{value[:40]}' comes after the last field, {names[-1]}. Take it out.")
        return values


def records(text: str, subject: str, first_line: int = 1) -> Iterator[Record]:
    """Yield the lines that are neither empty nor comments."""
    for number, line in enumerate(text.split("\n"), first_line):
        line_text = line.strip()
        if not line_text or line_text[0] in "cC/":
            continue
        code = _CODE.match(line_text)
        yield Record(subject, number, code[1].lower() if code else "", line_text[code.end() if code else 0 :])


def sections(text: str) -> list[str]:
    """Return the names of a text's sections in lower case, such as 'nodes' for the line 't nodes init'."""
    return [name.lower() for name in _SECTION.findall(text)]
