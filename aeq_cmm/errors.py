"""What the package raises and warns, and the helpers that word it."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

_NAMED = 8


class InputError(ValueError):
    """Input was refused. The message says what is wrong, where, and what to do."""


class SaveError(InputError):
    """A project could not be written, because it is locked, read-only or on a full disk. Nothing was changed."""


class NameTakenError(InputError, FileExistsError):
    """A result or matrix of that name exists. AequilibraE raises one parent for results, the other for matrices."""


class ConvergenceWarning(UserWarning):
    """A run stopped short of its target."""


def refuse(faults: Sequence[str]) -> None:
    """Raise one error that lists every fault, if there are any."""
    distinct = list(dict.fromkeys(faults))
    if len(distinct) == 1:
        raise InputError(distinct[0])
    if distinct:
        raise InputError(f"{len(distinct)} faults need mending:\n" + "\n".join(f"- {fault}" for fault in distinct))


def some(items: Iterable[object], total: int) -> str:
    """The first few of `total` items, for a message."""
    text = ", ".join(str(item) for item in islice(items, _NAMED))
    return text if total <= _NAMED else f"{text} and {total - _NAMED:,} more"


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in '1 link' or '3 links'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def amount(value: float, *, signed: bool = False) -> str:
    """A quantity for people to read: whole from 1,000 up, and to four figures below."""
    sign = "+" if signed and value else "-"
    return f"{value:{sign},.0f}" if abs(value) >= 1000 else f"{value + 0.0:{sign}.4g}"


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    by_folded = {str(option).casefold(): option for option in known}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(map(str, by_folded.values()))}." if by_folded else "There are none."
