"""The bans and penalties in EMME's table of turns."""

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.importers.emme.columns import column_named, described
from aeq_cmm.importers.roads.source import Mapped
from aeq_cmm.tables.reader import Table

_ENDS = {"from_node": "inode", "via_node": "jnode", "to_node": "knode"}
_FREE, _BANNED = -1, 0  # Any higher `tpf` is the number of a penalty function.


def read_turns(table: Table | None, time_column: str | None) -> pd.DataFrame | None:
    """Return the turns that are banned or take time, as `Source.turns` has them."""
    if table is None:
        if time_column:
            raise InputError("The mapping has a 'turn_time', but no file of turns lies beside the network.")
        return None
    columns = {key: [name] for key, name in _ENDS.items()} | {"tpf": ["tpf"]}
    turn = Mapped.of(table, {**columns, "turn_time": [column_named(time_column, "up")] if time_column else None})
    function = turn.numbers("tpf", signed=True)
    is_sound = (function >= _FREE) & (function == np.rint(function))
    turn.refuse(
        ~is_sound, "'tpf' is not -1, 0 or the number of a function", "Write 0 for a ban, or -1 for a free turn."
    )
    has_penalty = function > _BANNED
    minutes = np.nan_to_num(turn.numbers("turn_time"))
    if time_column:
        finding = f"{turn.named('turn_time')} has a time, but 'tpf' is -1"
        turn.warn((minutes > 0) & (function == _FREE), finding, "They take no time, as in EMME.")
    else:
        others = described(table.frame[has_penalty].drop(columns=[*_ENDS.values(), "tpf"]))
        advice = f" If a column has their minutes, name it as 'turn_time' in the mapping: {'; '.join(others)}."
        outcome = "Its formula is not read, so they take no time." + (advice if others else "")
        turn.warn(has_penalty, "a turn has a penalty function", outcome)
    is_banned = function == _BANNED
    turns = pd.DataFrame({key: turn.labels(key) for key in _ENDS})
    turns["modes"] = pd.Series(np.where(is_banned, "", np.array(None)), dtype=object)
    turns["minutes"] = np.where(has_penalty, minutes, 0.0)
    turns.attrs["subject"] = table.subject
    return turns.set_axis(table.frame.index)[is_banned | (turns.minutes > 0).to_numpy()]
