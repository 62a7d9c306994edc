"""Files: naming one by a user's text, replacing one whole or not at all, and those that ship with the package."""

import hashlib
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path, PureWindowsPath
from typing import TypeAlias
from uuid import uuid4

from aeq_cmm.common.errors import SaveError, warn

PathLike: TypeAlias = str | os.PathLike[str]
_UNFIT = re.compile(r'[<>:"/\\|?*~\x00-\x1f]|^\.|^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))', re.IGNORECASE)
_LONGEST = 150  # bytes


def file_name(name: str, suffix: str) -> str:
    """Return a file name that every system accepts. A name that is altered gains its digest, so no two collide."""
    stem = _UNFIT.sub("_", name).encode(errors="replace")[:_LONGEST].decode(errors="ignore")
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:10]
    return f"{name}.{suffix}" if stem == name else f"{stem}~{digest}.{suffix}"


def typed_path(folder: Path, text: str) -> Path:
    """Follow a path that a user typed, with either kind of slash. The file need not exist."""
    as_typed = folder / text
    return as_typed if as_typed.exists() else folder / PureWindowsPath(text).as_posix()


def unless_open(path: Path) -> Path:
    """Return where to write a report's file: at its path, or under a numbered name if a program has that file open."""
    numbered = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in count(2))
    free = next(candidate for candidate in chain([path], numbered) if not is_open(candidate))
    if free != path:
        warn(f"{path.name} is open in another program, so it stays as it was. The new one is {free.name}.")
    return free


def is_open(path: Path) -> bool:
    """Say whether a program has a file open, so that it cannot be replaced, or would go on showing its old data."""
    if not path.is_file():
        return False
    in_qgis = [Path(name) for name in os.environ.get("AEQ_CMM_OPEN_FILES", "").split(os.pathsep) if name]
    if any(other.is_file() and other.samefile(path) for other in in_qgis) or Path(f"{path}-wal").exists():
        return True
    try:
        path.rename(path)  # Windows refuses this for an open file
    except PermissionError:
        return os.name == "nt"
    return False


def flush(path: Path) -> None:
    """Wait until a file is on the disk."""
    with path.open("rb+") as stream:
        os.fsync(stream.fileno())


@contextmanager
def replacing(path: PathLike, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a draft file to write, which takes the place of `path` if all goes well.

    The draft lies beside `path`, or in the folder `scratch` if that is given.
    """
    target = Path(path)
    draft = (scratch or target.parent) / f".{uuid4().hex[:8]}{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        flush(draft)
        draft.replace(target)
    except (OSError, sqlite3.Error) as error:
        advice = "If a program has it open, close it there."
        raise SaveError(f"{target} could not be written ({error}). {advice}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_file(path: PathLike, content: str | bytes) -> Path:
    """Replace a file with these bytes, or this text as UTF-8."""
    with replacing(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(path)


def shipped(name: str) -> Path:
    """Return the path of a file or folder that lies beside the package in a checkout, and inside it in a wheel."""
    package = Path(__file__).parent.parent
    return package / name if (package / name).exists() else package.parent / name


def template_names() -> list[str]:
    """List the names of the project templates."""
    return sorted(path.parent.name for path in shipped("project_templates").glob("*/aeq_cmm.yml"))
