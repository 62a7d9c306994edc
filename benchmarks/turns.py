"""Turn bans and penalties: against pytraf's deterministic equilibrium, and what they cost in time."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from measure import Row, apart, at_most, medians
from networks import Case, flows, load, timed
from peers import pytraf_run

_PAIR = ["from_link", "to_link"]


def turns_against_pytraf(folder: Path) -> Iterator[Row]:
    """Σ|difference| / Σ flow on Anaheim, with seeded bans, one at a node, and penalties of up to a minute."""
    case, random = load(folder, "Anaheim"), np.random.default_rng(0)
    turns = _movements(case)
    bans = turns[turns.avoidable].sample(frac=1, random_state=random).drop_duplicates("via_node").head(60)
    delays = turns.drop(bans.index).sample(600, random_state=random).assign(penalty=random.random(600))
    turns = pd.concat([bans, delays])[[*_PAIR, "penalty"]]
    detail = f"{turns.penalty.isna().sum()} bans, {turns.penalty.count()} penalties"
    link_flow, turn_flow = _pytraf(case, turns)

    def row(what: str, by_link: np.ndarray, by_turn: pd.Series) -> Row:
        links = apart(by_link, link_flow)
        turning = by_turn.sub(turn_flow, fill_value=0).abs().sum() / turn_flow.sum()
        return Row(f"Anaheim, {detail}: {what} from pytraf", f"links {links:.3%}, turns {turning:.3%}")

    yield row("pytraf without them", *_pytraf(case, None))
    for spread in (0.1, 0.03, 0.01, 0.003, 0.001):
        assignment = case.assignment("cmm-sue", 1e-6)
        assignment.set_turns(turns)
        assignment.set_perception(spread=spread)
        timed(assignment)
        yield row(f"a spread of {spread}", flows(assignment), assignment.turn_flows().set_index(_PAIR).flow)


def turn_speed(folder: Path) -> Iterator[Row]:
    """CMM-SUE to 1e-6 on Winnipeg: processor time on one core, over that with no turn table."""
    case = load(folder, "Winnipeg")
    turns, plain = _movements(case), case.assignment("cmm-sue", 1e-6)
    timed(plain)
    used = turns[turns.avoidable].merge(plain.turn_flows()[[*_PAIR, "flow"]])
    penalty = np.random.default_rng(0).uniform(0.05, 0.5, len(turns))
    tables = {
        f"{len(turns)} penalties": (turns[_PAIR].assign(penalty=penalty), 3.0),
        "bans on five seeded turns": (used.sample(5, random_state=0)[_PAIR], 1.25),
        "bans on the five busiest turns": (used.nlargest(5, "flow")[_PAIR], 1.25),
    }
    for method in ("k-shortest", "sampled"):
        trial = partial(_processor_time, case, method)
        none, *rest = medians(partial(trial, None), *(partial(trial, table) for table, _ in tables.values()), repeats=2)
        for (name, (_, target)), seconds in zip(tables.items(), rest, strict=True):
            yield at_most(f"Winnipeg, {method}: time with {name}", seconds / none, target, f"{none:.2f} s with none")


def _movements(case: Case) -> pd.DataFrame:
    """All but U-turns and those at zones. One is `avoidable` if its links each have another, away from the zones."""
    links = case.links[["link_id", "a_node", "b_node"]]
    before = links.set_axis(["from_link", "from_node", "via_node"], axis=1)
    turns = before.merge(links.set_axis(["to_link", "via_node", "to_node"], axis=1))
    turns = turns[(turns.from_node != turns.to_node) & ~turns.via_node.isin(case.zone_id)]
    inner = ~turns.from_node.isin(case.zone_id) & ~turns.to_node.isin(case.zone_id)
    others = [inner.groupby(turns[link]).transform("sum") > 1 for link in _PAIR]
    return turns.assign(avoidable=inner & others[0] & others[1])


def _pytraf(case: Case, turns: pd.DataFrame | None) -> tuple[np.ndarray, pd.Series]:
    """Flows by link, and by pair of link ids."""
    if turns is not None:
        turns = (turns[_PAIR] - 1).assign(penalty=turns.penalty, banned=turns.penalty.isna())
    result = pytraf_run(case, 1e-9, turns)[1]
    table = result.turns.table()
    return result.links.flow, table.flow.set_axis(pd.MultiIndex.from_frame(table[_PAIR].astype(np.int64) + 1))


def _processor_time(case: Case, method: str, turns: pd.DataFrame | None) -> float:
    assignment = case.assignment("cmm-sue", 1e-6, cores=1, method=method)
    start = time.process_time()
    assignment.set_turns(turns)
    timed(assignment)
    return time.process_time() - start
