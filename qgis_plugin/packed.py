"""What was put in the plugin's zip beside its code."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

_FOLDER = Path(__file__).parent


def packed() -> Any:
    """Return what `aeq-cmm qgis-plugin` recorded."""
    return json.loads((_FOLDER / "packed.json").read_text(encoding="utf-8"))


def wheel() -> Path | None:
    """Return the wheel of aeq_cmm, if the zip carries one."""
    name = packed().get("wheel")
    return _FOLDER / name if name else None
