"""Reading the stored tables that have a row for each link. A column that a user has added to one is passed over."""

from collections.abc import Iterable
from itertools import takewhile

import pandas as pd

from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.link_columns import FLOW, PCE, STORED_COLUMNS, TIME, VOC

_ENDINGS = {1: "_ab", -1: "_ba"}  # by direction


def link_values(name: str, record: RunRecord, table: pd.DataFrame) -> pd.DataFrame:
    """Return the flow, and each `LinkColumn` that the table of the result `name` has, by link_id and direction."""
    found = {stem: STORED_COLUMNS[stem.casefold()] for stem in _stems(table) if stem.casefold() in STORED_COLUMNS}
    if not {PCE, TIME, VOC} <= set(found.values()):
        raise InputError(f"'{name}' is not the result of a traffic assignment: it has no times or capacities.")
    values = _per_direction(table, found).rename(columns={stem: column.name for stem, column in found.items()})
    return values.assign(**{FLOW.name: core_flows(name, record, table).sum(axis=1)})


def core_flows(name: str, record: RunRecord, table: pd.DataFrame) -> pd.DataFrame:
    """Return the vehicles of each matrix core that the record names, by link_id and direction.

    A result that AequilibraE saved may have no record, or one from after a script had renamed the cores. Its cores are
    then those that come first in the table, where AequilibraE writes them. A column that is added comes last.
    """
    stems = _stems(table)
    cores = [core for user_class in record.classes.values() for core in user_class.core_totals]
    missing = [core for core in cores if core not in stems]
    if cores and not missing:
        return _per_direction(table, [stem for stem in stems if stem in cores])
    leading = list(takewhile(lambda stem: stem.casefold() not in STORED_COLUMNS, stems))
    if leading and not record.format_version:
        return _per_direction(table, leading)
    lack = f"the column '{missing[0]}_ab' or '{missing[0]}_ba'" if missing else "columns of vehicles"
    raise InputError(f"The table of the result '{name}' lacks {lack}. Undo any change to its columns, or run it again.")


def select_link_flows(record: RunRecord, table: pd.DataFrame) -> pd.DataFrame:
    """Return the vehicles of each query that the record names, by link_id and direction.

    AequilibraE's own algorithms may spell them otherwise, or save no record. Their queries are those that have a total.
    """
    stems = _stems(table)
    if record.queries and set(record.queries) <= set(stems):
        return _per_direction(table, [stem for stem in stems if stem in record.queries])
    return _per_direction(table, [stem for stem in stems if f"{stem}_tot" in table.columns])


def _sides(table: pd.DataFrame, direction: int) -> dict[str, str]:
    """Return the names of a table's columns for one direction, by their stems."""
    ending = _ENDINGS[direction]
    return {column[: -len(ending)]: column for column in table.columns if column.casefold().endswith(ending)}


def _stems(table: pd.DataFrame) -> list[str]:
    """List each x for which the table has both x_ab and x_ba, in the table's order."""
    backward = _sides(table, -1)
    return [stem for stem in _sides(table, 1) if stem in backward]


def _per_direction(table: pd.DataFrame, stems: Iterable[str]) -> pd.DataFrame:
    """Stack the columns x_ab and x_ba of each stem x into one column x, indexed by link_id and direction."""
    stacked = {}
    for direction in _ENDINGS:
        sides = _sides(table, direction)
        stacked[direction] = pd.DataFrame({stem: table[sides[stem]] for stem in stems}, table.index)
    return pd.concat(stacked, names=["direction"]).swaplevel().astype(float).fillna(0.0)
