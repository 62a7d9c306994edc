"""Reading a table of junctions, each a node and its control."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import Faults, refuse
from aeq_cmm.tables.ids import AS_TYPED, ImportedIds
from aeq_cmm.tables.reader import Table, read_table

STOP, YIELD, ROUNDABOUT, SIGNAL, UNCONTROLLED = CONTROLS = "stop", "yield", "roundabout", "signal", "none"
MAJOR = ["major_link_1", "major_link_2"]
SHORTEST_CYCLE, LONGEST_CYCLE = 30, 300  # seconds
_SYNONYMS = {
    STOP: ("twowaystop", "2waystop", "twsc", "stopsign"),
    YIELD: ("giveway", "priority"),
    ROUNDABOUT: ("rbt", "miniroundabout"),
    SIGNAL: ("signals", "signalised", "signalized", "trafficsignal", "trafficsignals", "trafficlights", "lights"),
    UNCONTROLLED: ("uncontrolled", "nocontrol"),
}
_COLUMNS = {
    "node_id": ("node", "junction", "junction_id", "intersection", "n"),
    "control": ("ctrl_type", "control_type", "junction_type", "type"),
    "major_link_1": ("major_1", "major_a", "major_link_a", "major_from"),
    "major_link_2": ("major_2", "major_b", "major_link_b", "major_to"),
    "cycle": ("cycle_time", "cycle_length", "cycle_s", "cycle_seconds"),
}


def control_named(text: str) -> str | None:
    """Return the control that some words mean, or None."""
    letters = re.sub(r"[\W_]", "", text.casefold())
    return next((control for control, others in _SYNONYMS.items() if letters in (control, *others)), None)


def read_junctions(path: Path, ids: ImportedIds = AS_TYPED) -> pd.DataFrame:
    """Read `node_id`, `control`, the link ids of MAJOR (or 0) and `cycle` (or NaN), by the user's row."""
    table = read_table(path, _COLUMNS, "junction")
    table.require("node_id", "control")
    junctions = pd.DataFrame({"node_id": ids.column(table, "node_id", "node")}, table.frame.index)
    junctions["control"] = [control_named(text) for text in table.text("control")]
    for name in MAJOR:
        junctions[name] = _link_ids(table, name, ids)
    junctions["cycle"] = table.numbers("cycle") if "cycle" in table else np.nan

    faults = Faults()
    is_odd_cycle = junctions.cycle.notna() & ~junctions.cycle.between(SHORTEST_CYCLE, LONGEST_CYCLE)
    distinct = junctions.drop_duplicates()
    for wrong, what, advice in (
        (junctions.control.isna(), "an unknown control", f"Choose from: {', '.join(CONTROLS)}."),
        ((junctions[MAJOR] > 0).sum(axis=1) == 1, "only one link of a major road", "Give both, or neither."),
        (is_odd_cycle, "an impossible cycle", f"Give {SHORTEST_CYCLE} to {LONGEST_CYCLE} seconds."),
        (junctions.node_id.isin(distinct.node_id[distinct.node_id.duplicated()]), "one node twice", "Keep one row."),
    ):
        if wrong.any():
            faults.append(f"{table.subject} has {what} in {table.rows(wrong.to_numpy(), 'control')}. {advice}")
    refuse(faults)
    distinct.attrs["subject"] = table.subject
    return distinct


def _link_ids(table: Table, name: str, ids: ImportedIds) -> pd.Series:
    """Read a column of link ids that may have gaps."""
    link_ids = pd.Series(0, table.frame.index)
    if name in table and (is_given := (table.text(name) != "").to_numpy()).any():
        link_ids[is_given] = np.abs(ids.column(Table(table.subject, table.frame[is_given]), name, "link"))
    return link_ids
