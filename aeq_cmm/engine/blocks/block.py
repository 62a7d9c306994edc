"""A block: the OD pairs of one class to some destinations, with their routes and warm starts.

Its operations take and return vectors over the class's arcs, so it works the same on a thread or on another
machine.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.limits import MAX_ROUTES
from aeq_cmm.engine.blocks.demand import DemandCurve
from aeq_cmm.engine.blocks.problem import Travellers
from aeq_cmm.engine.blocks.response import Panel, arc_loss, new_panel, route_loss
from aeq_cmm.engine.blocks.warm import BlockStart
from aeq_cmm.engine.choice.state import Choices, copy_solved, new_choices
from aeq_cmm.engine.kernels import dot
from aeq_cmm.engine.routes import table
from aeq_cmm.engine.routes.overlap import Overlap, Variances, measure_overlap
from aeq_cmm.engine.routes.scheme_sets import routes_to_add, within_limit, worse_routes
from aeq_cmm.engine.routes.sets import RouteSets, arc_sums, interleaved, merged, no_routes, route_sums
from aeq_cmm.engine.routes.table import RouteTable, to_sets
from aeq_cmm.engine.search.draws import NO_DRAWS, PerceptionDraws
from aeq_cmm.engine.search.forest import new_forest
from aeq_cmm.engine.search.generators import ALL, DRAWING, generate
from aeq_cmm.engine.search.growth import Cheapest, find_cheapest, shortest_costs, with_cheapest
from aeq_cmm.engine.search.sampled import Sampling, quotas
from aeq_cmm.engine.search.updating import new_orders

ROUTE_GAP = 1e-4  # sets grow until the route gap is no more than this
_LOOSEST_TOLERANCE = 0.03  # for the probabilities of any pair
_OLD_SHARE = 0.7  # a first guess at the trips that stay on their routes when a pair gains a cheaper one


class Pairs(NamedTuple):
    """OD pairs, sorted by destination and then origin."""

    origin: Ints  # [pair]
    destination: Ints  # [pair]
    demand: Floats  # [pair, core] vehicles
    pivot: Floats  # [pair] the expected cost at which elastic demand equals `demand`
    scale: Floats  # [pair] the c₀ of a constant elasticity, or else 0
    weight: Floats  # [pair] its trips over the `unit_trips` of its class, for sampling
    lost: Ints  # [pair] how many of its routes in the base the scheme breaks


class KeptSweeps(NamedTuple):
    """What a simulated block keeps of its travellers, which is enough to repeat the sweeps that have weight."""

    batches: Ints  # [zone] how many batches of travellers are drawn toward it
    costs: list[Floats]  # [sweep][arc]
    weight: Floats  # [sweep]
    settled_cost: Floats  # [arc] the costs at which expected costs are taken


NO_SWEEPS = KeptSweeps(np.empty(0, np.int64), [], np.empty(0), np.empty(0))


@dataclass
class Block:
    """A block is created with its pairs. `check_reachability` and then `build` make it ready to load."""

    travellers: Travellers
    destinations: range
    pairs: Pairs
    sensitivity: float = 0.0
    supplied: RouteTable | None = None
    matrices: Mapping[tuple[int, int], Floats] = field(default_factory=dict)  # supplied covariances, by OD pair
    warm: BlockStart | None = None
    errors: PerceptionDraws = NO_DRAWS  # until `prepare_draws`
    sweeps: KeptSweeps = NO_SWEEPS

    sets: RouteSets = field(init=False)
    choices: Choices = field(init=False)
    variances: Variances = field(init=False)
    free_cost: Floats = field(init=False)  # [arc]
    search_cost: Floats = field(init=False)  # [arc] the costs at which routes are generated
    least_cost: Floats = field(init=False)  # [pair] at free flow
    fixed_trips: Floats = field(init=False)  # [pair] trips before elasticity
    trips: Floats = field(init=False)  # [pair] trips at the last load
    trip_slope: Floats = field(init=False)  # [pair] the slope of its `DemandCurve` there
    flow: Floats = field(init=False)  # [route] vehicles
    inherited: Ints = field(init=False)  # [pair] how many of its routes it was given; those that it finds follow them
    drawn: Bools = field(init=False)  # [pair] whether any of its routes were sampled in this run
    _cheapest: Cheapest | None = field(init=False, default=None)
    _panel: tuple[float, Panel] | None = field(init=False, default=None)

    def check_reachability(self, cost: Floats) -> tuple[float, Pairs]:
        """Drop the pairs with no route. Return Σ trips × least cost of the other pairs, and the dropped pairs."""
        origin, destination = self.pairs.origin, self.pairs.destination
        warm = self.warm
        if (
            warm
            and warm.free_cost is not None
            and np.array_equal(cost, warm.free_cost)
            and np.array_equal(origin, warm.origin)
            and np.array_equal(destination, warm.destination)
        ):
            least_cost = warm.least_cost
        else:
            least_cost = shortest_costs(self.travellers.graph.network, cost, origin, destination)
        reachable = np.isfinite(least_cost)
        dropped = Pairs._make(array[~reachable] for array in self.pairs)
        self.pairs = Pairs._make(array[reachable] for array in self.pairs)
        self.fixed_trips = self.pairs.demand.sum(axis=1)
        self._set_trips(self.fixed_trips)
        self.free_cost = cost
        self.least_cost = least_cost[reachable]
        return dot(self.trips, self.least_cost), dropped

    @cached_property
    def orders(self) -> Ints:
        """The order of the nodes in the last tree toward each destination, from which `update_tree` starts."""
        return new_orders(self.travellers.graph.network, self.pairs.destination)

    def prepare_draws(self, errors: PerceptionDraws) -> Floats:
        """Keep the class's perception draws. The zero that is returned only gives `Pool.total` something to add."""
        self.errors = errors
        return np.zeros(1)

    @property
    def demand_curve(self) -> DemandCurve:
        """How its pairs' trips answer to their costs."""
        return DemandCurve(self.fixed_trips, self.sensitivity, self.pairs.scale)

    def trips_at(self, expected_cost: Floats, temperature: float = 1.0) -> Floats:
        """Return each pair's elastic demand. A pair with no cost to pivot on keeps its trips."""
        return self.demand_curve.trips(expected_cost - self.pairs.pivot / temperature)

    def build(self, cost: Floats, variances: Variances, rise: Floats | None = None) -> Floats:
        """Make the first routes at these arc costs. In a scheme, `rise` is how far they are above the base's.

        Return the arc flows that supplied routes suggest, followed by the number of pairs for which they suggest none.
        """
        warm = self.warm
        self.variances = variances
        self.search_cost = cost
        self._set_trips(self.fixed_trips)
        inherited, inherited_flow = self._inherited_routes()
        self.supplied = self.warm = self._panel = None
        self.inherited = np.diff(inherited.start)
        kept_routes = self._generate_routes(inherited, rise)
        self._check_set_sizes()
        is_solved = self._start_choices(warm)  # [pair]
        if not self.inherited.any():  # Inherited routes keep their order, so that their flows add up as they did.
            self.sets = interleaved(self.sets)

        self.flow = np.zeros(len(self.sets.first))
        if inherited_flow.any():
            self.flow[kept_routes] = inherited_flow
            # Solved choices keep the flows at which they were solved, so that the first Newton step needs no load.
            if not is_solved.all():
                unsolved = np.repeat(~is_solved, np.diff(self.sets.start))
                with np.errstate(invalid="ignore"):  # a pair without flows is left without a guess
                    guess = self.flow / self.by_route(self.by_pair(self.flow))
                self.choices.probability[unsolved] = guess[unsolved]
                self.flow[unsolved] = (np.nan_to_num(guess) * self.by_route(self.trips))[unsolved]
        return np.append(self.arc_flow(self.flow), np.count_nonzero(self.by_pair(self.flow) == 0))

    def load(self, cost: Floats, tolerance: float, heavy_trips: float, temperature: float) -> Floats:
        """Return the arc flows that these costs attract, with perception errors `temperature` times as wide.

        Pairs with fewer than `heavy_trips` trips are solved less tightly, as they move fewer vehicles.
        """
        choices = self.choices
        pair_tolerance = np.minimum(tolerance * np.clip(heavy_trips / self.fixed_trips, 1.0, 100.0), _LOOSEST_TOLERANCE)
        if len(pair_tolerance):
            route_cost = route_sums(self.sets, cost / temperature)
            already_solved = np.array_equal(route_cost, choices.cost) and (choices.drift**2 <= pair_tolerance).all()
            if not already_solved:
                self.travellers.model.solve(choices, route_cost, pair_tolerance)
        # Routes that only guide drawn travellers keep their trips, as the pivot is the travellers' cost.
        if self.sensitivity and self.travellers.generation.method != ALL:
            self._set_trips(self.trips_at(choices.expected_cost, temperature))
        return self.arc_flow(choices.probability * self.by_route(self.trips))

    def jacobian_product(self, change: Floats, grain: float = 0.0, elastic: bool = True) -> Floats:
        """Return the flow that a small rise in costs would drive off each arc, at the last load.

        The module `response` explains `grain`. Without `elastic`, the number of trips is held.
        """
        if self._panel is None or self._panel[0] != grain:
            self._panel = grain, new_panel(self.sets, self.fixed_trips, grain)
        slope = self.trip_slope if elastic else np.empty(0)
        return arc_loss(self._panel[1], self.choices, self.trips, slope, change)

    def move_route_flows(self, change: Floats, weight: float) -> Floats:
        """Move the route flows toward those that the last load predicts for a change in costs. Return the arc flows.

        `weight` is the share of the way that they move.
        """
        rise = route_sums(self.sets, change)
        loss = np.empty(len(self.sets.first))
        route_loss(new_panel(self.sets, self.fixed_trips, 0.0), self.choices, self.trips, self.trip_slope, rise, loss)
        loaded = self.choices.probability * self.by_route(self.trips)
        flow = np.maximum(loaded - loss, 0.01 * loaded)
        if not self.sensitivity:
            flow *= self.by_route(self.trips / self.by_pair(flow))
        self.flow = flow if weight == 1.0 else self.flow + weight * (flow - self.flow)
        return self.arc_flow(self.flow)

    def find_shorter_routes(self, cost: Floats) -> Floats:
        """Look for cheaper routes at whole-number costs, for `grow` to add.

        A pair's excess is the least cost in its set less the least cost in the network. Return four numbers:
        Σ trips × excess, the same over the pairs that may grow, Σ trips × least cost in the network, and the number of
        routes found.
        """
        network = self.travellers.graph.network
        ends = self.pairs.origin, self.pairs.destination
        cheapest = find_cheapest(network, cost, ends, self.sets, ROUTE_GAP / 2, self.orders)
        may_grow = np.full(len(self.pairs.origin), self.travellers.grow)
        may_grow[list(self._supplied_covariances())] = False
        cheapest.first[~may_grow | (np.diff(self.sets.start) >= MAX_ROUTES)] = 0
        self._cheapest = cheapest
        excess = self.trips * np.maximum(cheapest.in_set - cheapest.in_network, 0.0)
        least_total = dot(self.trips, cheapest.in_network)
        return np.array([excess.sum(), excess[may_grow].sum(), least_total, np.count_nonzero(cheapest.first)])

    def grow(self, adopt: bool, only_drawn: bool) -> Floats:
        """Add the routes that `find_shorter_routes` found, or forget them. Return the number of routes in the block."""
        cheapest = self._cheapest
        self._cheapest = None
        if only_drawn and cheapest is not None:
            cheapest.first[~self.drawn] = 0
        if adopt and cheapest is not None and cheapest.first.any():
            grown_pairs = np.flatnonzero(cheapest.first)
            self._panel = None
            self.sets, kept_routes = with_cheapest(self.sets, cheapest)
            old_choices = self.choices
            self.choices = new_choices(self.travellers.model, self.sets.start, old_choices.key)
            self.choices.probability[:] = 1.0 - _OLD_SHARE
            self.choices.probability[kept_routes] = _OLD_SHARE * old_choices.probability
            copy_solved(old_choices, self.choices, np.where(cheapest.first > 0, -1, np.arange(len(cheapest.first))))
            self._prepare_choices(grown_pairs)
            old_flow = self.flow
            self.flow = np.zeros(len(self.sets.first))
            self.flow[kept_routes] = old_flow
        return np.array([float(len(self.sets.first))])

    def arc_flow(self, route_flow: Floats) -> Floats:
        """Sum route flows onto arcs."""
        return arc_sums(self.sets, route_flow, self.travellers.graph.arcs)

    def by_route(self, pair_value: Floats) -> Floats:
        """Give each route its pair's value."""
        return np.repeat(pair_value, np.diff(self.sets.start))

    def by_pair(self, route_value: Floats) -> Floats:
        """Sum over each pair's routes."""
        return np.add.reduceat(route_value, self.sets.start[:-1])

    def find(self, origin: Ints, destination: Ints) -> Ints:
        """Return the index of each of these pairs in the block, or -1 for a pair that it lacks."""
        zones = self.travellers.graph.zones
        index = np.full((len(self.destinations), zones), -1)
        index[self.pairs.destination - self.destinations.start, self.pairs.origin] = np.arange(len(self.pairs.origin))
        return index[destination - self.destinations.start, origin]

    def _set_trips(self, trips: Floats) -> None:
        self.trips = trips
        self.trip_slope = self.demand_curve.slope(trips)

    def _inherited_routes(self) -> tuple[RouteSets, Floats]:
        """Return the routes that a warm start has and those that were supplied, and the flow on each."""
        pair_count = len(self.pairs.origin)
        sets, flow = no_routes(pair_count), np.empty(0)
        if self.warm is not None:
            sets, flow = self.warm.for_pairs(self.find(self.warm.origin, self.warm.destination), pair_count)
        if self.supplied is None or not len(self.supplied.origin):
            return sets, flow

        pair = self.find(self.supplied.origin, self.supplied.destination)
        used = np.flatnonzero(pair >= 0)
        graph = self.travellers.graph
        supplied, supplied_flow = to_sets(table.take(self.supplied, used), pair[used], pair_count, graph, sets)
        if self.warm is None:
            return supplied, supplied_flow
        is_new = ~np.isin(supplied.first, sets.first)
        all_sets, warm_routes = merged(sets, supplied, within_limit(sets, supplied, is_new))
        all_flow = np.zeros(len(all_sets.first))
        all_flow[warm_routes] = flow
        return all_sets, all_flow

    def _generate_routes(self, inherited: RouteSets, rise: Floats | None) -> Ints:
        """Add new routes to the inherited ones where they are needed. Return the new numbers of the inherited ones."""
        pairs = self.pairs
        graph = self.travellers.graph
        generation = self.travellers.generation
        search = self.inherited == 0  # [pair]
        if rise is not None:
            worse = worse_routes(inherited, rise, pairs.lost)
            may_change = pairs.lost >= 0
            may_change[list(self._supplied_covariances())] = False
            search |= may_change & ((worse > 0) | (rise < 0).any())

        sampling = None
        if generation.method in DRAWING and search.any():
            forest = new_forest(graph.network, self.errors, self.search_cost)
            sampling = Sampling(forest, self.travellers.zone_id, quotas(pairs.weight, generation.k))
        searched = np.flatnonzero(search)
        fresh = generate(
            graph, self.free_cost, pairs.origin, pairs.destination, generation, inherited, searched, sampling
        )
        take = np.ones(len(fresh.first), bool) if rise is None else routes_to_add(inherited, fresh, rise, worse)
        self.sets, inherited_routes = merged(inherited, fresh, take)
        self.drawn = (np.diff(self.sets.start) > self.inherited) & (sampling is not None)
        return inherited_routes

    def _check_set_sizes(self) -> None:
        sizes = np.diff(self.sets.start)
        if sizes.max(initial=0) > MAX_ROUTES:
            where = self._describe_pair(int(sizes.argmax()))
            raise InputError(
                f"There are {sizes.max()} supplied routes {where}. The limit is {MAX_ROUTES} for a pair: supply fewer."
            )

    def _start_choices(self, warm: BlockStart | None) -> Bools:
        """Take the warm start's solved choices where they fit, and prepare the others. Return which pairs fitted."""
        model = self.travellers.model
        zone_id = self.travellers.zone_id
        key = zone_id[self.pairs.origin].astype(np.int64) * 1_000_003 + zone_id[self.pairs.destination]
        self.choices = new_choices(model, self.sets.start, key)
        source = np.full(len(key), -1)
        if warm and not self.matrices:
            source = warm.solved_pairs(self.find(warm.origin, warm.destination), self.sets, model, self.variances)
            copy_solved(warm.choices, self.choices, source)
        self._prepare_choices(np.flatnonzero(source < 0))
        return source >= 0

    def _supplied_covariances(self) -> dict[int, Floats]:
        """Return the covariance matrices that were supplied, by the index of their pair in the block."""
        if not self.matrices:
            return {}
        origin, destination = np.array(list(self.matrices)).T
        pairs = self.find(origin, destination).tolist()
        return {pair: matrix for pair, matrix in zip(pairs, self.matrices.values(), strict=True) if pair >= 0}

    def _prepare_choices(self, pairs: Ints) -> None:
        """Measure how the routes of these pairs overlap, and let the choice model prepare for them."""
        overlap = measure_overlap(self.sets, pairs, *self.variances)
        for pair, matrix in self._supplied_covariances().items():
            index = int(np.searchsorted(pairs, pair))
            if index < len(pairs) and pairs[index] == pair:
                self._replace_covariance(overlap, index, pair, matrix)
        singular_pair = self.travellers.model.prepare(self.choices, pairs, overlap)
        if singular_pair >= 0:
            raise InputError(
                f"The routes {self._describe_pair(singular_pair)} overlap so that their covariance is singular. "
                f"Raise 'own_share' from {self.variances.own_share:g}; the default is 1e-4."
            )

    def _replace_covariance(self, overlap: Overlap, index: int, pair: int, matrix: Floats) -> None:
        """Put a supplied matrix in the place of a measured one. The block's `pair` is at `index` in `overlap`."""
        own_variance = overlap.own[overlap.start[index] : overlap.start[index + 1]]
        if len(own_variance) != len(matrix):
            raise InputError(
                f"The covariance given {self._describe_pair(pair)} is {len(matrix)} by {len(matrix)}, "
                f"but the pair has {len(own_variance)} routes. Supply its routes too, in the order of the matrix."
            )
        own_variance[:] = 0.0
        overlap.shared[overlap.square_start[index] : overlap.square_start[index + 1]] = matrix.ravel()

    def _describe_pair(self, pair: int) -> str:
        origin, destination = self.travellers.zone_id[[self.pairs.origin[pair], self.pairs.destination[pair]]]
        return f"for class '{self.travellers.name}' from zone {origin} to zone {destination}"
