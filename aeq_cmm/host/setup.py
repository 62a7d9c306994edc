"""The setters of a stochastic assignment. They only take notes, so they may come in any order."""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import Project, TrafficAssignment
from aequilibrae.utils.core_setter import set_cores

from aeq_cmm.checks import number, whole_number
from aeq_cmm.choice.models import MODELS
from aeq_cmm.equilibrium.delay import FUNCTIONS
from aeq_cmm.equilibrium.solve import SOLVERS
from aeq_cmm.errors import InputError, suggest
from aeq_cmm.host.classes import ClassInput
from aeq_cmm.host.earlier import Earlier
from aeq_cmm.host.faults import Faults
from aeq_cmm.host.links import Links
from aeq_cmm.host.model import Model, read_links, read_model
from aeq_cmm.host.progress import Progress, run_logger
from aeq_cmm.host.supply import Supply, checked_preload
from aeq_cmm.kernels import Floats
from aeq_cmm.settings import PerceptionSettings, RouteSettings, choose, parse

_SHOWN = {"free_flow_tt": "time_field", "capacity": "capacity_field"}  # stock arrays, and what names their fields


@dataclass
class Notes:
    """Settings for which `TrafficAssignment` has no attribute. Key None holds those for all classes."""

    routes: dict[str | None, RouteSettings] = field(default_factory=lambda: {None: RouteSettings()})
    perception: dict[str | None, PerceptionSettings] = field(default_factory=lambda: {None: PerceptionSettings()})
    preloads: list[tuple[pd.DataFrame, str | None]] = field(default_factory=list)
    shown: dict[str, Floats] = field(default_factory=dict)  # the arrays of _SHOWN, as they were read from the graph
    cores: int | None = None
    solver: str = "newton"
    cluster: Any = None
    saved_as: str | None = None  # the result name, after a run from a file
    study: dict[str, Any] = field(default_factory=dict)  # what a scenario study adds to the saved record


class AssignmentSetup(TrafficAssignment):
    """The half of `StochasticAssignment` that comes before `execute`."""

    all_algorithms = [*TrafficAssignment.all_algorithms, *MODELS]  # noqa: RUF012 - a list, as in the parent
    allow_unreachable: bool
    assignment: Any  # a `Progress`, or the stock solver
    _notes: Notes

    def __init__(self, project: Project | None = None) -> None:
        super().__init__(project)
        self._extend()

    def _extend(self) -> None:
        """Add our attributes, past the parent's refusal of new ones."""
        self.__dict__.update(_notes=Notes(), allow_unreachable=False)

    def set_algorithm(self, algorithm: str) -> None:
        """Choose 'cmm-sue', 'mnp-sue', 'mnl-sue', 'c-logit-sue' or 'psl-sue'. The stock names run the stock code."""
        self.algorithm = self._config["Algorithm"] = choose("algorithm", algorithm, self.all_algorithms)
        self.assignment = Progress(self.max_iter, self.rgap_target)

    def set_routes(
        self,
        method: str | None = None,
        k: int | None = None,
        grow: bool | None = None,
        *,
        max_detour: float | None = None,
        penalty: float | None = None,
        supplied: "pd.DataFrame | str | os.PathLike[str] | list[dict[str, Any]] | AssignmentSetup | None" = None,
        traffic_class: str | None = None,
    ) -> None:
        """Say how choice sets are made. For one `traffic_class`, what is left out follows the call for all.

        Args:
            method: 'k-shortest' (the default), 'link-penalty', 'bfsle' or 'fewest-links'.
            k: Routes to find for each OD pair at free flow: 5, or up to 20 with 'fewest-links'.
            grow: Add cheapest routes at congested costs until the route gap is met. On by default.
            max_detour: Generate no route whose free-flow cost exceeds this multiple of the shortest.
            penalty: What 'link-penalty' multiplies a found route's costs by: 1.2.
            supplied: Routes to start from, as a table, a Parquet path or a finished assignment. Pairs that it lacks
                get generated ones.
            traffic_class: The class that this call is for; all by default.
        """
        routes = supplied._earlier() if isinstance(supplied, AssignmentSetup) else supplied
        given = {"method": method, "k": k, "grow": grow, "max_detour": max_detour, "penalty": penalty}
        self._notes.routes[traffic_class] = parse(RouteSettings, given | {"supplied": routes}, "set_routes")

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
        self._notes.perception[traffic_class] = parse(PerceptionSettings, given | rest, "set_perception")

    def set_solver(self, solver: str) -> None:
        """Choose 'newton' (the default), or 'paper' for the far slower Algorithms 1 and 2 of the CMM-SUE paper."""
        self._notes.solver = choose("solver", solver, list(SOLVERS))

    def set_cluster(self, client: Any) -> None:
        """Solve on the workers of a `dask.distributed.Client`. None goes back to this machine's threads."""
        if client is not None and not hasattr(client, "run_on_scheduler"):
            raise InputError(f"set_cluster() takes a dask.distributed.Client, not {client!r}.")
        self._notes.cluster = client

    def set_vdf(self, vdf_function: str) -> None:
        """Choose the delay function: BPR, BPR2, CONICAL, INRETS or AKCELIK."""
        super().set_vdf(choose("delay function", vdf_function, list(FUNCTIONS)))

    def set_vdf_parameters(self, par: dict[str, float | str]) -> None:
        """Give the delay function's parameters, each a number or a field name."""
        self._config["VDF parameters"] = dict(par)

    def set_time_field(self, time_field: str) -> None:
        """Name the field with free-flow times."""
        self.time_field = self._config["Time field"] = time_field
        self.free_flow_tt = None
        self._show_fields()

    def set_capacity_field(self, capacity_field: str) -> None:
        """Name the field with capacities."""
        self.capacity_field = self._config["Capacity field"] = capacity_field
        self.capacity = None
        self._show_fields()

    def set_cores(self, cores: int) -> None:
        """Use so many cores: 0 for all, or a negative number to leave some free. Results do not depend on it."""
        self.cores = self._notes.cores = self._config["Number of cores"] = set_cores(cores)

    def add_preload(self, preload: pd.DataFrame, name: str | None = None) -> None:
        """Add fixed traffic, in PCE, from a table with the columns link_id, direction and preload."""
        self._notes.preloads.append((checked_preload(preload), name))

    def _edited_fields(self) -> dict[str, Floats]:
        """Those of the arrays `free_flow_tt` and `capacity` that a script has changed."""
        arrays = {name: getattr(self, name) for name in _SHOWN if getattr(self, name) is not None}
        shown = self._notes.shown
        return {name: a for name, a in arrays.items() if name not in shown or not np.array_equal(a, shown[name], True)}

    def _show_fields(self) -> None:
        """Fill those arrays from the graph, as the stock setters do. Faults wait for `execute`."""
        for name in _SHOWN.keys() - self._edited_fields().keys():
            if self.classes and (field_name := getattr(self, _SHOWN[name])):
                with suppress(InputError):
                    self._notes.shown[name] = Links(self.classes[0].graph).field(field_name, name)
                    setattr(self, name, self._notes.shown[name].copy())

    def _earlier(self) -> Earlier:
        raise NotImplementedError

    def _read_model(self, faults: Faults) -> Model:
        notes, links = self._notes, read_links(self.classes)
        names = [source._id for source in self.classes]
        for name in (notes.routes.keys() | notes.perception.keys()) - {None, *names}:
            faults.append(f"Routes or perception were set for '{name}', which is no class. {suggest(name, names)}")
        with faults.collect():
            number("rgap_target", self.rgap_target, at_least=0)
        with faults.collect():
            whole_number("max_iter", self.max_iter, 1)
        classes = [
            ClassInput(
                source,
                own,
                notes.routes.get(source._id, RouteSettings()).over(notes.routes[None]),
                notes.perception.get(source._id, PerceptionSettings()).over(notes.perception[None]),
            )
            for source, own in zip(self.classes, links, strict=True)
        ]
        preloads = [table for table, _ in notes.preloads]
        if self.preloads is not None:  # added by the stock setter
            keys = ["link_id", "direction"]
            preloads.append(self.preloads[keys].assign(preload=self.preloads.drop(columns=keys).sum(axis=1)))
        parameters = self._config.get("VDF parameters")
        fields = self.time_field or None, self.capacity_field or None
        supply = Supply(self.vdf.function or None, parameters, *fields, preloads)
        links[0].edited = {str(getattr(self, _SHOWN[name])): array for name, array in self._edited_fields().items()}
        algorithm = self.algorithm if self.algorithm in MODELS else "mnl-sue"  # for a stock run, it is only checked
        return read_model(algorithm, notes.solver, supply, classes, faults, run_logger(self.logger))

    def _hand_to_stock(self) -> None:
        """Pass the notes to the parent's setters, in the order that they need."""
        edited = self._edited_fields()
        try:
            super().set_vdf_parameters(dict(self._config.get("VDF parameters", {})))
            super().set_capacity_field(self.capacity_field)
            super().set_time_field(self.time_field)
            self.__dict__.update(edited)
            if self._notes.cores is not None:
                super().set_cores(self._notes.cores)
            self.assignment = None
            while self._notes.preloads:
                super().add_preload(*self._notes.preloads.pop(0))
            super().set_algorithm(self.algorithm)
        except (ValueError, KeyError, RuntimeError) as error:
            raise InputError(f"AequilibraE's '{self.algorithm}' refuses this model: {error}.") from error
