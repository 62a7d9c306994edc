"""The networks of the benchmarks, and timed runs on them."""

import tempfile
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae.traffic import TrafficAssignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import aeq_cmm
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.host.installed import assignment_for
from aeq_cmm.importers.builder import demand_matrix
from aeq_cmm.importers.tntp import files as tntp
from aeq_cmm.inputs.inputs import Inputs, bpr_inputs
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.project.demand_files import read_cores
from aeq_cmm.project.network import read_network

FOLDERS = {"Sioux Falls": "SiouxFalls", "Chicago Sketch": "Chicago-Sketch", "Chicago Regional": "chicago-regional"}
WEIGHTS = {"Chicago Sketch": (0.04, 0.0), "Chicago Regional": (0.25, 0.1)}  # minutes for a mile, and for a cent
REGIONAL_TRIPS = 1_360_427
CORES = 2
CITIES = ("Winnipeg", "Chicago Sketch", "Coquimbo")


@dataclass(frozen=True)
class Case:
    """A network with its demand."""

    links: pd.DataFrame
    zone_id: np.ndarray
    demand: np.ndarray
    blocked: bool

    def inputs(self, **stated: Any) -> Inputs:
        """For `solve`."""
        fixed = "fixed_cost" if self.links.fixed_cost.any() else ""
        return bpr_inputs(self.links, self.zone_id, self.demand, blocked=self.blocked, fixed_cost_field=fixed, **stated)

    def assignment(
        self, algorithm: str, rgap: float, cores: int = CORES, max_iterations: int = 100_000, **routes: Any
    ) -> TrafficAssignment:
        """Set up an assignment. A stock algorithm gets the stock class, so that it pays for none of our checks."""
        settings = Settings(algorithm, rgap, max_iterations, cores=cores)
        if algorithm.endswith("-sue"):
            assignment = assignment_for(self.inputs(), settings)
            assignment.set_routes(**routes)
            return assignment

        links = self.links  # the stock class refuses times of 0 and powers below 1
        links = links.assign(free_flow_time=links.free_flow_time.clip(lower=1e-6), power=links.power.clip(lower=1))
        ours = assignment_for(replace(self, links=links).inputs(), settings)
        shared = {name: getattr(ours, name) for name in ("network", "classes", "time_field", "capacity_field", "vdf")}
        stock = TrafficAssignment(**shared, algorithm=algorithm, name_mapping={"alpha": "b", "beta": "power"})
        stock.parameters = ours.parameters
        return stock

    def cost_matrix(self) -> coo_array:
        """Free-flow costs between node ids, for SciPy, which can hold neither parallel links nor zeros."""
        cost = (self.links.free_flow_time + self.links.fixed_cost).clip(lower=1e-9)
        least = cost.groupby([self.links.a_node, self.links.b_node]).min()
        ends = [least.index.get_level_values(level).to_numpy(np.int32) for level in (0, 1)]
        return coo_array((least.to_numpy(), ends), shape=(np.max(ends) + 1,) * 2).tocsr()


def files(folder: Path, name: str) -> tuple[Path, Path | None]:
    """A network's TNTP link file and trip file."""
    home = folder / FOLDERS.get(name, name)
    return next(home.glob("*_net.tntp")), next(home.glob("*_trips.tntp"), None)


@cache
def load(folder: Path, name: str) -> Case:
    """A network from a copy of the TNTP collection, or Coquimbo from our template."""
    if name == "Coquimbo":
        return _coquimbo()
    if name == "Roanoke":
        return _roanoke(folder / name)
    (net_file, trip_file), (per_mile, per_cent) = files(folder, name), WEIGHTS.get(name, (0.0, 0.0))
    net = tntp.read_network(net_file)
    links = net.links.assign(fixed_cost=per_mile * net.links.length + per_cent * net.links.toll)
    zone_id = np.arange(1, net.zones + 1)
    case = Case(links, zone_id, np.empty(0), net.first_through > 1)
    if name == "Chicago Regional":
        return replace(case, demand=_gravity(case))
    return replace(case, demand=demand_matrix(tntp.read_trips(trip_file).table, zone_id))


def timed(assignment: TrafficAssignment) -> float:
    """The seconds that `execute` takes. A run that falls short of its target is an error."""
    start = time.perf_counter()
    assignment.execute()
    seconds = time.perf_counter() - start
    if not (
        assignment.converged
        if hasattr(assignment, "converged")
        else assignment.assignment.rgap <= assignment.rgap_target
    ):
        raise RuntimeError(f"{assignment.algorithm} did not converge")
    return seconds


def flows(assignment: TrafficAssignment) -> np.ndarray:
    """By link_id."""
    return assignment.results().car_tot.sort_index().to_numpy()


def _gravity(case: Case) -> np.ndarray:
    """Synthetic trips: seeded zone sizes and a deterrence of 0.1 a minute, kept on the 2.1 million largest pairs."""
    cost = dijkstra(case.cost_matrix(), indices=case.zone_id)[:, case.zone_id]
    size = np.random.default_rng(0).lognormal(sigma=0.5, size=len(case.zone_id))
    pull = size * np.exp(-0.1 * cost)
    np.fill_diagonal(pull, 0.0)
    trips = size[:, None] * pull / pull.sum(axis=1, keepdims=True)
    trips[trips < np.sort(trips, axis=None)[-2_100_000]] = 0.0
    return trips * REGIONAL_TRIPS / trips.sum()


def _coquimbo() -> Case:
    with tempfile.TemporaryDirectory() as scratch:
        table, zone_id, _ = read_network(aeq_cmm.new_project(Path(scratch, "c"), "coquimbo"))
        demand = read_cores(Path(scratch, "c/matrices/demand.omx"), ["trips"], zone_id)[:, :, 0]
    links = by_direction(table[table.modes.str.contains("c")])[["a_node", "b_node", "free_flow_time", "capacity"]]
    return Case(links.assign(link_id=links.index + 1, b=0.15, power=4.0, fixed_cost=0.0), zone_id, demand, blocked=True)


def _roanoke(home: Path) -> Case:
    """Capacities are by lane, lengths in miles and speeds in miles an hour."""
    table, trips = (
        pd.read_csv(home / "link.csv"),
        pd.read_csv(home / "demand.csv", names=["origin", "destination", "trips"], header=0),
    )
    links = table[["link_id"]].assign(
        a_node=table.from_node_id, b_node=table.to_node_id, b=0.15, power=4.0, fixed_cost=0.0
    )
    links = links.assign(free_flow_time=60 * table.length / table.free_speed, capacity=table.capacity * table.lanes)
    zone_id = np.sort(pd.read_csv(home / "node.csv").dropna().node_id)
    return Case(links, zone_id, demand_matrix(trips, zone_id), blocked=True)
