"""Making a project's folder, whole or not at all."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from aeq_cmm.common.files import PathLike
from aeq_cmm.data.project.databases import require_spatialite
from aeq_cmm.data.project.failures import writing
from aeq_cmm.data.project.folders import DATABASE
from aeq_cmm.errors import InputError


@contextmanager
def creating(folder: PathLike) -> Iterator[Path]:
    """Yield a temporary path at which to build a project. It moves to `folder` only once it is complete."""
    target = Path(folder).absolute()
    require_spatialite()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose a new one.")
    draft = target.parent / f".aeq-cmm-{uuid4().hex[:8]}"
    try:
        with writing(target, "Nothing was made."):
            yield draft
            parameters = draft / "parameters.yml"
            parameters.write_bytes(parameters.read_bytes().replace(draft.name.encode(), b""))
            if target.exists():
                # The folder may be the working directory, so fill it instead of replacing it. The database goes last.
                for path in sorted(draft.iterdir(), key=lambda path: path.name == DATABASE):
                    path.rename(target / path.name)
            else:
                draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
