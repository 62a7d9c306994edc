"""Loading on route sets: each OD pair keeps some routes, and a choice model shares its trips among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aeq_cmm.assignment.methods.protocol import BlockJobs, ClassChange, Solved
from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks import outputs, skims
from aeq_cmm.engine.blocks.block import ROUTE_GAP
from aeq_cmm.engine.blocks.partition import unit_trips
from aeq_cmm.engine.blocks.problem import BaseRoutes
from aeq_cmm.engine.equilibrium.iterating import Equilibrium, Iteration, equilibrate
from aeq_cmm.engine.equilibrium.starting import first_routes
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.routes.table import RouteTable, join
from aeq_cmm.engine.routes.turning import movement_flows
from aeq_cmm.engine.search.generators import SAMPLED
from aeq_cmm.engine.simulation.deviations import Total
from aeq_cmm.engine.simulation.rough import rough_flows
from aeq_cmm.inputs.carry_over import Carrier
from aeq_cmm.inputs.controls import Controls
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.turns import turn_savings
from aeq_cmm.inputs.warm_start import ClassStart, WarmStart, on_zones, route_counts


class OnRouteSets:
    """The `LoadingMethod` of every route method but 'all'."""

    report_row: type = Iteration

    def faults(self, inputs: Inputs, settings: Settings) -> list[str]:
        """Return no faults, as route sets work with every setting."""
        return []

    def solve(self, inputs: Inputs, settings: Settings, loading: Loading, start: WarmStart | None) -> "SolvedRouteSets":
        """Find routes, and then the equilibrium on them. The blocks already hold any routes of `start`."""
        report = settings.progress.record
        sampled_at = None
        if any(travellers.generation.method == SAMPLED for travellers in loading.travellers):
            loading.prepare_draws()
            sampled_at = rough_flows(loading) if start is None or start.sampled_at is None else start.sampled_at
        first = first_routes(loading, sampled_at, settings.rgap)
        if isinstance(first, Equilibrium):  # the start was at equilibrium already
            report(Iteration(1, first.point.rgap, first.gap.overall, loading.routes))
            return SolvedRouteSets(inputs, settings, loading, first, sampled_at)
        equilibrium = equilibrate(loading, first, settings.solver, settings.rgap, settings.max_iter, report)
        return SolvedRouteSets(inputs, settings, loading, equilibrium, sampled_at)


@dataclass
class SolvedRouteSets:
    """The `Solved` of route sets. The routes are in the blocks of `loading`."""

    inputs: Inputs
    settings: Settings
    loading: Loading
    equilibrium: Equilibrium
    sampled_at: Floats | None  # [link] the flows at whose times the routes were sampled
    jobs = BlockJobs(outputs.turn_flows, outputs.pair_trips, outputs.select_link, outputs.solved_routes, skims.skim)

    def arc_flows(self) -> list[Floats]:
        """Return each class's vehicles, by core and arc."""
        return self.loading.pool.total(outputs.core_flows, [()] * len(self.inputs.classes))

    def gaps_and_targets(self) -> tuple[str, str]:
        """Return, in words, the final rgap and route gap, and their targets."""
        gaps = f"rgap {self.equilibrium.point.rgap:.1e} and route gap {self.equilibrium.gap.overall:.1e}"
        return gaps, f"{self.settings.rgap:g} and {ROUTE_GAP:g}"

    def add_to_record(self, record: RunRecord) -> None:
        """Record each class's route digest, and blank the route settings that were not used."""
        for class_record, digest in zip(record.classes.values(), self._route_digests, strict=True):
            class_record.route_digest = digest
            class_record.routes["precision"] = None
            if class_record.routes["method"] != SAMPLED:
                class_record.routes["seed"] = None

    def warm_start(self) -> WarmStart:
        """Return each class's solved blocks, for a later run to start from."""
        starts = [
            ClassStart(class_inputs.user_class.links, class_inputs.graph, []) for class_inputs in self.inputs.classes
        ]
        for class_index, block in self.loading.pool.each(outputs.block_start, [()] * len(starts)):
            starts[class_index].blocks.append(block)
        return WarmStart(zip(self.inputs.names, starts, strict=True))

    def start_scheme(
        self, inputs: Inputs, changes: Sequence[ClassChange]
    ) -> tuple[WarmStart | None, dict[str, BaseRoutes]]:
        """Give each class of a scheme this base's routes, unless its route settings differ."""
        base_start = self.warm_start()
        start = WarmStart()
        base_routes = {}
        for change in changes:
            old, new = change.old.user_class, change.new.user_class
            routes = base_start[old.name]
            if isinstance(routes, ClassStart) and old.routes.model_dump() == new.routes.model_dump():
                start[new.name], lost = _carry_routes(routes, change, self.settings.cores)
                base_routes[new.name] = self._base_routes(change, lost, inputs)
        if not start:
            return None, {}
        if self.sampled_at is not None:
            carrier = changes[0].carrier
            carried = self._carried_flows(self.sampled_at, carrier, inputs.controls)
            start.sampled_at = carrier.with_queues(carried, self.sampled_at, self.inputs.controls, inputs.controls)
        return start, base_routes

    def start_again(self) -> WarmStart:
        """Return a start on these very routes, which may not grow."""
        start = self.warm_start()
        start.sampled_at = self.sampled_at
        start.may_grow = False
        return start

    def start_matched(self, scheme: Solved, changes: Sequence[ClassChange]) -> WarmStart | None:
        """Return a start on these routes and on those that the scheme added, where this base's network has them."""
        if not isinstance(scheme, SolvedRouteSets):
            return None
        added = {}
        for change in changes:
            old, new = change.old.user_class, change.new.user_class
            routes = scheme.added_routes(new.name)
            if routes is not None and len(routes.origin):
                added[old.name] = Carrier(new.links, old.links).routes(routes, change.old.graph)
        if not any(len(routes.origin) for routes in added.values()):
            return None
        start = self.start_again()
        start.added = added
        return start

    def deviations(self, totals: Sequence[Total]) -> None:
        """Return none, as only runs with other seeds show the error of sampled routes."""

    def added_routes(self, class_name: str) -> RouteTable | None:
        """Return the routes that a scheme's class added to those of its base, or None if it took none from there."""
        class_index = self.inputs.names.index(class_name)
        if self.inputs.classes[class_index].base_routes is None:
            return None
        label = np.arange(len(self.inputs.links), dtype=np.int32)
        arguments = [(label,) if name == class_name else None for name in self.inputs.names]
        return join([routes for _, routes in self.loading.pool.each(outputs.added_routes, arguments)])

    def _carried_flows(self, flow: Floats, carrier: Carrier, controls: Controls) -> Floats:
        """Carry flows to a scheme. A movement that is controlled only there takes its flow in this solution."""
        carried = carrier.with_controls(carrier.flows(flow), flow, self.inputs.controls, controls)
        is_new = ~np.isin(np.arange(len(controls.table)), carrier.controls(self.inputs.controls, controls))
        if is_new.any():
            by_class = self.loading.pool.total(outputs.turn_flows, [()] * len(self.inputs.classes))
            for travellers, class_flows in zip(self.loading.travellers, by_class, strict=True):
                before, after, vehicles = movement_flows(travellers.graph, class_flows)
                control = controls.find(carrier.last_piece[before], carrier.first_piece[after])
                wanted = (control >= 0) & is_new[control]
                np.add.at(carried, len(carrier.new) + control[wanted], travellers.pce * vehicles[wanted])
        return carried

    def _base_routes(self, change: ClassChange, lost: Ints, inputs: Inputs) -> BaseRoutes:
        carrier, old_controls = change.carrier, self.inputs.controls
        old_cost = change.old.graph.by_movement(self.loading.search_cost[change.base_index])
        search_cost = carrier.values(old_cost, np.inf, inputs.delay.free_time + change.new.fixed_cost)
        # A turn that is cheaper in the scheme counts as if the link before it had been dearer in the base.
        search_cost += turn_savings(carrier, change.old.graph, change.new.graph)
        approach = carrier.last_piece[old_controls.before]
        is_freed = (carrier.controls(old_controls, inputs.controls) < 0) & (approach >= 0)
        np.add.at(search_cost, approach[is_freed], old_cost[len(carrier.old) :][is_freed])
        search_cost = carrier.with_controls(search_cost, old_cost, old_controls, inputs.controls)
        search_cost = np.append(search_cost, np.zeros(inputs.controls.size - len(inputs.controls.table)))
        return BaseRoutes(search_cost, lost, change.trips / unit_trips(change.old.user_class.demand))

    @cached_property
    def _route_digests(self) -> list[str]:
        """Each class's digest, which is equal for runs on equal route sets."""
        hashed = (self.inputs.links.signed_id.astype(np.uint64) * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(32)
        link_code = (hashed * hashed >> np.uint64(28)).astype(np.float64)
        arguments = [(class_inputs.graph.along_arcs(link_code),) for class_inputs in self.inputs.classes]
        digests = [0] * len(arguments)
        for class_index, fingerprint in self.loading.pool.each(outputs.fingerprint, arguments):
            digests[class_index] = (digests[class_index] + fingerprint) % 2**64
        return [f"{digest:016x}" for digest in digests]


def _carry_routes(start: ClassStart, change: ClassChange, cores: int) -> tuple[ClassStart | RouteTable, Ints]:
    """Return the base's routes in the scheme, and how many each pair loses, or -1 if the routes must stay fixed."""
    in_scheme = start.carried_by(change.carrier, change.new.graph, cores)
    base_counts = on_zones(route_counts(start, start.graph.zones), change.base_zone, 0)
    lost = base_counts - route_counts(in_scheme, len(change.base_zone))
    settings = change.new.user_class.routes
    if settings.supplied is not None and not settings.grow:
        lost[:] = -1
    return in_scheme, lost
