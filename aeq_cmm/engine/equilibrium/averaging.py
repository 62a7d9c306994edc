"""The paper's Algorithm 2: the method of successive averages. It is the baseline, and a check on `Newton`."""

import numpy as np

from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.choice.cmm_gradient import GradientCmm
from aeq_cmm.engine.equilibrium.point import evaluate
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.engine.loading import Loading

_INNER_TOLERANCE = 1e-3  # the paper's, for outer targets down to 1e-4
_MEMORY_AFTER_GROWTH = 10  # new routes would otherwise get their flow at the pace of an old, long average


class Averaging:
    """f ← f + (y - f) / i. Route flows are averaged alike, so every iterate can be reported. See `Solver`."""

    stalled = False
    eased = False

    def __init__(self, loading: Loading, flow: Floats) -> None:
        self._loading, self._steps = loading, 0
        self.point = evaluate(loading, flow, _INNER_TOLERANCE, choices_converged=True)

    def step(self, goal: float, *, finish: bool, last: bool) -> None:
        """See `Solver`."""
        self._steps += 1
        flow = self._loading.move_route_flows(np.zeros(len(self.point.flow)), 1 / self._steps)
        self._evaluate(flow, goal)

    def reload(self, goal: float) -> None:
        """See `Solver`."""
        self._steps = min(self._steps, _MEMORY_AFTER_GROWTH)
        self._evaluate(self.point.flow, goal)

    def _evaluate(self, flow: Floats, goal: float) -> None:
        self.point = evaluate(self._loading, flow, min(_INNER_TOLERANCE, max(10 * goal, 1e-7)), choices_converged=True)
        if self.point.rgap <= goal and np.any(
            self._loading.pool.total(_unsettled, [()] * len(self._loading.reachability))
        ):
            self.point = self.point._replace(
                choices_converged=False
            )  # probabilities that stand still would pass for converged


def _unsettled(block: Block) -> Floats:
    model = block.travellers.model
    return np.array([float(model.unsettled(block.choices)) if isinstance(model, GradientCmm) else 0.0])
