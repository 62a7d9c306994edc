"""The assignment class, in the form of AequilibraE 1.7's."""

from functools import cached_property, wraps
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import AequilibraeMatrix, Project, TrafficAssignment
from aequilibrae.context import get_active_project

from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.common.errors import InputError, warn
from aeq_cmm.common.units import HOURS
from aeq_cmm.config.abilities import OUR_ALGORITHMS, abilities_of
from aeq_cmm.config.choice_settings import choose
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.host.aeq1 import internals
from aeq_cmm.host.aeq1 import results as class_results
from aeq_cmm.host.aeq1.graphs import memory_matrix
from aeq_cmm.host.aeq1.inputs import GraphOptions, fill_stock_arrays, read_inputs, refuse_turns
from aeq_cmm.host.aeq1.projects import refreshing_open_project
from aeq_cmm.host.aeq1.results import SolverView, logging_to
from aeq_cmm.host.aeq1.stock import StockRun
from aeq_cmm.host.parameters import usable_cores
from aeq_cmm.host.progress import HostProgress
from aeq_cmm.host.shared_methods import StochasticMethods
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.supply import checked_preload

# For each attribute that names a field, the stock array that holds the field's values.
_ARRAY_OF = {"time_field": "free_flow_tt", "capacity_field": "capacity"}


class StochasticAssignment(StochasticMethods, TrafficAssignment):
    """A `TrafficAssignment` that finds stochastic user equilibrium.

    Its setters only take note, so they may come in any order.

    Args:
        project: The project to save in: by default the active one.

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
    _saves_as_2 = False
    congested_time: Any
    total_flow: Any
    max_iter: int
    rgap_target: float
    assignment: Any  # a `SolverView`, or the stock solver

    def __setattr__(self, name: str, value: object) -> None:
        if name == "allow_unreachable":  # the parent refuses names that it does not know
            object.__setattr__(self, name, value)
        elif name == "time_unit":
            if value:
                value = choose(name, str(value), list(HOURS))
            object.__setattr__(self, name, value)
        elif name == "vdf_parameters" and isinstance(value, dict):
            self.set_vdf_parameters(value)
        else:
            if name in _ARRAY_OF and value != self.__dict__.get(name):  # edits to the old field's array are void
                self.__dict__[_ARRAY_OF[name]] = None
            super().__setattr__(name, value)

    def set_algorithm(self, algorithm: str) -> None:
        """Choose 'cmm-sue', 'mnp-sue', 'mnl-sue', 'c-logit-sue' or 'psl-sue'. The stock names run the stock code."""
        algorithm = choose("algorithm", algorithm, self.all_algorithms)
        self.algorithm = algorithm
        internals.specification(self)["Algorithm"] = algorithm
        self.assignment = SolverView(self, HostProgress(logging_to(internals.project_logger(self))))

    def set_vdf(self, vdf_function: str) -> None:
        """Choose the delay function: BPR, BPR2, CONICAL, INRETS or AKCELIK."""
        internals.set_delay_function(self, choose("delay function", vdf_function, list(FUNCTIONS)))

    def set_vdf_parameters(self, par: dict[str, float | str]) -> None:
        """Give the delay function's parameters, each a number or a field name."""
        internals.specification(self)["VDF parameters"] = dict(par)
        self.__dict__["vdf_parameters"] = None
        fill_stock_arrays(self, self._options)

    def set_time_field(self, time_field: str) -> None:
        """Name the field with free-flow times."""
        self.time_field = internals.specification(self)["Time field"] = time_field
        self.free_flow_tt = None
        fill_stock_arrays(self, self._options)
        if (time := self.free_flow_tt) is not None:
            self.congested_time, self.total_flow = time.copy(), np.zeros(len(time))

    def set_capacity_field(self, capacity_field: str) -> None:
        """Name the field with capacities."""
        self.capacity_field = internals.specification(self)["Capacity field"] = capacity_field
        self.capacity = None
        fill_stock_arrays(self, self._options)

    def set_cores(self, cores: int) -> None:
        """Use so many cores: 0 for all, or a negative number to leave some free. Results do not depend on it."""
        self.cores = internals.specification(self)["Number of cores"] = usable_cores(cores)

    def add_preload(self, preload: pd.DataFrame, name: str | None = None) -> None:
        """Add fixed traffic, in PCE, from a table with the columns link_id, direction and preload."""
        self._options.preloads.append((checked_preload(preload), name))
        fill_stock_arrays(self, self._options)

    @plain_memory_errors()
    def execute(self, log_specification: bool = True) -> None:
        """Check the model, find routes and solve. Settings and data are read now, whenever they were given."""
        self._forget_run()
        options = self._options
        if self.algorithm is None:
            raise InputError("Call set_algorithm() before execute(), for example with 'cmm-sue'.")
        solver = self.assignment
        if not isinstance(solver, SolverView):
            if solver is not None:  # a script may have changed the stock solver's limits since it ran
                self.max_iter, self.rgap_target = solver.max_iter, float(solver.rgap_target)
            self.set_algorithm(self.algorithm)
        if not abilities_of(self.algorithm).stochastic:
            refuse_turns(self, options)
            self._latest.run = StockRun(self, options, None, log=log_specification)
            return
        if any(internals.last_iteration(traffic_class).save_path_file for traffic_class in self.classes or ()):
            warn("Our algorithms write no path files. Call save_routes() after execute().")
        if log_specification:
            self.log_specification()
        inputs = read_inputs(self, options, self.assignment.logger)
        settings = Settings(
            self.algorithm,
            self.rgap_target,
            self.max_iter,
            options.solver,
            self.allow_unreachable,
            usable_cores(self.cores),
            options.cluster,
            self.assignment.progress,
        )
        self._show(solve(inputs, settings))

    def info(self) -> dict[str, Any]:
        """Return the stock summary, with our settings, the convergence and the versions."""
        if self._latest.run is None:
            return dict(super().info() | RunRecord(converged=False).with_versions().as_dict())
        return self._record().as_dict()

    def get_skim_results(self) -> dict[str, AequilibraeMatrix]:
        """Return each class's blended skims.

        They are the graph's skim fields, congested_time, generalised_cost and expected_cost.
        """
        if self._run.abilities.stochastic:
            for class_index in range(len(self.classes)):
                self._show_skims(class_index)
        return dict(super().get_skim_results())

    def skim_congested(
        self, skim_fields: list[str] | None = None, return_matrices: bool = False
    ) -> dict[str, AequilibraeMatrix] | None:
        """Skim some fields, `__assignment_cost__` and `__congested_time__` along the cheapest routes at equilibrium.

        As in a stock run, these replace the final skims.
        """
        if not self._run.abilities.stochastic:
            return super().skim_congested(skim_fields, return_matrices)  # type: ignore[no-any-return]
        names = [skim_fields] if isinstance(skim_fields, str) else skim_fields or []
        skims = self._skim_cheapest_routes([name.lower() for name in names], turns_in_time_field=True)
        matrices = {name: memory_matrix(self._run.zone_id, matrix) for name, matrix in skims.items()}
        for traffic_class, matrix in zip(self.classes, matrices.values(), strict=True):
            internals.last_iteration(traffic_class).skims = matrix
        return matrices if return_matrices else None

    @cached_property
    def _options(self) -> GraphOptions:
        return GraphOptions()

    def _links_to_skim(self, class_index: int) -> Links:
        """Read a class's links again, because a script may have added a field to its graph since the run."""
        return internals.links_of(self.classes[class_index].graph)

    def _open_project(self, project: Project | None) -> Project | None:
        active = get_active_project(must_exist=False) if self._options.home is None else None
        return project or self.project or active

    def _show(self, solution: Solution) -> None:
        """Put a solution where the stock methods and users' scripts look for it."""
        self._take(solution)
        self.congested_time, self.total_flow = solution.time.copy(), solution.total_flow.copy()
        for class_index, traffic_class in enumerate(self.classes):
            class_results.fill_loads(traffic_class, solution, class_index)
            class_results.fill_select_links(traffic_class, solution, class_index)
            if traffic_class.graph.skim_fields:
                self._show_skims(class_index)

    def _show_skims(self, class_index: int) -> None:
        final, blended = (memory_matrix(self._run.zone_id, matrix) for matrix in self._skims(class_index))
        traffic_class = self.classes[class_index]
        internals.last_iteration(traffic_class).skims = final
        traffic_class.results.skims = blended


def register() -> None:
    """Let a stock `TrafficAssignment` accept 'cmm-sue' and our other algorithms. Safe to call again.

    One that is given such a name becomes a `StochasticAssignment`, with its settings so far. Others are untouched.

    Example:
        ```python
        aeq_cmm.register()  # and then call set_algorithm("cmm-sue") on a TrafficAssignment
        ```
    """
    if set(OUR_ALGORITHMS) <= set(TrafficAssignment.all_algorithms):
        return
    stock_setter = TrafficAssignment.set_algorithm

    @wraps(stock_setter)
    def set_algorithm(self: TrafficAssignment, algorithm: str) -> None:
        if not abilities_of(str(algorithm).lower()).stochastic:
            stock_setter(self, algorithm)
            return
        original_type = type(self)
        if original_type is TrafficAssignment:
            object.__setattr__(self, "__class__", StochasticAssignment)
        else:  # a user's subclass keeps its own methods
            object.__setattr__(
                self, "__class__", type(original_type.__name__, (original_type, StochasticAssignment), {})
            )
        StochasticAssignment.set_algorithm(self, algorithm)

    TrafficAssignment.set_algorithm = set_algorithm
    TrafficAssignment.all_algorithms = [*TrafficAssignment.all_algorithms, *OUR_ALGORITHMS]
