"""Link flows with all that follows from them, and what a solver must offer."""

from typing import NamedTuple, Protocol

from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.kernels import Floats, norm
from aeq_cmm.engine.loading import Loading

ROUGH = 0.03  # an rgap at which flows are a fair sketch of the equilibrium


class Point(NamedTuple):
    """One iterate."""

    flow: Floats  # [link] f, in PCE, without preloads
    time: Floats  # [link] t(f)
    slope: Floats  # [link] dt/df
    loaded: Floats  # [link] y(t)
    rgap: float  # ‖y - f‖ / ‖f‖
    choices_converged: (
        bool  # whether the blocks' route flows add up to f and y is exact enough, so that a run may end here
    )


class Solver(Protocol):
    """Moves toward f = y(t(f)), on the routes that the blocks hold."""

    point: Point
    stalled: bool  # further steps would bring nothing

    @property
    def eased(self) -> bool:
        """Whether `point` belongs to an easier problem, on the way to the real one."""

    def step(self, goal: float, *, finish: bool, last: bool) -> None:
        """One iteration toward an rgap of `goal`. With `finish`, it must be met settled; with `last`, settle now."""

    def reload(self, goal: float) -> None:
        """Take account of routes that were just added."""


def evaluate(
    loading: Loading, flow: Floats, tolerance: float, temperature: float = 1.0, *, choices_converged: bool = False
) -> Point:
    """Load demand at the times that these flows cause."""
    time, slope = times_and_slopes(loading.problem.delay, flow)
    loaded = loading.load(time, tolerance, temperature, evenly=choices_converged)
    return Point(
        flow, time, slope, loaded, norm(loaded - flow) / (norm(flow) or norm(loaded) or 1.0), choices_converged
    )
