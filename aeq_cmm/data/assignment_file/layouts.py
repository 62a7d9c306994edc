"""Bringing the layouts that QAequilibraE has written over the years to the one that `config` checks."""

import re
from typing import Any

from aeq_cmm.data.choice_settings import plain_key
from aeq_cmm.errors import InputError


def current_layout(given: dict[str, Any], where: str) -> dict[str, Any]:
    """The same settings, with classes and queries as maps. What is malformed is left for the schema to name."""
    settings, names = {}, []
    for key, value in given.items():
        if plain_key(key) in {"result_name", "run_name"}:
            names += [value] if value else []
        elif plain_key(key) == "traffic_classes":
            settings[key] = _by_name(value, f"{where}: the class")
        elif plain_key(key) == "select_links":
            settings[key] = _select_links(value, f"{where}: the select-link query")
        elif plain_key(key) != "project":  # the project is always the one that the command names
            settings[key] = value
    for key, block in settings.items():
        if plain_key(key) == "assignment" and isinstance(block, dict) and names:
            names += [value for inner, value in block.items() if plain_key(inner) == "result_name" and value]
            if any(name != names[0] for name in names):
                raise InputError(f"{where}: the result is named both '{names[0]}' and '{names[-1]}'. Keep one.")
            settings[key] = {k: v for k, v in block.items() if plain_key(k) != "result_name"} | {
                "result_name": names[0]
            }
    return settings


def _by_name(items: Any, subject: str) -> Any:
    if not isinstance(items, list) or not all(isinstance(item, dict) and item for item in items):
        return items
    named: dict[str, Any] = {}
    for item in items:
        (first, block), *rest = item.items()
        flat = block is None and rest  # its keys were not indented under its name
        for name, value in [(first, dict(rest))] if flat else item.items():
            if name in named:
                raise InputError(f"{subject} '{name}' is listed twice.")
            named[name] = value
    return named


def _select_links(block: Any, subject: str) -> Any:
    if isinstance(block, list):
        block = {"selection": block} if block else None
    if not isinstance(block, dict):
        return block
    tidy = {"save_result" if plain_key(key) == "save_results" else key: value for key, value in block.items()}
    for key, value in tidy.items():
        if plain_key(key) == "selection" and isinstance(queries := _by_name(value, subject), dict):
            tidy[key] = {name: _pairs(links) for name, links in queries.items()}
    return tidy


def _pairs(links: Any) -> Any:
    """YAML splits `[(4, 1), (7, 0)]` at every comma."""
    if isinstance(links, list) and all(isinstance(part, str) for part in links):
        text, pair = ",".join(links), r"\(\s*(\w+)\s*,\s*(-?\w+)\s*\)"
        if not re.sub(pair, "", text).strip(", "):
            return re.findall(pair, text)
    return links
