"""What a Mac needs. AequilibraE has no wheel for it, so pip compiles that with tools from Homebrew.

The Python of QGIS for macOS starts only through a wrapper that sets PYTHONHOME, and an environment that is made from it
does not work. So Homebrew's Python is used.
"""

from __future__ import annotations

import os
import sys
from pathlib import Path

IS_MAC = sys.platform == "darwin"
_PREFIXES = ("/opt/homebrew", "/usr/local")  # QGIS is not started from a shell, so Homebrew is not on its path
_MINORS = (12, 13, 11, 14)


def lacking() -> str | None:
    """Say what the user must install first, or return None if there is nothing."""
    if not IS_MAC:
        return None
    prefix = _prefix()
    has = {
        "llvm": (prefix / "opt/llvm/bin/clang++").is_file(),
        "libspatialite": (prefix / "lib/mod_spatialite.dylib").is_file(),
        f"python@3.{_MINORS[0]}": bool(pythons()),
    }
    formulae = [name for name, is_there in has.items() if not is_there]
    if not formulae:
        return None
    homebrew = "" if (prefix / "bin/brew").is_file() else "install Homebrew from https://brew.sh, and then "
    return (
        "On a Mac, AequilibraE has to be compiled, and that needs tools which this one lacks. Nothing was installed. "
        f"In Terminal, {homebrew}run: brew install {' '.join(formulae)}"
    )


def pythons() -> list[str]:
    """List Homebrew's Pythons that are recent enough."""
    paths = (_prefix() / "bin" / f"python3.{minor}" for minor in _MINORS)
    return [str(path) for path in paths if path.is_file()]


def variables() -> dict[str, str]:
    """Return the environment variables that lead to Homebrew's compiler, which has OpenMP, and to its SpatiaLite."""
    compilers = _prefix() / "opt/llvm/bin"
    own = {"CC": compilers / "clang", "CXX": compilers / "clang++", "AEQ_SPATIALITE_DIR": _prefix() / "lib"}
    return {name: os.environ.get(name, str(path)) for name, path in own.items()} if IS_MAC else {}


def _prefix() -> Path:
    with_brew = (prefix for prefix in _PREFIXES if Path(prefix, "bin/brew").is_file())
    return Path(os.environ.get("HOMEBREW_PREFIX") or next(with_brew, _PREFIXES[0]))
