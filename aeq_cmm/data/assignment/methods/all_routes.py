"""Probit over all routes: drawn travellers each take the route that seems cheapest, and no route is kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aeq_cmm.data.assignment.methods.protocol import BlockJobs, ClassChange, Solved
from aeq_cmm.data.assignment.settings import Settings
from aeq_cmm.data.inputs.carrying import Carrier
from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.data.inputs.warm import WarmStart
from aeq_cmm.data.records.run_record import RunRecord
from aeq_cmm.engine.blocks.partition import arrivals
from aeq_cmm.engine.blocks.problem import BaseRoutes
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.search.generators import ALL
from aeq_cmm.engine.simulation import replay
from aeq_cmm.engine.simulation.simulating import NEEDED_GAP, SimulationState, Sweep, shares, simulate
from aeq_cmm.errors import InputError

_NO_ROUTES = "The method 'all' keeps no routes."
_CANNOT_GO_WITH = "The method 'all' keeps no routes, so it cannot go with {}. Use 'sampled', or leave that out."


class AllRoutes:
    """The `LoadingMethod` of the route method 'all'."""

    report_row: type = Sweep
    why_no_routes: str | None = _NO_ROUTES
    why_no_gradients: str | None = "The method 'all' has no gradients, as its flows change in steps. Use 'sampled'."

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
            route_set_settings = {
                "max_detour": routes.max_detour,
                "supplied": routes.supplied,
                "covariances": perception.covariances,
                "draws": perception.draws,
            }
            faults += [
                _CANNOT_GO_WITH.format(f"'{key}'") for key, value in route_set_settings.items() if value is not None
            ]
        return faults

    def solve(self, inputs: Inputs, settings: Settings, loading: Loading, start: WarmStart | None) -> "SolvedAllRoutes":
        """Draw travellers until the sampling error is within the precision."""
        loading.prepare_draws()
        _warn_of_lost_variances(inputs, settings)
        earlier_draws = None if start is None else start.draws
        report = settings.progress.record
        equilibrium, state, vehicles = simulate(
            loading, _precision(inputs), settings.rgap, settings.max_iter, report, earlier_draws
        )
        return SolvedAllRoutes(inputs, loading, equilibrium, state, vehicles)


@dataclass
class SolvedAllRoutes:
    """The `Solved` of probit over all routes. Its outputs come from drawing the same travellers again."""

    inputs: Inputs
    loading: Loading
    equilibrium: Equilibrium
    state: SimulationState
    vehicles: list[Floats]  # [class][arc]
    jobs = BlockJobs(replay.turn_flows, replay.pair_trips, replay.select_link, replay.solved_routes, replay.skim)

    def arc_flows(self) -> list[Floats]:
        """Return each class's vehicles, by core and arc. Travellers are drawn again only if there are several cores."""
        if all(len(cores) == 1 for cores in self.inputs.cores.values()):
            return [flow[None] for flow in self.vehicles]
        return self.loading.pool.total(replay.core_flows, [()] * len(self.inputs.classes))

    def gaps_and_targets(self) -> tuple[str, str]:
        """Return, in words, the final rgap and sampling error, and their targets."""
        error = self.state.last.sampling_error
        precision = _precision(self.inputs)
        error_text = "unknown" if error is None else f"{error:.2g}"
        gaps = f"rgap {self.equilibrium.point.rgap:.1e} and sampling error {error_text}"
        return gaps, f"{NEEDED_GAP * precision:g} and {precision:g}"

    def add_to_record(self, record: RunRecord) -> None:
        """Record the sampling error, draws and precision, and blank the settings that only route sets use."""
        precision = _precision(self.inputs)
        record.target_rgap = NEEDED_GAP * precision
        record.sampling_error = self.state.last.sampling_error
        record.draws = int(self.state.last.draws)
        for class_record in record.classes.values():
            class_record.routes |= {"k": None, "grow": None, "precision": precision}

    def warm_start(self) -> WarmStart:
        """Refuse, as there are no routes."""
        raise InputError(f"{_NO_ROUTES} So it has none to supply.")

    def start_scheme(
        self, inputs: Inputs, changes: Sequence[ClassChange]
    ) -> tuple[WarmStart | None, dict[str, BaseRoutes]]:
        """Let the scheme meet the same travellers, if it draws them too and has the same seeds."""
        scheme_settings = [class_inputs.user_class.routes for class_inputs in inputs.classes]
        base_seeds = {class_inputs.user_class.routes.seed for class_inputs in self.inputs.classes}
        scheme_seeds = {routes.seed for routes in scheme_settings}
        if any(routes.method != ALL for routes in scheme_settings) or scheme_seeds != base_seeds:
            return None, {}
        share = {
            class_inputs.user_class.name: shares(arrivals(class_inputs.user_class.demand))
            for class_inputs in inputs.classes
        }
        share |= {change.new.user_class.name: self._shares_in_scheme(change) for change in changes}
        carrier = Carrier(self.inputs.links, inputs.links)
        delays = []
        for delay in self.state.delays:
            on_roads = carrier.values(delay, 0.0, inputs.delay.free_time)
            delays.append(carrier.with_controls(on_roads, delay, self.inputs.controls, inputs.controls))
        start = WarmStart()
        start.draws = self.state._replace(share=list(share.values()), delays=delays)
        return start, {}

    def start_again(self) -> WarmStart:
        """Return a start that meets the same travellers."""
        start = WarmStart()
        start.draws = self.state
        return start

    def start_matched(self, scheme: Solved, changes: Sequence[ClassChange]) -> WarmStart | None:
        """Return a start with as many draws as the scheme had, if it needed more for its precision."""
        if not isinstance(scheme, SolvedAllRoutes) or scheme.state.level <= self.state.level:
            return None
        start = WarmStart()
        start.draws = self.state._replace(level=scheme.state.level)
        return start

    def _shares_in_scheme(self, change: ClassChange) -> Floats:
        """Return each zone's share of the draws: this base's, or the scheme's own where the base drew none."""
        in_base = np.append(self.state.share[change.base_index], 0.0)[change.base_zone]
        return np.where(in_base > 0, in_base, shares(arrivals(change.trips[:, :, None])))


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
