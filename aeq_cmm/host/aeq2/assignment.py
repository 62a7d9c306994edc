"""The assignment class, in the form of AequilibraE 2's."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property, wraps
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import Project
from aequilibrae.routing.network import Network
from aequilibrae.traffic import VDF, TrafficAssignment, TrafficClass
from aequilibrae.utils.core_setter import resolve_cores
from numpy.typing import ArrayLike

from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.common.arguments import number, whole_number
from aeq_cmm.common.errors import InputError, warn
from aeq_cmm.common.units import HOURS
from aeq_cmm.config.abilities import OUR_ALGORITHMS, abilities_of
from aeq_cmm.config.choice_settings import choose
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.host.aeq2.inputs import NetworkOptions, read_inputs
from aeq_cmm.host.aeq2.link_order import LinkOrder
from aeq_cmm.host.aeq2.projects import refreshing_open_project
from aeq_cmm.host.aeq2.results import ClassResults, as_skimming_outputs
from aeq_cmm.host.aeq2.stock import StockRun
from aeq_cmm.host.parameters import usable_cores
from aeq_cmm.host.progress import HostProgress
from aeq_cmm.host.shared_methods import StochasticMethods

_STOCK_ARRAYS = ("free_flow_tt", "capacity", "congested_time", "total_flow", "vdf_parameters")


class StochasticAssignment(StochasticMethods, TrafficAssignment):
    """A `TrafficAssignment` that finds stochastic user equilibrium. The model is checked by `execute`.

    Its arguments are those of AequilibraE 2's class. Beside 1.7, it has that version's argument and setters.

    Args:
        network: The road network. Its `turn_restrictions` are obeyed, together with any from `set_turns`.
        classes: The `TrafficClass` of each kind of vehicle. Each chooses its routes by its `cost` field, plus the
            congestion delay, plus its fixed cost. Its `demand` may be sparse, but we hold a dense copy. Of its
            `graph_options`, `block_centroid_flows` and `allow_uturns` are obeyed, and the others only tune the stock
            search.
        time_field: The field of free-flow times.
        capacity_field: The field of capacities.
        vdf: One of the five built-in delay functions, a callable or a formula. For a loading without congestion, leave
            it out, together with those two fields. The first class's `cost` then serves as the time.
        algorithm: 'cmm-sue', 'mnp-sue', 'mnl-sue', 'c-logit-sue' or 'psl-sue'. A stock name runs the stock code.
        name_mapping: The field or the number for each parameter of the delay function.
        preload: Fixed traffic on the links, in PCE.
        project: The project to save in.

    Attributes:
        allow_unreachable: Set it to warn about trips that have no route, and carry on.
        time_unit: Set it to 'seconds', 'minutes' or 'hours' before you save, to get figures in hours.

    Example:
        ```python
        assignment = aeq_cmm.run("town", overwrite=True)  # or build one, as for a TrafficAssignment
        assignment.set_perception(spread=0.2)
        assignment.execute()
        assignment.save_results("wider_spread")
        ```
    """

    all_algorithms = [*TrafficAssignment.all_algorithms, *OUR_ALGORITHMS]  # noqa: RUF012 - a list, as in the parent
    _refreshing_open_project = staticmethod(refreshing_open_project)
    _saves_as_2 = True
    algorithm: str

    def __init__(
        self,
        *,
        network: Network,
        classes: Sequence[TrafficClass],
        time_field: str | None = None,
        capacity_field: str | None = None,
        vdf: VDF | None = None,
        algorithm: str | None = None,
        name_mapping: Mapping[str, str | float] | None = None,
        preload: pd.DataFrame | ArrayLike | None = None,
        project: Project | None = None,
    ) -> None:
        if algorithm is not None:
            algorithm = choose("algorithm", algorithm, self.all_algorithms)
        is_ours = abilities_of(algorithm).stochastic
        try:
            super().__init__(
                network=network,
                classes=classes,
                time_field=time_field,
                capacity_field=capacity_field,
                vdf=vdf,
                algorithm="all-or-nothing" if is_ours else algorithm,  # the parent takes this one with or without a VDF
                name_mapping=name_mapping,
                preload=preload,
                project=project,
            )
        except ValueError as error:
            raise InputError(f"{error}.") from error
        if is_ours:
            self.algorithm = self._config["Algorithm"] = str(algorithm)

    def __setattr__(self, name: str, value: object) -> None:
        if name == "time_unit" and value:
            value = choose(name, str(value), list(HOURS))
        super().__setattr__(name, value)

    @plain_memory_errors()
    def execute(
        self,
        *,
        max_iterations: int | None = None,
        rgap: float | None = None,
        cores: int | None = None,
        threading_threshold: int | None = None,
        elementwise_cores: int | None = None,
        bfw_conjugacy: str = "approximate",
        steps_below_needed_to_terminate: int = 1,
        log_specification: bool = True,
    ) -> pd.DataFrame:
        """Check the model, find routes, solve, and return `results()`.

        Args:
            max_iterations: The most iterations: by default the project's.
            rgap: The target gap: by default the project's.
            cores: How many cores to use: by default AEQ_CPUS, or else the project's. Results do not depend on it.
            threading_threshold: Tunes the stock algorithms alone.
            elementwise_cores: Likewise.
            bfw_conjugacy: Likewise.
            steps_below_needed_to_terminate: Likewise.
            log_specification: Write the settings to the project's log.
        """
        self._forget_run()
        settings = self._settings(max_iterations, rgap, cores)
        inputs = read_inputs(self, self._vdf_sources, self._options, settings.progress.logger)
        if not abilities_of(self.algorithm).stochastic:
            tuning = {
                "threading_threshold": threading_threshold,
                "elementwise_cores": elementwise_cores,
                "bfw_conjugacy": bfw_conjugacy,
                "steps_below_needed_to_terminate": steps_below_needed_to_terminate,
                "log_specification": log_specification,
            }
            self._show_stock(StockRun(self, inputs, settings, tuning))
            return self.results()
        if steps_below_needed_to_terminate != 1:
            warn("Our algorithms stop as soon as they meet the target, whatever steps_below_needed_to_terminate says.")
        if log_specification:
            self.log_specification()
        self.assignment = settings.progress
        self._show(solve(inputs, settings))
        return self.results()

    @property
    def class_results(self) -> dict[str, Any]:
        """By class name, its loads, skims and select links, as after a stock run."""
        if isinstance(run := self._run, StockRun):
            return dict(run.stock.class_results)
        return self._class_results

    def results(self) -> pd.DataFrame:
        """Return flows and times by link_id, in the stock columns and in the order of the network's links."""
        return self._link_order().rows(self._run.results())

    def select_link_flows(self) -> pd.DataFrame:
        """Return, by link_id, the vehicles that use each query's links, in columns named class_query_core."""
        return self._link_order().rows(self._run.select_link_flows())

    def info(self) -> dict[str, Any]:
        """Return the stock summary, with our settings, the convergence and the versions."""
        if self._latest.run is None:
            return dict(super().info() | RunRecord(converged=False).with_versions().as_dict())
        return self._record().as_dict()

    def skim_congested(
        self, skim_fields: str | Sequence[str] | None = None, return_matrices: bool = False
    ) -> dict[str, Any] | None:
        """Skim some fields, `__assignment_cost__` and `__congested_time__` along the cheapest routes at equilibrium.

        As in a stock run, these replace the final skims.

        Args:
            skim_fields: The link fields to skim as well.
            return_matrices: Return the matrices, by class name.
        """
        if isinstance(run := self._run, StockRun):
            return run.stock.skim_congested(skim_fields, return_matrices)  # type: ignore[no-any-return]
        names = [skim_fields] if isinstance(skim_fields, str) else skim_fields or []
        skims = self._skim_cheapest_routes(names, turns_in_time_field=False)
        return {name: as_skimming_outputs(matrix) for name, matrix in skims.items()} if return_matrices else None

    @cached_property
    def _options(self) -> NetworkOptions:
        return NetworkOptions()

    def _validate_network_configuration(self, network: Network) -> None:
        """Skip the stock checks, which refuse the zero times and the empty fields of closed links that we accept."""

    def _settings(self, max_iterations: int | None, rgap: float | None, cores: int | None) -> Settings:
        defaults = self.parameters["assignment"]["equilibrium"]
        is_ours = abilities_of(self.algorithm).stochastic
        if max_iterations is None:
            max_iterations = defaults["maximum_iterations"] if is_ours or self.vdf is not None else 1
        self.max_iter = whole_number("max_iterations", max_iterations, 1)
        self.rgap_target = number("rgap", defaults["rgap"] if rgap is None else rgap, at_least=0)
        self.cores = resolve_cores(self.parameters["system"]) if cores is None else usable_cores(cores)
        return Settings(
            self.algorithm,
            self.rgap_target,
            self.max_iter,
            self._options.solver,
            self.allow_unreachable or not is_ours,  # a stock run leaves them out, and we warn
            self.cores,
            self._options.cluster,
            HostProgress(_log_as_the_host_does),
        )

    def _link_order(self) -> LinkOrder:
        _ = self._run  # it refuses if there is none
        return self._order

    def _show(self, solution: Solution) -> None:
        """Put a solution where scripts look for a stock run's arrays."""
        self._take(solution)
        order = LinkOrder(self.network, solution.inputs.links)
        self._order = order
        self.assignment = solution.settings.progress
        delay = solution.inputs.delay
        self.free_flow_tt, self.capacity = order.to_host(delay.free_time), order.to_host(delay.capacity)
        self.congested_time, self.total_flow = order.to_host(solution.time), order.to_host(solution.total_flow)
        parameters = zip(solution.inputs.supply.parameter_names, np.transpose(delay.parameter), strict=False)
        self.vdf_parameters = {name: order.to_host(values) for name, values in parameters}
        self._class_results = {
            name: ClassResults(solution, class_index, order) for class_index, name in enumerate(solution.cores)
        }

    def _show_stock(self, run: StockRun) -> None:
        self._take(run)
        self._order = LinkOrder(self.network, run.inputs.links)
        self.assignment = run.stock.assignment
        for name in _STOCK_ARRAYS:
            setattr(self, name, getattr(run.stock, name))

    def _saved_record(self, project: Project | None, table_name: str) -> Any:
        if project is None or not project.db_connection.is_open():
            return None
        return project.results.get(table_name)


def _log_as_the_host_does(record: logging.LogRecord) -> None:
    """Give a line to the handlers of AequilibraE's logger, among which is an open project's log."""
    logger = logging.getLogger("aequilibrae")
    if not logger.isEnabledFor(record.levelno):
        return
    for handler in logger.handlers:
        if record.levelno >= handler.level:
            handler.handle(record)


def register() -> None:
    """Let a stock `TrafficAssignment` accept 'cmm-sue' and our other algorithms. Safe to call again.

    One that is made with such a name becomes a `StochasticAssignment`. Others are untouched.

    Example:
        ```python
        aeq_cmm.register()  # and then make a TrafficAssignment with algorithm="cmm-sue"
        ```
    """
    if set(OUR_ALGORITHMS) <= set(TrafficAssignment.all_algorithms):
        return
    stock_constructor = TrafficAssignment.__init__

    @wraps(stock_constructor)
    def construct(self: TrafficAssignment, **arguments: Any) -> None:
        if (
            isinstance(self, StochasticAssignment)
            or not abilities_of(str(arguments.get("algorithm")).lower()).stochastic
        ):
            stock_constructor(self, **arguments)
            return
        original_type = type(self)
        if original_type is TrafficAssignment:
            self.__class__ = StochasticAssignment
        else:  # a user's subclass keeps its own methods
            self.__class__ = type(original_type.__name__, (original_type, StochasticAssignment), {})
        StochasticAssignment.__init__(self, **arguments)

    TrafficAssignment.__init__ = construct
    TrafficAssignment.all_algorithms = [*TrafficAssignment.all_algorithms, *OUR_ALGORITHMS]
