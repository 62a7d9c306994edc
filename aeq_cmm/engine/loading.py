"""All classes' blocks, seen as one function from link times to link flows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.blocks.block import Block, Pairs
from aeq_cmm.engine.blocks.partition import arrivals, cut_into_blocks
from aeq_cmm.engine.blocks.problem import ClassProblem, Problem
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.engine.pools.pool import Pool
from aeq_cmm.engine.routes.overlap import Variances
from aeq_cmm.engine.search.draws import new_perception_draws
from aeq_cmm.engine.search.generators import SAMPLED
from aeq_cmm.engine.search.tree import whole_costs

_FLOOR = 0.01  # the share of the average trip's variance that stands in for a route of next to no cost


class Reachability(NamedTuple):
    """What a class's demand meets at free flow."""

    trips: float  # between zones that are connected
    pairs: int
    mean_cost: float  # of those trips, on their shortest routes
    unreachable: Pairs


class Gap(NamedTuple):
    """How much cheaper trips could be on routes outside their sets, as a share of that cheaper cost."""

    overall: float
    closable: float  # counting only pairs whose sets may grow
    new_routes: int  # routes ready to be added


class Loading:
    """Flows are in PCE. Creating it surveys the demand; `build` does the long work."""

    def __init__(self, problem: Problem, pool: Pool) -> None:
        self.problem, self.pool = problem, pool
        self.travellers = [one.travellers for one in problem.classes]
        self.free_time, self.routes = problem.delay.free_time, 0
        self.arrivals = [arrivals(one.demand) for one in problem.classes]
        self.search_cost: list[Floats] = []  # [class][link] the costs at which its routes were generated
        blocks = [cut_into_blocks(one) for one in problem.classes]
        asked = [(sum(b.pairs.demand.sum() for b in some), sum(len(b.pairs.origin) for b in some)) for some in blocks]
        pool.hold(blocks)

        answers = list(
            pool.each(Block.check_reachability, [(cost,) for cost in self.costs(problem.delay.free_time)], alters=True)
        )
        self.reachability = []
        for class_index, (trips, pairs) in enumerate(asked):
            paid, parts = zip(*(answer for owner, answer in answers if owner == class_index), strict=True)
            lost = Pairs._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))
            reached, trips_left = pairs - len(lost.origin), float(trips - lost.demand.sum())
            mean_cost = sum(paid) / trips_left if reached and trips_left > 0 else 0.0
            self.reachability.append(Reachability(trips_left, reached, mean_cost, lost))
        resolved = [
            self._resolve(one, reached) for one, reached in zip(problem.classes, self.reachability, strict=True)
        ]
        self.variance = [variance for variance, _ in resolved]  # [class] for each unit of free-flow cost
        self._variances = [variances for _, variances in resolved]

    def costs(self, time: Floats) -> list[Floats]:
        """[class][arc] generalised costs at these link times."""
        return [who.arc_costs(time) for who in self.travellers]

    def prepare_draws(self) -> None:
        """Get every block ready to draw travellers."""
        errors = []
        for class_index, (one, cost) in enumerate(zip(self.problem.classes, self.costs(self.free_time), strict=True)):
            who, variance = one.travellers, self._variances[class_index].arc
            if who.generation.method == SAMPLED and one.perception.link_variance is None and cost.any():
                variance = _rounded(self.variance[class_index], float(np.median(cost[cost > 0]))) * cost
            errors.append((new_perception_draws(cost, variance, who.arc_name, who.generation.seed),))
        self.pool.total(Block.prepare_draws, errors, alters=True)

    def search_costs(self, congested: Floats | None) -> list[Floats]:
        """[class][link] at which routes are found: at free flow, or for sampled ones at these times."""
        return [
            (congested if congested is not None and who.generation.method == SAMPLED else self.free_time)
            + who.fixed_cost
            for who in self.travellers
        ]

    def build(self, costs: list[Floats], rises: Sequence[Floats | None]) -> tuple[Floats, bool]:
        """Find the first routes at costs[class][link]. rises[class][arc] say what a scheme has changed.

        Returns the flows to start from, which are zero unless supplied routes had some, and whether all pairs did.
        """
        self.search_cost = costs
        by_arc = (who.graph.costs(cost) for who, cost in zip(self.travellers, costs, strict=True))
        totals = self.pool.total(Block.build, list(zip(by_arc, self._variances, rises, strict=True)), alters=True)
        self.grow(adopt=False)
        return self.link_flow([total[:-1] for total in totals]), not any(total[-1] for total in totals)

    def load(self, time: Floats, tolerance: float, temperature: float = 1.0, *, evenly: bool = False) -> Floats:
        """y(t), with probabilities right to `tolerance`: for every pair if `evenly`, or else for the average trip."""
        arguments = [
            (cost, tolerance, 0.0 if evenly else reached.trips / max(reached.pairs, 1), temperature)
            for cost, reached in zip(self.costs(time), self.reachability, strict=True)
        ]
        return self.link_flow(self.pool.total(Block.load, arguments, alters=True))

    def jacobian_product(self, change: Floats, grain: float = 0.0) -> Floats:
        """B × change, where B = -∂y/∂t at the last load, at a temperature of 1. `response` explains `grain`."""
        arguments = [(who.graph.along_arcs(change), grain and grain / (who.pce or 1.0)) for who in self.travellers]
        return self.link_flow(self.pool.total(Block.jacobian_product, arguments))

    def jacobian_product_for_scaling(self, time: Floats, share: float) -> Floats:
        """As `jacobian_product`, when every generalised cost at these times rises by a share of itself."""
        return self.link_flow(self.pool.total(Block.jacobian_product, [(cost * share,) for cost in self.costs(time)]))

    def move_route_flows(self, change: Floats, weight: float = 1.0) -> Floats:
        """Move route flows toward y - B × change, and return the link flows that they add up to."""
        arguments = [(who.graph.along_arcs(change), weight) for who in self.travellers]
        return self.link_flow(self.pool.total(Block.move_route_flows, arguments, alters=True))

    def find_shorter_routes(self, time: Floats) -> Gap:
        """Measure the route gap, and find routes that would close it."""
        costs, steps = zip(*map(whole_costs, self.costs(time)), strict=True)
        totals = np.array(self.pool.total(Block.find_shorter_routes, [(cost,) for cost in costs], alters=True))
        weight = np.array(steps) * [who.pce for who in self.travellers]
        excess, closable, least = (totals[:, :3] * weight[:, None]).sum(axis=0).tolist()
        scale = least or excess or 1.0
        return Gap(excess / scale, closable / scale, int(totals[:, 3].sum()))

    def grow(self, *, adopt: bool, only_drawn: bool = False) -> None:
        """Add the shorter routes that were found, perhaps only to pairs that were just sampled, or forget them."""
        self.routes = int(
            np.sum(self.pool.total(Block.grow, [(adopt, only_drawn)] * len(self.travellers), alters=True))
        )

    def link_flow(self, arc_flows: Sequence[Floats]) -> Floats:
        """[link] in PCE, from each class's vehicles by arc."""
        flows = [who.graph.onto_links(who.pce * flow) for who, flow in zip(self.travellers, arc_flows, strict=True)]
        return sum(flows[1:], flows[0])

    def _resolve(self, problem: ClassProblem, reached: Reachability) -> tuple[float, Variances]:
        perception, graph = problem.perception, problem.travellers.graph
        cost = problem.travellers.arc_costs(self.free_time)
        trip = reached.mean_cost or float(cost.max(initial=0.0)) or 1.0
        variance = perception.spread**2 * trip if perception.variance is None else perception.variance
        arc_variance = variance * cost
        if perception.link_variance is not None:
            arc_variance = graph.along_arcs(perception.link_variance)
            variance = float(arc_variance.sum() / (cost.sum() or 1.0)) or variance
        return variance, Variances(arc_variance, perception.own_share, _FLOOR * variance * trip)


def _rounded(variance: float, unit: float) -> float:
    """To within 9%, for sampling routes alone. Any edit moves the variance a little, and would reshuffle the sample."""
    return float(unit * 2 ** (np.rint(4 * np.log2(variance / unit)) / 4))
