"""YAML as people type it.

Every value is read as text, and the schema decides what it is. So `1e-5` can be a number and `no` a name.
"""

from pathlib import Path
from typing import Any

import yaml

from aeq_cmm.common.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from aeq_cmm.data.tables.text import read_text
from aeq_cmm.errors import InputError

_NOTHING = {"", "~", "null", "none"}
_CURLY_QUOTES = ("“”", "‘’")


def read_yaml(path: Path) -> Any:
    """Read nested dicts and lists of text, with None for what is left empty."""
    text = read_text(path, MAX_YAML_BYTES)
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


class _Writer(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        odd = tag.endswith(":str") and (value.casefold() in _NOTHING or not value.isascii())
        return super().represent_scalar(tag, value, '"' if odd else style)

    def ignore_aliases(self, data: Any) -> bool:
        return True


class _Reader:
    """Builds values from the parser's events, so that limits apply before anything large or deep exists."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        self._anchors: dict[str, tuple[Any, int]] = {}  # with how many values each stands for
        self._values = 0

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
        elif depth >= MAX_YAML_DEPTH:
            raise self._fault(event, f"blocks are nested deeper than the limit of {MAX_YAML_DEPTH}")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                value.append(self._value(item, depth + 1))
        else:
            value = self._mapping(depth + 1)
        self._values += size
        if self._values > MAX_YAML_VALUES:
            raise self._fault(event, f"with its aliases, the file passes the limit of {MAX_YAML_VALUES:,} values")
        if event.anchor:
            self._anchors.setdefault(event.anchor, (value, self._values - values_before))
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._fault(event, "a key must be plain text")
            if event.value in mapping:
                raise self._fault(event, f"the key '{event.value}' is repeated. Keep one")
            if event.anchor:
                self._anchors[event.anchor] = (event.value, 1)
            mapping[event.value] = self._value(next(self._events), depth)
        merged = mapping.pop("<<", [])
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, dict):
                raise self._fault(event, "'<<' must refer to a block of keys")
            mapping = source | mapping
        return mapping

    def _fault(self, event: Any, what: str) -> InputError:
        return InputError(f"{self._path}, line {event.start_mark.line + 1}: {what}.")


def _scalar(event: yaml.ScalarEvent) -> str | None:
    if event.style:
        return event.value if event.value.strip() else None
    if event.value[:1] + event.value[-1:] in _CURLY_QUOTES:
        return event.value[1:-1] or None
    return None if event.value.casefold() in _NOTHING else event.value
