"""The outer loop: iterate, grow the route sets, and stop."""

from collections.abc import Callable
from typing import NamedTuple

from aeq_cmm.engine.blocks.block import ROUTE_GAP
from aeq_cmm.engine.equilibrium.averaging import Averaging
from aeq_cmm.engine.equilibrium.newton import Newton
from aeq_cmm.engine.equilibrium.point import ROUGH, Point, Solver
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.engine.loading import Gap, Loading
from aeq_cmm.engine.search.generators import SAMPLED

_NEAR = 1e-3  # sampled routes start near the equilibrium, so they grow only from this rgap on
SOLVERS: dict[str, Callable[[Loading, Floats], Solver]] = {"newton": Newton, "paper": Averaging}


class Iteration(NamedTuple):
    """One row of the convergence report."""

    iteration: int
    rgap: float
    route_gap: float | None  # None where it was not measured
    routes: int

    def __str__(self) -> str:
        route_gap = "" if self.route_gap is None else f", route gap {self.route_gap:.1e}"
        return f"Iteration {self.iteration}: rgap {self.rgap:.1e}{route_gap}, {self.routes:,} routes"


class Equilibrium(NamedTuple):
    """Where a run ended. Its link flows are the sums of its route flows, converged or not."""

    point: Point
    gap: Gap
    converged: bool


def equilibrate(
    loading: Loading, flow: Floats, solver_name: str, target: float, max_iter: int, observe: Callable[[Iteration], None]
) -> Equilibrium:
    """Solve to an rgap of `target`, from these flows, on a loading that has been built.

    While routes grow, each round is solved only as tightly as its route gap deserves. That schedule ignores
    `target`, so a tighter target ends on the same routes. Growth aims below ROUTE_GAP, so that the final solve
    seldom reopens it. Pairs that were just sampled always grow once, so that a scheme's are treated as its base's were.
    """
    solver = SOLVERS[solver_name](loading, flow)
    growing = any(who.grow for who in loading.travellers)
    first_round = any(who.generation.method == SAMPLED and who.grow for who in loading.travellers)
    loose = _NEAR if first_round else 0.1
    aim = ROUTE_GAP if any(one.base_routes for one in loading.problem.classes) else 0.7 * ROUTE_GAP
    iteration = 0
    while True:
        iteration += 1
        last = iteration >= max_iter
        solver.step(loose if growing else target, finish=not growing, last=last)
        point = solver.point
        done = last or solver.stalled or (point.choices_converged and point.rgap <= target)
        due = growing and point.rgap <= (ROUGH if solver.eased else loose)
        gap = loading.find_shorter_routes(point.time) if done or due else None
        observe(Iteration(iteration, point.rgap, None if gap is None else gap.overall, loading.routes))
        if gap is None:
            continue
        wanting = not last and gap.new_routes > 0 and (first_round or gap.closable > (ROUTE_GAP if done else aim))
        loading.grow(adopt=wanting, only_drawn=first_round)
        growing, first_round = wanting or solver.eased, False
        if wanting:
            loose = min(loose, 3 * max(gap.closable, 0.7 * ROUTE_GAP))
            solver.reload(loose)
        elif done:
            return Equilibrium(
                point, gap, point.choices_converged and point.rgap <= target and gap.closable <= ROUTE_GAP
            )
