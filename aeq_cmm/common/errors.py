"""The package's errors and warnings."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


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
