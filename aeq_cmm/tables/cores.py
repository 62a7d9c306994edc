"""One matrix of a demand file, whatever the file's format."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd


class Core(NamedTuple):
    """A column of a list, a square table, or a matrix in a package's own text. It is read only when it is wanted."""

    name: str  # as `matrix_core` names it
    read: Callable[[], pd.DataFrame]  # gives `origin` and `destination` as text, and `trips`
    other_names: tuple[str, ...] = ()  # which `matrix_core` may use too
    description: str = ""
    segment: str = ""  # the code of the demand segment or mode that the file gives it
    holds_trips: bool = True  # False for a skim
