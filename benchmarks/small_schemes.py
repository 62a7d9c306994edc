"""Five small schemes for any network, each sized by a rule to be worth 0.01% to 0.1% of all vehicle-time."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.data.assignment.schemes import Matched, solve_scheme
from aeq_cmm.data.assignment.settings import Settings
from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.data.assignment.solve import solve
from aeq_cmm.data.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.data.inputs.turns import Turns
from aeq_cmm.data.tables.turns import read_turns
from aeq_cmm.errors import InputError

from networks import CORES, Case, load

SPREAD = 0.1
_SIZING_SEED = 99  # which no measurement uses
_AIM = 4e-4  # of all vehicle-time
_NEAR_ENOUGH = 2.0  # a factor
_TRIES = 20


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
    before, after = (side.skim(0, {}, set()).blended.core("expected_cost")[trips > 0] for side in sides)
    return float(trips[trips > 0] @ (before - after))


def vehicle_time(solution: Solution) -> float:
    """In vehicle-minutes."""
    return float(solution.total_flow @ solution.time)


def link_flows(solution: Solution) -> pd.Series:
    """By link_id."""
    return pd.Series(solution.total_flow, solution.inputs.links.link_id)


@cache
def small_schemes(folder: Path, name: str) -> dict[str, Scenario]:
    """A widening by half, a toll, a closure, a turn ban, and a road that skips three links in 0.9 of their time."""
    case = load(folder, name)
    base = solve(Scenario(case).inputs(seed=_SIZING_SEED), settings())
    links = case.links.set_index("link_id", drop=False).rename_axis(None)
    roads = links[~links.a_node.isin(case.zone_id) & ~links.b_node.isin(case.zone_id)] if case.blocked else links
    flow = link_flows(base)[roads.index]
    delay = flow * (pd.Series(base.time, base.inputs.links.link_id) - links.free_flow_time)[roads.index]
    turns = base.turn_flows().set_index(["from_link", "to_link"]).flow
    turns = turns[turns.index.isin(roads.index, level=0) & turns.index.isin(roads.index, level=1)]

    def edited(link_id: int, **values: float) -> Scenario:
        changed = links.astype(dict.fromkeys(values, float))
        changed.loc[link_id, list(values)] = list(values.values())
        return Scenario(replace(case, links=changed))

    def bypass(link_id: int) -> Scenario:
        skipped = [link_id]
        for _ in range(2):
            skipped.append(turns[skipped[-1]].idxmax())
        road = links.loc[[link_id]].assign(link_id=links.link_id.max() + 1, b_node=links.b_node[skipped[-1]])
        road = road.assign(free_flow_time=0.9 * links.free_flow_time[skipped].sum())
        return Scenario(replace(case, links=pd.concat([links, road], ignore_index=True)))

    busy = flow.nlargest(30).index[-1]
    toll = _AIM * vehicle_time(base) / flow[busy]
    return {
        "widening": _sized(base, delay, lambda link_id: edited(link_id, capacity=1.5 * links.capacity[link_id])),
        "toll": edited(busy, fixed_cost=links.fixed_cost[busy] + toll),
        "closure": _sized(base, flow, lambda link_id: Scenario(replace(case, links=links.drop(link_id)))),
        "turn ban": _sized(base, turns, lambda turn: Scenario(case, turn)),
        "new road": _sized(base, flow, bypass),
    }


def _sized(base: Solution, size: pd.Series, scheme_at: Callable[[Any], Scenario]) -> Scenario:
    """Return the first scheme that is worth about the aim, or else the nearest of all that were tried.

    Each try scales the last one's size by how far it missed.
    """
    size = size[size > 0]
    wanted = size.quantile(0.9)
    misses = {}  # each scheme, by the factor between its worth and the aim
    while len(misses) < _TRIES and min(misses, default=np.inf) > _NEAR_ENOUGH:
        place = (size - wanted).abs().idxmin()
        size = size.drop(place)
        try:
            scheme = scheme_at(place)
            worth = abs(benefit(solve_scheme(scheme.inputs(seed=_SIZING_SEED), settings(), base))) / vehicle_time(base)
        except (InputError, KeyError):  # it cuts a zone off, or its road leads nowhere
            continue
        shortfall = _AIM / max(worth, 1e-9)
        misses[max(shortfall, 1 / shortfall)] = scheme
        wanted = min(wanted * np.clip(np.sqrt(shortfall), 0.3, 3), size.max())
    return misses[min(misses)]
