"""Searching a ladder of values for the one that fits best, where each try costs a run or more."""

from collections.abc import Callable, Sequence


def climb(first_steps: Sequence[int], last_step: int, error_at: Callable[[int], float]) -> list[int]:
    """Try steps from 0 to `last_step`, and return those that were tried, in order.

    The search moves two steps at a time until the best has a worse one on each side. Then it tries the steps between.
    """
    errors: dict[int, float] = {}
    waiting = list(first_steps)
    while waiting:
        for step in waiting:
            errors[step] = error_at(step)
        best = min(errors, key=errors.__getitem__)
        untried = set(range(last_step + 1)) - errors.keys()
        reach = 2 - best % 2  # to the next even step
        wider = [step for step in (best - reach, best + reach) if step in untried]
        finer = [step for step in (best - 1, best + 1) if step in untried]
        waiting = wider or finer
    return sorted(errors)
