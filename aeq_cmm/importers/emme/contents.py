"""What one of EMME's files holds, told from its start."""

import re
from pathlib import Path
from typing import NamedTuple

from aeq_cmm.tables.emme_text import sections

BATCH_PARTS = ("modes", "nodes", "links", "turns", "linkvertices")
KEYS = {"nodes": ("inode",), "links": ("inode", "jnode"), "turns": ("jnode", "inode", "knode")}  # A turn is at jnode.
_EXPORT_HEADINGS = {
    "links": {"inode", "jnode", "modes", "length"},
    "nodes": {"id", "iszone"},
    "turns": {"inode", "jnode", "knode", "tpf"},
}
_HEAD = 100_000  # bytes in which a file must show what it is
_DBF_FIELD = 32  # bytes for the file's header, and then for each field
_HEADING_LINE = re.compile(r"(?im)^[ \t]*(?:c[ \t]+)?(\"?(?:[ij][-_]?)?node\b.*[@#].*)$")


class Contents(NamedTuple):
    """The parts of a scenario that a file has."""

    form: str  # 'batch', 'export' or 'attributes'
    parts: frozenset[str]  # of `BATCH_PARTS`; for attributes, the one that they belong to
    attributes: frozenset[str] = frozenset()


class AttributeHeadings(NamedTuple):
    """The line that names the columns of a file of extra attributes."""

    part: str  # of `KEYS`
    names: list[str]
    end: int  # its place in the text


def is_emme(path: Path) -> bool:
    """Say whether a file is a batch file of nodes or links, or a table of links with EMME's headings."""
    found = contents(path, whole=False)
    if found is None or found.form == "attributes":
        return False
    return "links" in found.parts or (found.form == "batch" and "nodes" in found.parts)


def contents(path: Path, *, whole: bool = True) -> Contents | None:
    """Return what a file has, or None if it is no part of a network. A batch file may be searched as a `whole`."""
    if path.suffix.lower() in {".shp", ".dbf"}:
        return _exported(_dbf_headings(path))
    head = _rough_text(_start(path, _HEAD))
    if set(sections(head)) & set(BATCH_PARTS):
        text = _rough_text(_start(path, -1)) if whole else head
        return Contents("batch", frozenset(sections(text)) & frozenset(BATCH_PARTS))
    if exported := _exported(re.split(r"[\s,;\"']+", head.lstrip().partition("\n")[0])):
        return exported
    if headings := attribute_headings(head):
        names = frozenset(name for name in headings.names if name[0] in "@#")
        return Contents("attributes", frozenset([headings.part]), names)
    return None


def attribute_headings(text: str) -> AttributeHeadings | None:
    """Find a line such as 'inode jnode @toll', which may be a comment."""
    line = _HEADING_LINE.search(text)
    if line is None:
        return None
    words = re.findall(r"[^\s,;\"']+", line[1].lower())
    names = [re.sub(r"^([ijk])[-_]node$", r"\1node", "inode" if word == "node" else word) for word in words]
    ends = {name for name in names if name in KEYS["turns"]}
    part = next((part for part, keys in KEYS.items() if ends == set(keys)), None)
    return AttributeHeadings(part, names, line.end()) if part and "line" not in names else None


def _exported(headings: list[str]) -> Contents | None:
    names = {name.lower() for name in headings}
    part = next((part for part, wanted in _EXPORT_HEADINGS.items() if wanted <= names), None)
    return Contents("export", frozenset([part])) if part else None


def _dbf_headings(path: Path) -> list[str]:
    data = _start(path.with_suffix(".DBF" if path.suffix.isupper() else ".dbf"), _HEAD)
    header_end = int.from_bytes(data[8:10], "little")
    names = (data[start : start + 11] for start in range(_DBF_FIELD, header_end - 1, _DBF_FIELD))
    return [name.partition(b"\0")[0].decode("latin-1") for name in names]


def _start(path: Path, size: int) -> bytes:
    """Return a file's first bytes. One that cannot be opened has none, and its reader says why."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def _rough_text(data: bytes) -> str:
    """Keep the ASCII of any encoding. That tells what a file is, with no warning for one that is never read."""
    return data.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
