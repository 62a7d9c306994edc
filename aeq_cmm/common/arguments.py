"""Checks of single settings, shared by the public functions."""

import math
from numbers import Integral, Real

from aeq_cmm.common.errors import InputError


def number(name: str, value: object, *, above: float | None = None, at_least: float | None = None) -> float:
    """Return a setting as a float, or refuse it unless it is a finite number within its bound."""
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if math.isfinite(result) and (above is None or result > above) and (at_least is None or result >= at_least):
            return result
    if above is not None:
        bound = f" above {above:g}"
    elif at_least is not None:
        bound = f" of at least {at_least:g}"
    else:
        bound = ""
    raise InputError(f"'{name}' must be a number{bound}, not {value!r}.")


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return a setting as an int, or refuse it unless it is a whole number within its bounds."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        result = int(value)
        if result >= least and (most is None or result <= most):
            return result
    bound = f"of at least {least}" if most is None else f"from {least} to {most:,}"
    raise InputError(f"'{name}' must be a whole number {bound}, not {value!r}.")
