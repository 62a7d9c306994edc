"""The files that the commands write for a result or a comparison."""

import html
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from aeq_cmm.common.files import PathLike, file_name, unless_open, write_file
from aeq_cmm.reports.bands import Subject
from aeq_cmm.reports.gis.layers import layers_of
from aeq_cmm.reports.gis.styles import write_layer_list, write_layers
from aeq_cmm.reports.junctions.table import for_spreadsheet, movement_table
from aeq_cmm.reports.map.routes import start_reading
from aeq_cmm.reports.opening import OfStudy
from aeq_cmm.reports.report import report_page
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.select_link import Selection, select
from aeq_cmm.results.select_zone import ZoneTraffic, select_zone_traffic
from aeq_cmm.tables.csv_files import write_csv

_SUBJECT = rb'<meta name="aeq-cmm-subject" content="(.*?)">'  # what names a page. Once, its title did.


def publish(
    subject: Subject,
    folder: Path,
    routes: Sequence[tuple[int, int]] = (),
    selections: Sequence[Selection] = (),
    traffic: Sequence[ZoneTraffic] = (),
    study: OfStudy | None = None,
) -> Iterator[Path]:
    """Write the layers, the tables, the list of layers and the page, and yield the path of each."""
    for result in [subject.a, subject.b] if isinstance(subject, Comparison) else [subject]:
        start_reading(result, routes)
    page = page_path(folder, subject.name)
    layers = layers_of(subject, routes, selections, traffic)
    geopackage = write_layers(layers, unless_open(page.with_suffix(".gpkg")), subject.name)
    yield geopackage
    yield publish_table(page.with_suffix(".csv"), subject.links)
    if isinstance(subject, Comparison):
        yield publish_table(page.with_name(f"{page.stem}_differences.csv"), subject.differences)
    movements = movement_table(subject, traffic)
    if movements is not None:
        yield publish_table(page.with_name(f"{page.stem}_junctions.csv"), for_spreadsheet(movements))
    yield write_layer_list(layers, page.with_suffix(".qlr"), geopackage, subject.name)
    # The page comes last, as it waits for the routes.
    yield write_file(unless_open(page), report_page(subject, routes, traffic, movements, study))


def write_map(
    subject: Subject,
    folder: PathLike,
    *,
    routes: Sequence[tuple[int, int]] = (),
    select_links: Sequence[str | int] = (),
    select_zones: Sequence[str | int] = (),
) -> list[Path]:
    """Write the page, the map layers and the tables of a result or a comparison, as the command `report` does.

    Args:
        subject: A `Result` or a `Comparison`.
        folder: Where to write them.
        routes: Adds the saved routes of each (origin, destination).
        select_links: Adds a layer with the vehicles that use each, as in `write_geopackage`.
        select_zones: Adds each zone's own traffic, to the page and as layers.

    Returns:
        The paths of the files.

    Example:
        ```python
        result = aeq_cmm.load_result("town", "base")
        aeq_cmm.write_map(result, "maps", routes=[(12, 16)], select_zones=[10])
        ```
    """
    selections, traffic = select(subject, select_links), select_zone_traffic(subject, select_zones)
    return list(publish(subject, Path(folder), routes, selections, traffic))


def publish_table(path: Path, table: pd.DataFrame) -> Path:
    """Write a table for a spreadsheet, without its geometry."""
    return write_csv(unless_open(path), table.drop(columns="geometry", errors="ignore"), mark=True)


def page_path(folder: Path, title: str) -> Path:
    """Return the path of a page. It is named by the title's words, unless a page with another title has that name."""
    plain_path = folder / file_name(re.sub(r"[^\w-]+", "_", title), "html")
    unique_path = folder / file_name(f"{title}~", "html")
    name_is_taken = False
    if plain_path.is_file():
        page = plain_path.read_bytes()
        match = re.search(_SUBJECT, page, re.DOTALL) or re.search(rb"<title>(.*?)</title>", page, re.DOTALL)
        name_is_taken = match is not None and html.unescape(match[1].decode(errors="replace")) != title
    return unique_path if unique_path.exists() or name_is_taken else plain_path
