"""The outer loop: iterate, grow the route sets, and stop."""

from collections.abc import Callable
from typing import NamedTuple

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.blocks.block import ROUTE_GAP
from aeq_cmm.engine.equilibrium.averaging import Averaging
from aeq_cmm.engine.equilibrium.newton import Newton
from aeq_cmm.engine.equilibrium.point import ROUGH, Point, Solver
from aeq_cmm.engine.loading import Gap, Loading
from aeq_cmm.engine.search.generators import SAMPLED

_FIRST_GROWTH_RGAP = 0.1
# Sampled routes start near the equilibrium, so their sets grow only once rgap is below this.
_SAMPLED_GROWTH_RGAP = 1e-3
_NEAR_ITERATIONS = 3  # A start that is near gets there in this many iterations.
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

    While the route sets grow, each round is solved only as tightly as its route gap deserves. That schedule ignores
    `target`, so a tighter target ends on the same routes. Growth aims below ROUTE_GAP, so that the final solve seldom
    pushes the route gap back over it. Pairs that were just sampled always grow once, so that a scheme's pairs are
    treated as those of its base were.
    """
    solver = SOLVERS[solver_name](loading, flow)
    growing = any(travellers.grow for travellers in loading.travellers)
    first_round = any(travellers.generation.method == SAMPLED and travellers.grow for travellers in loading.travellers)
    round_goal = _SAMPLED_GROWTH_RGAP if first_round else _FIRST_GROWTH_RGAP
    is_scheme = any(class_inputs.base_routes for class_inputs in loading.problem.classes)
    route_gap_goal = ROUTE_GAP if is_scheme else 0.7 * ROUTE_GAP
    iteration = 0
    while True:
        iteration += 1
        last = iteration >= max_iter
        if first_round and iteration > _NEAR_ITERATIONS:
            round_goal = _FIRST_GROWTH_RGAP
        solver.step(round_goal if growing else target, finish=not growing, last=last)
        point = solver.point
        done = last or solver.stalled or (point.choices_converged and point.rgap <= target)
        growth_rgap = ROUGH if solver.heated else round_goal
        growth_due = growing and point.rgap <= growth_rgap
        gap = loading.find_shorter_routes(point.time) if done or growth_due else None
        observe(Iteration(iteration, point.rgap, None if gap is None else gap.overall, loading.routes))
        if gap is None:
            continue
        allowed_gap = ROUTE_GAP if done else route_gap_goal
        add_routes = not last and gap.new_routes > 0 and (first_round or gap.closable > allowed_gap)
        loading.grow(adopt=add_routes, only_drawn=first_round)
        growing = add_routes or solver.heated
        if first_round:  # a wide route gap shows that the sample was far from the equilibrium after all
            round_goal = ROUGH
        first_round = False
        if add_routes:
            round_goal = min(round_goal, 3 * max(gap.closable, 0.7 * ROUTE_GAP))
            solver.reload(round_goal)
        elif done:
            converged = point.choices_converged and point.rgap <= target and gap.closable <= ROUTE_GAP
            return Equilibrium(point, gap, converged)
