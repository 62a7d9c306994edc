"""The GEH statistic, by which two flows are compared."""

import numpy as np
from numpy.typing import ArrayLike

from aeq_cmm.common.arrays import Floats


def geh(modelled: ArrayLike, observed: ArrayLike) -> Floats:
    """Return the GEH of flows m and counts c: sqrt(2 (m - c)² / (m + c)), or 0 where both are 0."""
    flow, count = np.asarray(modelled, float), np.asarray(observed, float)
    return np.asarray(np.sqrt(2 * (flow - count) ** 2 / np.where(flow + count > 0, flow + count, 1.0)))
