"""Which network a result belongs to.

A script may alter its graph in memory. So a record holds both the links that were solved, and a checksum of each link
as the project stored it. Only the checksums are set against the project later.
"""

import zlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from aeq_cmm.data.assignment.run import Run
from aeq_cmm.data.project.folders import ScenarioFolder
from aeq_cmm.data.project.network import read_links, read_modes
from aeq_cmm.data.records.run_record import NetworkRecord, RunRecord
from aeq_cmm.data.records.snapshot import packed, unpacked


def stamped(home: ScenarioFolder, run: Run, record: RunRecord, *fields: str | None) -> RunRecord:
    """Add a scenario's network to a run's record. `fields` are any that the run read and its record does not name."""
    named = [*fields, record.time_field, record.capacity_field, *record.vdf_parameters.values()]
    for user_class in record.classes.values():
        named += [user_class.cost_field, user_class.fixed_cost_field, user_class.perception.get("variance_field")]
    used = sorted({name.lower() for name in named if name and isinstance(name, str)})
    stored = checksums(home.path, record, used).reset_index()
    network = NetworkRecord(scenario=home.name, fields=used, stored=packed(stored), solved=packed(run.network))
    return record.model_copy(update={"network": network})


def edited_links(folder: Path, record: RunRecord) -> list[int]:
    """List the links that were added, deleted or changed since, in what the run read, as far as its record tells."""
    if record.network is None:
        return []
    then = unpacked(record.network.stored).set_index("link_id").checksum
    now = checksums(folder, record, record.network.fields)
    return sorted({link for link, _ in set(then.items()) ^ set(now.items())})


def checksums(folder: Path, record: RunRecord, fields: Sequence[str]) -> pd.Series:
    """By link_id, for the links open to a run's modes: a checksum of their ends, those modes and some fields."""
    letters = _letters(read_modes(folder), record)
    names = ["a_node", "b_node", "direction", *(field + end for field in fields for end in ("", "_ab", "_ba"))]
    links = read_links(folder, {"link_id", "modes", *names}, as_stored=True)
    columns = [links[name].tolist() if name in links else [None] * len(links) for name in ("link_id", "modes", *names)]
    sums = {}
    for link_id, modes, *values in zip(*columns, strict=True):
        if any(admitted := [letter in (modes or "") for letter in letters]):
            plain = [float(value) if isinstance(value, int) else value for value in values]
            sums[link_id] = zlib.crc32(ascii([admitted, plain]).encode())
    return pd.Series(sums, dtype="int64", name="checksum").rename_axis("link_id")


def _letters(modes: dict[str, str], record: RunRecord) -> list[str]:
    """Each class's mode. One that the project lacks is '', which every link admits."""
    known = {key: letter for letter, name in modes.items() for key in (letter.casefold(), name.casefold())}
    known |= {letter: letter for letter in modes}
    stated = [str(user_class.mode) for user_class in record.classes.values()]
    return [known.get(mode, known.get(mode.casefold(), "")) for mode in stated] or [""]
