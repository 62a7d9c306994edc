"""How far a matrix has moved from its prior, by the limits of the UK's TAG M3.1."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.engine.kernels import Floats

ALLOWED = {  # how far each may be from 1
    "Cells: slope": 0.02,
    "Cells: R²": 0.05,
    "Origins: slope": 0.01,
    "Origins: R²": 0.02,
    "Destinations: slope": 0.01,
    "Destinations: R²": 0.02,
    "All trips, over the prior's": 0.05,  # its limit between sectors, here for the whole
    "Trip length: mean, over the prior's": 0.05,
    "Trip length: deviation, over the prior's": 0.05,
}


class Guidance:
    """Trip lengths are those of the prior's cheapest routes. `loosen` multiplies what is allowed."""

    def __init__(self, prior: Solution, loosen: float) -> None:
        self._classes, self._loosen, self._lengths = [one.user_class for one in prior.inputs.classes], loosen, []
        for class_index, given in enumerate(self._classes):
            distance = {"length": np.nan_to_num(given.links.field("distance", "trip lengths"))}
            self._lengths.append(prior.skim(class_index, distance, set(), blend=False).final.core("length"))

    def changes(self, demand: list[Floats]) -> pd.DataFrame:
        """A row for each core and measure: its value, how far from 1 it may be, and whether it is within that."""
        rows = []
        for given, new, length in zip(self._classes, demand, self._lengths, strict=True):
            for place, core in enumerate(given.cores):
                before, after = given.demand[:, :, place], new[:, :, place]
                cells = before > 0
                values = [*_line(before[cells], after[cells])]
                for axis in (1, 0):
                    values += _line(before.sum(axis=axis), after.sum(axis=axis))
                values.append(after.sum() / before.sum() if before.any() else 1.0)
                cells &= np.isfinite(length)
                then, now = (_moments(length[cells], trips[cells]) for trips in (before, after))
                values += np.divide(now, then, out=np.ones(2), where=then > 1e-9 * then[0]).tolist()
                rows += [(core, *row) for row in zip(ALLOWED, values, ALLOWED.values(), strict=True)]
        table = pd.DataFrame(rows, columns=["core", "measure", "value", "allowed"])
        table["allowed"] *= self._loosen
        return table.assign(within=(table.value - 1).abs() <= table.allowed)


def slope_weights(prior: Floats) -> Iterator[Floats]:
    """[origin, destination] for each of a core's three slopes, in proportion to what one more trip adds to it."""
    origins, destinations = prior.sum(axis=1, keepdims=True), prior.sum(axis=0, keepdims=True)
    yield prior - prior.sum() / max(np.count_nonzero(prior), 1)
    for ends in (origins, destinations):
        yield np.broadcast_to(ends - ends.mean(), prior.shape)


def _line(before: Floats, after: Floats) -> tuple[float, float]:
    """The slope and R² of a regression. Where the prior is all alike, the line goes through 0."""
    if not before.any():
        return 1.0, 1.0
    if before.std() > 1e-9 * before.mean():
        before, after = before - before.mean(), after - after.mean()
    slope = float(before @ after / (before @ before))
    return slope, slope * float(before @ after / (after @ after))


def _moments(length: Floats, trips: Floats) -> Floats:
    if not trips.any():
        return np.zeros(2)
    mean = np.average(length, weights=trips)
    return np.array([mean, np.sqrt(np.average((length - mean) ** 2, weights=trips))])
