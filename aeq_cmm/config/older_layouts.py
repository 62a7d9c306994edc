"""Bringing the layouts that QAequilibraE has written over the years to the one that `config` checks."""

import re
from typing import Any

from aeq_cmm.common.errors import InputError
from aeq_cmm.config.choice_settings import plain_key


def current_layout(document: dict[str, Any], where: str) -> dict[str, Any]:
    """Return the same settings, with classes and queries as maps. What is malformed is left for the schema to name."""
    settings = {}
    result_names = []
    for key, value in document.items():
        if plain_key(key) in {"result_name", "run_name"}:
            if value:
                result_names.append(value)
        elif plain_key(key) == "traffic_classes":
            settings[key] = _by_name(value, f"{where}: the class")
        elif plain_key(key) == "select_links":
            settings[key] = _select_links(value, f"{where}: the select-link query")
        elif plain_key(key) != "project":  # the project is always the one that the command names
            settings[key] = value
    for key, block in settings.items():
        if plain_key(key) == "assignment" and isinstance(block, dict) and result_names:
            settings[key] = _with_result_name(block, result_names, where)
    return settings


def _with_result_name(block: dict[str, Any], names_at_top: list[Any], where: str) -> dict[str, Any]:
    """Move the result's name from the top of the file into the block `assignment`, unless the two disagree."""
    names = names_at_top + [value for key, value in block.items() if plain_key(key) == "result_name" and value]
    if any(name != names[0] for name in names):
        raise InputError(f"{where}: the result is named both '{names[0]}' and '{names[-1]}'. Keep one.")
    other_keys = {key: value for key, value in block.items() if plain_key(key) != "result_name"}
    return other_keys | {"result_name": names[0]}


def _by_name(items: Any, subject: str) -> Any:
    if not isinstance(items, list) or not all(isinstance(item, dict) and item for item in items):
        return items
    named: dict[str, Any] = {}
    for item in items:
        (first, block), *rest = item.items()
        is_flat = block is None and bool(rest)  # its keys were not indented under its name
        entries = {first: dict(rest)} if is_flat else item
        for name, value in entries.items():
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
    """Put together the pairs of `[(4, 1), (7, 0)]`, which YAML splits at every comma."""
    if isinstance(links, list) and all(isinstance(part, str) for part in links):
        text = ",".join(links)
        pair = r"\(\s*(\w+)\s*,\s*(-?\w+)\s*\)"
        if not re.sub(pair, "", text).strip(", "):
            return re.findall(pair, text)
    return links
