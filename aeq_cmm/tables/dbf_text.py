"""The text of a shapefile's table: its headings, and its encoding where no .cpg file states it."""

from pathlib import Path

from aeq_cmm.tables.text import code_page

_PAGE_BYTE = 29  # of the header
_NO_PAGE = (0, 0x57)  # The second means the code page of whichever computer wrote it.
_LONGEST_HEADER = 65_535
_FIELD_BYTES, _NAME_BYTES = 32, 11


def part_of(path: Path, suffix: str) -> Path | None:
    """Return another of a shapefile's files, if it is there."""
    parts = (path.with_suffix(spelling) for spelling in (suffix, suffix.upper()))
    return next((part for part in parts if part.is_file()), None)


def dbf_headings(path: Path) -> list[str]:
    """Return what is ASCII in the names of a DBF file's columns."""
    with path.open("rb") as file:
        return [name.decode("ascii", errors="ignore") for name in _names(file.read(_LONGEST_HEADER))]


def _first_row(data: bytes) -> int:
    return int.from_bytes(data[8:10], "little")


def _names(data: bytes) -> list[bytes]:
    starts = range(_FIELD_BYTES, _first_row(data) - _FIELD_BYTES + 1, _FIELD_BYTES)
    return [data[start : start + _NAME_BYTES].partition(b"\0")[0] for start in starts]


def dbf_encoding(path: Path) -> str | None:
    """Judge the encoding of a shapefile or DBF file by its values. Return None if it states one, or needs none."""
    table = part_of(path, ".dbf")
    if path.suffix.lower() not in (".shp", ".dbf") or table is None or part_of(path, ".cpg"):
        return None
    data = table.read_bytes()
    words = b" ".join([*_names(data), data[_first_row(data) :]]).replace(b"\0", b" ").split()
    text = b" ".join(word for word in dict.fromkeys(words) if not word.isascii())
    if not text:
        return None
    if "\ufffd" not in text.decode(errors="replace"):
        return "utf-8"
    return code_page(path, text) if data[_PAGE_BYTE] in _NO_PAGE else None
