"""The package's errors and warnings."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """Input was refused. The message says what is wrong, where, and what to do. It is a `ValueError`.

    Example:
        ```python
        try:
            aeq_cmm.run("town", algorithm="cmm_sew")
        except aeq_cmm.InputError as error:
            print(error.faults)
        ```
    """

    _listed: Sequence[str] = ()

    @property
    def faults(self) -> list[str]:
        """Each thing that needs mending. That is the message itself, unless it lists several."""
        return list(self._listed) or [str(self)]


class SaveError(InputError):
    """A project could not be written, because it is locked, read-only or on a full disk. Nothing was changed.

    It is an `InputError`, and the save can be tried again.

    Example:
        ```python
        try:
            aeq_cmm.run("town", overwrite=True)
        except aeq_cmm.SaveError as error:
            print(f"Close the project elsewhere, and run this again. {error}")
        ```
    """


class NameTakenError(InputError, FileExistsError):
    """A result or matrix of that name exists.

    AequilibraE raises `ValueError` for a result and `FileExistsError` for a matrix, so this is both.
    """


class ConvergenceWarning(UserWarning):
    """A run stopped short of its target.

    Example:
        ```python
        import warnings

        warnings.simplefilter("error", aeq_cmm.ConvergenceWarning)  # so that such a run raises
        ```
    """


class PlacedFault(str):
    """A fault that starts by saying where in a file it is."""

    __slots__ = ()


class Faults(list[str]):
    """Messages for `refuse`, collected so that all are reported at once."""

    kind: type[InputError] = InputError  # what `refuse` raises: the first special kind that was collected

    @contextmanager
    def collect(self, prefix: str = "") -> Iterator[None]:
        """Catch an `InputError` from the `with` block, add its faults to the list, and carry on."""
        try:
            yield
        except InputError as error:
            self.extend(prefix + fault if prefix else fault for fault in error.faults)
            if self.kind is InputError:
                self.kind = type(error)

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Collect as `collect` does, and start each fault with a place, unless it has one."""
        known = len(self)
        with self.collect():
            yield
        self[known:] = [
            fault if isinstance(fault, PlacedFault) or not place else PlacedFault(f"{place}: {fault}")
            for fault in self[known:]
        ]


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
    if not distinct:
        return
    kind = faults.kind if isinstance(faults, Faults) else InputError
    listed = "".join(f"\n- {fault}" for fault in distinct)
    error = kind(distinct[0] if len(distinct) == 1 else f"{len(distinct)} faults need mending:{listed}")
    error._listed = distinct  # noqa: SLF001 - this module's own
    raise error
