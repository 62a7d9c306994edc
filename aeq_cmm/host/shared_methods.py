"""The methods that `StochasticAssignment` has beside either AequilibraE."""

from abc import ABC
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from numpy.typing import ArrayLike

from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.run import Matrix, Run, Skims, summarise
from aeq_cmm.assignment.solution import Solution, as_solution
from aeq_cmm.common.arguments import number
from aeq_cmm.common.errors import InputError, warn
from aeq_cmm.common.files import PathLike
from aeq_cmm.config.choice_settings import PerceptionSettings, RouteSettings, choose, parse
from aeq_cmm.engine.equilibrium.iterating import SOLVERS
from aeq_cmm.engine.pools.cluster import check_client
from aeq_cmm.host.options import SetterValues
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.route_files import write_routes
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.project import storage
from aeq_cmm.project.folders import OpenProject, ScenarioFolder, locate
from aeq_cmm.project.names import SENSITIVITIES, TURNS
from aeq_cmm.project.outputs import RunOutputs
from aeq_cmm.project.provenance import with_network_record
from aeq_cmm.tables.turns import read_turns


@dataclass
class _Latest:
    """The latest run of an assignment, and the skims that were made after it."""

    run: Run | None = None
    reskimmed: dict[int, Matrix] = field(default_factory=dict)  # [class] final skims from `skim_congested`


class StochasticMethods(ABC):
    """Each adapter mixes this into a subclass of its `TrafficAssignment`.

    It has the stock class's base, so that `register` can turn a stock object into ours.
    """

    allow_unreachable = False
    time_unit: str | None = None

    # The stock class has these.
    assignment: Any
    description: str
    procedure_date: str
    procedure_id: str
    project: Any

    # The adapter gives these.
    _refreshing_open_project: Callable[[object], AbstractContextManager[None]]
    _saves_as_2: ClassVar[bool]  # whether scripts expect select-link matrices in AequilibraE 2's form, or in 1.7's

    def set_routes(
        self,
        method: str | None = None,
        k: int | None = None,
        grow: bool | None = None,
        *,
        max_detour: float | None = None,
        penalty: float | None = None,
        supplied: "pd.DataFrame | PathLike | list[dict[str, Any]] | StochasticMethods | None" = None,
        traffic_class: str | None = None,
        seed: int | None = None,
        precision: float | None = None,
    ) -> None:
        """Say how choice sets are made. For one `traffic_class`, what is left out follows the call for all.

        Args:
            method: 'sampled' (recommended), 'k-shortest' (the default), 'link-penalty', 'bfsle' or 'fewest-links'. For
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
        routes = supplied._solution.warm_start() if isinstance(supplied, StochasticMethods) else supplied
        arguments = {
            "method": method,
            "k": k,
            "grow": grow,
            "max_detour": max_detour,
            "penalty": penalty,
            "supplied": routes,
            "seed": seed,
            "precision": precision,
        }
        self._options.routes[traffic_class] = parse(RouteSettings, arguments, "set_routes")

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
        arguments = {
            "spread": spread,
            "own_share": own_share,
            "variance": variance,
            "variance_field": variance_field,
            "covariances": covariances,
            "scale": scale,
            "draws": draws,
            "seed": seed,
        }
        self._options.perception[traffic_class] = parse(PerceptionSettings, arguments, "set_perception")

    def set_turns(
        self, table: pd.DataFrame | PathLike | None, u_turns: bool | None = None, *, period_hours: float = 1.0
    ) -> None:
        """Give turn bans, penalties and capacities. They add to AequilibraE 2's restrictions.

        Args:
            table: A table or its file, with from_node, via_node and to_node or with from_link and to_link; penalty,
                which is empty for a ban; and perhaps modes, capacity, green and cycle. Capacities need the
                assignment's `time_unit`. None removes the table of an earlier call.
            u_turns: Whether routes may turn back where no row says so: no, unless the project allows it.
            period_hours: How long the demand's period is. Capacities are for an hour.
        """
        if u_turns not in {None, True, False}:
            raise InputError(f"'u_turns' must be True or False, not {u_turns!r}.")
        tables = [] if table is None else [read_turns(table)]
        self._options.turns = Turns(tables, u_turns, period_hours=number("period_hours", period_hours, above=0))

    def set_solver(self, solver: str) -> None:
        """Choose how the equilibrium on route sets is found.

        Args:
            solver: 'newton', which is the default, or 'paper' for the far slower Algorithms 1 and 2 of the CMM-SUE
                paper.
        """
        self._options.solver = choose("solver", solver, list(SOLVERS))

    def set_cluster(self, client: Any) -> None:
        """Solve on a Dask cluster.

        Args:
            client: A `dask.distributed.Client`. None goes back to this machine's threads.
        """
        if client is not None:
            check_client(client)
        self._options.cluster = client

    @property
    def converged(self) -> bool:
        """Whether the last run met its target rgap and, where routes grow, the route gap.

        With the method 'all', the `precision` must be met, with a gap that follows from it.
        """
        return self._latest.run is not None and self._latest.run.converged

    def results(self) -> pd.DataFrame:
        """Return flows and times by link_id, in the stock columns."""
        return self._run.results()

    def report(self) -> pd.DataFrame:
        """Return a row for each iteration: iteration, rgap, route_gap (NaN if not measured), routes, time in seconds.

        With the method 'all', sampling_error and draws take the place of route_gap and routes.
        """
        if self._latest.run is not None:
            return pd.DataFrame(self._latest.run.convergence)
        if self.assignment is None:
            raise InputError("There is no report yet. Call execute() first.")
        return pd.DataFrame(self.assignment.convergence_report)

    def routes(self, origin: ArrayLike | None = None, destination: ArrayLike | None = None) -> pd.DataFrame:
        """Return a row for each route: class, origin, destination, links, cost, probability and flow.

        `links` lists link ids in travel order, negative for BA. With the method 'all' and no zones, they are the routes
        of a sample of the drawn travellers. Each pair's flows add up to its trips, but only estimate the flows on
        links. Given any zones, they are exact.

        Args:
            origin: Only the routes from this zone.
            destination: Only the routes to this zone.
        """
        return self._solution.routes(origin, destination)

    def turn_flows(self) -> pd.DataFrame:
        """Return a row for each movement that has flow or a capacity, whether or not the model has a turn table.

        The columns are from_link and to_link, negative for BA; via_node; flow, in vehicles; delay, which is the mean
        penalty plus the queue; queue; and, if it has a capacity, capacity in PCE an hour and voc. A model with
        `junctions` adds control, lanes, and a signal's green and cycle.
        """
        return self._solution.turn_flows()

    def sensitivities(self) -> pd.DataFrame:
        """Return, by link_id and direction, the change in total vehicle-time once everyone has chosen again.

        The columns capacity, time and toll are for one more unit of capacity, of free-flow time, and of a toll in units
        of time. Routes and perception variances are held as they are. With the method 'all', they are approximate.
        """
        return self._solution.sensitivities()

    def unassigned(self) -> pd.DataFrame:
        """Return the trips that had no route, by class, origin and destination.

        The table is empty unless `allow_unreachable` is set.
        """
        if (table := self._run.unassigned) is None:
            raise InputError("Trips are accounted for when one of our algorithms runs. Call execute() first.")
        return table.copy()

    def summary(self) -> str:
        """Return a few lines on how the run ended."""
        return summarise(self._run, self.time_unit)

    def select_link_flows(self) -> pd.DataFrame:
        """Return, by link_id, the vehicles that use each query's links, in columns named class_query_core."""
        return self._run.select_link_flows()

    def save_results(
        self,
        table_name: str,
        keep_zero_flows: bool = True,
        project: OpenProject | None = None,
        *,
        overwrite: bool = False,
        turns: bool = False,
        sensitivities: bool = False,
    ) -> Any:
        """Save the link results, settings, unassigned trips and the tables that are asked for, all or nothing.

        Beside AequilibraE 2 it returns the project's record of the result.

        Args:
            table_name: The result's name.
            keep_zero_flows: Keep the links that carry nothing.
            project: Another open project to save in.
            overwrite: Replace what has that name.
            turns: Save `turn_flows` too.
            sensitivities: Save `sensitivities` too.
        """
        outputs = RunOutputs(self._run)
        table = self.results()
        if not keep_zero_flows:
            table = table[table.PCE_tot > 0]
        record = with_network_record(self._home(project), self._run, self._record())
        outputs.add_results(table_name, table, record, self.description)
        if sensitivities:
            outputs.add_companion(table_name, SENSITIVITIES, self.sensitivities())
        if turns and self._run.abilities.turn_flows:
            outputs.add_companion(table_name, TURNS, self.turn_flows())
        elif turns:
            warn("A stock algorithm has no turn flows, so only the link results are saved.")
        self._save(outputs, project, overwrite)
        return self._saved_record(self._open_project(project), table_name)

    def save_skims(
        self,
        matrix_name: str,
        which_ones: str = "final",
        format: str = "omx",  # noqa: A002 - the parent's name
        project: OpenProject | None = None,
        *,
        overwrite: bool = False,
    ) -> list[str]:
        """Save each class's skims as `matrix_name`_class, and return the files' names.

        Args:
            matrix_name: The start of the matrices' names.
            which_ones: 'final', 'blended' or 'all'.
            format: 'omx' or 'aem'. AequilibraE 2 cannot open the second.
            project: Another open project to save in.
            overwrite: Replace what has that name.
        """
        if which_ones not in {"final", "blended", "all"}:
            raise InputError(f"'which_ones' must be 'final', 'blended' or 'all', not {which_ones!r}.")
        outputs = RunOutputs(self._run)
        kinds = {"final", "blended"} if which_ones == "all" else {which_ones}
        for class_index in range(len(self._run.cores)):
            outputs.add_skims(matrix_name, class_index, self._skims(class_index), kinds, format)
        self._save(outputs, project, overwrite)
        return [matrix.file for matrix in outputs.matrices]

    def save_select_link_flows(
        self, table_name: str, project: OpenProject | None = None, *, overwrite: bool = False
    ) -> None:
        """Save `select_link_flows` as a result.

        Args:
            table_name: The result's name.
            project: Another open project to save in.
            overwrite: Replace what has that name.
        """
        self._save_select_link(table_name, None, project, overwrite)

    def save_select_link_matrices(
        self, matrix_name: str, project: OpenProject | None = None, *, overwrite: bool = False
    ) -> str:
        """Save the trips that use each query's links, with a core query_class for each, and return the file's name.

        Args:
            matrix_name: The matrix's name.
            project: Another open project to save in.
            overwrite: Replace what has that name.
        """
        return self._save_select_link(None, matrix_name, project, overwrite).matrices[0].file

    def save_select_link_results(self, name: str, *, overwrite: bool = False) -> None:
        """Save the select-link flows and matrices together, under one name.

        Args:
            name: That name.
            overwrite: Replace what has that name.
        """
        self._save_select_link(name, name, None, overwrite)

    def save_routes(self, path: PathLike) -> None:
        """Stream `routes()` to a Parquet file. `set_routes(supplied=path)` reads it, and starts warm.

        Use it for a region, whose `routes()` would not fit in memory. With the method 'all', they are the routes of a
        sample of the drawn travellers.

        Args:
            path: The file to write.
        """
        write_routes(Path(path), self._solution.route_batches(), self.procedure_id)

    @cached_property
    def _options(self) -> SetterValues:
        """The options, made on first use because `register` converts a stock object without calling `__init__`."""
        return SetterValues()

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
        return as_solution(self._latest.run)

    def _forget_run(self) -> None:
        self._latest.run = None
        self._latest.reskimmed = {}

    def _take(self, run: Run) -> None:
        """Make a run the latest one, and adopt its id and date."""
        self._latest.run = run
        self.procedure_id, self.procedure_date = run.procedure_id, run.timestamp

    def _record(self) -> RunRecord:
        return self._run.describe().model_copy(update={"procedure_id": self.procedure_id, "time_unit": self.time_unit})

    def _skims(self, class_index: int) -> Skims:
        skims = self._run.skims(class_index)
        return Skims(self._latest.reskimmed.get(class_index, skims.final), skims.blended)

    def _skim_cheapest_routes(self, names: Sequence[str], *, turns_in_time_field: bool) -> dict[str, Matrix]:
        """Skim some fields, the cost and the time, by class name. They become the final skims."""
        solution = self._solution
        time = solution.road_time
        skims: dict[str, Matrix] = {}
        for class_index, class_inputs in enumerate(solution.inputs.classes):
            links = self._links_to_skim(class_index)
            congested = {"__assignment_cost__": time + class_inputs.fixed_cost, "__congested_time__": time}
            fields = {name: links.zero_filled(name, "skimming") for name in names} | congested
            with_turns = set(congested)  # the skims that include turn penalties
            if turns_in_time_field:
                with_turns.add(str(solution.inputs.supply.time_field).lower())
            self._latest.reskimmed[class_index] = solution.skim(class_index, fields, with_turns, blend=False).final
            skims[class_inputs.user_class.name] = self._latest.reskimmed[class_index]
        return skims

    def _links_to_skim(self, class_index: int) -> Links:
        return self._solution.inputs.classes[class_index].user_class.links

    def _save_select_link(
        self, table: str | None, matrix: str | None, project: OpenProject | None, overwrite: bool
    ) -> RunOutputs:
        outputs = RunOutputs(self._run)
        outputs.add_select_link(table, matrix, relistable=not self._saves_as_2, every_core=self._saves_as_2)
        self._save(outputs, project, overwrite)
        return outputs

    def _save(self, outputs: RunOutputs, project: OpenProject | None, overwrite: bool) -> None:
        home = self._home(project)
        outputs.procedure_id, outputs.timestamp = self.procedure_id, self.procedure_date  # a script may set them
        with self._refreshing_open_project(self._open_project(project) or home.root):
            storage.save({home.path: outputs}, overwrite=overwrite)

    def _home(self, project: OpenProject | None) -> ScenarioFolder:
        """Return the scenario that a save goes to."""
        if opened := self._open_project(project):
            return locate(opened)
        if self._options.home is None:
            raise InputError("There is no project to save to. Open one, and pass it as 'project'.")
        return self._options.home

    def _open_project(self, project: OpenProject | None) -> OpenProject | None:
        return project or self.project

    def _saved_record(self, project: Any, table_name: str) -> Any:
        """Return what the stock `save_results` returns, which is None in AequilibraE 1.7."""
        return None
