"""The full matrices of an EMME batch file."""

import logging
import re
from array import array
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, named_pairs
from aeq_cmm.tables.cores import Core
from aeq_cmm.tables.emme_text import NUMBER, Record, records, sections

MAX_FILLED_ZONES = 5_000  # for a default value or 'all', which gives every pair a row
_BINARY_MARK = bytes.fromhex("b2f1d4c4")  # with which a binary .mtx file starts
_HEAD = 100_000  # characters in which a file must show what it is
_FIELDS = ("matrix", "name", "default", "description")
_KEYWORDS = {name[:3]: name for name in _FIELDS}
_COMMAND = re.compile(r"(?im)^[ \t]*[adtm](?:[ \t,].*)?$")
_MATRIX = re.compile(r"""(?i)(m[fods])(?:0*(\d{1,9})|["'](.+)["'])""")
_ZONE = r"(?:\d{1,15}|all)"
_ROW = re.compile(  # in which either every value follows a colon, or none does
    rf"{_ZONE}(?:(?:[\s,]+{_ZONE}\s*:\s*{NUMBER})+|(?:[\s,]+{_ZONE}[\s,]+{NUMBER})+)[\s,]*"
)
_ALL = -1  # in place of a zone
_logger = logging.getLogger("aeq_cmm")


@dataclass
class _Matrix:
    """What the records of a file say of one matrix."""

    id: str  # such as mf1; '' if the file gives only a name
    is_full: bool
    subject: str  # of the file
    name: str = ""
    description: str = ""
    default: float = 0.0
    adds_up: bool = False  # whether a pair's values add up, where otherwise the last one holds
    blocks: list[tuple[int, str]] = field(default_factory=list)  # its rows: the first line's number, and their text


def is_emme_matrix(text: str) -> bool:
    """Say whether a text is a batch file of matrices."""
    return any(name.startswith("matri") for name in sections(text[:_HEAD]))


def refuse_emme_binary(path: Path) -> None:
    """Refuse a matrix in one of EMME's binary formats, and say what to export. Other files pass."""
    try:
        with path.open("rb") as file:
            start = file.read(len(_BINARY_MARK))
    except OSError:
        return  # Its reader says why it cannot be opened.
    if path.suffix.lower() == ".emx" or start == _BINARY_MARK:
        raise InputError(
            f"{path.name} is one of EMME's binary matrices, which are not read. In EMME, export it to OMX, or as text "
            "with 'Export matrices'."
        )


def emme_cores(text: str, subject: str) -> list[Core]:
    """Return a file's full matrices. Scalars and vectors by origin or destination are no trips."""
    matrices = _matrices(text, subject)
    full = [matrix for matrix in matrices if matrix.is_full]
    if not full:
        others = ", but only scalars or vectors by origin or destination" if matrices else ""
        raise InputError(f"{subject} has no full matrix (mf){others}. Export the trips between zones.")
    names = [matrix.name.casefold() for matrix in full]
    cores = []
    for matrix in full:
        has_own_name = matrix.name and names.count(matrix.name.casefold()) == 1
        name = matrix.name if has_own_name else matrix.id or matrix.name
        other_names = [matrix.id, f"mf{matrix.id[2:]:0>2}"] if matrix.id else []
        other_names += ["trips"] * (len(full) == 1)
        also = tuple(other for other in dict.fromkeys(other_names) if other != name)
        cores.append(Core(name, partial(_trips, matrix, name), also, matrix.description))
    return cores


def _matrices(text: str, subject: str) -> list[_Matrix]:
    """Obey the records that add, change and delete matrices, and set aside each one's rows unread."""
    matrices: list[_Matrix] = []
    current = None
    line, start = 1, 0
    for command in [*_COMMAND.finditer(text), None]:
        rows = text[start : command.start() if command else len(text)]
        if current:
            current.blocks.append((line, rows))
        elif stray := next(records(rows, subject, line), None):
            raise stray.fault("this belongs to no matrix. Put a line such as 'a matrix=mf1 cars 0' before the rows.")
        if command:
            line += rows.count("\n")
            start = command.end()
            record = next(records(command[0], subject, line))
            current = None if record.code == "t" else _obey(record, matrices)
    return matrices


def _obey(record: Record, matrices: list[_Matrix]) -> _Matrix | None:
    """Add, change or delete a matrix. Return the one to which the next rows belong."""
    values = record.named(_FIELDS, _KEYWORDS, rest="description")
    label = values.get("matrix", "")
    if not label:
        raise record.fault("the record names no matrix. Write it as 'a matrix=mf1 cars 0'.")
    parts = _MATRIX.fullmatch(label)
    kind, number, name = (parts[1].lower(), parts[2], parts[3]) if parts else ("mf", None, label)
    own_id = f"{kind}{number}" if number else ""
    matrix = next((other for other in matrices if (other.id == own_id if own_id else other.name == name)), None)
    if record.code == "d":
        matrices[:] = [other for other in matrices if other is not matrix]
        return None
    if record.code == "a" and matrix:
        raise record.fault(f"the matrix {label} is added a second time. Give each its own number.")
    if matrix is None:
        matrix = _Matrix(own_id, kind == "mf", record.subject, name or "")
        matrices.append(matrix)
        if record.code == "m" and matrix.is_full:
            _logger.warning("%s only changes %s, whose other values it lacks. They count as 0.", record.subject, label)
    if record.code == "a" and "default" not in values and re.fullmatch(r"[+-]?\d*\.\d*|0", values.get("name", "")):
        values["default"] = values.pop("name")  # Some programs write no name.
    matrix.name = values.get("name", matrix.name).strip()
    matrix.description = values.get("description", matrix.description).strip()
    default = values.get("default", "").lower()
    if default.startswith("inc"):
        matrix.adds_up = True
    elif re.fullmatch(NUMBER, default):
        matrix.default = float(default)
    elif default:
        raise record.fault(f"the default value '{default}' is no number. Put quotes round a name that has spaces.")
    return matrix


def _trips(matrix: _Matrix, name: str) -> pd.DataFrame:
    """Return a row for each pair, by the line that gives its trips."""
    cells = _cells(matrix)
    subject = f"{matrix.subject} ({name})"
    if not 0 <= matrix.default < np.inf:
        raise InputError(f"{subject} has the default value {matrix.default:g}, which is no number of trips. Mend it.")
    is_general = (cells.origin == _ALL) | (cells.destination == _ALL)
    pairs = ["origin", "destination"]
    listed = cells[~is_general]
    if not matrix.adds_up and len(repeated := listed[listed.duplicated(pairs)].drop_duplicates(pairs)):
        shown = named_pairs(repeated.origin, repeated.destination)
        _logger.warning("%s repeats %s. The last value holds, as in EMME.", subject, shown)
    if matrix.default or is_general.any():
        cells = _filled(cells, matrix, subject)
    if matrix.adds_up:
        cells = cells.assign(trips=cells.groupby(pairs).trips.transform("sum"))
    cells = cells.drop_duplicates(pairs, keep="last")
    for end in pairs:
        code, zones = pd.factorize(cells[end])
        cells = cells.assign(**{end: zones.astype(str).to_numpy(object)[code]})
    cells.attrs["subject"] = matrix.subject
    return cells


def _cells(matrix: _Matrix) -> pd.DataFrame:
    """Read the rows, in the file's order."""
    numbers = array("d")  # a destination and a value for each cell
    origins, lines, counts = array("q"), array("q"), array("q")  # [row]
    for first_line, block in matrix.blocks:
        for record in records(block, matrix.subject, first_line):
            row = record.text.partition("/")[0].lower()
            if record.code or not _ROW.fullmatch(row):
                raise record.fault(
                    f"'{(record.code + record.text)[:60]}' is no row of a full matrix. Write an origin, and then each "
                    "destination with its value, as in '1 2:10.5 3:5'. Zone groups are not read."
                )
            origin, *others = row.replace(":", " ").replace(",", " ").replace("all", str(_ALL)).split()
            numbers.extend(map(float, others))
            origins.append(int(origin))
            lines.append(record.line)
            counts.append(len(others) // 2)
    destination, trips = np.array(numbers).reshape(-1, 2).T
    columns = {"origin": np.repeat(origins, counts), "destination": destination.astype(np.int64), "trips": trips}
    cells = pd.DataFrame(columns, np.repeat(lines, counts))
    if len(faulty := cells.index[(trips < 0) | np.isinf(trips)]):
        raise InputError(f"{matrix.subject}, line {faulty[0]}: the trips are negative or infinite. Mend them.")
    return cells


def _filled(cells: pd.DataFrame, matrix: _Matrix, subject: str) -> pd.DataFrame:
    """Write out the default value and 'all', for the zones that the matrix names."""
    zones = np.setdiff1d(cells[["origin", "destination"]], [_ALL])
    is_general = (cells.origin == _ALL) | (cells.destination == _ALL)
    if matrix.default or cells.trips[is_general].any():
        cause = f"has the default value {matrix.default:g}" if matrix.default else "gives trips to 'all' zones"
        if not 2 <= len(zones) <= MAX_FILLED_ZONES:
            raise InputError(
                f"{subject} {cause}, and names {counted(len(zones), 'zone')}. That is read only for 2 to "
                f"{MAX_FILLED_ZONES:,} zones. Export the matrix with every value listed, or to OMX."
            )
        _logger.warning(
            "%s %s, which is applied to the %s that it names. If there are others, export it with every value listed.",
            *(subject, cause, counted(len(zones), "zone")),
        )
    elif len(zones) > MAX_FILLED_ZONES:
        raise InputError(f"{subject} has 'all', which is read for up to {MAX_FILLED_ZONES:,} zones. Export it to OMX.")
    trips = np.full((len(zones), len(zones)), matrix.default)
    line = np.full(trips.shape, matrix.blocks[0][0])
    places = (np.where(cells[end] == _ALL, _ALL, np.searchsorted(zones, cells[end])) for end in cells.columns[:2])
    for number, value, *ends in zip(cells.index, cells.trips, *places, strict=True):
        where = tuple(slice(None) if end == _ALL else end for end in ends)
        trips[where] = value + (trips[where] if matrix.adds_up else 0)
        line[where] = number
    columns = {"origin": np.repeat(zones, len(zones)), "destination": np.tile(zones, len(zones))}
    return pd.DataFrame(columns | {"trips": trips.ravel()}, line.ravel())
