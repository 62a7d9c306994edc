"""Reading what an assignment file says of turns and junctions."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from aeq_cmm.common.errors import Faults, InputError
from aeq_cmm.common.units import HOURS
from aeq_cmm.config.assignment_file import Config, TurnsConfig
from aeq_cmm.inputs.bearings import end_bearings
from aeq_cmm.inputs.junctions.arms import Layout
from aeq_cmm.inputs.junctions.placing import AUTHOR, placed_junctions
from aeq_cmm.inputs.scenario_links import ScenarioLinks
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.project.network import drives_on_the_left, read_links
from aeq_cmm.runs.named_files import NamedFiles
from aeq_cmm.tables.junctions import read_junctions
from aeq_cmm.tables.turns import read_turns

_logger = logging.getLogger("aeq_cmm")


class TurnAmendments(NamedTuple):
    """What a case of a study adds to the turns and the junctions of its files."""

    turn_tables: Sequence[pd.DataFrame]
    junction_tables: Sequence[pd.DataFrame]
    lines: pd.Series  # of its own links, by link_id


def stated_turns(
    config: Config, files: NamedFiles, networks: ScenarioLinks, faults: Faults, amendments: TurnAmendments | None
) -> Turns:
    """Read a scenario's turns and junctions. If that is a fault, it has none."""
    block, time_unit = config.turns or TurnsConfig(), config.assignment.time_unit
    with faults.collect():
        tables = _tables(files, files.turns(config), "turns")
        turns = files.with_stored_turns(Turns(tables, block.u_turns, networks, block.period_hours, time_unit))
        junction_tables = _tables(files, files.junctions(config), "junctions")
        if amendments:
            turns = turns._replace(tables=[*turns.tables, *amendments.turn_tables])
            junction_tables += amendments.junction_tables
        if junction_tables:
            turns = turns._replace(junctions=placed_junctions(junction_tables, networks, faults))
        if block.left_seconds or block.right_seconds:
            if time_unit is None:
                raise InputError("'left_seconds' and 'right_seconds' need a 'time_unit' under 'assignment'.")
            seconds = 3600 * HOURS[time_unit]
            turns = turns._replace(by_kind=(block.left_seconds / seconds, block.right_seconds / seconds))
        has_signals = any(table.green.notna().any() for table in turns.tables)
        if junction_tables or any(turns.by_kind) or has_signals:
            turns = turns._replace(layout=_layout(files, amendments))
        return turns
    return Turns()


def _tables(files: NamedFiles, path: Path | None, key: str) -> list[pd.DataFrame]:
    """Read the file under a key, if there is one. A file that has that very name is not passed over in silence."""
    if path is None:
        for stray in files.home.path.glob(f"{key}.*"):
            _logger.warning("%s is not obeyed, as the assignment file has no 'file' under '%s'.", stray, key)
        return []
    _logger.info("%s are read from %s", key.capitalize(), path)
    table = (read_turns if key == "turns" else read_junctions)(path, files.ids)
    table.attrs[AUTHOR] = files.author(path)
    return [table]


def _layout(files: NamedFiles, amendments: TurnAmendments | None) -> Layout:
    if amendments:
        lines = amendments.lines
    else:
        lines = read_links(files.home.path, ["link_id", "geometry"]).set_index("link_id").geometry
    at_a, at_b = end_bearings(lines.to_numpy())
    return Layout(pd.DataFrame({"at_a": at_a, "at_b": at_b}, lines.index), drives_on_the_left(files.home.root))
