"""The package's errors and warnings, and the functions that word their messages."""

import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice

_NAMED = 8  # the most items that a message lists


class InputError(ValueError):
    """Input was refused. The message says what is wrong, where, and what to do."""


class SaveError(InputError):
    """A project could not be written, because it is locked, read-only or on a full disk. Nothing was changed."""


class NameTakenError(InputError, FileExistsError):
    """A result or matrix of that name exists.

    AequilibraE raises `ValueError` for a result and `FileExistsError` for a matrix, so this is both.
    """


class ConvergenceWarning(UserWarning):
    """A run stopped short of its target."""


class Faults(list[str]):
    """Messages for `refuse`, collected so that all are reported at once."""

    kind: type[InputError] = InputError  # what `refuse` raises: the first special kind that was collected

    @contextmanager
    def collect(self, prefix: str = "") -> Iterator[None]:
        """Catch an `InputError` from the `with` block, add its faults to the list, and carry on."""
        try:
            yield
        except InputError as error:
            # An error from `refuse` may be a heading over a list of faults. Only the faults are kept.
            heading, *listed = str(error).split("\n- ")
            self.extend(prefix + fault for fault in listed or [heading])
            if self.kind is InputError:
                self.kind = type(error)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's code that led here."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("aeq_cmm."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def refuse(faults: Sequence[str]) -> None:
    """Raise one error that lists every fault, if there are any."""
    distinct = list(dict.fromkeys(faults))
    kind = faults.kind if isinstance(faults, Faults) else InputError
    if len(distinct) == 1:
        raise kind(distinct[0])
    if distinct:
        raise kind(f"{len(distinct)} faults need mending:\n" + "\n".join(f"- {fault}" for fault in distinct))


def first_few(items: Iterable[object], total: int) -> str:
    """List the first few of `total` items for a message, and say how many more there are."""
    text = ", ".join(str(item) for item in islice(items, _NAMED))
    return text if total <= _NAMED else f"{text} and {total - _NAMED:,} more"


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


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them all."""
    by_folded = {str(option).casefold(): option for option in known}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(map(str, by_folded.values()))}." if by_folded else "There are none."


def spelt(name: str, names: Sequence[str]) -> str | None:
    """Return a name as a list spells it, ignoring letter case, or None if it is not there."""
    if name in names:
        return name
    return next((candidate for candidate in names if candidate.casefold() == name.casefold()), None)


def named_rows(rows: Collection[object]) -> str:
    """Name some rows of a table, as in 'rows 2, 5'."""
    noun = "rows" if len(rows) > 1 else "row"
    return f"{noun} {first_few(rows, len(rows))}"
