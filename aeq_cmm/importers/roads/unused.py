"""Naming what the files hold that might move traffic, and that the import does not use."""

import re
from collections.abc import Iterable

import numpy as np

from aeq_cmm.importers.roads.source import Mapped, Source, logger
from aeq_cmm.tables.numbers import read_numbers
from aeq_cmm.tables.sheets import heading

_LOOKS_LIKE = {  # by what it may be, the pattern of a heading or a file's name
    "a time": r"time|fft|^t0|delay|penalt|signal|ctrl|cycle|green",
    "a speed": r"speed|spd|mph|kmh|kph|^v0",
    "a length": r"^(vdf_|r_)?(length|len|dist|distance)(_|$)",
    "a capacity": r"(^|_|[ab]{2}|lane)cap|preload|plf",
    "a toll": r"toll|fare|charge|price|cost",
    "a ban": r"(^|_)ban|phb|prohib|restrict|closed|one_?way|allow|access|tsys|(^|_)modes?$|turn|^dir",
    "a delay parameter": r"alpha|beta|vdf|bpr|conic|akcelik",
    "a change to links": r"segment|(^|_)tod|^lanes?$",
    "a road type": r"^r_type",
    "trips": r"demand|trip|^od($|_)",
}
_NO = {"", "n", "no", "false", "f", "nan", "null", "none", "na", "no_control"}


def warn_of_unused_columns(source: Source) -> None:
    """Warn of each column that looks as if it matters, has values, and is not read."""
    ignored = {heading(name) for name in source.mapping.ignore}
    for mapped in (source.link, source.node, source.movement):
        if mapped is None:
            continue
        used = {*mapped.columns.values(), *(source.reverse.columns.values() if mapped is source.link else ())}
        columns = [name for name in mapped.table.frame.columns if name not in used | ignored]
        if listed := _listed(name for name in columns if _look(name) and _has_values(mapped, name)):
            advice = "To use one, name it in the mapping. If you do not need it, list it under 'ignore' there."
            logger.warning("%s has columns that move no traffic here: %s. %s", mapped.table.subject, listed, advice)


def warn_of_unused_files(names: Iterable[str], ignore: Iterable[str]) -> None:
    """Name the files that are not read, with a warning for those that look as if they matter."""
    ignored = {heading(name) for name in ignore}
    names = [name for name in names if not {heading(name), heading(name.rpartition(".")[0])} & ignored]
    if listed := _listed(name for name in names if _look(name)):
        logger.warning("These files are not read, so nothing in them counts: %s.", listed)
    if others := [name for name in names if not _look(name)]:
        logger.info("Not read: %s.", ", ".join(others))


def _look(name: str) -> str | None:
    stem = heading(name.removesuffix(".csv"))
    return next((kind for kind, pattern in _LOOKS_LIKE.items() if re.search(pattern, stem)), None)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}' (which may be {_look(name)})" for name in names)


def _has_values(mapped: Mapped, name: str) -> bool:
    distinct = mapped.table.frame[name].dropna().drop_duplicates()
    numbers, is_text = read_numbers(distinct)
    return bool(np.nan_to_num(numbers).any()) or any(str(cell).strip().lower() not in _NO for cell in distinct[is_text])
