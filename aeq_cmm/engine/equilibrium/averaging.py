"""The paper's Algorithm 2: the method of successive averages, which `solver: paper` chooses.

It is the baseline, and a check on `Newton`.
"""

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.choice.cmm_gradient import GradientCmm
from aeq_cmm.engine.equilibrium.point import evaluate
from aeq_cmm.engine.loading import Loading

_INNER_TOLERANCE = 1e-3  # the paper's, for outer targets down to 1e-4
# The step count is cut to this when routes are added. They would otherwise gain flow at the pace of a long average.
_MEMORY_AFTER_GROWTH = 10


class Averaging:
    """A `Solver` that takes the step f ← f + (y - f) / i at iteration i.

    Route flows are averaged in the same way, so every iterate can be reported.
    """

    stalled = False
    heated = False  # it never raises the variance to get started, as `Newton` may

    def __init__(self, loading: Loading, flow: Floats) -> None:
        self._loading = loading
        self._steps = 0
        self.point = evaluate(loading, flow, _INNER_TOLERANCE, choices_converged=True)

    def step(self, goal: float, *, finish: bool, last: bool) -> None:
        """See `Solver`."""
        self._steps += 1
        no_time_change = np.zeros(len(self.point.flow))
        flow = self._loading.move_route_flows(no_time_change, 1 / self._steps)
        self._evaluate(flow, goal)

    def reload(self, goal: float) -> None:
        """See `Solver`."""
        self._steps = min(self._steps, _MEMORY_AFTER_GROWTH)
        self._evaluate(self.point.flow, goal)

    def _evaluate(self, flow: Floats, goal: float) -> None:
        tolerance = min(_INNER_TOLERANCE, max(10 * goal, 1e-7))
        self.point = evaluate(self._loading, flow, tolerance, choices_converged=True)
        # Probabilities that have merely stopped moving would otherwise pass for converged.
        no_arguments = [()] * len(self._loading.travellers)  # for each class
        if np.any(self._loading.pool.total(_count_unconverged, no_arguments)):
            self.point = self.point._replace(choices_converged=False)


def _count_unconverged(block: Block) -> Floats:
    """Count the block's pairs whose choice problem was left short of its tolerance."""
    model = block.travellers.model
    count = model.count_unconverged(block.choices) if isinstance(model, GradientCmm) else 0
    return np.array([float(count)])
