"""The three files that the commands write for a result or a comparison."""

import html
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from aeq_cmm.files import file_name
from aeq_cmm.formats.csv_files import write_csv
from aeq_cmm.views.bands import Subject
from aeq_cmm.views.geopackage import write_geopackage
from aeq_cmm.views.report import write_report


def publish(subject: Subject, folder: Path, routes: Sequence[tuple[int, int]] = ()) -> Iterator[Path]:
    """Write the layers, the page and the table."""
    page = page_path(folder, subject.name)
    yield write_geopackage(subject, page.with_suffix(".gpkg"), routes=routes)
    yield write_report(subject, page, routes=routes)
    yield write_csv(page.with_suffix(".csv"), subject.links.drop(columns="geometry"), mark=True)


def page_path(folder: Path, title: str) -> Path:
    """Named by the title's words, unless the page of another title is."""
    plain = folder / file_name(re.sub(r"[^\w-]+", "_", title), "html")
    own = folder / file_name(f"{title}~", "html")
    found = re.search(rb"<title>(.*?)</title>", plain.read_bytes(), re.DOTALL) if plain.is_file() else None
    return own if own.exists() or (found and html.unescape(found[1].decode(errors="replace")) != title) else plain
