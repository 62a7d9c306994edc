"""Five small schemes on each of four networks, each worth 0.01% to 0.1% of all vehicle-time."""

from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.schemes import Matched
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.config.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.tables.turns import read_turns

from networks import CORES, Case, load

SPREAD = 0.1


class _Places(NamedTuple):
    """Where a network's schemes lie, by link id. They are fixed, so that a change to the solver meets the same ones."""

    widened: int
    toll: tuple[int, float]  # a link, and the toll in minutes
    closed: int
    ban: tuple[int, int]
    road: tuple[int, int, float]  # a link that it starts beside and copies, the node at which it ends, and its minutes


_PLACES = {
    "Anaheim": _Places(221, (280, 0.078), 330, (843, 848), (291, 269, 1.872)),
    "Winnipeg": _Places(2132, (966, 0.1296), 2485, (599, 598), (2756, 1014, 0.3612)),
    "Roanoke": _Places(5890, (5591, 0.0974), 8730, (5824, 5767), (4570, 3241, 0.236)),
    "Coquimbo": _Places(18176, (10903, 0.0566), 10756, (23003, 23001), (756, 72325, 0.1753)),
}


class Scenario(NamedTuple):
    """A network, and the turn that it bans, as two link ids."""

    case: Case
    ban: tuple[int, int] | None = None

    def inputs(self, method: str = "sampled", **routes: Any) -> Inputs:
        """For `solve`. U-turns are allowed, so that one ban is the only change."""
        stated = {"routes": RouteSettings(method=method, **routes), "perception": PerceptionSettings(spread=SPREAD)}
        if self.ban is None:
            return self.case.inputs(**stated)
        table = pd.DataFrame([[*self.ban, np.inf]], columns=["from_link", "to_link", "penalty"])
        return self.case.inputs(**stated, turns=Turns([read_turns(table)], u_turns=True))


def settings(method: str = "sampled") -> Settings:
    """CMM, or probit for the method that needs it."""
    return Settings("mnp-sue" if method == "all" else "cmm-sue", cores=CORES)


def benefit(matched: Matched) -> float:
    """In vehicle-minutes of expected perceived cost."""
    sides = matched.base, matched.scheme
    if not all(side.converged for side in sides):
        raise RuntimeError("A scenario did not converge")
    trips = matched.base.trips(0)
    before, after = (_expected_cost(side)[trips > 0] for side in sides)
    return float(trips[trips > 0] @ (before - after))


@lru_cache(maxsize=2)  # a base serves one scheme after another
def _expected_cost(solution: Solution) -> np.ndarray:
    return solution.skim(0, {}, set()).blended.core("expected_cost")


def vehicle_time(solution: Solution) -> float:
    """In vehicle-minutes."""
    return float(solution.total_flow @ solution.time)


def link_flows(solution: Solution) -> pd.Series:
    """By link_id."""
    return pd.Series(solution.total_flow, solution.inputs.links.link_id)


@cache
def small_schemes(folder: Path, name: str) -> dict[str, Scenario]:
    """A widening by half, a toll, a closure, a turn ban, and a road that skips three links in 0.9 of their time."""
    case, places = load(folder, name), _PLACES[name]
    links = case.links.set_index("link_id", drop=False).rename_axis(None)

    def edited(link_id: int, field: str, value: float) -> Scenario:
        changed = links.astype({field: float})
        changed.loc[link_id, field] = value
        return Scenario(replace(case, links=changed))

    tolled, toll = places.toll
    beside, end, minutes = places.road
    road = links.loc[[beside]].assign(link_id=links.link_id.max() + 1, b_node=end, free_flow_time=minutes)
    return {
        "widening": edited(places.widened, "capacity", 1.5 * links.capacity[places.widened]),
        "toll": edited(tolled, "fixed_cost", links.fixed_cost[tolled] + toll),
        "closure": Scenario(replace(case, links=links.drop(places.closed))),
        "turn ban": Scenario(case, places.ban),
        "new road": Scenario(replace(case, links=pd.concat([links, road], ignore_index=True))),
    }
