"""Counts as a function of flows, and the folds that hold some out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted
from aeq_cmm.inputs.inputs import Inputs, with_measured_movements
from aeq_cmm.validation.counts import Counts

FOLDS = 5


def with_counted_turns(inputs: Inputs, counts: Counts) -> Inputs:
    """Make each counted turn a link to the solver, so that it has a flow and a gradient. It gains no delay."""
    return with_measured_movements(inputs, *_ends(counts, inputs)) if len(counts.turns) else inputs


def counted_bans(counts: Counts, inputs: Inputs) -> pd.Index:
    """Return the rows of the turning counts that saw traffic, and whose turn is banned to every class.

    The inputs are those of `with_counted_turns`.
    """
    is_allowed = ~counts.table.is_turn.to_numpy(bool)
    before, after = _ends(counts, inputs)
    for class_inputs in inputs.classes:
        if split := class_inputs.graph.split:
            penalty = np.append(split.movements.penalty, np.inf)[split.movements.between(before, after)]
            is_allowed[counts.turns.count_index[np.isfinite(penalty)]] = True
    return counts.table.index[~is_allowed & (counts.table["count"] > 0)]


def _ends(counts: Counts, inputs: Inputs) -> tuple[Ints, Ints]:
    """Return the links that each counted turn leaves and enters."""
    before, after = (inputs.links.find(counts.turns[end].to_numpy(np.int64)) for end in ("from_link", "to_link"))
    return before, after


class Targets:
    """The counts to fit. All counts on one road make a *site*, and are held out together.

    The inputs are those of `with_counted_turns`.
    """

    def __init__(self, counts: Counts, inputs: Inputs) -> None:
        self.count = counts.table["count"].to_numpy(np.float64)
        # A turning count adds up the flows of controlled movements, which follow the roads among the solver's links.
        turns = counts.turns
        control = inputs.controls.find(*_ends(counts, inputs))
        shape = len(self.count), inputs.controls.size
        self._links = hstack(
            [counts.links, csr_array((np.ones(len(turns)), (turns.count_index, control)), shape)], "csr"
        )
        self.site, sites = pd.factorize(counts.table.site, sort=True)
        usable_sites = len(sites) if self.count.any() else 0
        if usable_sites < FOLDS:
            raise InputError(
                f"Calibration holds some counts out, so it needs traffic at {FOLDS} sites or more. "
                f"These counts have {counted(usable_sites, 'site')}."
            )
        fold_of_count = (np.random.default_rng(0).permutation(len(sites)) % FOLDS)[self.site]
        self.held: list[Bools] = [fold_of_count == fold for fold in range(FOLDS)]  # [fold][count]
        counted_class = counts.table["class"]
        self._core_masks: list[Floats] = []  # [class][count, core] 1 where the count includes the core
        for class_inputs in inputs.classes:
            user_class = class_inputs.user_class
            includes = [counted_class.isin(["", user_class.name, core]) for core in user_class.cores]
            self._core_masks.append(np.column_stack(includes) * 1.0)

    def modelled(self, vehicles: Sequence[Floats]) -> Floats:
        """Return the modelled flow at each count, from vehicles[class][link, core] on all of the solver's links."""
        parts = [(self._links @ flow * mask).sum(axis=1) for flow, mask in zip(vehicles, self._core_masks, strict=True)]
        return np.asarray(np.sum(parts, axis=0))

    def by_vehicles(self, by_count: Floats) -> list[Floats]:
        """Turn a gradient by count into one by vehicles, [class][core, link], by the chain rule through `modelled`."""
        return [np.asarray((self._links.T @ (mask * by_count[:, None])).T) for mask in self._core_masks]

    def error(self, modelled: Floats) -> float:
        """Return the %RMSE of modelled flows against the counts."""
        return float(100 * np.sqrt(np.mean((modelled - self.count) ** 2)) / self.count.mean())
