"""What a simulation is asked for, what it reports on its way, and where it ends."""

from typing import NamedTuple

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.simulation.allotment import Allotment
from aeq_cmm.engine.simulation.guide import Response


class Sweep(NamedTuple):
    """One row of the convergence report."""

    iteration: int
    rgap: float
    sampling_error: float
    draws: int  # perceived networks, over all zones and classes

    def __str__(self) -> str:
        error = f"sampling error {100 * self.sampling_error:.2g}%"
        return f"Iteration {self.iteration}: rgap {self.rgap:.1e}, {error}, {self.draws:,} draws"


class Goals(NamedTuple):
    """When a simulation stops."""

    precision: float
    rgap: float
    max_iter: int


class Anchor(NamedTuple):
    """Where a base ended, on its own links or carried to those of a scheme."""

    allotment: Allotment
    response: Response
    guesses: list[Floats]  # [sweep][link] the flows at whose times it swept
    weight: Floats  # [sweep]
    flow: Floats  # [link] the flows of those sweeps
    perceived: float  # what their travellers perceive beyond the times
    settled: Floats  # [link] the flows at whose times its expected costs are taken
    route_flow: Floats  # [link] the flows that the route sets have at those times
    total_cost: float  # that all its travellers perceive at those times

    @property
    def offset(self) -> Floats:
        """The r of its schemes. A mixture of sweeps is solved so tightly that it needs none."""
        return (self.settled - self.flow) * (len(self.guesses) == 1)


class Simulated(NamedTuple):
    """What a simulation found."""

    equilibrium: Equilibrium
    vehicles: list[Floats]  # [class][arc]
    deviations: list[Floats]  # [class][group, arc + 1] see `sweep`
    time_too_long: Floats  # [link] in a scheme, the time that its flows cause less the settled time
    time_unswept: Floats  # [link] in a scheme, the settled time less that at which it swept
    last: Sweep
    anchor: Anchor
