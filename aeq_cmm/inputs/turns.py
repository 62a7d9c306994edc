"""Turn tables as the movements of a class."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import Faults
from aeq_cmm.common.wording import counted, first_few, named_rows
from aeq_cmm.engine.routes.movements import Movements, free_movements
from aeq_cmm.engine.routes.network import CompressedGraph
from aeq_cmm.inputs.carry_over import Carrier
from aeq_cmm.inputs.controls import joined_controls, measured, merged_controls
from aeq_cmm.inputs.junctions.arms import Layout
from aeq_cmm.inputs.junctions.geometric import penalties_by_kind
from aeq_cmm.inputs.junctions.placing import AUTHOR, OVERRIDES
from aeq_cmm.inputs.link_mapping import LinkMapping
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.scenario_links import ScenarioLinks
from aeq_cmm.tables.junctions import UNCONTROLLED
from aeq_cmm.tables.turns import CONTROL

_NODES = ["from_node", "via_node", "to_node"]
_LINKS = ["from_link", "to_link"]


class Turns(NamedTuple):
    """Turns as the user states them."""

    tables: Sequence[pd.DataFrame] = ()  # each from `read_turns`
    u_turns: bool | None = None  # U-turns are banned unless this is true
    networks: ScenarioLinks | None = None  # None where only the class's own graph is known
    period_hours: float = 1.0  # how long the demand's period is
    time_unit: str | None = None  # that of the link times, which movements with a capacity need
    junctions: pd.DataFrame | None = None  # from `placed_junctions`
    by_kind: tuple[float, float] = (0.0, 0.0)  # the penalties of left and right turns, in the unit of the link times
    layout: Layout | None = None  # which those two need


class ClassTurns(NamedTuple):
    """The turns of one class."""

    movements: Movements
    controls: pd.DataFrame  # the columns of CONTROL, by the indices `before` and `after` of a movement's links


def class_turns(turns: Turns, links: Links, mode: str, faults: Faults) -> ClassTurns | None:
    """Return a class's movements with their penalties and capacities, or None if no rule applies to it."""
    if not any(len(table) for table in turns.tables) and turns.junctions is None and not any(turns.by_kind):
        return None
    movements = free_movements(links.tail, links.head, u_turns=bool(turns.u_turns))
    if any(turns.by_kind) and turns.layout:
        movements.penalty[:] += penalties_by_kind(movements, links, turns.layout, *turns.by_kind)
    rules = _placed_rules(turns, movements, links, mode, faults)
    if rules.empty and turns.junctions is None and not any(turns.by_kind):
        return None
    controls = joined_controls([]) if rules.empty else _obey(rules, movements, links, mode, faults)
    if turns.junctions is not None:
        nodes = turns.junctions.index[turns.junctions.control != UNCONTROLLED]
        at_junction = np.isin(links.node_id[movements.via], nodes) & np.isfinite(movements.penalty)
        movements.controlled[at_junction] = True
        controls = joined_controls([controls, measured(movements.before[at_junction], movements.after[at_junction])])
    return ClassTurns(movements, controls)


def _placed_rules(turns: Turns, movements: Movements, links: Links, mode: str, faults: Faults) -> pd.DataFrame:
    """Return a class's rows, each with its `movement`. A junction that overrides drops typed capacities."""
    parts = []
    for number, table in enumerate(turns.tables, 1):
        placed = _place_table(table, turns.networks, links, mode, faults)
        before, after = (links.find(placed[end].to_numpy(np.int64)) for end in ("before", "after"))
        movement = movements.between(before, after)
        rank = number if table.attrs.get(OVERRIDES) else 0
        parts.append(placed.assign(movement=movement, subject=table.attrs["subject"], rank=rank)[movement >= 0])
    if not parts:
        return pd.DataFrame()
    rules = pd.concat(parts)
    if turns.junctions is not None:
        node_id = links.node_id[movements.via[rules.movement.to_numpy(np.int64)]]
        is_replaced = (
            np.isin(node_id, turns.junctions.index[turns.junctions.overrides]) & (rules["rank"] == 0).to_numpy()
        )
        rules.loc[is_replaced, CONTROL] = np.nan
    return rules


def _obey(rules: pd.DataFrame, movements: Movements, links: Links, mode: str, faults: Faults) -> pd.DataFrame:
    """Give the movements their penalties, and return their controls.

    A penalty is for the modes of its row, and a capacity for all. Among the rows for one movement a ban wins, and
    differing penalties are a fault, unless a table OVERRIDES.
    """
    controls = merged_controls(rules, faults)
    movements.controlled[controls.index] = True
    ends = {"before": movements.before[controls.index], "after": movements.after[controls.index]}

    changed_queues = rules[((rules["rank"] > 0) & rules.penalty.isna() & np.isfinite(rules.capacity)).to_numpy()]

    rules = rules[rules.penalty.notna().to_numpy()]
    rules = rules[(rules["rank"] == rules.groupby("movement")["rank"].transform("max")).to_numpy()]
    penalties = rules.groupby("movement").penalty
    highest, lowest = penalties.transform("max"), penalties.transform("min")
    is_disputed = np.isfinite(highest) & (lowest < highest)
    for subject, rows in rules[is_disputed.to_numpy()].groupby("subject"):
        faults.append(
            f"{subject} gives a movement more than one penalty, in {named_rows(rows.index.unique())}. Keep one."
        )
    movements.penalty[rules.movement.to_numpy()] = highest.to_numpy()
    for subject in changed_queues.subject[np.isinf(movements.penalty[changed_queues.movement.to_numpy(np.int64)])]:
        note = f"{subject} gets a capacity, but is still banned to mode '{mode}'. To lift the ban, add 'penalty: 0'."
        links.notes[note] = None
    return controls.assign(**ends).set_index(list(ends))


def turn_savings(carrier: Carrier, old_graph: CompressedGraph, new_graph: CompressedGraph) -> Floats:
    """Return the largest fall in the penalty of a movement out of each new link, or else minus the largest rise.

    The fall is infinite where a ban has gone. A new ban is left out, as it shows in the routes that it breaks.
    """
    unchanged = np.arange(len(carrier.new))
    old_rules = _unusual_penalties(old_graph, carrier.last_piece, carrier.first_piece)
    new_rules = _unusual_penalties(new_graph, unchanged, unchanged)
    fall, rise = np.zeros((2, len(unchanged) + 1))  # the last is for links that are gone
    for ends, (_, default) in (old_rules | new_rules).items():
        old_penalty, _ = old_rules.get(ends, (default, default))
        new_penalty, _ = new_rules.get(ends, (default, default))
        if np.isfinite(new_penalty):
            link = ends[0]
            fall[link] = max(fall[link], old_penalty - new_penalty)
            rise[link] = max(rise[link], new_penalty - old_penalty)
    return np.where(fall > 0, fall, -rise)[:-1]


def _unusual_penalties(
    graph: CompressedGraph, as_before: Ints, as_after: Ints
) -> dict[tuple[int, int], tuple[float, float]]:
    """Return the movements that a rule has changed, each with its penalty and the penalty it would have by default.

    A movement's key is its two links, the first renumbered by `as_before` and the second by `as_after`.
    """
    if not graph.split:
        return {}
    movements = graph.split.movements
    default = np.where(movements.turning_back, np.inf, 0.0)
    rules = {}
    for movement in np.flatnonzero(movements.penalty != default):
        ends = int(as_before[movements.before[movement]]), int(as_after[movements.after[movement]])
        rules[ends] = float(movements.penalty[movement]), float(default[movement])
    return rules


def _place_table(
    table: pd.DataFrame, networks: ScenarioLinks | None, links: Links, mode: str, faults: Faults
) -> pd.DataFrame:
    """Return the movements that a table's rows for one mode name on this network, in the form of `_matches`.

    A row that fits no movement, or more than one, becomes a fault or a note.
    """
    subject = table.attrs["subject"]
    if not mode and (table.modes != "").any():
        links.notes[f"{subject} has modes, but the graph has none, so every row applies."] = None
    is_for_mode = (table.modes == "") | table.modes.str.contains(mode, regex=False)
    rows = table.assign(penalty=table.penalty.where(is_for_mode))[is_for_mode | table[CONTROL].notna().any(axis=1)]

    if networks is None:
        placed = _matches(rows, links.as_drawn[links.open])
        unknown = rows[~rows.index.isin(placed.index)]
        unknown = unknown[~_may_be_closed(unknown, links)]
    else:
        placed, unknown = _place_in_scenario(rows, networks, table.attrs.get(AUTHOR, networks.own))
        left_out = rows.index.difference(placed.index).difference(unknown.index)
        if len(left_out):
            links.notes[f"{subject} has turns that this scenario's network lacks, in {named_rows(left_out)}."] = None

    if len(unknown):
        named = unknown[_NODES if "via_node" in unknown else _LINKS].astype(str).agg(" > ".join, axis=1)
        faults.append(
            f"{subject} has {counted(len(unknown), 'turn')} that the network lacks: "
            f"{first_few((f'row {row} ({text})' for row, text in named.items()), len(unknown))}. "
            "A turn needs a link that leads into its node and one that leads out."
        )
    with_capacity = placed.index[placed.capacity.notna() & ~placed.guessed]
    if len(shared := with_capacity[with_capacity.duplicated()].unique()):
        note = f"{subject} names turns on parallel links in {named_rows(shared)}. Each link gets the whole capacity."
        links.notes[note] = None
    ambiguous = placed.index[placed.guessed & placed.index.duplicated(keep=False)].unique()
    if len(ambiguous):
        faults.append(
            f"{subject} can mean two movements in {named_rows(ambiguous)}. Write a link's BA as a negative id."
        )
    return placed


def _place_in_scenario(rows: pd.DataFrame, networks: ScenarioLinks, author: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the movements that some rows mean here, and the rows that fit no scenario of the project."""
    parts = []
    unknown = rows
    if "via_node" in rows and author != networks.own:  # three nodes also name any link that the scheme adds there
        parts.append(_matches(rows, networks.table(networks.own)))
    for mapping in networks.mappings(author):
        matches = _matches(unknown, mapping.old)
        parts.append(_followed(matches, mapping))
        unknown = unknown[~unknown.index.isin(matches.index)]
        if unknown.empty:
            break
    if len(unknown):
        for scenario_links in networks.all_tables():
            unknown = unknown[~unknown.index.isin(_matches(unknown, scenario_links).index)]
    placed = pd.concat(parts)
    return placed[~placed.reset_index().duplicated(["row", "before", "after"]).to_numpy()], unknown


def _matches(rows: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Return, by row, the signed ids `before` and `after` of each movement that it names, with its values.

    Two positive link ids that do not meet as they are drawn are `guessed` to mean the directions that do.
    """
    signed_id = links.link_id * links.direction
    before = pd.DataFrame({"before": signed_id, "from_node": links.a_node, "via_node": links.b_node})
    after = pd.DataFrame({"after": signed_id, "via_node": links.a_node, "to_node": links.b_node})
    rows = rows.rename_axis("row").reset_index()
    if "via_node" in rows:
        matches = rows.merge(before, on=_NODES[:2]).merge(after, on=_NODES[1:]).assign(guessed=False)
    else:
        exact = rows.assign(before=rows.from_link, after=rows.to_link).merge(before).merge(after)
        unsigned = rows[~rows.row.isin(exact.row) & (rows[_LINKS] > 0).all(axis=1)]
        guesses = unsigned.merge(before.assign(from_link=before.before.abs()))
        guesses = guesses.merge(after.assign(to_link=after.after.abs()))
        matches = pd.concat([exact.assign(guessed=False), guesses.assign(guessed=True)])
    return matches.set_index("row")[["before", "after", "penalty", *CONTROL, "guessed"]]


def _followed(matches: pd.DataFrame, mapping: LinkMapping) -> pd.DataFrame:
    """Move some matches to the mapping's new network, and drop those whose links no longer meet."""
    if mapping.old is mapping.new:
        return matches
    movements = [mapping.movement(*ends) for ends in zip(matches.before.tolist(), matches.after.tolist(), strict=True)]
    before, after = np.array([ends for ends in movements if ends], np.int64).reshape(-1, 2).T
    still_meet = np.array([ends is not None for ends in movements], bool)
    return matches[still_meet].assign(before=before, after=after)


def _may_be_closed(rows: pd.DataFrame, links: Links) -> Bools:
    """Mark the rows that may name a closed link, in a graph that keeps only one end of such links."""
    if "via_node" not in rows:
        return np.asarray(rows[_LINKS].abs().isin(set(links.link_id[~links.open])).any(axis=1))
    link_ends = pd.MultiIndex.from_arrays([links.node_id[links.tail], links.node_id[links.head]])
    nodes_of_closed_links = set(links.node_id[links.tail[~links.open]])
    possible = np.ones(len(rows), bool)
    for ends in (rows[_NODES[:2]], rows[_NODES[1:]]):
        possible &= (
            pd.MultiIndex.from_frame(ends).isin(link_ends) | ends.isin(nodes_of_closed_links).any(axis=1).to_numpy()
        )
    return possible
