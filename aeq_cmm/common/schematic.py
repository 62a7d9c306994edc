"""Telling a schematic map from one that shows where the roads are."""

import numpy as np
import shapely
from numpy.typing import ArrayLike

_REACH = 0.3  # degrees. The importers draw a schematic map this near to (0, 0).


def is_schematic(lines: ArrayLike) -> bool:
    """Say whether a network's lines are those of a schematic map."""
    return bool(np.abs(shapely.total_bounds(lines)).max() <= _REACH)
