"""Reading demand from a table, or from a matrix in the text of Visum or EMME."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.wording import amount, counted, first_few, suggest
from aeq_cmm.tables.closed_matrices import refuse_closed_matrix
from aeq_cmm.tables.cores import Core
from aeq_cmm.tables.emme_matrices import emme_cores, is_emme_matrix
from aeq_cmm.tables.headings import ZONE_PAIR
from aeq_cmm.tables.ids import AS_TYPED, ImportedIds
from aeq_cmm.tables.parquet_files import is_parquet, parquet_frame
from aeq_cmm.tables.reader import Table, spellings, subject_of
from aeq_cmm.tables.sheets import MAX_BYTES, heading, text_sheet
from aeq_cmm.tables.text import read_text
from aeq_cmm.tables.trip_tables import TRIP_WORDS, TRIPS, has_both_ends, report_repeats, table_cores
from aeq_cmm.tables.visum_matrices import is_visum_matrix, visum_cores
from aeq_cmm.tables.workbooks import is_workbook, workbook_sheet

_VISUM_HEADER = re.compile(r"^\$(?!version:)[\w-]+:(.*)", re.IGNORECASE | re.MULTILINE)
_logger = logging.getLogger("aeq_cmm")


def demand_cores(source: pd.DataFrame | PathLike) -> list[Core]:
    """List a file's matrices. Its content tells its format, and it is parsed once.

    Skims, and the columns of a list that are ids or text, are listed too, but not as holding trips.
    """
    subject = subject_of(source, "demand")
    if isinstance(source, pd.DataFrame):
        return table_cores(source, subject)
    path = Path(source)
    if is_parquet(path):
        return table_cores(parquet_frame(path, subject), subject)
    if is_workbook(path):
        return table_cores(workbook_sheet(path, spellings(ZONE_PAIR), subject), subject)
    refuse_closed_matrix(path, subject)
    text = read_text(path, MAX_BYTES)
    if is_visum_matrix(text) and not _is_visum_list(text):
        cores = visum_cores(text, subject)
    elif is_emme_matrix(text):
        cores = emme_cores(text, subject)
    else:
        return table_cores(text_sheet(text, spellings(ZONE_PAIR), subject), subject)
    return [core._replace(read=partial(_read_reporting, core, subject)) for core in cores]


def chosen_core(cores: Sequence[Core], name: str | None, subject: str) -> Core:
    """Return the core that `matrix_core` names. No name, or 'trips', stands for the one core that holds trips."""
    name = name or TRIPS
    if named := _named(cores, name):
        if len(named) > 1:
            listed = first_few((core.name for core in named), len(named))
            raise InputError(f"{subject} has several matrices called '{name}': {listed}. Name one of those.")
        return named[0]
    names = [core.name for core in cores]
    if heading(name) != TRIPS:
        raise InputError(f"{subject} has no column or matrix '{name}'. {suggest(name, names)}")
    likely = [core for core in cores if core.holds_trips]
    if not likely:
        raise InputError(
            f"{subject} has no column or matrix of trips, only: {first_few(names, len(names))}. "
            "If one of those holds trips, name it as 'matrix_core'."
        )
    if len(likely) == 1:
        return likely[0]
    listed = first_few((core.name for core in likely), len(likely))
    named_as_trips = [core for core in likely if core.name in TRIP_WORDS]
    if len(named_as_trips) != 1:
        raise InputError(
            f"{subject} has several columns or matrices that could be the trips: {listed}. Name one as 'matrix_core'."
        )
    _logger.warning("%s has the columns %s. '%s' is read.", subject, listed, named_as_trips[0].name)
    return named_as_trips[0]


def read_demand(
    source: pd.DataFrame | PathLike, cores: Sequence[str] | None, zone_id: Ints, ids: ImportedIds = AS_TYPED
) -> Floats:
    """Read trips by origin, destination and core. Without `cores`, read the one core that holds trips."""
    subject = subject_of(source, "demand")
    offered = demand_cores(source)
    chosen = [chosen_core(offered, name, subject) for name in cores or [TRIPS]]
    lists = [core.read() for core in chosen]
    table = Table(subject, pd.concat(lists))
    core_index = np.repeat(np.arange(len(lists)), [len(rows) for rows in lists])  # [row]
    trips = table.frame[TRIPS].to_numpy(np.float64)  # [row]
    ends = np.array([ids.column(table, name, "zone") for name in ZONE_PAIR])  # [end, row]
    place = pd.Index(zone_id).get_indexer(ends.ravel()).reshape(ends.shape)
    _check_zones(table, ends, place < 0, trips)
    known = (place >= 0).all(axis=0)
    demand = np.zeros((len(zone_id), len(zone_id), len(lists)))
    np.add.at(demand, (place[0, known], place[1, known], core_index[known]), trips[known])
    return demand


def _named(cores: Sequence[Core], name: str) -> list[Core]:
    """Return the cores that answer to a name. A core's own name comes before the other names of any."""
    exact = [core for core in cores if core.name == name]
    alike = [core for core in cores if heading(core.name) == heading(name)]
    return exact or alike or [core for core in cores if heading(name) in map(heading, core.other_names)]


def _is_visum_list(text: str) -> bool:
    """Say whether Visum's text is a list of OD pairs, with a column for each matrix. That is a table like any other."""
    header = _VISUM_HEADER.search(text)
    cells = re.split(r"[;,\s]", header[1].lower()) if header else []
    return has_both_ends(cells) and {"matrixno", "matrixnr"}.isdisjoint(cells)


def _read_reporting(core: Core, subject: str) -> pd.DataFrame:
    """Read a matrix of a package's text, and report its repeated pairs as those of a list are."""
    demand = core.read()
    report_repeats(subject, demand[list(ZONE_PAIR)])
    demand.attrs["subject"] = subject
    return demand


def _check_zones(table: Table, ends: Ints, unknown: Bools, trips: Floats) -> None:
    if not unknown.any():
        return
    counts_once = unknown & np.array([np.ones(len(trips), bool), ends[0] != ends[1]])
    by_zone = pd.Series(np.broadcast_to(trips, ends.shape)[counts_once]).groupby(ends[counts_once]).sum()
    if not by_zone.any():
        shown = first_few(by_zone.index, len(by_zone))
        _logger.warning("%s names zones that the network lacks, but gives them no trips: %s.", table.subject, shown)
        return
    by_zone = by_zone.sort_values(ascending=False, kind="stable")
    shown = first_few((f"{zone} ({amount(total)} trips)" for zone, total in by_zone.items()), len(by_zone))
    raise InputError(
        f"{table.subject} has {amount(trips[unknown.any(axis=0)].sum())} trips to or from "
        f"{counted(len(by_zone), 'zone')} that the network lacks: {shown}. "
        "Renumber or delete them, or make their nodes centroids."
    )
