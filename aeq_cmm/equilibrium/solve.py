"""The outer loop: iterate, grow the route sets, and stop."""

from collections.abc import Callable
from typing import NamedTuple

from aeq_cmm.equilibrium.averaging import Averaging
from aeq_cmm.equilibrium.block import ROUTE_GAP
from aeq_cmm.equilibrium.loading import Gap, Loading
from aeq_cmm.equilibrium.newton import Newton
from aeq_cmm.equilibrium.point import ROUGH, Point, Solver
from aeq_cmm.kernels import Floats

SOLVERS: dict[str, Callable[[Loading, Floats], Solver]] = {"newton": Newton, "paper": Averaging}


class Iteration(NamedTuple):
    """One row of the convergence report."""

    iteration: int
    rgap: float
    route_gap: float | None  # None where it was not measured
    routes: int


class Equilibrium(NamedTuple):
    """Where a run ended. Its link flows are the sums of its route flows, converged or not."""

    point: Point
    gap: Gap
    converged: bool


def equilibrate(
    loading: Loading, solver_name: str, target: float, max_iter: int, observe: Callable[[Iteration], None]
) -> Equilibrium:
    """Solve to an rgap of `target`.

    While routes grow, each round is solved only as tightly as its route gap deserves. That schedule ignores
    `target`, so a tighter target ends on the same routes. Growth aims below ROUTE_GAP, so that the final solve
    seldom reopens it.
    """
    solver = SOLVERS[solver_name](loading, loading.build())
    growing, loose = any(who.grow for who in loading.travellers), 0.1
    iteration = 0
    while True:
        iteration += 1
        last = iteration >= max_iter
        solver.step(loose if growing else target, finish=not growing, last=last)
        point = solver.point
        done = last or solver.stalled or (point.settled and point.rgap <= target)
        due = growing and point.rgap <= (ROUGH if solver.eased else loose)
        gap = loading.probe(point.time) if done or due else None
        observe(Iteration(iteration, point.rgap, None if gap is None else gap.overall, loading.routes))
        if gap is None:
            continue
        wanting = not last and gap.found > 0 and gap.mendable > (ROUTE_GAP if done else 0.7 * ROUTE_GAP)
        loading.grow(adopt=wanting)
        growing = wanting or solver.eased
        if wanting:
            loose = min(loose, 3 * gap.mendable)
            solver.reload(loose)
        elif done:
            return Equilibrium(point, gap, point.settled and point.rgap <= target and gap.mendable <= ROUTE_GAP)
