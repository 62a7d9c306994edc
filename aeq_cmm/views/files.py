"""Writing a view's file whole or not at all, and filling in its template."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from jinja2 import Environment, PackageLoader, StrictUndefined

from aeq_cmm.errors import SaveError, amount

FORMAT_VERSION = 1  # of the pages, the GeoPackage and its styles


def render(template: str, **values: object) -> str:
    """Fill in a template from `assets/`. Every value is escaped, so users' text stays text."""
    loader = PackageLoader("aeq_cmm.views", "assets")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["amount"] = amount
    return environment.get_template(template).render(format_version=FORMAT_VERSION, **values)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft to write, which then takes the place of `path`."""
    target = Path(path)
    draft = target.with_name(f".{uuid4().hex[:8]}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise SaveError(
            f"{target} could not be written ({error}). If a program has it open, close it there."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
