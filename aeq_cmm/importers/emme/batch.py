"""The modes, nodes, links, turns and vertices that the records of a batch file add, change and delete."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from aeq_cmm.importers.roads.source import logger
from aeq_cmm.tables.emme_text import Record, records
from aeq_cmm.tables.reader import Table
from aeq_cmm.tables.text import read_text

_TEXT_FIELDS = {"mode", "description", "modes", "label"}
_WHOLE_FIELDS = {"inode", "jnode", "knode", "vertex"}
_DECIMAL_COMMAS = re.compile(r"^(?=.*\d,\d)(?=.*\d\s+[\d.-])")  # where spaces part the fields
_Key = tuple[Any, ...]


class _Layout(NamedTuple):
    """The records of a section."""

    fields: tuple[str, ...]
    key_size: int  # The first fields say which one is meant.
    required: tuple[str, ...]  # in a record that adds one
    codes: tuple[str, ...]
    keywords: Mapping[str, str]

    @classmethod
    def of(cls, fields: str, key_size: int, required: str, codes: str, **keywords: str) -> "_Layout":
        names = tuple(fields.split())
        own_keywords = {name[:3]: name for name in reversed(names)}
        return cls(names, key_size, tuple(required.split()), tuple(codes.split()), own_keywords | keywords)


_LAYOUTS = {
    "modes": _Layout.of("mode description type colour ctc cdc etc edc speed", 1, "type", "a m d"),
    "nodes": _Layout.of("inode x y ui1 ui2 ui3 label", 1, "x y", "a a* m m* d d*", xi="x", yi="y", nod="inode"),
    "links": _Layout.of("inode jnode length modes type lanes vdf ul1 ul2 ul3", 2, "length modes", "a a= m m= d d="),
    "turns": _Layout.of("jnode inode knode tpf up1 up2 up3", 3, "tpf", "a m d"),  # at, from and to
    "linkvertices": _Layout.of("inode jnode vertex x y", 3, "x y", "a m d r"),
}


class _Section:
    """The state of one part of a scenario, as its records are obeyed in turn."""

    def __init__(self, part: str) -> None:
        self._part = part
        self._layout = _LAYOUTS[part]
        self._rows: dict[_Key, tuple[Any, ...]] = {}  # each has its line, and then its fields
        self._centroids: set[int] = set()
        self._group_size = {"turns": 1, "linkvertices": 2}.get(part)  # A record may name a whole node or link.
        self._groups: defaultdict[_Key, list[_Key]] = defaultdict(list)

    def obey(self, record: Record) -> None:
        layout = self._layout
        if record.code not in layout.codes:
            raise record.fault(
                f"a record of {self._part} must start with one of {', '.join(layout.codes)}, or with c for a comment."
            )
        if "," in record.text and self._part != "modes" and _DECIMAL_COMMAS.match(record.text):
            raise record.fault("a comma lies within a number. Write decimals with points, as EMME does.")
        named = record.named(layout.fields, layout.keywords, rest="label" if self._part == "nodes" else None)
        values = {name: _value(record, name, text) for name, text in named.items()}
        key = tuple(values[name] for name in layout.fields[: layout.key_size] if name in values)
        if len(key) == len(values) == self._group_size:
            self._obey_for_group(record, key)
            return
        wanted = layout.fields[: layout.key_size] + (layout.required if record.code[0] == "a" else ())
        if lacking := [name for name in wanted if name not in values]:
            raise record.fault(f"the record has no {lacking[0]}. Its fields are {', '.join(layout.fields)}.")
        self._change(record, key, values)
        if record.code.endswith("="):
            self._change(record, key[::-1], values | {"inode": key[1], "jnode": key[0]})

    def table(self, subject: str) -> Table:
        frame = pd.DataFrame(list(self._rows.values()), columns=["line", *self._layout.fields])
        frame = frame.set_index("line").rename_axis(None)
        if self._part == "nodes":
            frame["iszone"] = frame.inode.isin(self._centroids).astype(int)
        return Table(subject, frame)

    def _obey_for_group(self, record: Record, group: _Key) -> None:
        """Delete all the turns at a node or the vertices of a link. Adding a node as a junction changes nothing."""
        if record.code in {"d", "r"}:
            for key in self._groups.pop(group, ()):
                self._rows.pop(key, None)

    def _change(self, record: Record, key: _Key, values: dict[str, Any]) -> None:
        action, fields = record.code[0], self._layout.fields
        before = self._rows.get(key)
        if action in "dr":
            self._rows.pop(key, None)  # Files delete first, in case the scenario has one already.
            return
        if action == "m" and before is None:
            raise record.fault(
                f"{_named(key)} is changed, but is not among the {self._part} so far. If the file only changes another "
                "scenario, apply it in EMME and export the outcome."
            )
        if action == "m" and before:
            old = dict(zip(fields, before[1:], strict=True))
            if "modes" in values:
                values = values | {"modes": _changed_modes(old["modes"], values["modes"])}
            values = old | values
        row = tuple(values.get(name, "" if name in _TEXT_FIELDS else 0.0) for name in fields)
        if action == "a" and before and before[1:] != row:
            raise record.fault(f"{_named(key)} is among the {self._part} already, from line {before[0]}. Keep one.")
        self._rows[key] = (record.line, *row)
        if self._group_size:
            self._groups[key[: self._group_size]].append(key)
        if record.code.endswith("*"):
            self._centroids.add(key[0])
        elif self._part == "nodes" and before is None:
            self._centroids.discard(key[0])


def read_batch(path: Path, parts: Collection[str]) -> dict[str, Table]:
    """Return a table for each of some parts, whose rows are numbered by their lines."""
    subject = f"The EMME file {path.name}"
    found = {part: _Section(part) for part in parts}
    part = None
    others = []
    for record in records(read_text(path), subject):
        if record.code == "t":
            part, *options = [value.lower() for _, value in record.fields()] or [""]
            if part not in _LAYOUTS:
                others.append(f"'t {part}'")
            elif part in found and "init" in options:
                found[part] = _Section(part)
        elif part is None:
            raise record.fault("this comes before any line such as 't nodes'. Start it with c if it is a comment.")
        elif part in found:
            found[part].obey(record)
    if others:
        logger.warning("%s has sections that are not read: %s.", subject, ", ".join(dict.fromkeys(others)))
    return {part: section.table(subject) for part, section in found.items()}


def _value(record: Record, name: str, text: str) -> str | float:
    if name in _TEXT_FIELDS:
        return text.strip()
    if name == "length" and text == "*":  # which asks for the distance between the nodes
        return math.nan
    number = record.number(name, text)
    if name not in _WHOLE_FIELDS:
        return number
    if not number.is_integer() or not 0 <= number < 2**53:
        raise record.fault(f"'{text[:40]}' is no whole number, and stands where {name} should. Mend the record.")
    return int(number)


def _changed_modes(old: str, change: str) -> str:
    """Apply a change such as '+k' or '-ck+b'. Letters with no sign replace all."""
    if not change.startswith(("+", "-")):
        return change
    letters = dict.fromkeys(old)
    for sign, named in re.findall(r"([+-])([^+-]*)", change):
        letters = letters | dict.fromkeys(named) if sign == "+" else {key: None for key in letters if key not in named}
    return "".join(letters)


def _named(key: _Key) -> str:
    return "-".join(map(str, key))
