"""Adding up the counts of classes into counts of all vehicles, and of cars."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from aeq_cmm.common.geh import geh
from aeq_cmm.results.contents import Contents

_CAR_WORDS = {"car", "cars", "auto", "autos", "sov", "hov", "pkw"}


class Vehicles:
    """The kinds of vehicle in a result, each as a set of matrix cores.

    Attributes:
        classes: The names of the classes.
        everyone: All the cores.
        car_classes: The classes that have a word for a car in their names. If none has, those with a PCE of 1,
            provided that some class has another.
        cars: Their cores.
    """

    def __init__(self, result: Contents) -> None:
        names = list(result.class_flows())
        classes = result.record.classes
        self._cores = {name: frozenset([name]) for name in names}
        for name, user_class in classes.items():
            if user_class.core_totals and set(user_class.core_totals) <= set(names):
                self._cores[name] = frozenset(user_class.core_totals)
        self.everyone: frozenset[str] = frozenset().union(*self._cores.values())
        pce = {name: user_class.pce for name, user_class in classes.items() if name in names}
        self.classes = list(pce or names)
        self.car_classes = [name for name in self.classes if _CAR_WORDS & set(re.findall("[a-z]+", name.casefold()))]
        if not self.car_classes and len(set(pce.values())) > 1:
            self.car_classes = [name for name in pce if pce[name] == 1]
        self.cars: frozenset[str] = frozenset().union(*(self._cores[name] for name in self.car_classes))
        self._cores[""] = self.everyone

    def added_up(self, counts: pd.DataFrame, cores: frozenset[str], by: Sequence[str] = ("place",)) -> pd.DataFrame:
        """Return one count for each place at which the counted classes make up exactly these cores."""
        counted_cores = [self._cores[name] for name in counts["class"]]
        keys = list(counts[list(by)].itertuples(index=False, name=None))
        covered: dict[object, frozenset[str]] = defaultdict(frozenset)
        is_used = np.zeros(len(counts), bool)
        for row in sorted(range(len(counts)), key=lambda row: -len(counted_cores[row])):  # A total beats its parts.
            if counted_cores[row] <= cores - covered[keys[row]]:
                covered[keys[row]] |= counted_cores[row]
                is_used[row] = True
        is_used &= np.array([covered[key] == cores for key in keys], bool)
        sums = counts[is_used].groupby(list(by), as_index=False)[["count", "modelled"]].sum()
        return sums.assign(geh=geh(sums.modelled, sums["count"]))
