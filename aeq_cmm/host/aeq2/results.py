"""A class's part of a solution, in the form that scripts read from `class_results` after a stock run."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae.routing.cython.outputs import SkimmingOutputs
from scipy.sparse import csr_array

from aeq_cmm.assignment.run import Matrix
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.common.arrays import Floats
from aeq_cmm.host.aeq2.link_order import LinkOrder


def as_skimming_outputs(skims: Matrix) -> SkimmingOutputs:
    """Copy skims to AequilibraE's class for them."""
    return SkimmingOutputs.from_matrices({name: np.ascontiguousarray(skims.core(name)) for name in skims.names})


class ClassResults:
    """It offers the figures of AequilibraE's `AssignmentResults`, in the link order of its `Network`."""

    def __init__(self, solution: Solution, class_index: int, order: LinkOrder) -> None:
        self._solution = solution
        self._index = class_index
        self._order = order
        self._class = solution.inputs.classes[class_index]
        self._cores = tuple(self._class.user_class.cores)
        self.classes = {"number": len(self._cores), "names": self._cores}

    @property
    def link_loads(self) -> Floats:
        """The vehicles, by link and core."""
        return np.asarray(self._order.to_host(self._solution.vehicles[self._index]))

    @property
    def total_link_loads(self) -> Floats:
        """The vehicles of all cores, by link."""
        return np.asarray(self.link_loads.sum(axis=1))

    @cached_property
    def skims(self) -> SkimmingOutputs:
        """The blended skims: the class's own, then congested_time, generalised_cost and expected_cost."""
        return as_skimming_outputs(self._solution.skims(self._index).blended)

    @cached_property
    def select_link_od(self) -> Any:
        """Its `matrices` hold the trips that use each query's links, by query and core. None without queries."""
        matrices = {
            query: {core: csr_array(trips[:, :, place]) for place, core in enumerate(self._cores)}
            for query, trips in self._solution.select_link_trips(self._index).items()
        }
        if not matrices:
            return None
        return SimpleNamespace(matrices=matrices, set_names=tuple(matrices), field_names=self._cores)

    @property
    def select_link_loading(self) -> dict[str, Floats]:
        """By query, the vehicles that use its links, by link and core."""
        answers = self._solution.selected[self._index]
        return {query: self._order.to_host(answer.flow) for query, answer in answers.items()}

    @property
    def total_turn_penalty(self) -> float:
        """The penalties that all its vehicles meet."""
        return self._solution.junction_times[self._index]

    @property
    def unassigned_demand(self) -> float:
        """The trips that had no route."""
        return float(self._solution.loading.reachability[self._index].unreachable.demand.sum())

    def get_load_results(self) -> pd.DataFrame:
        """Return the vehicles by link_id, in columns for each core."""
        return self._table({"": self._solution.vehicles[self._index]})

    def get_sl_results(self) -> pd.DataFrame:
        """Return the vehicles that use each query's links, by link_id."""
        answers = self._solution.selected[self._index]
        return self._table({f"{query}_": answer.flow for query, answer in answers.items()})

    def _table(self, flows_by_prefix: dict[str, Floats]) -> pd.DataFrame:
        links = self._class.user_class.links
        columns: dict[str, Floats] = {}
        for prefix, flows in flows_by_prefix.items():
            for core, flow in zip(self._cores, flows.T, strict=True):
                columns |= links.columns(prefix + core, flow)
        return self._order.rows(links.frame(columns))
