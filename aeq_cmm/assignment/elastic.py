"""How a study's demand answers to cost, and the costs on which it pivots."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.solution import Solution
from aeq_cmm.engine.blocks.problem import Elasticity
from aeq_cmm.inputs.inputs import Inputs


class Pivot(NamedTuple):
    """One class's costs in the run that demand pivots on, labelled by zone ids."""

    expected: pd.DataFrame  # NaN or infinite where a pair has none, and so keeps its trips
    generalised: pd.DataFrame


class Response(NamedTuple):
    """How trips answer to cost. It has a `sensitivity`, or `elasticities`, or neither."""

    sensitivity: float = 0.0
    elasticities: Mapping[str, float] = {}  # by class, each 0 or less
    first_year: Mapping[str, Pivot] | None = None  # by class, in a later year. Its base pivots on them too.

    @property
    def is_elastic(self) -> bool:
        """Whether any class answers to cost."""
        return bool(self.sensitivity) or any(self.elasticities.values())

    @property
    def pivots_on_base(self) -> bool:
        """Whether a scheme's demand pivots on its own base."""
        return self.is_elastic and self.first_year is None

    def strength(self, class_name: str) -> float:
        """Return the sensitivity of a class's `DemandCurve`, which is 0 if its trips are fixed."""
        return self.sensitivity or -self.elasticities.get(class_name, 0.0)

    def of_base(self, inputs: Inputs) -> Inputs:
        """Return a base's inputs, which are elastic only in a later year."""
        return self._pivoting(inputs, self.first_year or {})

    def of_scheme(self, inputs: Inputs, base: Solution) -> Inputs:
        """Return a scheme's inputs with its elastic demand."""
        return self._pivoting(inputs, _pivots(base)) if self.pivots_on_base else self.of_base(inputs)

    def _pivoting(self, inputs: Inputs, pivots: Mapping[str, Pivot]) -> Inputs:
        classes = []
        for name, class_inputs in zip(inputs.names, inputs.classes, strict=True):
            strength = self.strength(name)
            if not strength or name not in pivots:
                classes.append(class_inputs)
                continue
            expected, generalised = (
                matrix.reindex(index=inputs.zone_id, columns=inputs.zone_id).fillna(np.inf).to_numpy(np.float64)
                for matrix in pivots[name]
            )
            if self.sensitivity:
                elasticity = Elasticity(strength, expected)
            else:
                has_cost = np.isfinite(generalised) & (generalised > 0)
                elasticity = Elasticity(
                    strength, np.where(has_cost, expected, np.inf), np.where(has_cost, generalised, np.inf)
                )
            classes.append(replace(class_inputs, elasticity=elasticity))
        return replace(inputs, classes=classes)


FIXED = Response()


def _pivots(base: Solution) -> dict[str, Pivot]:
    pivots = {}
    for class_index, name in enumerate(base.inputs.names):
        skims = base.skims(class_index).blended
        matrices = (skims.core(core) for core in ("expected_cost", "generalised_cost"))
        pivots[name] = Pivot(*(pd.DataFrame(matrix, base.zone_id, base.zone_id) for matrix in matrices))
    return pivots
