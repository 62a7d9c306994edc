"""Which column is what, where EMME has no fixed place for a speed or a capacity."""

import re

import numpy as np
import pandas as pd

from aeq_cmm.common.wording import amount
from aeq_cmm.importers.emme.attributes import attribute_column
from aeq_cmm.importers.roads.mapping import Columns
from aeq_cmm.importers.roads.source import first_heading
from aeq_cmm.tables.numbers import read_numbers
from aeq_cmm.tables.reader import Table
from aeq_cmm.tables.sheets import heading

FUNCTION = "emme_function"  # the field that keeps the number of each link's volume-delay function
OWN_LINK_COLUMNS = {
    "from_node": "inode",
    "to_node": "jnode",
    "length": "length",
    "modes": "modes",
    "road_type": "type",
    "lanes": "lanes",
}
_UNIT = "(mph|kmh|kph|min|sec)?"
_TELLING_HEADINGS = {  # of extra attributes, in order of preference
    "time": f"(freeflow|free|ff|f)time{_UNIT} fftt?{_UNIT} t0",
    "speed": f"(freeflow|free|ff)sp(ee)?d{_UNIT} (link|lk)?sp(ee)?d{_UNIT} (post(ed)?sp(ee)?d|speedlim(it)?){_UNIT}",
    "capacity": "(link|lk)?cap(acity)? (lane|ln)cap(acity)? cap(acity)?(per)?(lane|ln)",
    "toll": "toll",
    "name": "(street|road)?name",
}
_NODE_HEADINGS = {
    "node_id": "inode id node(id)? i n",
    "x": "x xi xcoord",
    "y": "y yi ycoord",
    "is_centroid": "iszone (is)?centroid",
}
_SHORT_NAMES = {"typ": "type", "lan": "lanes", "len": "length", "mod": "modes"}


def column_named(name: str, user_data: str) -> str:
    """Return the column that a name in any of EMME's spellings means. `user_data` is 'ul', 'ui' or 'up'."""
    if name.strip().startswith(("@", "#")):
        return attribute_column(name)
    if name.endswith(" (2)"):  # as the table's reader calls '@lanes' after LANES
        return attribute_column(name.removesuffix(" (2)"))
    column = heading(name)
    return _SHORT_NAMES.get(column, re.sub(r"^data(?=[123]$)", user_data, column))


def link_columns(table: Table, stated: Columns) -> Columns:
    """Return the mapping's columns, with EMME's own and those whose headings say what they are."""
    with_values = Table(table.subject, table.frame.loc[:, (table.frame.notna() & (table.frame != 0)).any()])
    guessed: Columns = {key: [name] if name in table else None for key, name in OWN_LINK_COLUMNS.items()}
    guessed |= {key: first_heading(with_values, names) for key, names in _TELLING_HEADINGS.items()}
    if "vdf" in table and ("type" not in table or table.frame["type"].nunique() == 1 < table.frame["vdf"].nunique()):
        guessed["road_type"] = ["vdf"]  # Many models leave the type at 1, and tell roads apart by their functions.
    return guessed | _respelt(stated, "ul")


def node_columns(table: Table, stated: Columns) -> Columns:
    """Return the mapping's columns, with EMME's own."""
    return {key: first_heading(table, names) for key, names in _NODE_HEADINGS.items()} | _respelt(stated, "ui")


def _respelt(stated: Columns, user_data: str) -> Columns:
    return {key: names and [column_named(name, user_data) for name in names] for key, names in stated.items()}


def described(frame: pd.DataFrame) -> list[str]:
    """Describe each column of numbers by its values above 0, so that a planner can tell what it is."""
    phrases = []
    for name, column in frame.items():
        values, is_text = read_numbers(column)
        values = values[values > 0]
        if len(values) and not is_text.any():
            low, median, high = (amount(value) for value in np.percentile(values, [0, 50, 100]))
            share = "" if len(values) == len(column) else f", where it is above 0 ({len(values):,} of {len(column):,})"
            phrases.append(f"{name} has the median {median}, and runs from {low} to {high}{share}")
    return phrases
