"""Which network a result belongs to.

A script may alter its graph in memory. So a record holds both the links that were solved, and a checksum of each link
as the project stored it. Only the checksums are set against the project later.
"""

import sqlite3
import zlib
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd
from aequilibrae import Project

from aeq_cmm.formats.sql import quoted
from aeq_cmm.model.run import Run
from aeq_cmm.model.snapshot import packed, unpacked
from aeq_cmm.project.folders import DATABASE

NETWORK = "Network"  # its key in a record


def stamped(project: Project | None, run: Run, info: dict[str, Any], *fields: str | None) -> dict[str, Any]:
    """A run's record, for saving in the scenario in use. `fields` are any that it read and does not name."""
    if project is None:
        return info
    named = [*fields, info.get("Time field"), info.get("Capacity field"), *info.get("VDF parameters", {}).values()]
    for given in info["Classes"].values():
        named += [given.get("Fixed cost field"), given.get("Perception", {}).get("variance_field")]
    used = sorted({name.lower() for name in named if name and isinstance(name, str)})
    stored = checksums(Path(project.project_base_path), info, used).reset_index()
    network = {"scenario": project.scenario.name, "fields": used, "stored": packed(stored)}
    return info | {NETWORK: network | {"solved": packed(run.network)}}


def edited_links(folder: Path, info: dict[str, Any]) -> list[int]:
    """The links that were added, deleted or changed since, in what the run read."""
    then = unpacked(info[NETWORK]["stored"]).set_index("link_id").checksum
    now = checksums(folder, info, info[NETWORK]["fields"])
    return sorted({link for link, _ in set(then.items()) ^ set(now.items())})


def checksums(folder: Path, info: dict[str, Any], fields: Sequence[str]) -> pd.Series:
    """By link_id, for the links open to a run's modes: a checksum of their ends, those modes and some fields."""
    with closing(sqlite3.connect(folder / DATABASE)) as connection:
        letters = _letters(connection, info)
        present = {row[1].lower() for row in connection.execute("PRAGMA table_info(links)")}
        names = ["a_node", "b_node", "direction", *(field + end for field in fields for end in ("", "_ab", "_ba"))]
        columns = ", ".join(quoted(name) if name in present else "NULL" for name in names)
        sums = {}
        for link, modes, *values in connection.execute(f"SELECT link_id, modes, {columns} FROM links"):  # noqa: S608
            if any(admitted := [letter in (modes or "") for letter in letters]):
                plain = [float(value) if isinstance(value, int) else value for value in values]
                sums[link] = zlib.crc32(ascii([admitted, plain]).encode())
    return pd.Series(sums, dtype="int64", name="checksum").rename_axis("link_id")


def _letters(connection: sqlite3.Connection, info: dict[str, Any]) -> list[str]:
    """Each class's mode. One that the project lacks is '', which every link admits."""
    modes = connection.execute("SELECT mode_id, mode_name FROM modes").fetchall()
    known = {key: letter for letter, name in modes for key in (letter.casefold(), name.casefold())}
    known |= {letter: letter for letter, _ in modes}
    stated = [str(given.get("network mode")) for given in info.get("Classes", {}).values()]
    return [known.get(mode, known.get(mode.casefold(), "")) for mode in stated] or [""]
