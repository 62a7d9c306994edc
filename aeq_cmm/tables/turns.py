"""Reading turn bans, penalties and capacities: tables of nodes or links, and Cube's rows."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats
from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.wording import first_few
from aeq_cmm.tables.headings import FROM_LINK, LINK_HEADINGS, THIRD_NODE, TO_LINK, VIA_NODE
from aeq_cmm.tables.ids import AS_TYPED, ImportedIds
from aeq_cmm.tables.parquet_files import is_parquet
from aeq_cmm.tables.reader import Table, read_table, sheet_table, spellings, subject_of
from aeq_cmm.tables.sheets import MAX_BYTES, TEXT, check_size, heading, known_headings, lines, text_sheet
from aeq_cmm.tables.text import read_text
from aeq_cmm.tables.workbooks import is_workbook

_NODES, _LINKS = ["from_node", "via_node", "to_node"], ["from_link", "to_link"]
CONTROL = ["capacity", "green", "cycle"]
_PER_HOUR = ("pce", "pcu", "pce_h", "pcu_h", "pce_hr", "pcu_hr", "veh_h", "veh_hr", "vph", "per_hour")
_SECONDS = ("", "s", "sec", "secs", "seconds")
_COLUMNS = {
    "from_node": ("from_node_id", "a", "a_node", "node_a", "from"),
    "via_node": ("via_node_id", "b", "b_node", "node_b", "via", "at_node", "through_node", "thru_node"),
    "to_node": ("to_node_id", "c", "c_node", "node_c", "to"),
    "from_link": ("from_link_id",),
    "to_link": ("to_link_id",),
    "penalty": ("turn_penalty", "delay"),
    "modes": ("mode",),
    "capacity": ("turn_capacity", "cap", *(f"capacity_{unit}" for unit in _PER_HOUR)),
    "green": [f"{name}_{unit}" for name in ("green", "green_time", "effective_green") for unit in _SECONDS],
    "cycle": [f"{name}_{unit}" for name in ("cycle", "cycle_time", "cycle_length") for unit in _SECONDS],
}
# The headings of other columns that look as if they should change a turn.
_LOOKS_LIKE_A_RULE = re.compile(
    r"penalt|delay|capacit|saturation|green|cycle|signal|control|ctrl|prohibit|(^|_)(cap|sat|ban|banned|class|classes)(_|$)"
)
_CUBE_ROW = re.compile(r"^[ \t]*\d+[ \t,;]+\d+[ \t,;]+\d+\b", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*(?:#|;(?![^\n]*;))[ \t]*(.*)$", re.MULTILINE)
_SEMICOLON_HEADER = re.compile(r"^;\w+;\w+;", re.MULTILINE)  # over a first column with no heading
_logger = logging.getLogger("aeq_cmm")


def read_turns(source: pd.DataFrame | PathLike, ids: ImportedIds = AS_TYPED) -> pd.DataFrame:
    """Read three nodes or two signed links, `penalty` (inf for a ban) and `modes` ('' for all), by the user's row.

    The columns of CONTROL are NaN where a row has no capacity, or no signal.
    """
    table = _with_usual_headings(_table(source))
    has_nodes = all(name in table for name in _NODES)
    has_links = all(name in table and ((table.text(name) != "").all() or not has_nodes) for name in _LINKS)
    if not has_nodes and not has_links:
        raise InputError(
            f"{table.subject} needs the columns from_node, via_node and to_node, or else from_link and to_link. "
            + table.headings()
        )
    keys = _LINKS if has_links else _NODES
    turns = pd.DataFrame(
        {name: ids.column(table, name, "link" if has_links else "node") for name in keys}, table.frame.index
    )
    _warn_of_unread(table)
    controls = _controls(table)
    turns["penalty"] = _penalties(table, ~np.isnan(controls["capacity"]))
    turns["modes"] = table.text("modes").astype(str) if "modes" in table else ""
    turns = turns.assign(**controls)
    if "set" in table:
        _check_sets(table, turns, keys)
    turns.attrs["subject"] = table.subject
    return turns


def _table(source: pd.DataFrame | PathLike) -> Table:
    subject = subject_of(source, "turn")
    if isinstance(source, pd.DataFrame) or is_workbook(Path(source)) or is_parquet(Path(source)):
        return read_table(source, _COLUMNS, "turn")
    text = _COMMENT.sub(_unless_header, read_text(Path(source), MAX_BYTES))
    if first := _CUBE_ROW.search(text):
        above = text[: first.start()]
        title = [line for line in above.split("\n") if line.strip()[:1] not in ";#"]
        if not any(_is_header_or_data(line) for line in title) and not _SEMICOLON_HEADER.search(above):
            rows = text[first.start() :]
            return _cube_table(
                "\n" * above.count("\n") + (rows.replace(";", " ") if ";" in first[0] else rows), subject
            )
    return sheet_table(text_sheet(text, spellings(_COLUMNS), subject), _COLUMNS, subject)


def _with_usual_headings(table: Table) -> Table:
    """Name the nodes and links that are headed as in other packages."""
    if all(name in table for name in _NODES) or all(name in table for name in _LINKS):
        return table
    if "penalty" not in table and ("tsysset" in table or "vsysset" in table):
        raise InputError(
            f"{table.subject} is Visum's list of turns, which has the open turns as well as the bans. "
            "Import it with its network, or add a column 'penalty', with 0 for a free turn and -1 for a ban."
        )
    start, end = LINK_HEADINGS["from_node"], LINK_HEADINGS["to_node"]
    table = table.with_usual(from_node=start, via_node=VIA_NODE, to_node=f"{THIRD_NODE} {end}")
    table = table.with_usual(from_node=start, via_node=end, to_node=THIRD_NODE)
    return table.with_usual(from_link=FROM_LINK, to_link=TO_LINK)


def _unless_header(comment: re.Match[str]) -> str:
    """Take the mark off a comment that is a header, unless that only names Cube's five columns."""
    names = [
        spellings(_COLUMNS).get(heading(word).replace("_", "")) for word in re.split(r"[\s,;|]+", comment[1].strip())
    ]
    names_a_turn = set(_NODES) <= set(names) or set(_LINKS) <= set(names)
    is_cubes = names[:3] == _NODES and names[3:] in ([None, "penalty"], [None, None])
    return comment[1] if names_a_turn and names[0] and not is_cubes else comment[0]


def _is_header_or_data(line: str) -> bool:
    """Say whether a line is a header or a row of data, and so no title."""
    return (
        line.strip()[0].isdigit()
        or bool(re.search(r"[,;|\t]\s*[^\s,;|]", line))
        or (known_headings(line.split(), spellings(_COLUMNS)) > 1)
    )


def _cube_table(text: str, subject: str) -> Table:
    check_size(5 * text.count("\n"), subject)
    rows = {}
    for row, line in enumerate(lines(text), 1):
        data = line.partition(";")[0]
        spaced = [cell for word in data.split() if (cell := word.strip(","))]  # which keeps a decimal comma
        cells = spaced if len(spaced) == 5 else data.replace(",", " ").split()
        if cells:
            rows[row] = cells
    if faulty := [row for row, cells in rows.items() if len(cells) != 5]:
        raise InputError(
            f"{subject} has no header, so each row needs Cube's five values, 'A B C set penalty'. Mend "
            f"row{'s' * (len(faulty) > 1)} {first_few(faulty, len(faulty))}, or add a header such as "
            "'from_node,via_node,to_node,penalty'."
        )
    index = pd.Index(list(rows), name="row")
    return Table(subject, pd.DataFrame(list(rows.values()), index, [*_NODES, "set", "penalty"], TEXT))


def _warn_of_unread(table: Table) -> None:
    if names := [name for name in table.unread() if _LOOKS_LIKE_A_RULE.search(name)]:
        _logger.warning(
            "%s has columns that are not read, so they change no turn: %s. The headings that do are penalty (in the "
            "unit of the link times), modes, capacity (in PCE an hour), green and cycle (in seconds).",
            table.subject,
            first_few((f"'{name}'" for name in names), len(names)),
        )


def _controls(table: Table) -> dict[str, Floats]:
    """Read the capacities, and the green and cycle times of signals."""
    columns = {name: table.numbers(name) if name in table else np.full(len(table.frame), np.nan) for name in CONTROL}
    capacity, green, cycle = columns.values()
    faults = Faults()
    for name, values in columns.items():
        if (wrong := (values <= 0) | np.isinf(values)).any():
            advice = "Write a number above 0, or leave it empty. For a ban, write a penalty of -1."
            faults.append(f"{table.subject} has an impossible {name} in {table.rows(wrong, name)}. {advice}")
    is_signal = ~np.isnan(green) | ~np.isnan(cycle)
    for wrong, what, advice in (
        (is_signal & np.isnan(green + cycle), "only one of green and cycle", "A signal needs both, in seconds."),
        (is_signal & np.isnan(capacity), "a signal with no capacity", "That is its saturation flow × green / cycle."),
        (green > cycle, "a green that is longer than its cycle", "Both are in seconds."),
    ):
        if wrong.any():
            faults.append(f"{table.subject} has {what} in {table.rows(wrong)}. {advice}")
    refuse(faults)
    return columns


def _penalties(table: Table, has_capacity: Bools) -> Floats:
    """Read the penalties. A row that has none is a ban, unless it has a capacity."""
    when_empty = np.where(has_capacity, 0.0, np.inf)
    if "penalty" not in table:
        if has_capacity.any() and not has_capacity.all():
            raise InputError(
                f"{table.subject} has neither a capacity nor a penalty in {table.rows(~has_capacity)}. "
                "Add a column 'penalty', with 0 for a free turn and -1 for a ban."
            )
        if set(table.frame.columns) - set(_COLUMNS) and not has_capacity.any():
            _logger.warning("%s has no column 'penalty', so every turn is a ban. %s", table.subject, table.headings())
        return when_empty
    penalty = table.numbers("penalty")
    if (is_word := table.words_for_missing("penalty")).any():
        raise InputError(
            f"{table.subject} has no value for the penalty in {table.rows(is_word, 'penalty')}. "
            "Write 0 or more, or for a ban leave it empty or write -1."
        )
    if (negative := (penalty < 0) & (penalty != -1)).any():
        raise InputError(
            f"{table.subject} has a negative penalty in {table.rows(negative, 'penalty')}. "
            "Write 0 or more, or for a ban leave it empty or write -1."
        )
    if (is_doubtful := np.isnan(penalty) & has_capacity).any():
        _logger.warning(
            "%s has a capacity and an empty penalty in %s, which is read as no ban. Write 0 for that, or -1 for a ban.",
            table.subject,
            table.rows(is_doubtful),
        )
    return np.select([np.isnan(penalty), penalty < 0], [when_empty, np.inf], penalty)


def _check_sets(table: Table, turns: pd.DataFrame, keys: list[str]) -> None:
    """Refuse Cube sets that disagree. In Cube a run chooses among the sets, whereas here all of them apply."""
    movements = turns.assign(set=table.text("set")).groupby([*keys, "modes"])
    differing = (movements["penalty"].transform("nunique") > 1) & (movements["set"].transform("nunique") > 1)
    if differing.any():
        raise InputError(
            f"{table.subject} gives one movement different penalties in different Cube sets: "
            f"{table.rows(differing.to_numpy())}. Keep only the set that this run should use."
        )
    if len(sets := table.text("set").unique()) > 1:
        _logger.warning("%s has the Cube sets %s. All of them apply.", table.subject, first_few(sets, len(sets)))
