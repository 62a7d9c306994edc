"""Running AequilibraE's own algorithms through our class, and mending what they get wrong in silence."""

from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import TrafficAssignment, TrafficClass

from aeq_cmm.errors import ConvergenceWarning, InputError, amount, some, warn
from aeq_cmm.host import internals
from aeq_cmm.host.reading import Options, edited_arrays
from aeq_cmm.kernels import Floats
from aeq_cmm.model.run import Matrix, Skims, describe_versions, new_identity


class StockRun:
    """A `Run` by a stock algorithm. Making one runs it."""

    def __init__(
        self, assignment: TrafficAssignment, options: Options, unassigned: pd.DataFrame | None, *, log: bool
    ) -> None:
        self._assignment, self.unassigned = assignment, unassigned
        self.procedure_id, self.timestamp = assignment.procedure_id, assignment.procedure_date = new_identity()
        _hand_over(assignment, options)
        TrafficAssignment.execute(assignment, log)
        solver, algorithm = assignment.assignment, assignment.algorithm
        self.zone_id = np.array(assignment.classes[0].graph.centroids, np.int64)
        self.cores = {internals.class_name(source): list(source.matrix.view_names) for source in assignment.classes}
        self.converged = algorithm == "all-or-nothing" or bool(solver.rgap <= solver.rgap_target)
        self.convergence = solver.convergence_report
        if not self.converged:
            state = f"it stopped at rgap {solver.rgap:.1e}, for a target of {solver.rgap_target:g}"
            warn(f"{algorithm} did not converge: {state}. Raise max_iter.", ConvergenceWarning)
        for source in assignment.classes:
            self._warn_of_lost_trips(source)

    def results(self) -> pd.DataFrame:
        """See `Run`. The stock table has its preloads on the wrong links."""
        table, preload = TrafficAssignment.results(self._assignment), self._assignment.assignment.preload
        if preload is None:
            return table
        links = internals.links_of(self._assignment.classes[0].graph)
        return table.assign(**links.frame(links.columns("Preload", preload, "AB BA tot")))

    def info(self) -> dict[str, Any]:
        """See `Run`."""
        return dict(TrafficAssignment.info(self._assignment) | describe_versions() | {"Converged": self.converged})

    def skims(self, group: int) -> Skims:
        """See `Run`."""
        source = self._assignment.classes[group]
        kinds = (internals.last_iteration(source).skims, source.results.skims)
        return Skims(*(Matrix(list(matrix.names), matrix.matrices) for matrix in kinds))

    def trips(self, group: int) -> Floats:
        """See `Run`."""
        return np.asarray(np.atleast_3d(self._assignment.classes[group].matrix.matrix_view).sum(axis=2))

    def select_link_flows(self) -> pd.DataFrame:
        """See `Run`."""
        return TrafficAssignment.select_link_flows(self._assignment)

    def select_link_trips(self, group: int) -> dict[str, Floats]:
        """See `Run`."""
        source = self._assignment.classes[group]
        return {query: source.results.select_link_od.matrix[query] for query in internals.query_names(source)}

    def _warn_of_lost_trips(self, source: TrafficClass) -> None:
        """Flows must balance at every node, but for the trips that are known to have no route."""
        links, flow = internals.links_of(source.graph), source.results.link_loads.sum(axis=1)
        name, trips = internals.class_name(source), np.nansum(np.atleast_3d(source.matrix.matrix_view), axis=2)
        if self.unassigned is not None:
            lost, zones = self.unassigned[self.unassigned["class"] == name], pd.Index(self.zone_id)
            trips[zones.get_indexer(lost.origin), zones.get_indexer(lost.destination)] = 0.0
        surplus = np.bincount(links.head, flow, len(links.node_id)) - np.bincount(links.tail, flow, len(links.node_id))
        surplus[: len(trips)] += trips.sum(axis=1) - trips.sum(axis=0)
        if len(wrong := links.node_id[np.abs(surplus) > 1e-7 * trips.sum()]):
            warn(
                f"{self._assignment.algorithm} lost trips of class '{name}': its flows are out of balance by "
                f"{amount(np.abs(surplus).max())} at most (node_id {some(wrong, len(wrong))}). It drops trips that "
                "have no route, or that it sends over one-way links that meet head-on. Our own algorithms do neither."
            )


def _hand_over(assignment: TrafficAssignment, options: Options) -> None:
    """Call the stock setters, in the order that they need."""
    edited, stock = edited_arrays(assignment, options), TrafficAssignment
    for source in assignment.classes if options.cores else ():  # the stock `set_cores` fails after a run
        source.results.cores = internals.last_iteration(source).cores = options.cores
    try:
        stock.set_vdf_parameters(assignment, dict(internals.specification(assignment).get("VDF parameters", {})))
        stock.set_capacity_field(assignment, assignment.capacity_field)
        stock.set_time_field(assignment, assignment.time_field)
        vars(assignment).update(edited)
        assignment.assignment = None
        while options.preloads:
            stock.add_preload(assignment, *options.preloads.pop(0))
        stock.set_algorithm(assignment, assignment.algorithm)
    except (ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"AequilibraE's '{assignment.algorithm}' refuses this model: {error}.") from error
