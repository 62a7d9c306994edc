"""What junctions cost in time: typed capacities, capacities that follow the flows, and penalties by kind of turn."""

import logging
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import aeq_cmm
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.inputs.warm_start import WarmStart
from aeq_cmm.project.folders import locate
from aeq_cmm.runs.request import Request
from aeq_cmm.runs.scenario import read_scenario

from measure import Row, apart, at_most, medians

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
        turns = solution.turn_flows().dropna(subset="capacity")
        fixed = turns[_PAIR].assign(penalty=turns.delay)
        trials = (partial(_seconds, project, pd.concat([bans, table])) for table in (controls, fixed))
        growing, constant = medians(*trials, repeats=3)
    detail = f"{len(turns):,} movements, {(turns.voc > 1).sum():,} over capacity, up to {turns.voc.max():.1f} times"
    yield Row("Lima with every junction controlled", f"converged: {solution.converged}; {detail}")
    yield at_most(
        "Its time over that with fixed penalties", growing / constant, 1.5, f"{growing:.1f} s, {constant:.1f} s"
    )


def junctions_that_follow_flows(folder: Path) -> Iterator[Row]:
    """That model with every junction as one row, and again half of them signals and half giving way.

    The peer has the typed capacities above. The two starts are equilibria on the same routes, with a fifth of the
    trips and with twice as many.
    """
    with tempfile.TemporaryDirectory() as scratch:
        project = aeq_cmm.import_gmns(folder / "Lima", Path(scratch, "lima"))
        rules = pd.read_csv(project / "turns.csv")
        plain = _solve(project, rules)[0]
        typed = pd.concat([rules[rules.penalty.isna()], _controls(plain)])
        ends = plain.inputs.links.as_drawn[["a_node", "b_node"]]
        arms = pd.Series(np.unique(np.sort(ends, axis=1), axis=0).ravel()).value_counts()
        node_id = np.setdiff1d(arms.index[arms > 2], plain.inputs.zone_id)
        control = np.where(node_id % 2, "yield", "signal")
        pd.DataFrame({"node_id": node_id, "control": control}).to_csv(project / "junctions.csv", index=False)
        stated = Request(config=_with_lines(project, "junctions: {file: junctions.csv}"))
        trials = partial(_seconds, project, rules, stated), partial(_seconds, project, typed)
        following, fixed = medians(*trials, repeats=3)
        solution = _solve(project, rules, stated)[0]
    turns = solution.turn_flows().dropna(subset="capacity")
    detail = f"{len(node_id):,} junctions, {turns.via_node[turns.voc > 1].nunique():,} over capacity"
    yield Row("Lima with capacities that follow the flows", f"converged: {solution.converged}; {detail}")
    yield at_most("Its time over that with typed ones", following / fixed, 2, f"{following:.1f} s, {fixed:.1f} s")
    starts = (_on_its_routes(solution, factor).solved.start_again() for factor in (0.2, 2.0))
    light, heavy = (_on_its_routes(solution, 1.0, start).results().PCE_tot.to_numpy() for start in starts)
    yield at_most("Σ|difference| / Σ flow between two starts", apart(light, heavy), 1e-3, "a fifth, and twice")


def penalties_by_kind(folder: Path) -> Iterator[Row]:
    """Roanoke with 10 seconds for each left turn and 5 for each right one, over the same run with neither."""
    with tempfile.TemporaryDirectory() as scratch:
        project = aeq_cmm.import_gmns(folder / "Roanoke", Path(scratch, "roanoke"))
        config = _with_lines(project, "turns: {left_seconds: 10, right_seconds: 5}")
        for model in (Request(), Request(algorithm="mnp-sue", method="all")):
            trials = (partial(_seconds, project, None, each, 1) for each in (replace(model, config=config), model))
            paying, free = medians(*trials, repeats=2)
            what = f"Roanoke, {'all routes' if model.method else 'CMM-SUE'}: time with penalties by kind"
            yield at_most(what, paying / free, 2, f"{paying:.1f} s, {free:.1f} s")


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


def _with_lines(project: Path, lines: str) -> Path:
    path = project / "other.yml"
    path.write_text(f"{(project / 'aeq_cmm.yml').read_text('utf-8')}\n{lines}\n", "utf-8")
    return path


def _on_its_routes(solution: Solution, factor: float, start: WarmStart | None = None) -> Solution:
    inputs = solution.inputs
    [own] = inputs.classes
    scaled = replace(own, user_class=replace(own.user_class, demand=factor * own.user_class.demand))
    return solve(replace(inputs, classes=[scaled]), solution.settings, start or solution.solved.start_again())


def _solve(
    project: Path, turns: pd.DataFrame | None, request: Request | None = None, factor: float = _DEMAND_FACTOR
) -> tuple[Solution, float]:
    if turns is not None:
        turns.to_csv(project / "turns.csv", index=False)
    start = time.perf_counter()
    scenario = read_scenario(locate(project), request or Request())
    scenario.inputs.classes[0].user_class.demand[:] *= factor
    return solve(scenario.inputs, scenario.settings), time.perf_counter() - start


def _seconds(*arguments: Any) -> float:
    return _solve(*arguments)[1]
