"""The assignment class."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import AequilibraeMatrix, Project, TrafficAssignment
from aequilibrae.context import get_active_project
from numpy.typing import ArrayLike

from aeq_cmm.blocks.delay import FUNCTIONS
from aeq_cmm.choice.models import MODELS
from aeq_cmm.equilibrium.solve import SOLVERS
from aeq_cmm.errors import InputError, warn
from aeq_cmm.files import PathLike
from aeq_cmm.formats.route_files import write_routes
from aeq_cmm.host import class_results, graphs, internals
from aeq_cmm.host.progress import HostProgress, SolverView
from aeq_cmm.host.reading import Options, read_inputs, refuse_turns, show_arrays
from aeq_cmm.host.stock import StockRun
from aeq_cmm.inputs.checked import Inputs
from aeq_cmm.inputs.classes import COST_SKIMS
from aeq_cmm.inputs.supply import checked_preload
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.model.memory import plain_memory_errors
from aeq_cmm.model.record import unreachable_trips
from aeq_cmm.model.run import Matrix, Run, Skims, describe_versions, summarise
from aeq_cmm.model.settings import Settings
from aeq_cmm.model.solution import Solution
from aeq_cmm.model.solve import solve, survey
from aeq_cmm.project import storage
from aeq_cmm.project.matrices import memory_matrix
from aeq_cmm.project.names import SENSITIVITIES, TURNS
from aeq_cmm.project.outputs import RunOutputs
from aeq_cmm.project.provenance import stamped
from aeq_cmm.settings import PerceptionSettings, RouteSettings, choose, parse
from aeq_cmm.tables.turns import read_turns
from aeq_cmm.units import HOURS

_ARRAY_OF = {"time_field": "free_flow_tt", "capacity_field": "capacity"}


@dataclass
class _Latest:
    run: Run | None = None
    reskimmed: dict[int, Matrix] = field(default_factory=dict)  # [class] final skims from `skim_congested`


class StochasticAssignment(TrafficAssignment):
    """A `TrafficAssignment` that finds stochastic user equilibrium. `docs/python.md` is its manual.

    Its setters only take note, so they may come in any order.
    """

    all_algorithms = [*TrafficAssignment.all_algorithms, *MODELS]  # noqa: RUF012 - a list, as in the parent
    allow_unreachable = False
    time_unit: str | None = None
    congested_time: Any
    total_flow: Any
    max_iter: int
    rgap_target: float
    assignment: Any  # a `SolverView`, or the stock solver

    def __setattr__(self, name: str, value: object) -> None:
        if name == "allow_unreachable":  # the parent refuses names that it does not know
            object.__setattr__(self, name, value)
        elif name == "time_unit":
            object.__setattr__(self, name, value and choose(name, str(value), list(HOURS)))
        elif name == "vdf_parameters" and isinstance(value, dict):
            self.set_vdf_parameters(value)
        else:
            if name in _ARRAY_OF and value != self.__dict__.get(name):  # edits to the old field's array are void
                self.__dict__[_ARRAY_OF[name]] = None
            super().__setattr__(name, value)

    def set_algorithm(self, algorithm: str) -> None:
        """Choose 'cmm-sue', 'mnp-sue', 'mnl-sue', 'c-logit-sue' or 'psl-sue'. The stock names run the stock code."""
        self.algorithm = internals.specification(self)["Algorithm"] = choose(
            "algorithm", algorithm, self.all_algorithms
        )
        self.assignment = SolverView(self, HostProgress(internals.project_logger(self)))

    def set_routes(
        self,
        method: str | None = None,
        k: int | None = None,
        grow: bool | None = None,
        *,
        max_detour: float | None = None,
        penalty: float | None = None,
        supplied: "pd.DataFrame | PathLike | list[dict[str, Any]] | StochasticAssignment | None" = None,
        traffic_class: str | None = None,
        seed: int | None = None,
        precision: float | None = None,
    ) -> None:
        """Say how choice sets are made. For one `traffic_class`, what is left out follows the call for all.

        Args:
            method: 'sampled' (the best), 'k-shortest' (the default), 'link-penalty', 'bfsle' or 'fewest-links'. For
                'mnp-sue', 'all' takes every route of the network.
            k: Routes to find for each OD pair: 5, or up to 20 with 'sampled' and 'fewest-links'.
            grow: Add cheapest routes at congested costs until the route gap is met. On by default.
            max_detour: Generate no route whose free-flow cost exceeds this multiple of the shortest.
            penalty: What 'link-penalty' multiplies a found route's costs by: 1.2.
            supplied: Routes to start from, as a table, a Parquet path or a finished assignment. Pairs that it lacks
                get generated ones.
            traffic_class: The class that this call is for; all by default.
            seed: Seeds the travellers that 'sampled' and 'all' draw: 0.
            precision: The sampling error at which 'all' stops drawing, as a share of the flows: 0.01.
        """
        routes = supplied._solution.warm_start() if isinstance(supplied, StochasticAssignment) else supplied
        given = {"method": method, "k": k, "grow": grow, "max_detour": max_detour, "penalty": penalty}
        self._options.routes[traffic_class] = parse(
            RouteSettings, given | {"supplied": routes, "seed": seed, "precision": precision}, "set_routes"
        )

    def set_perception(
        self,
        spread: float | None = None,
        own_share: float | None = None,
        *,
        variance: float | None = None,
        variance_field: str | None = None,
        covariances: dict[tuple[int, int], Any] | None = None,
        scale: float | None = None,
        draws: int | None = None,
        seed: int | None = None,
        traffic_class: str | None = None,
    ) -> None:
        """Say how travellers misjudge costs. For one `traffic_class`, what is left out follows the call for all.

        Args:
            spread: The standard deviation of perceived cost on the average trip, as a share of its cost: 0.15.
            own_share: The share of a route's variance that is added as its own: 1e-4.
            variance: In place of `spread`, a link's variance for each unit of its free-flow cost.
            variance_field: In place of `spread`, a network field with each link's variance.
            covariances: Whole matrices by (origin, destination), in the order of the pair's routes.
            scale: For logit models, the scale for all pairs, in place of one that matches their variance.
            draws: For 'mnp-sue', simulate with so many draws, in place of the analytic method.
            seed: Seeds those draws: 0.
            traffic_class: The class that this call is for; all by default.
        """
        given = {"spread": spread, "own_share": own_share, "variance": variance, "variance_field": variance_field}
        rest = {"covariances": covariances, "scale": scale, "draws": draws, "seed": seed}
        self._options.perception[traffic_class] = parse(PerceptionSettings, given | rest, "set_perception")

    def set_turns(self, table: pd.DataFrame | PathLike | None, u_turns: bool | None = None) -> None:
        """Give turn bans and penalties, as `docs/import.md` describes. They add to those of the project's own table.

        Args:
            table: A table or its file, with from_node, via_node and to_node or with from_link and to_link; penalty,
                which is empty for a ban; and perhaps modes. None removes those of an earlier call.
            u_turns: Whether routes may turn back where no row says so: no, unless the project allows it.
        """
        if u_turns not in {None, True, False}:
            raise InputError(f"'u_turns' must be True or False, not {u_turns!r}.")
        self._options.turns = Turns([] if table is None else [read_turns(table)], u_turns)

    def set_solver(self, solver: str) -> None:
        """Choose 'newton' (the default), or 'paper' for the far slower Algorithms 1 and 2 of the CMM-SUE paper."""
        self._options.solver = choose("solver", solver, list(SOLVERS))

    def set_cluster(self, client: Any) -> None:
        """Solve on the workers of a `dask.distributed.Client`. None goes back to this machine's threads."""
        if client is not None and not hasattr(client, "run_on_scheduler"):
            raise InputError(f"set_cluster() takes a dask.distributed.Client, not {client!r}.")
        self._options.cluster = client

    def set_vdf(self, vdf_function: str) -> None:
        """Choose the delay function: BPR, BPR2, CONICAL, INRETS or AKCELIK."""
        internals.set_delay_function(self, choose("delay function", vdf_function, list(FUNCTIONS)))

    def set_vdf_parameters(self, par: dict[str, float | str]) -> None:
        """Give the delay function's parameters, each a number or a field name."""
        internals.specification(self)["VDF parameters"] = dict(par)
        self.__dict__["vdf_parameters"] = None
        show_arrays(self, self._options)

    def set_time_field(self, time_field: str) -> None:
        """Name the field with free-flow times."""
        self.time_field = internals.specification(self)["Time field"] = time_field
        self.free_flow_tt = None
        show_arrays(self, self._options)
        if (time := self.free_flow_tt) is not None:
            self.congested_time, self.total_flow = time.copy(), np.zeros(len(time))

    def set_capacity_field(self, capacity_field: str) -> None:
        """Name the field with capacities."""
        self.capacity_field = internals.specification(self)["Capacity field"] = capacity_field
        self.capacity = None
        show_arrays(self, self._options)

    def set_cores(self, cores: int) -> None:
        """Use so many cores: 0 for all, or a negative number to leave some free. Results do not depend on it."""
        self.cores = internals.specification(self)["Number of cores"] = internals.clamp_cores(cores)

    def add_preload(self, preload: pd.DataFrame, name: str | None = None) -> None:
        """Add fixed traffic, in PCE, from a table with the columns link_id, direction and preload."""
        self._options.preloads.append((checked_preload(preload), name))
        show_arrays(self, self._options)

    @plain_memory_errors()
    def execute(self, log_specification: bool = True) -> None:
        """Check the model, find routes and solve. Settings and data are read now, whenever they were given."""
        self._latest.run, self._latest.reskimmed, options = None, {}, self._options
        if self.algorithm is None:
            raise InputError("Call set_algorithm() before execute(), for example with 'cmm-sue'.")
        if not isinstance(solver := self.assignment, SolverView):  # a script may have set its limits since its run
            if solver is not None:
                self.max_iter, self.rgap_target = solver.max_iter, float(solver.rgap_target)
            self.set_algorithm(self.algorithm)
        if self.algorithm not in MODELS:
            refuse_turns(self, options)
            self._latest.run = StockRun(self, options, None, log=log_specification)
            return
        if any(internals.last_iteration(source).save_path_file for source in self.classes or ()):
            warn("Our algorithms write no path files. Call save_routes() after execute().")
        if log_specification:
            self.log_specification()
        inputs = read_inputs(self, options, self.assignment.logger)
        how = (
            options.solver,
            self.allow_unreachable,
            internals.clamp_cores(self.cores),
            options.cluster,
            self.assignment.progress,
        )
        self._show(solve(inputs, Settings(self.algorithm, self.rgap_target, self.max_iter, *how)))

    @property
    def converged(self) -> bool:
        """Whether the last run met its `rgap_target` and, where routes grow, the route gap."""
        return self._latest.run is not None and self._latest.run.converged

    def results(self) -> pd.DataFrame:
        """Flows and times by link_id, in the stock columns."""
        return self._run.results()

    def report(self) -> pd.DataFrame:
        """One row an iteration: iteration, rgap, route_gap (NaN where not measured), routes, and time in seconds.

        With the method 'all', sampling_error and draws take the place of route_gap and routes.
        """
        if self._latest.run is not None:
            return pd.DataFrame(self._latest.run.convergence)
        if self.assignment is None:
            raise InputError("There is no report yet. Call execute() first.")
        return super().report()

    def routes(self, origin: ArrayLike | None = None, destination: ArrayLike | None = None) -> pd.DataFrame:
        """One row a route: class, origin, destination, links, cost, probability and flow.

        `links` lists link ids in travel order, negative for BA. Give zone ids to get only their routes.
        """
        return self._solution.routes(origin, destination)

    def turn_flows(self) -> pd.DataFrame:
        """One row for each movement with flow: from_link, to_link (negative for BA), via_node, and flow in vehicles."""
        return self._solution.turn_flows()

    def sensitivities(self) -> pd.DataFrame:
        """By link_id and direction, the change in total vehicle-time once everyone has chosen again.

        The columns capacity, time and toll are for one more unit of capacity, of free-flow time, and of a toll in units
        of time. Routes and perception variances are held as they are.
        """
        return self._solution.sensitivities()

    def unassigned(self) -> pd.DataFrame:
        """The trips that had no route, by class, origin and destination. Empty unless `allow_unreachable` is set."""
        if (table := self._run.unassigned) is None:
            raise InputError("Trips are accounted for when one of our algorithms runs. Call execute() first.")
        return table.copy()

    def info(self) -> dict[str, Any]:
        """The stock summary, with our settings, the convergence and the versions."""
        if self._latest.run is None:
            return dict(super().info() | describe_versions() | {"Converged": False})
        return self._run.info() | {"Procedure ID": self.procedure_id, "Time unit": self.time_unit}

    def summary(self) -> str:
        """A few lines on how the run ended."""
        return summarise(self._run, self.time_unit)

    def get_skim_results(self) -> dict[str, AequilibraeMatrix]:
        """Each class's blended skims: the graph's skim fields, congested_time, generalised_cost and expected_cost."""
        for group in range(len(self.classes) if isinstance(self._run, Solution) else 0):
            self._show_skims(group)
        return dict(super().get_skim_results())

    def skim_congested(
        self, skim_fields: list[str] | None = None, return_matrices: bool = False
    ) -> dict[str, AequilibraeMatrix] | None:
        """Skim some fields, `__assignment_cost__` and `__congested_time__` along the cheapest routes at equilibrium.

        As in a stock run, these replace the final skims.
        """
        if not isinstance(solution := self._run, Solution):
            return super().skim_congested(skim_fields, return_matrices)  # type: ignore[no-any-return]
        names, matrices = [skim_fields] if isinstance(skim_fields, str) else skim_fields or [], {}
        for group, (source, one) in enumerate(zip(self.classes, solution.inputs.classes, strict=True)):
            links, time = internals.links_of(source.graph), solution.equilibrium.point.time
            fields = {name.lower(): links.zero_filled(name, "skimming") for name in names}
            fields |= {"__assignment_cost__": time + one.fixed_cost, "__congested_time__": time}
            timed = {"__assignment_cost__", "__congested_time__", str(self.time_field).lower()}
            final = self._latest.reskimmed[group] = solution.skim(group, fields, timed, blend=False).final
            internals.last_iteration(source).skims = matrices[one.given.name] = memory_matrix(solution.zone_id, final)
        return matrices if return_matrices else None

    def select_link_flows(self) -> pd.DataFrame:
        """By link_id, the vehicles that use each query's links, in columns named class_query_core."""
        return self._run.select_link_flows()

    def save_results(
        self,
        table_name: str,
        keep_zero_flows: bool = True,
        project: Project | None = None,
        *,
        overwrite: bool = False,
        turns: bool = False,
        sensitivities: bool = False,
    ) -> None:
        """Save the link results, settings, unassigned trips and the tables that are asked for, all or nothing."""
        outputs, table = RunOutputs(self._run), self.results()
        table = table if keep_zero_flows else table[table.PCE_tot > 0]
        info = stamped(project or self.project or get_active_project(must_exist=False), self._run, self.info())
        outputs.add_results(table_name, table, info, self.description)
        if sensitivities:
            outputs.add_companion(table_name, SENSITIVITIES, self.sensitivities())
        if turns and isinstance(self._run, Solution):
            outputs.add_companion(table_name, TURNS, self._run.turn_flows())
        elif turns:
            warn("A stock algorithm has no turn flows, so only the link results are saved.")
        self._save(outputs, project, overwrite)

    def save_skims(
        self,
        matrix_name: str,
        which_ones: str = "final",
        format: str = "omx",  # noqa: A002 - the parent's name
        project: Project | None = None,
        *,
        overwrite: bool = False,
    ) -> None:
        """Save the 'final', the 'blended' or 'all' skims, as a matrix `matrix_name`_class for each class."""
        if which_ones not in {"final", "blended", "all"}:
            raise InputError(f"'which_ones' must be 'final', 'blended' or 'all', not {which_ones!r}.")
        outputs, kinds = RunOutputs(self._run), {"final", "blended"} if which_ones == "all" else {which_ones}
        for group in range(len(self.classes)):
            outputs.add_skims(matrix_name, group, self._skims(group), kinds, format)
        self._save(outputs, project, overwrite)

    def save_select_link_flows(
        self, table_name: str, project: Project | None = None, *, overwrite: bool = False
    ) -> None:
        """Save `select_link_flows` as a result."""
        self._save_select_link(table_name, None, project, overwrite)

    def save_select_link_matrices(
        self, matrix_name: str, project: Project | None = None, *, overwrite: bool = False
    ) -> None:
        """Save the trips that use each query's links, as a matrix with a core query_class for each."""
        self._save_select_link(None, matrix_name, project, overwrite)

    def save_select_link_results(self, name: str, *, overwrite: bool = False) -> None:
        """Save the select-link flows and matrices together, under one name."""
        self._save_select_link(name, name, None, overwrite)

    def save_routes(self, path: PathLike) -> None:
        """Stream `routes()` to a Parquet file. `set_routes(supplied=path)` reads it, and starts warm."""
        write_routes(Path(path), self._solution.route_batches(), self.procedure_id)

    @cached_property
    def _options(self) -> Options:
        """Made on first use, as `register` turns a stock object into ours without calling `__init__`."""
        return Options()

    @cached_property
    def _latest(self) -> _Latest:
        return _Latest()

    @property
    def _run(self) -> Run:
        if self._latest.run is None:
            raise InputError("There are no results yet. Call execute() first.")
        return self._latest.run

    @property
    def _solution(self) -> Solution:
        if not isinstance(self._latest.run, Solution):
            raise InputError(
                "There are no stochastic results yet, and a stock algorithm has no routes, turn flows or gradients. "
                "Call execute() with one of our algorithms first."
            )
        return self._latest.run

    def _show(self, solution: Solution) -> None:
        """Put a solution where the stock methods and users' scripts look for it."""
        self._latest.run = solution
        self.procedure_id, self.procedure_date = solution.procedure_id, solution.timestamp
        self.congested_time, self.total_flow = solution.time.copy(), solution.total_flow.copy()
        for group, source in enumerate(self.classes):
            class_results.fill_loads(source, solution, group)
            class_results.fill_select_links(source, solution, group)
            if source.graph.skim_fields:
                self._show_skims(group)

    def _skims(self, group: int) -> Skims:
        skims = self._run.skims(group)
        return Skims(self._latest.reskimmed.get(group, skims.final), skims.blended)

    def _show_skims(self, group: int) -> None:
        final, blended = (memory_matrix(self._run.zone_id, matrix) for matrix in self._skims(group))
        internals.last_iteration(self.classes[group]).skims, self.classes[group].results.skims = final, blended

    def _save_select_link(
        self, table: str | None, matrix: str | None, project: Project | None, overwrite: bool
    ) -> None:
        outputs = RunOutputs(self._run)
        outputs.add_select_link(table, matrix, relistable=True)
        self._save(outputs, project, overwrite)

    def _save(self, outputs: RunOutputs, project: Project | None, overwrite: bool) -> None:
        target = project or self.project or get_active_project(must_exist=False)
        if target is None:
            raise InputError("There is no project to save to. Open one, or pass it as 'project'.")
        outputs.procedure_id, outputs.timestamp = self.procedure_id, self.procedure_date  # a script may set them
        storage.save(target, outputs, overwrite=overwrite)


def assignment_for(inputs: Inputs, settings: Settings, project: Project | None = None) -> StochasticAssignment:
    """The assignment that a script would have set up for these inputs."""
    assignment, supply = StochasticAssignment(project), inputs.supply
    assignment.set_classes([graphs.traffic_class(one.given) for one in inputs.classes])
    assignment.max_iter, assignment.rgap_target = settings.max_iter, settings.rgap
    assignment.allow_unreachable = settings.allow_unreachable
    assignment.set_algorithm(settings.algorithm)
    assignment.set_vdf(str(supply.function))
    assignment.set_vdf_parameters(dict(supply.parameters or {}))
    assignment.set_capacity_field(str(supply.capacity_field))
    assignment.set_time_field(str(supply.time_field))
    assignment.set_cores(settings.cores)
    options = assignment._options
    options.solver, options.cluster = settings.solver, settings.cluster
    options.turns = inputs.classes[0].given.turns
    for table in supply.preloads:
        assignment.add_preload(table)
    return assignment


def show_run(assignment: StochasticAssignment, solution: Solution) -> None:
    """Leave an assignment as if its `execute` had found this solution of its inputs."""
    progress = solution.settings.progress
    if isinstance(progress, HostProgress):
        assignment.assignment = SolverView(assignment, progress)
    show_arrays(assignment, assignment._options)
    assignment._show(solution)


def run_stock(assignment: StochasticAssignment, inputs: Inputs, settings: Settings) -> Run:
    """Execute a stock algorithm, after accounting for the trips that it would drop in silence."""
    for given in (one.given for one in inputs.classes):
        if ours := [name for name in given.skim_fields if name in COST_SKIMS]:
            raise InputError(
                f"Only our algorithms can skim '{ours[0]}'. Remove it from the skims of class '{given.name}'."
            )
    unassigned = unreachable_trips(survey(inputs, settings))
    assignment._latest.run = StockRun(assignment, assignment._options, unassigned, log=True)
    return assignment._latest.run
