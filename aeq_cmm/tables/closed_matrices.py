"""Naming the matrix formats that only their own packages read."""

import codecs
from pathlib import Path

from aeq_cmm.common.errors import InputError
from aeq_cmm.tables.emme_matrices import refuse_emme_binary
from aeq_cmm.tables.sheets import first_bytes
from aeq_cmm.tables.visum_matrices import refuse_binary_matrix

_CUBE = "a binary matrix of Cube", "In Cube, export it to OMX, or to CSV or Excel"
_BY_SUFFIX = {  # what a binary file is, and what to do
    ".mat": _CUBE,
    ".cube-matrix": _CUBE,
    ".mtx": (
        "a binary matrix of TransCAD",
        "In TransCAD, export it to OMX, or to a CSV table with a row for each cell",
    ),
    ".ufm": ("a binary matrix of SATURN", "In SATURN's MX, dump it to CSV as origin, destination and trips"),
}
_BY_START = {
    b"MATLAB ": ("a file of MATLAB", "Save the matrix as CSV, with the zones in its first row and column"),
    b"%%MatrixMarket": ("in the Matrix Market format", "Save it as CSV, with the headings origin, destination, trips"),
}


def refuse_closed_matrix(path: Path, subject: str) -> None:
    """Refuse a matrix in a format that we know and do not read. Text passes, whatever its suffix."""
    refuse_binary_matrix(path, subject)
    refuse_emme_binary(path)
    start = first_bytes(path, 4096)
    known = next((words for mark, words in _BY_START.items() if start.startswith(mark)), None)
    if known is None and _is_binary(start):
        known = _BY_SUFFIX.get(path.suffix.lower())
    if known:
        what, advice = known
        raise InputError(f"{subject} is {what}, which is not read. {advice}.")


def _is_binary(start: bytes) -> bool:
    """Say whether a file's start is no text. Text in UTF-16 has zero bytes too, but never two together."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        return False
    return b"\0\0" in start or (b"\0" in start and b"\0" not in start[:2])
