"""YAML as people type it.

Every value is read as text, and the schema decides what it is. So `1e-5` can be a number and `no` a name.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from aeq_cmm.tables.text import read_text

_NOTHING = {"", "~", "null", "none"}
_PLAIN = re.compile(r"-?[\w.]+%?")
_CURLY_QUOTES = ("“”", "‘’")


class _Block(dict[str, Any]):
    """A mapping that knows the line of each key, and under None its own."""

    lines: dict[object, int]


class _Items(list[Any]):
    """A list that knows the line of each item, by its index."""

    lines: dict[object, int]


def line_of(block: object, key: object = None) -> int | None:
    """Return the line of a block or list that `read_yaml` read, or that of one of its keys or indices."""
    return block.lines.get(key, block.lines[None]) if isinstance(block, _Block | _Items) else None


def merged(block: Any, values: dict[str, Any], sources: dict[str, tuple[Any, str]] | None = None) -> Any:
    """Return a block with some keys set, or removed where their value is None.

    `sources` gives the block and the key whose line each of them takes.
    """
    result = _Block({key: value for key, value in (block | values).items() if key not in values or value is not None})
    result.lines = dict(block.lines) if isinstance(block, _Block) else {None: 0}
    for key, (source, source_key) in (sources or {}).items():
        if line := line_of(source, source_key):
            result.lines[key] = line
            result.lines[None] = result.lines[None] or line
    return result


def check_version(document: object, path: Path, latest: int) -> None:
    """Refuse a file whose format_version is later than we can read."""
    version = str(document.get("format_version")) if isinstance(document, dict) else ""
    if version.isdecimal() and float(version) > latest:
        raise InputError(f"{path} is for a later aeq_cmm (format_version {version}). Upgrade to read it.")


def read_yaml(path: Path) -> Any:
    """Read nested dicts and lists of text, with None for what is left empty."""
    return parse_yaml(read_text(path, MAX_YAML_BYTES), path)


def parse_yaml(text: str, path: Path) -> Any:
    """Do as `read_yaml` does, with the text of a file."""
    try:
        documents = [document for document in _Reader(path, text.expandtabs(4)).documents() if document is not None]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        advice = "Check the indentation and the colons, and write paths with / or in 'single quotes'."
        if "\t" in text:
            advice = "Indent with spaces, not tabs."
        raise InputError(f"{path}, line {mark.line + 1 if mark else 1}: {error.problem}. {advice}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path} holds a character that YAML does not allow: {str(error).splitlines()[0]}") from error
    if len(documents) != 1:
        raise InputError(f"{path} {'holds several documents, split by ---' if documents else 'is empty'}.")
    return documents[0]


def yaml_text(settings: dict[str, Any], comment: str) -> str:
    """Write settings under a comment, as text that `read_yaml` reads back."""
    lines = ("".join(filter(str.isprintable, line)) for line in comment.splitlines())
    body = yaml.dump(settings, Dumper=_Writer, allow_unicode=True, sort_keys=False)
    return "".join(f"# {line}\n" for line in lines) + body


def quote(value: object) -> str:
    """Write a value as YAML, on one line. JSON is YAML too."""
    return one_line(json.dumps(value, ensure_ascii=False))


def one_line(text: str) -> str:
    """Escape whatever could end a line, or may not stand in a YAML file."""
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in text)


def flow_text(value: object) -> str:
    """Write a value on one line, with quotes only round the text that needs them."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow_text(key)}: {flow_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(flow_text, value)) + "]"
    if value is None:
        return "null"
    text = str(value)
    return text if _PLAIN.fullmatch(text) and text.casefold() not in _NOTHING else quote(text)


class _Writer(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        odd = tag.endswith(":str") and (value.casefold() in _NOTHING or not value.isascii())
        return super().represent_scalar(tag, value, '"' if odd else style)

    def represent_data(self, data: Any) -> Any:
        plain = dict(data) if isinstance(data, _Block) else list(data) if isinstance(data, _Items) else data
        return super().represent_data(plain)

    def ignore_aliases(self, data: Any) -> bool:
        return True


class _Reader:
    """Builds values from the parser's events, so that limits apply before anything large or deep exists."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        self._anchors: dict[str, tuple[Any, int]] = {}  # with how many values each stands for
        self._values = 0
        self._number_end = 0, 0  # the line and column after the last value that ended in a digit

    def documents(self) -> list[Any]:
        return [
            self._value(next(self._events), 0) for event in self._events if isinstance(event, yaml.DocumentStartEvent)
        ]

    def _value(self, event: Any, depth: int) -> Any:
        values_before = self._values
        size = 1
        if not isinstance(event, yaml.AliasEvent):
            self._anchors.pop(event.anchor, None)  # an alias takes the anchor of its name that began last
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._fault(event, f"the alias *{event.anchor} refers to nothing that is complete above it")
            value, size = self._anchors[event.anchor]
        elif isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
            self._number_end = _position(event.end_mark) if event.value[-1:].isdecimal() else self._number_end
        elif depth >= MAX_YAML_DEPTH:
            raise self._fault(event, f"blocks are nested deeper than the limit of {MAX_YAML_DEPTH}")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = _Items()
            value.lines = {None: _line(event)}
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.lines[len(value)] = _line(item)
                value.append(self._value(item, depth + 1))
        else:
            value = self._mapping(depth + 1, _line(event))
        self._values += size
        if self._values > MAX_YAML_VALUES:
            raise self._fault(event, f"with its aliases, the file passes the limit of {MAX_YAML_VALUES:,} values")
        if event.anchor:
            self._anchors.setdefault(event.anchor, (value, self._values - values_before))
        return value

    def _mapping(self, depth: int, line: int) -> _Block:
        mapping: dict[str, Any] = {}
        lines: dict[object, int] = {None: line}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._fault(event, "a key must be plain text")
            if event.value in mapping:
                raise self._fault(event, f"the key '{event.value}' is repeated. Keep one")
            if event.anchor:
                self._anchors[event.anchor] = (event.value, 1)
            lines[event.value] = _line(event)
            key_line, key_column = _position(event.start_mark)
            continues_number = event.value[:1].isdecimal() and self._number_end == (key_line, key_column - 1)
            mapping[event.value] = self._value(next(self._events), depth)
            if continues_number and mapping[event.value] is None:
                raise self._fault(event, "within braces a comma ends a value, so write numbers with none")
        merged = mapping.pop("<<", [])
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise self._fault(event, "'<<' must refer to a block of keys")
            mapping = source | mapping
        block = _Block(mapping)
        block.lines = lines
        return block

    def _fault(self, event: Any, what: str) -> InputError:
        return InputError(f"{self._path}, line {_line(event)}: {what}.")


def _position(mark: Any) -> tuple[int, int]:
    return mark.line, mark.column


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(event: yaml.ScalarEvent) -> str | None:
    if event.style:
        return event.value if event.value.strip() else None
    if event.value[:1] + event.value[-1:] in _CURLY_QUOTES:
        return event.value[1:-1] or None
    return None if event.value.casefold() in _NOTHING else event.value
