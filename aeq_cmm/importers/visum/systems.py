"""Transport systems and demand segments."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from aeq_cmm.importers.roads.source import FileMode, Segment
from aeq_cmm.importers.visum.files import Files
from aeq_cmm.importers.visum.values import labels
from aeq_cmm.tables.sheets import heading
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.visum_text import visum_numbers

_PRIVATE = {"", "prt", "iv"}
_WALK = re.compile(r"(?i)walk|fu(ss|ß)")


def allows(cells: pd.Series, codes: list[str]) -> pd.Series:
    """Mark the cells that list any of some codes."""
    wanted = {code.casefold() for code in codes}
    return cells.isin([cell for cell in cells.unique() if wanted & set(map(str.strip, cell.casefold().split(",")))])


def of_system(table: Table, attribute: str, code: str | None) -> str | None:
    """Return the column that has an attribute for one system, as TOLL_PRTSYS(C) does."""
    name = f"{attribute}_{heading(code)}"
    return name if code and name in table else None


def read_systems(files: Files) -> list[FileMode]:
    """Return the systems that the files define."""
    table = files.tables.get("tsys")
    if table is None:
        return []
    rows = zip(
        table.labels("code"), labels(table, "name"), labels(table, "type"), visum_numbers(table, "pcu"), strict=True
    )
    return [FileMode(code, name, _kind(kind), float(pcu) if pcu > 0 else None) for code, name, kind, pcu in rows]


def _kind(stated: str) -> Literal["road", "transit", "walk"]:
    if stated.lower() in _PRIVATE:
        return "road"
    return "walk" if _WALK.search(stated) else "transit"


def read_segments(files: Files) -> dict[str, Segment]:
    """Return the demand segments. Each has a mode, and a private mode has one system."""
    table, modes = files.tables.get("demandsegment"), files.tables.get("mode")
    if table is None or "mode" not in table:
        return {}
    first_system = {}
    if modes is not None and "tsysset" in modes:
        first_system = dict(zip(modes.labels("code"), modes.text("tsysset").str.partition(",")[0], strict=True))
    occupancy = visum_numbers(table, "occupancyrate")
    rows = zip(table.labels("code"), table.labels("mode"), np.where(occupancy > 0, occupancy, 1.0), strict=True)
    return {code: Segment(first_system.get(mode, mode), float(people)) for code, mode, people in rows}
