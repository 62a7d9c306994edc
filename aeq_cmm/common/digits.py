"""How many digits a figure shows: no more than its error allows, and as many as the others in its column."""

import math
from collections.abc import Iterable

_MOST_DECIMALS = 4


def significant(value: float, digits: int) -> float:
    """Round a value to some significant digits."""
    return float(f"{value:.{digits}g}")


def to_error(value: float, margin: float) -> float:
    """Round a value at the second significant digit of its margin of error. One with no margin stays as it is."""
    return round(value, _last_place(margin)) + 0.0 if margin > 0 and math.isfinite(value) else value


def decimals_for(values: Iterable[float], margins: Iterable[float] = (), digits: int = 3) -> int:
    """Return the decimals of a column: enough for some digits of its largest value, unless an error allows fewer."""
    finite = [abs(value) for value in values if math.isfinite(value)]
    if all(value == round(value) for value in finite):
        return 0
    by_size = digits - 1 - math.floor(math.log10(max(finite)))
    by_size = min(by_size, 2) if max(finite) >= 0.1 else by_size  # so that 0.547 is never taken for 547
    by_errors = [_last_place(margin) for margin in margins if margin > 0]
    return max(min(by_size, _MOST_DECIMALS, *by_errors), 0)


def fixed(value: float, decimals: int, *, signed: bool = False, unit: str = "") -> str:
    """Write a value with some decimals, or a dash if it is not known. Zero has no sign."""
    if not math.isfinite(value):
        return "–"
    value = round(value, decimals) + 0.0
    return f"{value:{'+' if signed and value else '-'},.{decimals}f}{unit}"


def _last_place(margin: float) -> int:
    return 1 - math.floor(math.log10(significant(margin, 2)))
