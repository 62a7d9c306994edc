"""Numbers, lists and names as text for people."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

_NAMED = 8  # the most items that a message lists


def first_few(items: Iterable[object], total: int) -> str:
    """List the first few of `total` items for a message, and say how many more there are."""
    text = ", ".join(str(item) for item in islice(items, _NAMED))
    return text if total <= _NAMED else f"{text} and {total - _NAMED:,} more"


def joined(items: Sequence[str]) -> str:
    """List some items, as in 'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def capitalised(text: str) -> str:
    """Return text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in '1 link' or '3 links'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def named_pairs(origin_id: Collection[int], destination_id: Collection[int]) -> str:
    """Count and list OD pairs for a message, as in '2 OD pairs (1 to 5, 3 to 5)'."""
    pairs = (f"{origin} to {destination}" for origin, destination in zip(origin_id, destination_id, strict=True))
    return f"{counted(len(origin_id), 'OD pair')} ({first_few(pairs, len(origin_id))})"


def amount(value: float, *, signed: bool = False) -> str:
    """Format a quantity for people to read: as a whole number from 1,000 up, and to four figures below that."""
    sign = "+" if signed and value else "-"
    return f"{value:{sign},.0f}" if abs(value) >= 1000 else f"{value + 0.0:{sign}.4g}"


def nearest(name: object, known: Iterable[str]) -> str | None:
    """Return the known name that a name may be a misspelling of."""
    by_folded = {str(option).casefold(): option for option in known}
    return next((by_folded[match] for match in get_close_matches(str(name).casefold(), by_folded, n=1)), None)


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them all."""
    options = list({str(option).casefold(): option for option in known}.values())
    if (match := nearest(name, options)) is not None:
        return f"Did you mean '{match}'?"
    return f"Choose from: {', '.join(map(str, options))}." if options else "There are none."


def spelt(name: str, names: Sequence[str]) -> str | None:
    """Return a name as a list spells it, ignoring letter case, or None if it is not there."""
    if name in names:
        return name
    return next((candidate for candidate in names if candidate.casefold() == name.casefold()), None)


def named_rows(rows: Collection[object]) -> str:
    """Name some rows of a table, as in 'rows 2, 5'."""
    noun = "rows" if len(rows) > 1 else "row"
    return f"{noun} {first_few(rows, len(rows))}"


def how_to_start(project: object) -> str:
    """Say how a project gets its starter files, in words that suit both QGIS and a terminal."""
    return f"Write a starter with 'Prepare an existing project' in QGIS, or with: aeq-cmm install \"{project}\""
