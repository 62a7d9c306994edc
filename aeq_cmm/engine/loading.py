"""All classes' blocks, seen as one function from link times to link flows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.blocks.block import Block, Pairs
from aeq_cmm.engine.blocks.partition import arrivals, cut_into_blocks
from aeq_cmm.engine.blocks.problem import TRICKLE, ClassProblem, Problem
from aeq_cmm.engine.pools.pool import Pool
from aeq_cmm.engine.routes.overlap import Variances
from aeq_cmm.engine.search.draws import PerceptionDraws, new_perception_draws
from aeq_cmm.engine.search.generators import ALL, DRAWING, SAMPLED
from aeq_cmm.engine.search.lineage import inherited_draws
from aeq_cmm.engine.search.tree import whole_costs

_VARIANCE_FLOOR = 0.01  # the share of the average trip's variance that stands in for a route of next to no cost
_GUIDING_OWN_SHARE = 1e-3  # of the route sets that guide the method 'all'


class Reachability(NamedTuple):
    """Which of a class's trips have a route, and what they cost at free flow."""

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
    """Loads all classes onto the network. Flows are in PCE.

    Creating it checks which trips have a route. `build` does the long work of finding the routes.
    """

    def __init__(self, problem: Problem, pool: Pool) -> None:
        self.problem = problem
        self.pool = pool
        self.travellers = [class_problem.travellers for class_problem in problem.classes]
        self.free_time = problem.delay.free_time
        self.routes = 0  # how many there are, over all classes
        self.arrivals = [arrivals(class_problem.demand) for class_problem in problem.classes]  # [class][zone]
        self.search_cost: list[Floats] = []  # [class][link] the costs at which its routes were generated
        # How many times more strongly the travellers respond to costs than the route sets do. Only drawn ones differ.
        self.responsiveness = 1.0

        blocks = [cut_into_blocks(class_problem) for class_problem in problem.classes]
        trips = [sum(block.pairs.demand.sum() for block in class_blocks) for class_blocks in blocks]
        pair_counts = [sum(len(block.pairs.origin) for block in class_blocks) for class_blocks in blocks]
        pool.hold(blocks)
        self.reachability = self._check_reachability(trips, pair_counts)

        self.variance: list[float] = []  # [class] for each unit of free-flow cost
        self.variances: list[Variances] = []  # [class]
        for class_problem, reachability in zip(problem.classes, self.reachability, strict=True):
            variance, variances = self._perception_variances(class_problem, reachability)
            self.variance.append(variance)
            self.variances.append(variances)

    def costs(self, time: Floats) -> list[Floats]:
        """Return the generalised costs by [class][arc] at these link times."""
        return [travellers.arc_costs(time) for travellers in self.travellers]

    def prepare_draws(self) -> None:
        """Get every block ready to draw travellers."""
        arguments = [(self._perception_draws(class_index),) for class_index in range(len(self.travellers))]
        self.pool.total(Block.prepare_draws, arguments, alters=True)

    def _perception_draws(self, class_index: int) -> PerceptionDraws:
        class_problem = self.problem.classes[class_index]
        travellers, perception = class_problem.travellers, class_problem.perception
        method, seed = travellers.generation.method, travellers.generation.seed
        cost = travellers.arc_costs(self.free_time)
        variance = self.variances[class_index].arc
        if class_problem.lineage:
            link_cost = self.free_time + travellers.fixed_cost
            link_variance = perception.link_variance
            by_link = link_cost, self.variance[class_index] * link_cost if link_variance is None else link_variance
            own = cost, variance, travellers.arc_name
            return inherited_draws(class_problem.lineage, travellers.graph.arc, by_link, own, seed)
        if method == SAMPLED and perception.link_variance is None and cost.any():
            variance = _rounded_variance(self.variance[class_index], float(np.median(cost[cost > 0]))) * cost
        return new_perception_draws(cost, variance, travellers.arc_name, seed)

    def search_costs(self, congested: Floats | None) -> list[Floats]:
        """Return the costs by [class][link] at which routes are found.

        Sampled routes are found at the `congested` times, if there are any. All others are found at free flow.
        """
        costs = []
        for travellers in self.travellers:
            time = congested if congested is not None and travellers.generation.method in DRAWING else self.free_time
            costs.append(time + travellers.fixed_cost)
        return costs

    def build(self, costs: list[Floats], rises: Sequence[Floats | None]) -> tuple[Floats, bool]:
        """Find the first routes at costs[class][link]. rises[class][arc] say how a scheme has changed the costs.

        Return the link flows to start from, which are zero unless supplied routes had flows, and whether every pair
        had some.
        """
        self.search_cost = costs
        arc_costs = (travellers.graph.costs(cost) for travellers, cost in zip(self.travellers, costs, strict=True))
        totals = self.pool.total(Block.build, list(zip(arc_costs, self.variances, rises, strict=True)), alters=True)
        self.grow(adopt=False)  # only to count the routes
        every_pair_has_flow = not any(total[-1] for total in totals)
        return self.link_flow([total[:-1] for total in totals]), every_pair_has_flow

    def load(self, time: Floats, tolerance: float, temperature: float = 1.0, *, evenly: bool = False) -> Floats:
        """Return y(t), the link flows that these times attract.

        Probabilities are right to `tolerance` for every pair if `evenly`, and otherwise for the average trip.
        """
        arguments = []
        for cost, reachability in zip(self.costs(time), self.reachability, strict=True):
            heavy_trips = 0.0 if evenly else reachability.trips / max(reachability.pairs, 1)
            arguments.append((cost, tolerance, heavy_trips, temperature))
        return self.link_flow(self.pool.total(Block.load, arguments, alters=True))

    def jacobian_product(self, change: Floats, grain: float = 0.0, *, elastic: bool = True) -> Floats:
        """Return B × change, where B = -∂y/∂t at the last load, at a temperature of 1.

        The module `blocks.response` explains `grain`, which is in PCE here. Without `elastic`, trips are held.
        """
        arguments = [
            (travellers.graph.along_arcs(change), grain / (travellers.pce or 1.0), elastic)
            for travellers in self.travellers
        ]
        return self.responsiveness * self.link_flow(self.pool.total(Block.jacobian_product, arguments))

    def jacobian_product_for_scaling(self, time: Floats, share: float) -> Floats:
        """Return the flow that each link loses if every generalised cost at these times rises by `share` of itself."""
        return self.link_flow(self.pool.total(Block.jacobian_product, [(cost * share,) for cost in self.costs(time)]))

    def move_route_flows(self, change: Floats, weight: float = 1.0) -> Floats:
        """Move route flows toward y - B × change, and return the link flows that they add up to."""
        arguments = [(travellers.graph.along_arcs(change), weight) for travellers in self.travellers]
        return self.link_flow(self.pool.total(Block.move_route_flows, arguments, alters=True))

    def find_shorter_routes(self, time: Floats) -> Gap:
        """Measure the route gap, and find routes that would close it."""
        costs, cost_units = zip(*map(whole_costs, self.costs(time)), strict=True)
        totals = np.array(self.pool.total(Block.find_shorter_routes, [(cost,) for cost in costs], alters=True))
        weight = np.array(cost_units) * [travellers.pce for travellers in self.travellers]
        excess, closable, least_total = (totals[:, :3] * weight[:, None]).sum(axis=0).tolist()
        scale = least_total or excess or 1.0
        return Gap(excess / scale, closable / scale, int(totals[:, 3].sum()))

    def grow(self, *, adopt: bool, only_drawn: bool = False) -> None:
        """Add the shorter routes that were found if `adopt`, or else forget them.

        With `only_drawn`, they are added only to pairs whose routes were sampled in this run.
        """
        route_counts = self.pool.total(Block.grow, [(adopt, only_drawn)] * len(self.travellers), alters=True)
        self.routes = int(np.sum(route_counts))

    def link_flow(self, arc_flows: Sequence[Floats]) -> Floats:
        """Return the flow on each link in PCE, from each class's vehicles by arc."""
        flows = [
            travellers.graph.onto_links(travellers.pce * flow)
            for travellers, flow in zip(self.travellers, arc_flows, strict=True)
        ]
        return sum(flows[1:], flows[0])

    def _check_reachability(self, trips: Sequence[float], pair_counts: Sequence[int]) -> list[Reachability]:
        """Have the blocks drop the pairs with no route. The arguments are each class's totals before that."""
        answers = list(
            self.pool.each(Block.check_reachability, [(cost,) for cost in self.costs(self.free_time)], alters=True)
        )
        reachability = []
        for class_index, pair_count in enumerate(pair_counts):
            total_costs, dropped = zip(*(answer for owner, answer in answers if owner == class_index), strict=True)
            unreachable = Pairs._make(np.concatenate(arrays) for arrays in zip(*dropped, strict=True))
            pairs_left = pair_count - len(unreachable.origin)
            trips_left = float(trips[class_index] - unreachable.demand.sum())
            mean_cost = sum(total_costs) / trips_left if pairs_left and trips_left > 0 else 0.0
            has_trips = unreachable.demand.sum(axis=1) > TRICKLE
            unreachable = Pairs._make(array[has_trips] for array in unreachable)
            reachability.append(Reachability(trips_left, pairs_left, mean_cost, unreachable))
        return reachability

    def _perception_variances(self, problem: ClassProblem, reachability: Reachability) -> tuple[float, Variances]:
        """Return a class's variance for each unit of free-flow cost, and the variances that its blocks use."""
        perception = problem.perception
        cost = problem.travellers.arc_costs(self.free_time)
        trip_cost = reachability.mean_cost or float(cost.max(initial=0.0)) or 1.0
        variance = perception.spread**2 * trip_cost if perception.variance is None else perception.variance
        arc_variance = variance * cost
        if perception.link_variance is not None:
            arc_variance = problem.travellers.graph.along_arcs(perception.link_variance)
            variance = float(arc_variance.sum() / (cost.sum() or 1.0)) or variance
        floor = perception.floor or _VARIANCE_FLOOR * variance * trip_cost
        own_share = _GUIDING_OWN_SHARE if problem.travellers.generation.method == ALL else perception.own_share
        return variance, Variances(arc_variance, own_share, floor)


def _rounded_variance(variance: float, unit: float) -> float:
    """Round a variance to within 9%, for sampling routes only.

    Any edit to the inputs moves the variance a little, which would otherwise reshuffle the sample.
    """
    return float(unit * 2 ** (np.rint(4 * np.log2(variance / unit)) / 4))
