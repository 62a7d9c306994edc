"""Turn tables as the movements of a class, and movements as a table of flows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.errors import Faults, counted, some
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.warm import Move
from aeq_cmm.kernels import Bools, Floats
from aeq_cmm.routes.movements import Movements, free_movements
from aeq_cmm.routes.network import Roads
from aeq_cmm.routes.translation import Layout, find_splits

_NODES, _LINKS = ["from_node", "via_node", "to_node"], ["from_link", "to_link"]


class Turns(NamedTuple):
    """As the user states them."""

    tables: Sequence[pd.DataFrame] = ()  # each from `read_turns`
    u_turns: bool | None = None  # banned unless this is true
    drawn: Sequence[pd.DataFrame] = ()  # from `by_direction`: this network with all links open, then its other versions


def class_movements(turns: Turns, links: Links, mode: str, faults: Faults) -> Movements | None:
    """None if no row is for this mode. Among a movement's rows a ban wins, and differing penalties are a fault."""
    if not any(len(table) for table in turns.tables):
        return None
    movements, parts = free_movements(links.tail, links.head, u_turns=bool(turns.u_turns)), []
    ends = pd.DataFrame({"id": links.signed_id, "a": links.node_id[links.tail], "b": links.node_id[links.head]})
    drawn = [pd.DataFrame({"id": one.link_id * one.direction, "a": one.a_node, "b": one.b_node}) for one in turns.drawn]
    for table in turns.tables:
        subject = table.attrs["subject"]
        if not mode and (table.modes != "").any():
            links.notes[f"{subject} has modes, but the graph has none, so every row applies."] = None
        rows = table[(table.modes == "") | table.modes.str.contains(mode, regex=False)]
        own = _matched(rows, drawn[0] if drawn else ends[links.open])
        absent = rows[~rows.index.isin(own.index)]
        for other in drawn[1:] if len(absent) else ():
            there = _matched(absent, other)
            own = pd.concat([own, here := _followed(there, other, drawn[0])])
            if len(gone := there.index.difference(here.index)):
                links.notes[f"{subject} has turns that this scenario's network lacks, in {_rows(gone)}."] = None
            absent = absent[~absent.index.isin(there.index)]
        _refuse_absent(absent if drawn else absent[~_may_be_closed(absent, links)], subject, faults)
        if (guessed := own.index[own.guessed & own.index.duplicated(keep=False)].unique()).size:
            faults.append(f"{subject} can mean two movements in {_rows(guessed)}. Write a link's BA as a negative id.")
        found = movements.between(links.find(own.before.to_numpy(np.int64)), links.find(own.after.to_numpy(np.int64)))
        parts.append(own.assign(movement=found, subject=subject)[found >= 0])
    stated = pd.concat(parts)
    if stated.empty:
        return None
    most = stated.groupby("movement").penalty.transform("max")
    differing = np.isfinite(most) & (stated.groupby("movement").penalty.transform("min") < most)
    for subject, rows in stated[differing.to_numpy()].groupby("subject"):
        faults.append(f"{subject} gives a movement more than one penalty, in {_rows(rows.index.unique())}. Keep one.")
    movements.penalty[stated.movement.to_numpy()] = most.to_numpy()
    return movements


def _matched(rows: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """By row, the signed ids `before` and `after` of each movement that it names, and its penalty.

    Two positive link ids that do not meet as they are drawn are `guessed` to mean the directions that do.
    """
    before = ends.set_axis(["before", "from_node", "via_node"], axis=1)
    after = ends.set_axis(["after", "via_node", "to_node"], axis=1)
    given = rows.rename_axis("row").reset_index()
    if "via_node" in rows:
        found = given.merge(before, on=_NODES[:2]).merge(after, on=_NODES[1:]).assign(guessed=False)
        return found.set_index("row")[["before", "after", "penalty", "guessed"]]
    exact = given.assign(before=given.from_link, after=given.to_link).merge(before).merge(after)
    rest = given[~given.row.isin(exact.row) & (given[_LINKS] > 0).all(axis=1)]
    guesses = rest.merge(before.assign(from_link=before.before.abs())).merge(after.assign(to_link=after.after.abs()))
    found = pd.concat([exact.assign(guessed=False), guesses.assign(guessed=True)])
    return found.set_index("row")[["before", "after", "penalty", "guessed"]]


def _followed(found: pd.DataFrame, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Movements of another version of the network, on links that have since been split or renumbered."""
    if found.empty:
        return found
    chains = find_splits(*(Layout(one.id.abs().to_numpy(), one.a.to_numpy(), one.b.to_numpy()) for one in (old, new)))
    alike = old.merge(new, on=["a", "b"], suffixes=("", "_now"))
    alike = alike[(alike.id == alike.id_now) | ~alike.id_now.abs().isin(old.id.abs()) | (alike.id == -alike.id_now)]
    now = {link: [other] for link, other in zip(alike.id, alike.id_now, strict=True)}
    now |= {old.id.iloc[link]: new.id.iloc[chain].tolist() for link, chain in chains.items()}
    kept = found[found.before.isin(now) & found.after.isin(now)]
    return kept.assign(before=[now[link][-1] for link in kept.before], after=[now[link][0] for link in kept.after])


def _refuse_absent(wrong: pd.DataFrame, subject: str, faults: Faults) -> None:
    if len(wrong):
        named = wrong[_NODES if "via_node" in wrong else _LINKS].astype(str).agg(" > ".join, axis=1)
        faults.append(
            f"{subject} has {counted(len(wrong), 'turn')} that the network lacks: "
            f"{some((f'row {row} ({text})' for row, text in named.items()), len(wrong))}. "
            "A turn needs a link that leads into its node and one that leads out."
        )


def _may_be_closed(rows: pd.DataFrame, links: Links) -> Bools:
    """[row] whether a link of it may be closed, in a graph that keeps only one end of such links."""
    if "via_node" not in rows:
        return np.asarray(rows[_LINKS].abs().isin(set(links.link_id[~links.open])).any(axis=1))
    steps = pd.MultiIndex.from_arrays([links.node_id[links.tail], links.node_id[links.head]])
    near, possible = set(links.node_id[links.tail[~links.open]]), np.ones(len(rows), bool)
    for ends in (rows[_NODES[:2]], rows[_NODES[1:]]):
        possible &= pd.MultiIndex.from_frame(ends).isin(steps) | ends.isin(near).any(axis=1).to_numpy()
    return possible


def _rows(index: pd.Index) -> str:
    return f"row{'s' * (len(index) > 1)} {some(index, len(index))}"


def changed_turns(move: Move, old_roads: Roads, new_roads: Roads) -> Floats:
    """[new link] the largest change in the penalty of a movement out of it; infinite if a ban has come or gone."""
    moved, same, rules = move.links, np.arange(len(move.new)), []
    first, last = np.full((2, len(move.old)), -1)  # [old link] its pieces; -1 if it is gone
    kept = np.flatnonzero(np.diff(moved.start))
    first[moved.origin[kept]], last[moved.origin[kept]] = moved.link[[moved.start[kept], moved.start[kept + 1] - 1]]
    for leaving, entering, split in ((last, first, old_roads.split), (same, same, new_roads.split)):
        rules.append(dict[tuple[int, int], tuple[float, float]]())
        if split:
            moves = split.movements
            usual = np.where(moves.turning_back, np.inf, 0.0)
            for one in np.flatnonzero(moves.penalty != usual):
                ends = leaving[moves.before[one]], entering[moves.after[one]]
                rules[-1][ends] = float(moves.penalty[one]), float(usual[one])
    change = np.zeros(len(same) + 1)  # the last is for links that are gone
    for ends, (_, default) in (rules[0] | rules[1]).items():
        link = ends[0]
        before, after = (some_rules.get(ends, (default,))[0] for some_rules in rules)
        change[link] = max(change[link], 0.0 if before == after else abs(after - before))
    return change[:-1]
