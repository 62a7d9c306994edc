"""Junction delays that grow with flow: what they cost in time, beside fixed penalties."""

import logging
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import aeq_cmm
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.project.folders import locate
from aeq_cmm.runs.request import Request
from aeq_cmm.runs.scenario import read_scenario

from measure import Row, at_most, medians

_PAIR = ["from_link", "to_link"]
_DEMAND_FACTOR = 3  # Lima's own trips fill no link, and no turn
_GIVING_WAY, _SIGNAL = 600, 1800 * 30 / 70  # capacities an hour


def junction_speed(folder: Path) -> Iterator[Row]:
    """CMM-SUE to 1e-6 on Lima's trips times three, with signals at half of the nodes, and giving way at the rest.

    The peer has each movement's final delay as a fixed penalty, so that both runs end at the same costs. Each
    time includes reading the model, and leaves out saving it.
    """
    logging.getLogger("aeq_cmm").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        project = aeq_cmm.import_gmns(folder / "Lima", Path(scratch, "lima"))
        rules = pd.read_csv(project / "turns.csv")
        plain = _solve(project, rules)[0]
        controls = _controls(plain)
        bans = rules[rules.penalty.isna()]
        solution = _solve(project, pd.concat([bans, controls]))[0]
        turns = solution.turn_flows().dropna()
        fixed = turns[_PAIR].assign(penalty=turns.delay)
        trials = (partial(_seconds, project, pd.concat([bans, table])) for table in (controls, fixed))
        growing, constant = medians(*trials, repeats=3)
    detail = f"{len(turns):,} movements, {(turns.voc > 1).sum():,} over capacity, up to {turns.voc.max():.1f} times"
    yield Row("Lima with every junction controlled", f"converged: {solution.converged}; {detail}")
    yield at_most(
        "Its time over that with fixed penalties", growing / constant, 1.5, f"{growing:.1f} s, {constant:.1f} s"
    )


def overloaded_lima(folder: Path, request: Request) -> tuple[Solution, float]:
    """Return the solution of that model with other settings, and its seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        project = aeq_cmm.import_gmns(folder / "Lima", Path(scratch, "lima"))
        rules = pd.read_csv(project / "turns.csv")
        controls = _controls(_solve(project, rules)[0])
        return _solve(project, pd.concat([rules[rules.penalty.isna()], controls]), request)


def _controls(plain: Solution) -> pd.DataFrame:
    """Give every legal movement a capacity."""
    movements = plain.inputs.classes[0].graph.split.movements
    legal = np.isfinite(movements.penalty)
    from_link, to_link = plain.inputs.links.signed_id[[movements.before[legal], movements.after[legal]]]
    is_signal = movements.via[legal] % 2 == 0
    table = pd.DataFrame({"from_link": from_link, "to_link": to_link, "penalty": movements.penalty[legal]})
    capacity = np.where(is_signal, _SIGNAL, _GIVING_WAY)
    return table.assign(capacity=capacity, green=np.where(is_signal, 30, np.nan), cycle=np.where(is_signal, 70, np.nan))


def _solve(project: Path, turns: pd.DataFrame, request: Request | None = None) -> tuple[Solution, float]:
    turns.to_csv(project / "turns.csv", index=False)
    start = time.perf_counter()
    scenario = read_scenario(locate(project), request or Request())
    scenario.inputs.classes[0].user_class.demand[:] *= _DEMAND_FACTOR
    return solve(scenario.inputs, scenario.settings), time.perf_counter() - start


def _seconds(project: Path, turns: pd.DataFrame) -> float:
    return _solve(project, turns)[1]
