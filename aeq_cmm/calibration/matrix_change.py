"""How far a matrix has moved from its prior, by the limits of the UK's TAG M3.1."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from aeq_cmm.assignment.solution import Solution
from aeq_cmm.common.arrays import Floats

_SLOPES = _OF_CELLS, _OF_ORIGINS, _OF_DESTINATIONS = "Cells: slope", "Origins: slope", "Destinations: slope"
ALLOWED = {  # how far each measure may be from 1
    _OF_CELLS: 0.02,
    "Cells: R²": 0.05,
    _OF_ORIGINS: 0.01,
    "Origins: R²": 0.02,
    _OF_DESTINATIONS: 0.01,
    "Destinations: R²": 0.02,
    "All trips, over the prior's": 0.05,  # TAG's limit between sectors, applied here to the whole matrix
    "Trip length: mean, over the prior's": 0.05,
    "Trip length: deviation, over the prior's": 0.05,
}


class Guidance:
    """Measures a matrix against its prior.

    Trip lengths are those of the prior's cheapest routes.
    """

    def __init__(self, prior: Solution) -> None:
        self._classes = [class_inputs.user_class for class_inputs in prior.inputs.classes]
        self.lengths: list[Floats] = []  # [class][origin, destination] in metres
        for class_index, user_class in enumerate(self._classes):
            distance = {"length": np.nan_to_num(user_class.links.field("distance", "trip lengths"))}
            self.lengths.append(prior.skim(class_index, distance, set(), blend=False).final.core("length"))

    def changes(self, demand: list[Floats], loosen: float = 1.0) -> pd.DataFrame:
        """Tabulate each core's measures: the value, how far from 1 it may be, and whether it is within that.

        `loosen` multiplies what is allowed.
        """
        rows = []
        for user_class, new, length in zip(self._classes, demand, self.lengths, strict=True):
            for core_index, core in enumerate(user_class.cores):
                before, after = user_class.demand[:, :, core_index], new[:, :, core_index]
                cells = before > 0
                values = [*_regression(before[cells], after[cells])]
                for axis in (1, 0):
                    values += _regression(before.sum(axis=axis), after.sum(axis=axis))
                values.append(after.sum() / before.sum() if before.any() else 1.0)
                cells &= np.isfinite(length)
                prior_moments, new_moments = (_moments(length[cells], trips[cells]) for trips in (before, after))
                nonzero = prior_moments > 1e-9 * prior_moments[0]
                values += np.divide(new_moments, prior_moments, out=np.ones(2), where=nonzero).tolist()
                rows += [(core, *row) for row in zip(ALLOWED, values, ALLOWED.values(), strict=True)]
        table = pd.DataFrame(rows, columns=["core", "measure", "value", "allowed"])
        table["allowed"] *= loosen
        return table.assign(within=(table.value - 1).abs() <= table.allowed)


def share_of_limits(changes: pd.DataFrame) -> tuple[float, float]:
    """Return the largest share of its limit that a slope uses, and the largest that any other measure does."""
    share = ((changes.value - 1).abs() / changes.allowed).fillna(np.inf)
    is_slope = changes.measure.isin(_SLOPES)
    return float(share[is_slope].max()), float(share[~is_slope].max())


def slope_weights(prior: Floats) -> Iterator[Floats]:
    """Yield a matrix for each of a core's three slopes, in proportion to what one more trip in a cell adds to it."""
    origins = prior.sum(axis=1, keepdims=True)
    destinations = prior.sum(axis=0, keepdims=True)
    yield prior - prior.sum() / max(np.count_nonzero(prior), 1)
    for ends in (origins, destinations):
        yield np.broadcast_to(ends - ends.mean(), prior.shape)


def _regression(before: Floats, after: Floats) -> tuple[float, float]:
    """Return the slope and R² of `after` on `before`. If the prior's values are all alike, the line goes through 0."""
    if not before.any():
        return 1.0, 1.0
    if before.std() > 1e-9 * before.mean():
        before, after = before - before.mean(), after - after.mean()
    slope = float(before @ after / (before @ before))
    return slope, slope * float(before @ after / (after @ after))


def _moments(length: Floats, trips: Floats) -> Floats:
    """Return the mean and the standard deviation of trip length."""
    if not trips.any():
        return np.zeros(2)
    mean = np.average(length, weights=trips)
    return np.array([mean, np.sqrt(np.average((length - mean) ** 2, weights=trips))])
