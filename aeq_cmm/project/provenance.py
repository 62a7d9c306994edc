"""Which network a result belongs to.

A script may alter its graph in memory. So a record holds both the links that were solved, and a checksum of each link
as the project stored it. Only the checksums are set against the project later.
"""

import sqlite3
import zlib
from collections.abc import Sequence
from contextlib import closing, suppress
from datetime import datetime
from enum import Enum, auto
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from aeq_cmm.assignment.description import solved_controls
from aeq_cmm.assignment.record import NetworkRecord, RunRecord
from aeq_cmm.assignment.run import Run
from aeq_cmm.assignment.snapshot import packed, unpacked
from aeq_cmm.assignment.solution import as_solution
from aeq_cmm.inputs.junctions.conflicts import LANES
from aeq_cmm.project.folders import DATABASE, ROOT, ScenarioFolder
from aeq_cmm.project.network import read_links, read_modes


class Edit(Enum):
    """A kind of edit to a table."""

    INSERT = auto()
    UPDATE = auto()
    DELETE = auto()


class EditTimes(NamedTuple):
    """When a scenario's links were last edited, and when it was cloned, in seconds since 1970."""

    edited: float | None
    cloned: float | None


def with_network_record(home: ScenarioFolder, run: Run, record: RunRecord, *fields: str | None) -> RunRecord:
    """Add a scenario's network to a run's record. `fields` are any that the run read and its record does not name."""
    field_names = [
        *fields,
        record.time_field,
        record.capacity_field,
        *record.vdf_parameters.values(),
        *record.vdf_fields,
        LANES if record.junctions else None,
    ]
    for class_record in record.classes.values():
        field_names += [
            class_record.cost_field,
            *class_record.fixed_costs.terms,
            class_record.perception.get("variance_field"),
        ]
    used = sorted({name.lower() for name in field_names if name and isinstance(name, str)})
    stored = checksums(home.path, record, used).reset_index()
    network = NetworkRecord(scenario=home.name, fields=used, stored=packed(stored), solved=packed(run.network))
    network.edited, network.cloned = edit_times(home)
    if run.turn_rules is not None:
        network.turns = packed(run.turn_rules)
    if run.abilities.turn_flows and record.period_hours is not None:
        network.controls = packed(solved_controls(as_solution(run).inputs))
    return record.model_copy(update={"network": network})


def edit_times(home: ScenarioFolder) -> EditTimes:
    """Find a scenario's times, as they are now."""
    return EditTimes(max(last_edits(home, "links").values(), default=0.0) or None, _time_of_cloning(home))


def edited_after_cloning(base: NetworkRecord | EditTimes, scheme: NetworkRecord | EditTimes) -> bool:
    """Say whether a base's links were edited after a scheme was cloned, so that the scheme may lack the edit."""
    if base.edited is None or scheme.edited is None or scheme.cloned is None or base.edited == scheme.edited:
        return False
    if base.cloned is None:  # every scheme comes from the root, and starts with the time of its last edit
        return base.edited > min(scheme.cloned, scheme.edited)
    return base.cloned < scheme.cloned < base.edited


def edited_links(folder: Path, record: RunRecord) -> list[int]:
    """List the links that were added, deleted or changed since, in what the run read, as far as its record tells."""
    if record.network is None:
        return []
    at_run = unpacked(record.network.stored).set_index("link_id").checksum
    now = checksums(folder, record, record.network.fields)
    if at_run.equals(now):
        return []
    return sorted({link for link, _ in set(at_run.items()) ^ set(now.items())})


def checksums(folder: Path, record: RunRecord, fields: Sequence[str]) -> pd.Series:
    """Return, by link_id, a checksum of each link that is open to a run's modes.

    It covers the link's ends and direction, which of those modes it admits, and `fields`.
    """
    letters = _letters(read_modes(folder), record)
    names = ["a_node", "b_node", "direction", *(field + end for field in fields for end in ("", "_ab", "_ba"))]
    links = read_links(folder, {"link_id", "modes", *names}, as_stored=True)
    absent = [None] * len(links)
    columns = (tuple(links[name].tolist() if name in links else absent) for name in ("link_id", "modes", *names))
    return _checksums_of(tuple(letters), *columns).copy()


@lru_cache(maxsize=1)  # Each case of a study asks three times, of the same links.
def _checksums_of(letters: tuple[str, ...], *columns: tuple[Any, ...]) -> pd.Series:
    sums = {}
    for link_id, modes, *values in zip(*columns, strict=True):
        admitted = [letter in (modes or "") for letter in letters]
        if any(admitted):
            plain = [float(value) if isinstance(value, int) else value for value in values]
            sums[link_id] = zlib.crc32(ascii([admitted, plain]).encode())
    return pd.Series(sums, dtype="int64", name="checksum").rename_axis("link_id")


def last_edits(home: ScenarioFolder, table: str) -> dict[Edit, float]:
    """Return when a table last had each kind of edit, or 0 for never. It is empty if there are no such notes.

    SpatiaLite keeps them, whichever program edits.
    """
    query = "SELECT last_insert, last_update, last_delete FROM geometry_columns_time WHERE f_table_name = ?"
    with suppress(sqlite3.Error, TypeError, ValueError), closing(sqlite3.connect(home.path / DATABASE)) as connection:
        times = zip(Edit, connection.execute(query, [table]).fetchone(), strict=True)
        return {edit: 0.0 if time < "1970" else datetime.fromisoformat(time).timestamp() for edit, time in times}
    return {}


def _time_of_cloning(home: ScenarioFolder) -> float | None:
    """Return the latest time at which a scenario can have been cloned, which is when it got its copy of this file."""
    path = home.path / "parameters.yml"
    return path.stat().st_mtime if home.name != ROOT and path.exists() else None


def _letters(modes: dict[str, str], record: RunRecord) -> list[str]:
    """Return each class's mode letter. A mode that the project lacks gives '', which every link admits."""
    letter_of = {key: letter for letter, name in modes.items() for key in (letter.casefold(), name.casefold())}
    letter_of |= {letter: letter for letter in modes}
    class_modes = [str(class_record.mode) for class_record in record.classes.values()]
    return [letter_of.get(mode, letter_of.get(mode.casefold(), "")) for mode in class_modes] or [""]
