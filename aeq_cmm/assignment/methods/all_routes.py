"""Probit over all routes: drawn travellers each take the route that seems cheapest, of all that there are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aeq_cmm.assignment.methods.protocol import BlockJobs, ClassChange, Solved
from aeq_cmm.assignment.methods.route_sets import SolvedRouteSets
from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.config.choice_settings import route_set_settings
from aeq_cmm.engine.blocks.partition import arrivals
from aeq_cmm.engine.blocks.problem import BaseRoutes
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.equilibrium.starting import build_routes
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.search.generators import ALL
from aeq_cmm.engine.search.lineage import Lineage
from aeq_cmm.engine.simulation import replay, traces
from aeq_cmm.engine.simulation.allotment import halving_precision, shares
from aeq_cmm.engine.simulation.deviations import Total, total_deviations
from aeq_cmm.engine.simulation.guide import first_guess
from aeq_cmm.engine.simulation.rough import rough_flows
from aeq_cmm.engine.simulation.simulating import NEEDED_GAP, pilot_of, simulate_base, simulate_scheme
from aeq_cmm.engine.simulation.states import Anchor, Goals, Simulated, Sweep
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.warm_start import WarmStart

NO_ROUTE_SETS = "The method 'all' has no route sets."
_CANNOT_GO_WITH = "The method 'all' has no route sets, so it cannot go with {}. Use 'sampled', or leave that out."
_MUCH_BUSIER = (
    2.0  # A zone keeps the draws that it had in the base, unless its share in a scheme is this many times more.
)


class AllRoutes:
    """The `LoadingMethod` of the route method 'all'."""

    report_row: type = Sweep

    def faults(self, inputs: Inputs, settings: Settings) -> list[str]:
        """List the settings that need route sets."""
        faults = []
        if settings.algorithm != "mnp-sue":
            faults.append(
                "The method 'all' is for mnp-sue alone. Choose that algorithm too (--algorithm mnp-sue), "
                f"or keep {settings.algorithm} with the method 'sampled'."
            )
        if settings.solver != "newton":
            faults.append(_CANNOT_GO_WITH.format(f"the solver '{settings.solver}'"))
        for class_inputs in inputs.classes:
            user_class = class_inputs.user_class
            routes, perception = user_class.routes, user_class.perception
            if routes.method != ALL:
                faults.append(
                    f"The method 'all' must be that of every class, and '{user_class.name}' has '{routes.method}'."
                )
            faults += [_CANNOT_GO_WITH.format(f"'{key}'") for key in route_set_settings(routes, perception)]
        return faults

    def solve(self, inputs: Inputs, settings: Settings, loading: Loading, start: WarmStart | None) -> "SolvedAllRoutes":
        """Draw travellers until the sampling error is within the precision."""
        _warn_of_lost_variances(inputs, settings)
        loading.prepare_draws()
        goals = Goals(_precision(inputs), settings.rgap, settings.max_iter)
        report = settings.progress.record
        anchor = None if start is None else start.anchor
        sampled_at = None if start is None else start.sampled_at
        if sampled_at is None:
            sampled_at = rough_flows(loading, noisy=True) if anchor is None else anchor.settled
        build_routes(loading, sampled_at)
        if anchor is None:
            simulated = simulate_base(loading, first_guess(loading, sampled_at), goals, report)
        else:
            simulated = simulate_scheme(loading, anchor, start.pilot if start else None, goals, report)
        guide = SolvedRouteSets(inputs, settings, loading, simulated.equilibrium, sampled_at)
        loading.routes = 0  # The guide's routes are no part of the result.
        return SolvedAllRoutes(inputs, loading, simulated.equilibrium, simulated, guide)


@dataclass
class SolvedAllRoutes:
    """The `Solved` of probit over all routes. Its outputs come from drawing the same travellers again."""

    inputs: Inputs
    loading: Loading
    equilibrium: Equilibrium
    simulated: Simulated
    guide: SolvedRouteSets  # the few routes that gave its Jacobian
    jobs = BlockJobs(replay.turn_flows, replay.pair_trips, replay.select_link, traces.solved_routes, replay.skim)

    def arc_flows(self) -> list[Floats]:
        """Return each class's vehicles, by core and arc. Travellers are drawn again only if there are several cores."""
        if all(len(cores) == 1 for cores in self.inputs.cores.values()):
            return [flow[None] for flow in self.simulated.vehicles]
        return self.loading.pool.total(replay.core_flows, [()] * len(self.inputs.classes))

    def gaps_and_targets(self) -> tuple[str, str]:
        """Return, in words, the final rgap and sampling error, and their targets."""
        error = self.simulated.last.sampling_error
        precision = _precision(self.inputs)
        gaps = f"rgap {self.equilibrium.point.rgap:.1e} and sampling error {100 * error:.2g}%"
        return gaps, f"{NEEDED_GAP * precision:g} and {100 * precision:g}%"

    def add_to_record(self, record: RunRecord) -> None:
        """Record the sampling error, draws and precision, and blank the settings that only route sets use."""
        precision = _precision(self.inputs)
        record.target_rgap = NEEDED_GAP * precision
        record.sampling_error = self.simulated.last.sampling_error
        record.halving_precision = halving_precision(
            self.loading, self.simulated.last.draws, self.simulated.last.sampling_error, precision
        )
        record.draws = int(self.simulated.last.draws)
        for class_record in record.classes.values():
            class_record.routes |= {"k": None, "grow": None, "precision": precision}

    def warm_start(self) -> WarmStart:
        """Refuse, as there are no route sets."""
        raise InputError(f"{NO_ROUTE_SETS} So it has none to supply.")

    def start_scheme(
        self, inputs: Inputs, changes: Sequence[ClassChange]
    ) -> tuple[WarmStart | None, dict[str, BaseRoutes]]:
        """Let the scheme meet the same travellers, if it draws them too and has the same seeds."""
        if any(class_inputs.user_class.routes.method != ALL for class_inputs in inputs.classes) or not changes:
            return None, {}
        if any(change.old.user_class.routes.seed != change.new.user_class.routes.seed for change in changes):
            return None, {}
        start, base_routes = self.guide.start_scheme(inputs, changes)
        start = start or WarmStart()
        start.anchor = self._carried(self.simulated.anchor, inputs, changes)
        start.pilot = self._pilot and self._carried(self._pilot, inputs, changes)
        start.lineages = {change.new.user_class.name: self._lineage(change, inputs) for change in changes}
        return start, base_routes

    def start_again(self) -> WarmStart:
        """Refuse, as there are no route sets."""
        return self.warm_start()

    def start_matched(self, scheme: Solved, changes: Sequence[ClassChange]) -> None:
        """Return no start, as a scheme has every route that this base has."""

    def deviations(self, totals: Sequence[Total]) -> Floats:
        """See `Solved`."""
        return total_deviations(self.loading, self.simulated, totals)

    @cached_property
    def _pilot(self) -> Anchor | None:
        return pilot_of(self.loading, self.simulated.anchor)

    def _carried(self, anchor: Anchor, inputs: Inputs, changes: Sequence[ClassChange]) -> Anchor:
        """Return where this base ended, on the links and zones of a scheme."""
        carrier = changes[0].carrier

        def carried(flow: Floats) -> Floats:
            moved = carrier.with_controls(carrier.flows(flow), flow, self.inputs.controls, inputs.controls)
            return carrier.with_queues(moved, flow, self.inputs.controls, inputs.controls)

        share = {each.user_class.name: shares(arrivals(each.user_class.demand)) for each in inputs.classes}
        for change in changes:
            in_base = np.append(anchor.allotment.share[change.base_index], 0.0)[change.base_zone]
            own = share[change.new.user_class.name]
            share[change.new.user_class.name] = np.where(own > _MUCH_BUSIER * in_base, own, in_base)
        return anchor._replace(
            allotment=anchor.allotment._replace(share=list(share.values())),
            guesses=[carried(guess) for guess in anchor.guesses],
            flow=carried(anchor.flow),
            settled=carried(anchor.settled),
            route_flow=carried(anchor.route_flow),
        )

    def _lineage(self, change: ClassChange, inputs: Inputs) -> Lineage:
        """Say where the links of a scheme's class lay among this base's arcs."""
        old, new, carrier = change.old.graph, change.new.graph, change.carrier
        base_arc = carrier.flows(np.where(old.arc < old.arcs, old.arc + 1.0, 0.0)).astype(np.int64) - 1
        old_cost = self.inputs.delay.free_time + change.old.fixed_cost
        is_kept = (base_arc >= 0) & (new.arc < new.arcs)
        carried_cost = carrier.values(old_cost, 0.0, inputs.delay.free_time)
        whole_cost = old.along_arcs(old_cost)
        lost_cost = whole_cost - np.bincount(base_arc[is_kept], carried_cost[is_kept], old.arcs)
        return Lineage(
            base_arc,
            self.loading.travellers[change.base_index].arc_name,
            np.where(lost_cost > 1e-9 * whole_cost, lost_cost, 0.0),
        )


def _precision(inputs: Inputs) -> float:
    """Return the finest precision that any class asks for."""
    return min(class_inputs.user_class.routes.precision for class_inputs in inputs.classes)


def _warn_of_lost_variances(inputs: Inputs, settings: Settings) -> None:
    """Warn of links that cost so little, beside their variance, that they get no perception error."""
    for class_inputs in inputs.classes:
        links = class_inputs.user_class.links
        variance = class_inputs.perception.link_variance
        if variance is None:
            continue
        cost = inputs.delay.free_time + class_inputs.fixed_cost
        too_cheap = links.open & (variance > 1e4 * cost**2)
        if too_cheap.any():
            message = "The method 'all' keeps perceived costs positive, so %s %s, of next to no cost, get no error."
            settings.progress.logger.warning(message, *links.named(too_cheap))
