"""Counts as a function of flows, and the folds that hold some out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.engine.kernels import Bools, Floats
from aeq_cmm.errors import InputError, counted
from aeq_cmm.studies.analysis.counts import Counts

FOLDS = 5


class Targets:
    """All counts on one road are a *site*, and are held out together."""

    def __init__(self, counts: Counts, inputs: Inputs) -> None:
        self.count, self._links = counts.table["count"].to_numpy(np.float64), counts.links
        self.site, sites = pd.factorize(counts.table.site, sort=True)
        if len(sites) < FOLDS or not self.count.any():
            raise InputError(
                f"Calibration holds some counts out, so it needs traffic at {FOLDS} sites or more. "
                f"These counts have {counted(len(sites) * bool(self.count.any()), 'site')}."
            )
        fold = (np.random.default_rng(0).permutation(len(sites)) % FOLDS)[self.site]
        self.held: list[Bools] = [fold == one for one in range(FOLDS)]  # [fold][count]
        kind, self._sees = counts.table["class"], list[Floats]()  # [class][count, core] 1 where it counts the core
        for given in (one.user_class for one in inputs.classes):
            self._sees.append(np.column_stack([kind.isin(["", given.name, core]) for core in given.cores]) * 1.0)

    def modelled(self, vehicles: Sequence[Floats]) -> Floats:
        """[count] from vehicles[class][link, core]."""
        parts = [(self._links @ flow * sees).sum(axis=1) for flow, sees in zip(vehicles, self._sees, strict=True)]
        return np.asarray(np.sum(parts, axis=0))

    def by_vehicles(self, by_count: Floats) -> list[Floats]:
        """[class][core, link] the chain rule through `modelled`."""
        return [np.asarray((self._links.T @ (sees * by_count[:, None])).T) for sees in self._sees]

    def error(self, modelled: Floats) -> float:
        """%RMSE."""
        return float(100 * np.sqrt(np.mean((modelled - self.count) ** 2)) / self.count.mean())
