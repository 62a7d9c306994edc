"""Link flows with all that follows from them, and what a solver must offer."""

from typing import NamedTuple, Protocol

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.kernels import norm
from aeq_cmm.engine.loading import Loading

ROUGH = 0.03  # an rgap at which flows are a fair sketch of the equilibrium


class Point(NamedTuple):
    """One iterate: link flows f, their times, and the flows y that travellers would choose at those times."""

    flow: Floats  # [link] f, in PCE, without preloads
    time: Floats  # [link] t(f)
    slope: Floats  # [link] dt/df
    loaded: Floats  # [link] y(t)
    rgap: float  # ‖y - f‖ / ‖f‖
    # Whether the blocks' route flows add up to f and y is exact enough, so that a run may end here.
    choices_converged: bool


class Solver(Protocol):
    """A method that moves toward f = y(t(f)), on the routes that the blocks hold."""

    point: Point
    stalled: bool  # whether further steps would bring no progress

    @property
    def heated(self) -> bool:
        """Whether `point` belongs to an easier problem with wider perception errors, on the way to the real one."""

    def step(self, goal: float, *, finish: bool, last: bool) -> None:
        """Take one iteration toward an rgap of `goal`.

        With `finish`, the goal must be met at a point whose `choices_converged` is true. With `last`, this iteration
        must end at such a point, whatever its rgap.
        """

    def reload(self, goal: float) -> None:
        """Take account of routes that were just added."""


def evaluate(
    loading: Loading, flow: Floats, tolerance: float, temperature: float = 1.0, *, choices_converged: bool = False
) -> Point:
    """Load demand at the times that these flows cause. With `choices_converged`, every pair meets the tolerance."""
    time, slope = times_and_slopes(loading.problem.delay, flow)
    loaded = loading.load(time, tolerance, temperature, evenly=choices_converged)
    rgap = norm(loaded - flow) / (norm(flow) or norm(loaded) or 1.0)
    return Point(flow, time, slope, loaded, rgap, choices_converged)
