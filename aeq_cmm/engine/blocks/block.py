"""A block: the OD pairs of one class to some destinations, with their routes and warm starts.

Its operations take and return vectors over the class's arcs, so it works the same on a thread or on another
machine.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.limits import MAX_ROUTES
from aeq_cmm.engine.blocks.problem import Travellers
from aeq_cmm.engine.blocks.response import Panel, arc_loss, new_panel, route_loss
from aeq_cmm.engine.blocks.warm import BlockStart
from aeq_cmm.engine.choice.state import Choices, carry_over, new_choices
from aeq_cmm.engine.kernels import Bools, Floats, Ints, dot, offsets
from aeq_cmm.engine.routes import table
from aeq_cmm.engine.routes.overlap import Overlap, Variances, measure_overlap
from aeq_cmm.engine.routes.scheme_sets import resampled, topped_up
from aeq_cmm.engine.routes.sets import RouteSets, arc_sums, merged, no_routes, route_sums
from aeq_cmm.engine.routes.table import RouteTable, to_sets
from aeq_cmm.engine.search.draws import NO_DRAWS, PerceptionDraws
from aeq_cmm.engine.search.forest import new_forest
from aeq_cmm.engine.search.generators import SAMPLED, generate
from aeq_cmm.engine.search.growth import Cheapest, find_cheapest, shortest_costs, with_cheapest
from aeq_cmm.engine.search.sampled import Sampling, quotas
from aeq_cmm.engine.search.updating import new_orders
from aeq_cmm.errors import InputError

ROUTE_GAP = 1e-4  # sets grow until the route gap is no more than this
_LOOSEST = 0.03
_MOST_GAIN = 30.0  # bounds the exponent of elastic demand


class Pairs(NamedTuple):
    """OD pairs, sorted by destination and then origin."""

    origin: Ints  # [pair]
    destination: Ints  # [pair]
    demand: Floats  # [pair, core] vehicles
    pivot: Floats  # [pair] the expected cost at which elastic demand equals `demand`
    weight: Floats  # [pair] its trips over the mean pair's, for sampling
    lost: Ints  # [pair] routes that it had in a base, and that a scheme breaks


class KeptSweeps(NamedTuple):
    """What a simulation leaves with a block in the place of routes: enough to repeat the sweeps that have weight."""

    batches: Ints  # [zone]
    costs: list[Floats]  # [sweep][arc]
    elastic: list[bool]  # [sweep]
    weight: Floats  # [sweep]


NO_SWEEPS = KeptSweeps(np.empty(0, np.int64), [], [], np.empty(0))


@dataclass
class Block:
    """Created with its pairs; `check_reachability` and `build` make it ready to load."""

    travellers: Travellers
    destinations: range
    pairs: Pairs
    sensitivity: float = 0.0
    supplied: RouteTable | None = None
    matrices: Mapping[tuple[int, int], Floats] = field(default_factory=dict)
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
    flow: Floats = field(init=False)  # [route] vehicles, as last settled
    drawn: Bools = field(init=False)  # [pair] whether its routes were sampled in this run, and not inherited
    _cheapest: Cheapest | None = field(init=False, default=None)
    _panel: tuple[float, Panel] | None = field(init=False, default=None)

    def check_reachability(self, cost: Floats) -> tuple[float, Pairs]:
        """Drop the pairs with no route. Returns Σ trips × least cost of the others, and the dropped pairs."""
        ends, kept = (self.pairs.origin, self.pairs.destination), self.warm
        if kept and all(map(np.array_equal, (cost, *ends), (kept.free_cost, kept.origin, kept.destination))):
            least = kept.least_cost
        else:
            least = shortest_costs(self.travellers.graph.network, cost, *ends)
        reached = np.isfinite(least)
        lost = Pairs._make(array[~reached] for array in self.pairs)
        self.pairs = Pairs._make(array[reached] for array in self.pairs)
        self.fixed_trips = self.trips = self.pairs.demand.sum(axis=1)
        self.free_cost, self.least_cost = cost, least[reached]
        return dot(self.trips, self.least_cost), lost

    @cached_property
    def orders(self) -> Ints:
        """Of the last tree toward each destination, from which the next is mended."""
        return new_orders(self.travellers.graph.network, self.pairs.destination)

    def prepare_draws(self, errors: PerceptionDraws) -> Floats:
        """Get ready to draw travellers."""
        self.errors = errors
        return np.zeros(1)

    def trips_at(self, expected_cost: Floats, temperature: float = 1.0) -> Floats:
        """[pair] elastic demand. A pair with no cost to pivot on keeps its trips."""
        gain = self.sensitivity * (self.pairs.pivot / temperature - expected_cost)
        gain[~np.isfinite(gain)] = 0.0
        return np.asarray(self.fixed_trips * np.exp(np.clip(gain, -10 * _MOST_GAIN, _MOST_GAIN)))

    def build(self, cost: Floats, variances: Variances, change: Floats | None = None) -> Floats:
        """Make the first routes at these costs, which are `change` above a base's, if there is one.

        Returns the flows that supplied routes suggest, and then for how many pairs they suggest none.
        """
        who, pairs, warm = self.travellers, self.pairs, self.warm
        self.variances, self.search_cost, self.trips = variances, cost, self.fixed_trips
        given, weight = no_routes(len(pairs.origin)), np.empty(0)
        if self.supplied is not None:
            pair = self.find(self.supplied.origin, self.supplied.destination)
            used = np.flatnonzero(pair >= 0)
            given, weight = to_sets(table.take(self.supplied, used), pair[used], len(pairs.origin), who.graph)
        elif warm is not None:
            given, weight = warm.for_pairs(self.find(warm.origin, warm.destination), len(pairs.origin))
        self.supplied = self.warm = self._panel = None
        wanted = np.diff(given.start) == 0
        if change is not None:
            wanted |= (pairs.lost > 0) | (change if who.generation.method == SAMPLED else np.isinf(change)).any()
        wanted = np.flatnonzero(wanted)
        ends, sampling = (pairs.origin, pairs.destination), None
        if who.generation.method == SAMPLED and len(wanted):
            forest = new_forest(who.graph.network, self.errors, cost)
            sampling = Sampling(forest, who.zone_id, quotas(pairs.weight, who.generation.k))
        fresh = generate(who.graph, self.free_cost, *ends, who.generation, given, wanted, sampling)
        keep, take = np.ones(len(given.first), bool), np.ones(len(fresh.first), bool)
        if change is not None and len(wanted):
            lost = pairs.lost.copy()
            lost[list(self._stated_matrices())] = -1
            keep, take = (resampled if sampling else topped_up)(given, fresh, change, variances.arc, lost)
        self.sets, kept = merged(given, keep, fresh, take)
        weight, self.drawn = weight[keep], (np.diff(offsets(take)[fresh.start]) > 0) & (sampling is not None)

        sizes = np.diff(self.sets.start)
        if sizes.max(initial=0) > MAX_ROUTES:
            where = self._name(int(sizes.argmax()))
            raise InputError(
                f"There are {sizes.max()} supplied routes {where}. The limit is {MAX_ROUTES} for a pair: supply fewer."
            )
        key = who.zone_id[pairs.origin].astype(np.int64) * 1_000_003 + who.zone_id[pairs.destination]
        solved = warm.choices_for(self.sets, who.model, variances) if warm and not self.matrices else None
        if solved is not None:
            self.choices = solved._replace(key=key)
        else:
            self.choices = new_choices(who.model, self.sets.start, key)
            self._prepare(np.arange(len(sizes)))

        self.flow = np.zeros(len(self.sets.first))
        if weight.any():
            self.flow[kept] = weight
            if solved is not None:  # start where the choices were solved, so that the first Newton step needs no load
                return np.append(self.arc_flow(self.flow), np.count_nonzero(self.by_pair(self.flow) == 0))
            with np.errstate(invalid="ignore"):  # a pair without weights is left without a guess
                self.choices.probability[:] = self.flow / self.by_route(self.by_pair(self.flow))
            self.flow = np.nan_to_num(self.choices.probability) * self.by_route(self.trips)
        return np.append(self.arc_flow(self.flow), np.count_nonzero(self.by_pair(self.flow) == 0))

    def load(self, cost: Floats, tolerance: float, heavy: float, temperature: float) -> Floats:
        """The flows that these costs attract, with perception errors `temperature` times as wide.

        Pairs with fewer trips than `heavy` are solved less tightly, as they move fewer vehicles.
        """
        choices = self.choices
        allowed = np.minimum(tolerance * np.clip(heavy / self.fixed_trips, 1.0, 100.0), _LOOSEST)
        if len(allowed):
            route_cost = route_sums(self.sets, cost / temperature)
            if not (np.array_equal(route_cost, choices.cost) and (choices.drift**2 <= allowed).all()):
                self.travellers.model.solve(choices, route_cost, allowed)
        if self.sensitivity:
            self.trips = self.trips_at(choices.expected_cost, temperature)
        return self.arc_flow(choices.probability * self.by_route(self.trips))

    def jacobian_product(self, change: Floats, grain: float = 0.0) -> Floats:
        """The flow that a small rise in costs would drive off each arc, at the last load. See `response`."""
        if self._panel is None or self._panel[0] != grain:
            self._panel = grain, new_panel(self.sets, self.fixed_trips, grain)
        return arc_loss(self._panel[1], self.choices, self.trips, self.sensitivity, change)

    def move_route_flows(self, change: Floats, weight: float) -> Floats:
        """Move the route flows, by `weight`, to those that the last load predicts for a change in costs."""
        rise, loss = route_sums(self.sets, change), np.empty(len(self.sets.first))
        route_loss(new_panel(self.sets, self.fixed_trips, 0.0), self.choices, self.trips, self.sensitivity, rise, loss)
        loaded = self.choices.probability * self.by_route(self.trips)
        flow = np.maximum(loaded - loss, 0.01 * loaded)
        if not self.sensitivity:
            flow *= self.by_route(self.trips / self.by_pair(flow))
        self.flow = flow if weight == 1.0 else self.flow + weight * (flow - self.flow)
        return self.arc_flow(self.flow)

    def find_shorter_routes(self, cost: Floats) -> Floats:
        """Look for cheaper routes at whole-number costs, for `grow` to add.

        Returns trips × excess over the network's cheapest, that excess for pairs that may grow, trips × the
        network's cheapest, and the number of routes found.
        """
        who, pairs = self.travellers, self.pairs
        found = find_cheapest(who.graph.network, cost, pairs[:2], self.sets, ROUTE_GAP / 2, self.orders)
        may_grow = np.full(len(pairs.origin), who.grow)
        may_grow[list(self._stated_matrices())] = False
        found.first[~may_grow | (np.diff(self.sets.start) >= MAX_ROUTES)] = 0
        self._cheapest = found
        excess = self.trips * np.maximum(found.in_set - found.in_network, 0.0)
        least = dot(self.trips, found.in_network)
        return np.array([excess.sum(), excess[may_grow].sum(), least, np.count_nonzero(found.first)])

    def grow(self, adopt: bool, only_drawn: bool) -> Floats:
        """Add the routes that `find_shorter_routes` found, or forget them. Returns the number of routes."""
        found, self._cheapest = self._cheapest, None
        if only_drawn and found is not None:
            found.first[~self.drawn] = 0
        if adopt and found is not None and found.first.any():
            grown, self._panel = np.flatnonzero(found.first), None
            self.sets, kept = with_cheapest(self.sets, found)
            old, self.choices = self.choices, new_choices(self.travellers.model, self.sets.start, self.choices.key)
            carry_over(old, self.choices)
            self._prepare(grown)
            flow, self.flow = self.flow, np.zeros(len(self.sets.first))
            self.flow[kept] = flow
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
        """The number of each of these pairs in the block, or -1."""
        zones = self.travellers.graph.zones
        number = np.full((len(self.destinations), zones), -1)
        number[self.pairs.destination - self.destinations.start, self.pairs.origin] = np.arange(len(self.pairs.origin))
        return number[destination - self.destinations.start, origin]

    def _stated_matrices(self) -> dict[int, Floats]:
        if not self.matrices:
            return {}
        pairs = self.find(*np.array(list(self.matrices)).T).tolist()
        return {pair: matrix for pair, matrix in zip(pairs, self.matrices.values(), strict=True) if pair >= 0}

    def _prepare(self, pairs: Ints) -> None:
        overlap = measure_overlap(self.sets, pairs, *self.variances)
        for pair, matrix in self._stated_matrices().items():
            index = int(np.searchsorted(pairs, pair))
            if index < len(pairs) and pairs[index] == pair:
                self._overwrite(overlap, index, pair, matrix)
        singular = self.travellers.model.prepare(self.choices, pairs, overlap)
        if singular >= 0:
            raise InputError(
                f"The routes {self._name(singular)} overlap so that their covariance is singular. "
                f"Raise 'own_share' from {self.variances.own_share:g}; the default is 1e-4."
            )

    def _overwrite(self, overlap: Overlap, index: int, pair: int, matrix: Floats) -> None:
        own = overlap.own[overlap.start[index] : overlap.start[index + 1]]
        if len(own) != len(matrix):
            raise InputError(
                f"The covariance given {self._name(pair)} is {len(matrix)} by {len(matrix)}, "
                f"but the pair has {len(own)} routes. Supply its routes too, in the order of the matrix."
            )
        own[:] = 0.0
        overlap.shared[overlap.square_start[index] : overlap.square_start[index + 1]] = matrix.ravel()

    def _name(self, pair: int) -> str:
        origin, destination = self.travellers.zone_id[[self.pairs.origin[pair], self.pairs.destination[pair]]]
        return f"for class '{self.travellers.name}' from zone {origin} to zone {destination}"
