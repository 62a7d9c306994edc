"""Extra attributes and network fields, as columns of the nodes, links or turns."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.importers.emme.contents import KEYS, attribute_headings
from aeq_cmm.importers.roads.source import logger
from aeq_cmm.tables.emme_text import NUMBER, records
from aeq_cmm.tables.reader import Table
from aeq_cmm.tables.sheets import heading
from aeq_cmm.tables.text import read_text

_OWN_COLUMNS = re.compile(r"[ijk]node|length|modes|type|lanes|vdf|tpf|[xy]|label|iszone|u[ilp][123]|data[123]")
_DEFAULT = re.compile(rf"(?im)^[ \t]*(@\w+)[ \t,]+[a-z_]+[ \t,]+({NUMBER})")  # as in "@toll LINK 0.0 'Toll'"


def attribute_column(name: str) -> str:
    """Return the column of an attribute such as '@cap'. That of '@lanes' must differ from EMME's own 'lanes'."""
    column = heading(name)
    return f"extra_{column}" if _OWN_COLUMNS.fullmatch(column) else column


def add_attributes(table: Table, path: Path) -> None:
    """Give a table the attributes in a file. A row that the file leaves out takes their defaults."""
    text, subject = read_text(path), f"The EMME file {path.name}"
    headings = attribute_headings(text)
    if headings is None:
        raise InputError(f"{subject} has no line of headings, such as 'inode jnode @toll'.")
    head, body = text[: headings.end], text[headings.end :]
    own = _rows(body, headings.names, subject, head.count("\n") + 1)
    keys = KEYS[headings.part]
    own_keys, table_keys = (pd.MultiIndex.from_arrays([rows.ids(key) for key in keys]) for rows in (own, table))
    if (repeated := own_keys.duplicated()).any():
        raise InputError(f"{subject} lists one of the {headings.part} again in {own.rows(repeated)}. Keep one.")
    place = own_keys.get_indexer(table_keys)  # -1 takes the default, which is put last
    is_stray = ~own_keys.isin(table_keys)
    if is_stray.any() and headings.part != "turns":  # A turn that has no record is free, whatever its attributes.
        logger.warning(
            "%s has %s that the network lacks, in %s. If it is another scenario's, list it under 'ignore'.",
            *(subject, headings.part, own.rows(is_stray)),
        )
    defaults = {name.lower(): float(value) for name, value in _DEFAULT.findall(head)}
    for name in headings.names:
        if name[0] == "@":
            table.frame[attribute_column(name)] = np.append(own.frame[name], defaults.get(name, 0.0))[place]
        elif name[0] == "#":
            table.frame[attribute_column(name)] = np.append(own.frame[name].to_numpy(object), "")[place]


def _rows(body: str, names: list[str], subject: str, first_line: int) -> Table:
    if len(set(names)) < len(names):
        raise InputError(f"{subject}, line {first_line}: a heading is repeated. Keep one.")
    if re.match(r"\s*\d+;", body):  # as a spreadsheet saves it where commas mark decimals
        body = body.replace(",", ".").replace(";", " ")
    is_number = [name[0] == "@" or name in KEYS["turns"] for name in names]
    rows, lines = [], []
    for record in records(body, subject, first_line):
        cells = [value for _, value in record.fields()]
        if record.code or len(cells) != len(names):
            raise record.fault(
                f"the row must have {len(names)} values, one for each heading, with points for decimals."
            )
        named = zip(names, cells, is_number, strict=True)
        rows.append([record.number(name, cell) if wanted else cell for name, cell, wanted in named])
        lines.append(record.line)
    return Table(subject, pd.DataFrame(rows, lines, names))
