"""The assignment class."""

import os
import warnings
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
from aequilibrae import AequilibraeMatrix, Project
from aequilibrae.context import get_active_project
from numpy.typing import ArrayLike

from aeq_cmm.choice.models import MODELS
from aeq_cmm.equilibrium.cluster import Cluster
from aeq_cmm.equilibrium.loading import Loading
from aeq_cmm.equilibrium.pool import Pool, Threads
from aeq_cmm.errors import InputError
from aeq_cmm.formats.route_files import to_frame, write_routes
from aeq_cmm.host import bundles, class_results, execution, record, stock_runs, storage
from aeq_cmm.host.earlier import Earlier
from aeq_cmm.host.faults import Faults
from aeq_cmm.host.matrices import memory_matrix
from aeq_cmm.host.model import Model, check_memory, unreachable_trips
from aeq_cmm.host.progress import Progress, run_logger
from aeq_cmm.host.setup import AssignmentSetup
from aeq_cmm.host.solved import SelectLink, Solved
from aeq_cmm.kernels import Floats


@dataclass
class _Outcome:
    solved: Solved
    selected: list[dict[str, SelectLink]]  # [class] by query
    skims: dict[int, list[AequilibraeMatrix]] = field(default_factory=dict)  # [class] final and blended, once made


class StochasticAssignment(AssignmentSetup):
    """A `TrafficAssignment` that finds stochastic user equilibrium. `docs/python.md` is its manual."""

    _outcome: _Outcome | None
    _surveyed: pd.DataFrame | None  # the trips with no route

    def _extend(self) -> None:
        super()._extend()
        self.__dict__.update(_outcome=None, _surveyed=None)

    def execute(self, log_specification: bool = True) -> None:
        """Check the model, find routes and solve. Settings and data are read now, whenever they were given."""
        self._outcome = self._surveyed = None
        if self.algorithm is None:
            raise InputError("Call set_algorithm() before execute(), for example with 'cmm-sue'.")
        if self.algorithm not in MODELS:
            self._run_stock(log_specification)
            return
        if any(source._aon_results.save_path_file for source in self.classes or ()):
            warnings.warn("Our algorithms write no path files. Call save_routes() after execute().", stacklevel=2)
        if log_specification:
            self.log_specification()
        self._publish(self._solve(self._read_model(Faults())))

    def _run_stock(self, log_specification: bool) -> None:
        self._hand_to_stock()
        self._new_procedure()
        super().execute(log_specification)
        if not self.converged:
            stock_runs.warn_short(self.algorithm, self.assignment.rgap, self.rgap_target)
        for source in self.classes:
            stock_runs.warn_lost(self.algorithm, source, self._surveyed)

    def _new_procedure(self) -> None:
        """A new run must not pass for the last one, whose outputs may have been saved."""
        self.procedure_id, self.procedure_date = uuid4().hex, str(datetime.today())  # noqa: DTZ002 - as the host

    def _survey(self, model: Model, *, quietly: bool = False) -> Loading:
        logger = run_logger(self.logger)
        loading = execution.survey(model, self._pool(model), logger, allow_unreachable=self.allow_unreachable)
        if not quietly:
            execution.account_for_trips(loading, logger)
        self._surveyed = unreachable_trips(loading)
        return loading

    def _solve(self, model: Model, *, quietly: bool = False) -> Solved:
        if not isinstance(self.assignment, Progress):
            self.set_algorithm(self.algorithm)
        self._new_procedure()
        self.assignment.restart(self.max_iter, self.rgap_target)
        return execution.solve(
            model, self._survey(model, quietly=quietly), self._notes.solver, self.assignment, run_logger(self.logger)
        )

    def _publish(self, solved: Solved) -> None:
        """Put a solution where the stock methods and users' scripts look for it."""
        model, progress = solved.model, self.assignment
        delay, groups = model.problem.delay, range(len(model.classes))
        self._show_fields()
        self.congested_time = solved.time
        self.total_flow = progress.fw_total_flow = solved.total_flow
        progress.preload = delay.preload if model.supply.preloads else None
        for group in groups:
            class_results.fill_loads(solved, group)
        self._outcome = _Outcome(solved, [class_results.fill_select_links(solved, group) for group in groups])
        for group in groups:
            if self.classes[group].graph.skim_fields:
                self._skims(group)
        execution.announce(model.algorithm, solved.solution, progress, run_logger(self.logger))

    def _pool(self, model: Model) -> Pool:
        if self._notes.cluster is not None:
            return Cluster(self._notes.cluster, run_logger(self.logger))
        check_memory(model.problem)
        return Threads(self._notes.cores or self.classes[0].results.cores)

    @property
    def converged(self) -> bool:
        """Whether the last run met its `rgap_target` and, where routes grow, the route gap."""
        if self._outcome is not None:
            return self._outcome.solved.solution.converged
        return self._ran_stock and (
            self.algorithm == "all-or-nothing" or bool(self.assignment.rgap <= self.rgap_target)
        )

    def results(self) -> pd.DataFrame:
        """Flows and times by link_id, in the stock columns."""
        if self._ran_stock:
            return stock_runs.with_preloads_in_place(super().results(), self)
        return self._done.solved.results()

    def report(self) -> pd.DataFrame:
        """One row an iteration: iteration, rgap, route_gap (NaN where not measured), routes, and time in seconds."""
        if self.assignment is None:
            raise InputError("There is no report yet. Call execute() first.")
        return super().report()

    def routes(self, origin: ArrayLike | None = None, destination: ArrayLike | None = None) -> pd.DataFrame:
        """One row a route: class, origin, destination, links, cost, probability and flow.

        `links` lists link ids in travel order, negative for BA. Give zone ids to get only their routes.
        """
        return to_frame(self._done.solved.route_batches(origin, destination))

    def unassigned(self) -> pd.DataFrame:
        """The trips that had no route, by class, origin and destination. Empty unless `allow_unreachable` is set."""
        if self._surveyed is None:
            raise InputError("Trips are accounted for when one of our algorithms runs. Call execute() first.")
        return self._surveyed.copy()

    def info(self) -> dict[str, Any]:
        """The stock summary, with our settings, the convergence and the versions."""
        info: dict[str, Any] = super().info() | record.describe_versions()
        if self._outcome is None:
            return info | {"Converged": self.converged}
        solved = self._outcome.solved
        for group, given in enumerate(solved.model.classes):
            info["Classes"].setdefault(given.name, {}).update(record.describe_class(solved, group))
        return (
            info
            | {"Algorithm": solved.model.algorithm, "Solver": self._notes.solver}
            | record.describe_run(solved)
            | self._notes.study
        )

    def summary(self) -> str:
        """A few lines on how the run ended."""
        return record.summarise(self.info(), self.results(), self.report())

    def get_skim_results(self) -> dict[str, AequilibraeMatrix]:
        """Each class's blended skims: the graph's skim fields, congested_time, generalised_cost and expected_cost."""
        return {source._id: self._skims(group)[1] for group, source in enumerate(self.classes)}

    def skim_congested(
        self, skim_fields: list[str] | None = None, return_matrices: bool = False
    ) -> dict[str, AequilibraeMatrix] | None:
        """Skim some fields, `__assignment_cost__` and `__congested_time__` along the cheapest routes at equilibrium.

        As in a stock run, these replace the final skims.
        """
        if self._ran_stock:
            return super().skim_congested(skim_fields, return_matrices)  # type: ignore[no-any-return]
        outcome, matrices = self._done, {}
        solved, names = outcome.solved, [skim_fields] if isinstance(skim_fields, str) else skim_fields or []
        for group, given in enumerate(solved.model.classes):
            time = solved.solution.point.time
            fields = {name.lower(): class_results.skim_values(given, name) for name in names}
            fields["__assignment_cost__"] = time + solved.loading.travellers[group].fixed_cost
            fields["__congested_time__"] = time
            final = solved.skims(group, list(fields.values()), blend=False)[0]
            matrix = memory_matrix(solved.zone_id, dict(zip(fields, final, strict=True)))
            outcome.skims.setdefault(group, [matrix])[0] = matrices[given.name] = matrix
            given.source._aon_results.skims = matrix
        return matrices if return_matrices else None

    def select_link_flows(self) -> pd.DataFrame:
        """By link_id, the vehicles that use each query's links, in columns named class_query_core."""
        if self._ran_stock:
            return super().select_link_flows()
        solved, columns = self._done.solved, dict[str, Floats]()
        for given, cores, answers in zip(solved.model.classes, solved.cores, self._done.selected, strict=True):
            for query, answer in answers.items():
                columns |= solved.flow_columns([f"{given.name}_{query}_{core}" for core in cores], answer.flow)
        return solved.by_link_id(columns)

    def save_results(
        self, table_name: str, keep_zero_flows: bool = True, project: Project | None = None, *, overwrite: bool = False
    ) -> None:
        """Save the link results, with their settings and any unassigned trips, all or nothing."""
        bundle = bundles.new_bundle(self)
        bundles.add_results(bundle, self, table_name, self._surveyed, keep_zero_flows=keep_zero_flows)
        self._save(bundle, project, overwrite)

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
        bundle = bundles.new_bundle(self)
        for group, source in enumerate(self.classes):
            cores = self._skim_cores(group, ["final", "blended"] if which_ones == "all" else [which_ones])
            if cores:
                bundles.add_matrix(bundle, self, f"{matrix_name}_{source._id}", cores, f"Skims of {source._id}", format)
        self._save(bundle, project, overwrite)

    def save_select_link_flows(
        self, table_name: str, project: Project | None = None, *, overwrite: bool = False
    ) -> None:
        """Save `select_link_flows` as a result."""
        self._save(self._select_link_bundle(table_name, None), project, overwrite)

    def save_select_link_matrices(
        self, matrix_name: str, project: Project | None = None, *, overwrite: bool = False
    ) -> None:
        """Save the trips that use each query's links, as a matrix with a core query_class for each."""
        self._save(self._select_link_bundle(None, matrix_name), project, overwrite)

    def save_select_link_results(self, name: str, *, overwrite: bool = False) -> None:
        """Save the select-link flows and matrices together, under one name."""
        self._save(self._select_link_bundle(name, name), None, overwrite)

    def save_routes(self, path: str | os.PathLike[str]) -> None:
        """Stream `routes()` to a Parquet file. `set_routes(supplied=path)` reads it, and starts warm."""
        write_routes(Path(path), self._done.solved.route_batches(), self.procedure_id)

    @property
    def _ran_stock(self) -> bool:
        return self._outcome is None and self.assignment is not None and not isinstance(self.assignment, Progress)

    @property
    def _done(self) -> _Outcome:
        if self._outcome is None:
            raise InputError("There are no stochastic results yet. Call execute() with one of our algorithms first.")
        return self._outcome

    def _earlier(self) -> Earlier:
        return self._done.solved.earlier()

    def _skims(self, group: int) -> list[AequilibraeMatrix]:
        source = self.classes[group]
        if self._ran_stock:
            return [source._aon_results.skims, source.results.skims]
        made = self._done.skims.setdefault(group, [])
        if len(made) < 2:
            made += class_results.fill_skims(self._done.solved, group)[len(made) :]
            source._aon_results.skims = made[0]
        return made

    def _skim_cores(self, group: int, kinds: list[str]) -> dict[str, Floats]:
        by_kind = dict(zip(("final", "blended"), self._skims(group), strict=True))
        cores = {f"{name}_{kind}": by_kind[kind].matrix[name] for kind in kinds for name in by_kind[kind].names}
        if not self._ran_stock:
            return cores | {"trips": self._done.solved.trips(group)}
        return cores and cores | {"trips": np.atleast_3d(self.classes[group].matrix.matrix_view).sum(axis=2)}

    def _select_link_bundle(self, table_name: str | None, matrix_name: str | None) -> storage.Bundle:
        if self._ran_stock:
            trips = [{q: c.results.select_link_od.matrix[q] for q in c._selected_links} for c in self.classes]
        else:
            trips = [{query: answer.trips for query, answer in answers.items()} for answers in self._done.selected]
        if not any(trips):
            raise InputError("No links were selected. Call set_select_links() on a class before execute().")
        bundle = bundles.new_bundle(self)
        if table_name is not None:
            bundles.add_select_link_flows(bundle, self, table_name)
        if matrix_name is not None:
            bundles.add_select_link_trips(bundle, self, matrix_name, trips)
        return bundle

    def _save(self, bundle: storage.Bundle, project: Project | None, overwrite: bool) -> None:
        target = project or self.project or get_active_project(must_exist=False)
        if target is None:
            raise InputError("There is no project to save to. Open one, or pass it as 'project'.")
        storage.save(target, bundle, overwrite=overwrite)
