"""The types of our arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Words = NDArray[np.unsignedinteger[Any]]
Bools = NDArray[np.bool_]
