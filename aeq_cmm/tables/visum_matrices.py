"""Visum's matrices: the text forms `$O`, `$V` and `$E`, which SUMO uses too, and those of a demand file (.dmd)."""

import logging
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted
from aeq_cmm.tables.cores import Core
from aeq_cmm.tables.sheets import TEXT
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.visum_text import Block, VisumText, is_visum_text, visum_numbers

_FORM = r"(?:[OVEST][MNR]{0,3}|B[A-Z]?)(?![\w:])"
_START = re.compile(rf"\s*(?:\*.*\n\s*)*\${_FORM}", re.IGNORECASE)
_BINARY = re.compile(rb"(?s)(?:.\0)?\$B[A-Z]")
_ADVICE = "In Visum, save the matrix in the format $O or $V."
_OTHER = "In Visum, save its values between zones. Or choose other matrices with 'matrix_core'."
_BY_NUMBER = re.compile(r"(?i)(?:matrix\(\s*(?:\[n[or]\]\s*=)?\s*)?(\d+)\s*\)?")
_BY_NAME = re.compile(r'(?i)matrix\(\s*\[(code|name)\]\s*=\s*(?:"([^"]+)"|context\[[dn]segcode\])\s*\)')
_BY_CONTEXT = re.compile(r"(?i)matrix\(\s*\[[dn]segcode\]\s*=\s*context\[[dn]segcode\][^()]*\)")  # Visum's default
_ENTRY_COLUMNS = ("matrixno", "fromno", "tono", "value")
_Lines = Iterator[tuple[int, list[str]]]  # the number and the words of each
_logger = logging.getLogger("aeq_cmm")


def is_visum_matrix(text: str) -> bool:
    """Say whether a text is a matrix or a file of tables from Visum. `visum_cores` explains one that has no trips."""
    return bool(_START.match(text[:10_000])) or is_visum_text(text)


def refuse_binary_matrix(path: Path, subject: str) -> None:
    """Refuse a file that is one of Visum's binary matrices. Any other is left to its reader."""
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError:
        return
    if _BINARY.match(start):
        raise _binary(subject)


def _binary(subject: str) -> InputError:
    return InputError(f"{subject} is one of Visum's binary matrices ($B), which cannot be read. {_ADVICE}")


def visum_cores(text: str, subject: str) -> list[Core]:
    """Return a file's matrices. A lone one is named 'trips', and those of a demand file by their numbers."""
    file = VisumText(text.lstrip(" \t"), subject)
    matrices = [block for block in file.blocks if re.match(_FORM, block.title, re.IGNORECASE)]
    if not matrices or matrices[0] != file.blocks[0]:
        return _demand_file_cores(file, matrices)
    if len(matrices) > 1:
        raise InputError(f"{subject} starts a second matrix in line {matrices[1].line}. Give each a file of its own.")
    _check_form(file, matrices[0])
    return [Core("trips", partial(_read_matrix, file, matrices[0]))]


def _check_form(file: VisumText, block: Block) -> None:
    if block.name[0] == "b":
        raise _binary(file.subject)
    if block.name[0] in "st":
        raise InputError(f"{file.subject} is in Visum's format ${block.name.upper()}, which is not read. {_ADVICE}")


def _read_matrix(file: VisumText, block: Block) -> pd.DataFrame:
    """Read a matrix. Its head has a mode if its form has an M, and a period and a factor unless it has an N."""
    _check_form(file, block)
    lines: _Lines = ((number, line.partition("*")[0].split()) for number, line in file.lines(block))
    head = list(islice(lines, 4))
    top = int("m" in block.name)
    factor = 1.0
    if [len(words) for _, words in head[top : top + 2]] == [2, 1] and not (block.name[0] == "v" and "n" in block.name):
        factor = float(_numbers(file, *head[top + 1])[0])
        top += 2
    elif "n" not in block.name:
        raise InputError(
            f"{file.subject} lacks the head of a ${block.name.upper()} matrix after line {block.line}: "
            f"{'a line with the mode, ' * top}a line with the start and end of the period, and a line with a factor."
        )
    read = {"o": _listed, "v": _square, "e": _by_origin}[block.name[0]]
    pairs = read(file, chain(head[top:], lines))
    if factor != 1:
        _logger.warning("%s has the factor %g, by which its trips are multiplied.", file.subject, factor)
    return _checked(file, pairs.assign(trips=pairs.trips * factor))


def _numbers(file: VisumText, line: int, words: list[str]) -> Floats:
    try:
        return np.array([word.replace(",", ".") for word in words], np.float64)
    except ValueError:
        shown = " ".join(words)[:60]
        raise InputError(f"{file.subject} has text in place of a number in line {line} ('{shown}'). Mend it.") from None


def _pairs(origin: object, destination: object, trips: object, line: object) -> pd.DataFrame:
    ends = {"origin": pd.array(origin, TEXT), "destination": pd.array(destination, TEXT)}
    return pd.DataFrame(ends | {"trips": np.asarray(trips, np.float64)}, pd.Index(line, np.int64, name="row"))


def _listed(file: VisumText, lines: _Lines) -> pd.DataFrame:
    """Read `$O`, which has a pair on each line."""
    parts = [_pairs([], [], [], [])]
    while chunk := list(islice(lines, 10_000)):
        for line, words in chunk:
            if len(words) != 3:
                raise InputError(f"{file.subject} needs an origin, a destination and trips in line {line}. Mend it.")
        origin, destination, trips = zip(*(words for _, words in chunk), strict=True)
        numbers = [line for line, _ in chunk]
        values = visum_numbers(Table(file.subject, pd.DataFrame({"trips": pd.array(trips, TEXT)}, numbers)), "trips")
        parts.append(_pairs(origin, destination, values, numbers))
    return pd.concat(parts)


def _square(file: VisumText, lines: _Lines) -> pd.DataFrame:
    """Read `$V`: the number of zones, their ids, and every cell row by row, on lines of any length."""
    line, words = next(lines, (0, []))
    if len(words) != 1 or not re.fullmatch("[0-9]{1,9}", words[0]):
        raise InputError(f"{file.subject} needs the number of zones {f'in line {line}' if line else 'after its head'}.")
    count = int(words[0])
    zones: list[str] = []
    values, line_numbers = [np.empty(0)], [0]
    for line, words in lines:
        lacking = count - len(zones)
        zones += words[:lacking]
        values.append(_numbers(file, line, words[lacking:]))
        line_numbers.append(line)
    trips = np.concatenate(values)
    if len(trips) != count**2:
        raise InputError(
            f"{file.subject} has {counted(len(trips), 'value')} up to line {line}, but its {counted(count, 'zone')} "
            f"need {count**2:,}. Save it again."
        )
    ids = pd.array(zones, TEXT)
    if len(repeated := ids[ids.duplicated()]):
        raise InputError(f"{file.subject} lists the zone {repeated[0]} twice. Mend its list of zones.")
    is_listed = trips != 0
    is_listed[:: count + 1] = True
    cell: Ints = np.flatnonzero(is_listed)
    line_of_cell = np.array(line_numbers)[np.searchsorted(np.cumsum([len(part) for part in values]), cell, "right")]
    return _pairs(ids[cell // max(count, 1)], ids[cell % max(count, 1)], trips[cell], line_of_cell)


def _by_origin(file: VisumText, lines: _Lines) -> pd.DataFrame:
    """Read `$E`, in which an origin has a minus sign, and is followed by destinations with their trips."""
    origin = ""
    origins: list[str] = []
    destinations: list[str] = []
    trips: list[float] = []
    line_numbers: list[int] = []
    for line, words in lines:
        if words[0].startswith("-"):
            origin = words.pop(0)[1:]
        if not origin or len(words) % 2:
            raise InputError(f"{file.subject} needs an origin, then destinations with their trips, in line {line}.")
        origins += [origin] * (len(words) // 2)
        destinations += words[::2]
        trips += _numbers(file, line, words[1::2]).tolist()
        line_numbers += [line] * (len(words) // 2)
    return _pairs(origins, destinations, trips, line_numbers)


def _checked(file: VisumText, pairs: pd.DataFrame) -> pd.DataFrame:
    if len(faulty := pairs.index[~(np.isfinite(pairs.trips) & (pairs.trips >= 0))]):
        raise InputError(f"{file.subject} has trips that are negative or no number in line {faulty[0]}. Mend them.")
    return pairs


def _demand_file_cores(file: VisumText, matrices: list[Block]) -> list[Core]:
    """Return the matrices of a demand file, whose values are in one table of entries, or each in a form of its own."""
    inline = {_inline_number(file, block): block for block in matrices}
    entries = _entries(file)
    rows = {} if entries is None else entries.frame.groupby(entries.labels("matrixno")).indices
    described = _described(file)
    if not inline and not rows:
        raise InputError(
            f"{file.subject} holds the values of no matrix. {_ADVICE} Or save the demand with its matrices."
        )
    segments, unread = _assigned_segments(file, described)
    cores = []
    for number in dict.fromkeys([*described, *inline, *rows, *segments]):
        about = described.get(number, {})
        fault = ""
        if about.get("objecttyperef", "").lower().removeprefix("objecttyperef_") not in {"", "zone", "bezirk"}:
            fault = "is not between zones"
        elif number not in inline and number not in rows:
            fault = "has no values there"
        if fault:
            read = partial(_refuse, f"{file.subject} lists the matrix {number}, which {fault}. {_OTHER}")
        elif number in inline or entries is None:
            read = partial(_read_matrix, file, inline[number])
        else:
            read = partial(_read_entries, file, entries, rows[number])
        names = tuple(dict.fromkeys(filter(None, (about.get("code"), about.get("name")))))
        segment = segments.get(number) or about.get("dsegcode", "")
        is_skim = bool(re.search("(?i)skim|kenngr", about.get("matrixtype", "")))
        is_formula = about.get("datasourcetype", "").lower().startswith("form")
        is_awaited = number in segments or (is_formula and bool(segment))  # so it must not be passed over in silence
        cores.append(
            Core(number, read, names, about.get("name", ""), segment, not is_skim and (is_awaited or not fault))
        )
    return cores + unread


def _refuse(message: str) -> pd.DataFrame:
    raise InputError(message)


def _inline_number(file: VisumText, block: Block) -> str:
    """Return the number that stands before a matrix, as '$MATRIX 7' or as the one row of a table of matrices."""
    before = file.blocks[file.blocks.index(block) - 1]
    texts = [line for _, line in file.lines(before)] if ":" in before.title else [before.title]
    if before.name == "matrix" and len(texts) == 1 and (number := re.search(r"\d+", texts[0])):
        return number[0]
    raise InputError(f"{file.subject} does not say which matrix starts in line {block.line}. {_ADVICE}")


def _entries(file: VisumText) -> Table | None:
    """Return the table of entries. It is known by its first heading, as its name differs between versions."""
    for name in dict.fromkeys(block.name for block in file.blocks if re.search("(?i):matrixn[or]\\b", block.title)):
        table = file.table(name, _ENTRY_COLUMNS.__contains__)
        if table is not None and "value" in table:
            table.require(*_ENTRY_COLUMNS)
            return table
    return None


def _described(file: VisumText) -> dict[str, dict[str, str]]:
    table = file.table("matrix")
    if table is None or "no" not in table:
        return {}
    return dict(zip(table.labels("no"), table.frame.fillna("").to_dict("records"), strict=True))


def _assigned_segments(file: VisumText, described: dict[str, dict[str, str]]) -> tuple[dict[str, str], list[Core]]:
    """Return, by matrix, the segment whose demand description names it by its number, code or name.

    A segment whose description cannot be followed gets a core that says so, lest its trips go unnoticed.
    """
    table = file.table("demanddescription")
    column = next((name for name in ("matrix", "matrixno") if table is not None and name in table), None)
    if table is None or column is None or "dsegcode" not in table:
        return {}, []
    segments: dict[str, str] = {}
    unread = []
    for segment, formula in zip(table.text("dsegcode"), table.text(column), strict=True):
        if formula in {"", "0"} or _BY_CONTEXT.fullmatch(formula):
            continue
        numbers = _referred_to(formula, segment, described)
        if numbers is None or len(numbers) > 1 or any(number in segments for number in numbers):
            message = (
                f"{file.subject} gives the segment '{segment}' the demand {formula}, which is not one matrix of its "
                "own. In Visum, save those trips as a matrix. Or choose the matrices with 'matrix_core'."
            )
            unread.append(Core(f"segment {segment}", partial(_refuse, message), description=formula, segment=segment))
        else:
            segments |= dict.fromkeys(numbers, segment)
    return segments, unread


def _referred_to(formula: str, segment: str, described: dict[str, dict[str, str]]) -> list[str] | None:
    """Return the numbers of the matrices that a reference such as Matrix([CODE] = "C") fits. Any other has None."""
    if number := _BY_NUMBER.fullmatch(formula):
        return [number[1]]
    if not (reference := _BY_NAME.fullmatch(formula)):
        return None
    wanted = (reference[2] or segment).casefold()
    return [key for key, about in described.items() if about.get(reference[1].lower(), "").casefold() == wanted]


def _read_entries(file: VisumText, entries: Table, rows: Ints) -> pd.DataFrame:
    table = Table(entries.subject, entries.frame.iloc[rows])
    origin, destination = (table.ids(name).astype(str) for name in ("fromno", "tono"))
    return _checked(file, _pairs(origin, destination, visum_numbers(table, "value"), table.frame.index))
