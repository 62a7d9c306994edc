"""A study file's tests. Each is the file again, with some keys merged in."""

from collections.abc import Mapping
from typing import Any

from aeq_cmm.config.choice_settings import plain_key
from aeq_cmm.config.yaml_files import merged

SCHEME_KEYS = frozenset({"changes", "cost", "upkeep", "title", "compare_with"})  # Without any, it is just changes.
STUDY_KEYS = ("format_version", "title", "cross_check", "tests")  # which a test cannot change
_RIVALS = {"sensitivity": "elasticity", "elasticity": "sensitivity"}
_REPLACED_WHOLE = {"cost", "upkeep", "discount_rate", "changes"}


def is_scheme_block(block: object) -> bool:
    """Say whether a scheme is written as a block of its keys."""
    return isinstance(block, Mapping) and not SCHEME_KEYS.isdisjoint(map(plain_key, block))


def tested_document(document: Any, test: Any) -> Any:
    """Return a study file as a test has it. It has no tests and no cross-checks of its own."""
    dropped = {"cross_check", "tests"} | {_RIVALS.get(plain_key(key)) for key in test}
    kept = merged(document, {key: None for key in document if plain_key(key) in dropped})
    return _merged(kept, test, ())


def _merged(old: Any, new: Any, path: tuple[str, ...]) -> Any:
    """Merge blocks key by key. The changes of a year or a scheme, and figures by year, are replaced whole."""
    match path:
        case ("schemes", _):
            old, new = (block if is_scheme_block(block) else {"changes": block} for block in (old, new))
        case ("periods", _):
            old, new = ({"config": block} if isinstance(block, str) else block for block in (old, new))
        case ("years", _):
            return new
        case (_, *_, key) if key in _REPLACED_WHOLE and len(path) > (2 if path[0] == "schemes" else 1):
            return new
    if not isinstance(old, Mapping) or not isinstance(new, Mapping):
        return new
    spelling = {plain_key(key): key for key in old}
    keys: dict[Any, Any] = {key: key if key in old else spelling.get(plain_key(key), key) for key in new}
    values = {keys[key]: _merged(old.get(keys[key]), new[key], (*path, plain_key(key))) for key in new}
    return merged(old, values, {keys[key]: (new, key) for key in new})
