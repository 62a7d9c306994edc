"""Reading a project's parameters.yml."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from aeq_cmm.common.errors import InputError


def read_parameters(folder: Path, section: str) -> dict[str, Any]:
    """Return one section of the file in a folder. It is empty if there is none."""
    path = folder / "parameters.yml"
    if not path.is_file():
        return {}
    try:
        return dict((parsed(path.read_bytes().decode(errors="replace")) or {}).get(section) or {})
    except (yaml.YAMLError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} must have keys and values under '{section}' ({error}).") from error


@lru_cache(maxsize=8)
def parsed(text: str) -> Any:
    """Parse each text once, as that takes longer than reading a city's links. Scenarios mostly share theirs."""
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))  # noqa: S506 - both are safe
