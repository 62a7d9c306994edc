"""Converting movements, which usually list the allowed turns, to a turn table, which lists bans and penalties."""

import numpy as np
import pandas as pd

from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.importers.roads.source import Source, logger
from aeq_cmm.importers.roads.topology import both_ways
from aeq_cmm.importers.roads.uses import Uses

_PAIR = ["from_link", "to_link"]


def possible_turns(links: pd.DataFrame) -> pd.DataFrame:
    """Return every pair of links that meet, by signed id. Each link's own columns end in _in or _out."""
    ways = both_ways(links[["link_id", "label", "a_node", "b_node", "direction", "modes"]])
    ways["link_id"] *= ways.way
    pairs = ways.merge(ways, left_on="b_node", right_on="a_node", suffixes=("_in", "_out"))
    pairs = pairs.rename(columns={"link_id_in": "from_link", "link_id_out": "to_link", "b_node_in": "via"})
    pairs["near_node"], pairs["far_node"] = pairs.a_node_in, pairs.b_node_out
    pairs["is_u_turn"] = pairs.a_node_in == pairs.b_node_out
    return pairs[
        [*_PAIR, "near_node", "via", "far_node", "is_u_turn", "label_in", "label_out", "modes_in", "modes_out"]
    ]


def read_movements(source: Source, links: pd.DataFrame, uses: Uses) -> pd.DataFrame | None:
    """Return the turns that the movement table lists, with each one's `modes`, `capacity`, and `penalty` in minutes."""
    table = source.movement
    if table is None:
        return None
    listed = pd.DataFrame(
        {
            "via": pd.Index(source.node.labels("node_id")).get_indexer(table.labels("node_id")),
            "label_in": table.labels("ib_link_id"),
            "label_out": table.labels("ob_link_id"),
            "penalty": np.nan_to_num(table.numbers("penalty")) / 60,
            "capacity": table.numbers("capacity"),
            "modes": uses.modes(table.text("allowed_uses")),
            "row": np.arange(len(table)),
        }
    )
    movements = listed.merge(possible_turns(links))
    loops = links.label[links.a_node == links.b_node]
    wrong = ~listed.row.isin(movements.row) & ~listed.label_in.isin(loops) & ~listed.label_out.isin(loops)
    drivable = links.label[uses.may_drive(links.modes)]
    may_drive = uses.may_drive(listed.modes)
    for label in (listed.label_in, listed.label_out):
        may_drive = may_drive & (label.isin(drivable) | ~label.isin([*links.label, *source.left_out])).to_numpy()
    fault = "the links do not enter and leave the node"
    table.refuse(wrong & may_drive, fault, "Mend or remove these movements.")
    table.warn(wrong, fault, "No car could make them, so they are left out.")
    return movements


def read_turn_rules(
    source: Source, links: pd.DataFrame, movements: pd.DataFrame | None, uses: Uses
) -> pd.DataFrame | None:
    """Return the turn table that the movements and the links' banned nodes make, if there are any."""
    tables = []
    if movements is not None:
        are_bans = source.mapping.movements == "bans"
        tables.append(_listed_bans(movements) if are_bans else _unlisted_bans(movements, links))
        if not are_bans and (movements.capacity > 0).any():
            tables = [_with_capacities(tables[0], movements)]
    if source.turns is not None:
        tables.append(_listed_turns(source, source.turns, links, uses))
    if "banned_turn_nodes" in source.link:
        tables.append(_bans_towards_nodes(source, links))
    return pd.concat(tables, ignore_index=True) if tables else None


def _with_capacities(rules: pd.DataFrame, movements: pd.DataFrame) -> pd.DataFrame:
    """Give the allowed turns their capacities. Where a movement has a row for each group of lanes, they add up."""
    capacity = movements[movements.capacity > 0].groupby(_PAIR, as_index=False).capacity.sum()
    is_allowed = rules.penalty.notna()
    controlled = rules[is_allowed].merge(capacity, how="outer").fillna({"penalty": 0.0})
    # A movement that has no rule yet needs a row for just the modes that may make it.
    modes = movements.groupby(_PAIR).modes.agg(lambda letters: "".join(sorted(set("".join(letters)))))
    has_ban = pd.MultiIndex.from_frame(controlled[_PAIR]).isin(pd.MultiIndex.from_frame(rules[~is_allowed][_PAIR]))
    own_modes = modes.reindex(pd.MultiIndex.from_frame(controlled[_PAIR])).to_numpy()
    controlled["modes"] = controlled.modes.where(controlled.modes.notna(), np.where(has_ban, own_modes, ""))
    logger.warning(
        "The movement table gives a saturation flow to %s, which turns.csv has as the capacity of a turn that gives "
        "way. For a signal, fill in its green and cycle there, and multiply its capacity by green / cycle. The demand "
        "is taken to be an hour's: if not, set 'period_hours'.",
        counted(len(capacity), "turn"),
    )
    table = pd.concat([rules[~is_allowed], controlled], ignore_index=True)
    return table.assign(green=np.nan, cycle=np.nan)


def _listed_bans(movements: pd.DataFrame) -> pd.DataFrame:
    logger.info("The %s that are listed are banned, and so are U-turns.", counted(len(movements), "movement"))
    return movements[[*_PAIR, "modes"]].assign(penalty=np.nan)[[*_PAIR, "penalty", "modes"]]


def _bans_towards_nodes(source: Source, links: pd.DataFrame) -> pd.DataFrame:
    """Ban the turns from each link into those that lead to the nodes which it lists."""
    link = source.link
    labels = link.labels("banned_turn_nodes").str.split(r"[\s,;|]+", regex=True).explode()
    labels = labels[labels != ""]
    wanted = pd.DataFrame(
        {"row": labels.index, "far_node": pd.Index(source.node.labels("node_id")).get_indexer(labels)}
    )
    wanted["from_link"] = (links.link_id * links.direction.replace(0, 1)).to_numpy()[wanted.row]
    bans = wanted.merge(possible_turns(links), how="left")
    is_idle = np.isin(np.arange(len(link)), bans.row[bans.to_link.isna()])
    link.warn(is_idle, f"{link.named('banned_turn_nodes')} has a node that no turn leads to", "That bans nothing.")
    bans = bans.dropna(subset="to_link")[_PAIR].astype(np.int64)
    logger.info("%s gives %s.", link.named("banned_turn_nodes"), counted(len(bans), "turn ban"))
    return bans.assign(penalty=np.nan, modes="")


def _listed_turns(source: Source, turns: pd.DataFrame, links: pd.DataFrame, uses: Uses) -> pd.DataFrame:
    """Return the rules of a package's table of turns, which leaves those that it does not list free."""
    nodes = pd.Index(source.node.labels("node_id"))
    ends = {"near_node": "from_node", "via": "via_node", "far_node": "to_node"}
    listed = pd.DataFrame({ours: nodes.get_indexer(turns[theirs]) for ours, theirs in ends.items()})
    is_unknown = (listed < 0).any(axis=1).to_numpy()
    if is_unknown.any():
        shown = ("-".join(row) for row in turns[is_unknown][list(ends.values())].itertuples(index=False))
        count = int(is_unknown.sum())
        logger.warning(
            "Left out: %s at nodes that the network lacks (%s).", counted(count, "turn"), first_few(shown, count)
        )
    cells = pd.Series(turns.modes.to_numpy(object))
    listed["modes"] = uses.modes(cells.fillna("")).where(cells.notna(), uses.on_roads)
    listed["penalty"] = np.nan_to_num(turns.minutes.to_numpy(np.float64))
    labels = {"label_in": "from_link", "label_out": "to_link"}
    listed = listed.assign(
        **{f"own_{ours}": turns[theirs].to_numpy() for ours, theirs in labels.items() if theirs in turns}
    )
    listed = listed.merge(possible_turns(links))
    for label in labels:
        if (own := listed.get(f"own_{label}")) is not None:
            listed = listed[own.isna() | (own == "") | (own == listed[label])]
    table = _unusual(listed, listed.drop_duplicates(_PAIR), uses.on_roads)
    if len(table) and (table.penalty == 0).all():
        logger.info("No turn is banned or takes time, so no route needs the U-turns that the files allow.")
        return table[:0]
    logger.info("The turns give %s. Other U-turns are banned.", _in_words(table))
    return table


def _unlisted_bans(listed: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Return the rules of a table that lists all the allowed turns of each link that it names."""
    pairs = possible_turns(links)
    table = _unusual(listed, pairs[pairs.from_link.isin(listed.from_link)], "".join(links.modes.unique()))
    logger.info(
        "Where a link has movements, those not listed are banned; other U-turns are too. That gives %s.",
        _in_words(table),
    )
    return table


def _in_words(table: pd.DataFrame) -> str:
    bans, delayed, free = (int(rows.sum()) for rows in (table.penalty.isna(), table.penalty > 0, table.penalty == 0))
    return f"{counted(bans, 'ban')}, {counted(delayed, 'delayed turn')} and {counted(free, 'free U-turn')}"


def _unusual(listed: pd.DataFrame, pairs: pd.DataFrame, letters: str) -> pd.DataFrame:
    """Return those of some turns that differ from the default, in which turns are free and U-turns are banned.

    A mode that a turn is not listed for gets a penalty of NaN, which is a ban. Of several rows, the least counts.
    """
    pairs = pairs.set_index(_PAIR)
    tables_by_mode: list[pd.DataFrame] = []
    mode_count = pd.Series(0, pairs.index)  # [turn] how many modes may use both of its links
    for mode in sorted(set(letters)):
        usable = pairs.modes_in.str.contains(mode) & pairs.modes_out.str.contains(mode)
        penalty = listed[listed.modes.str.contains(mode)].groupby(_PAIR).penalty.min().reindex(pairs.index)
        differs = usable & np.where(pairs.is_u_turn, penalty.notna(), penalty != 0)
        tables_by_mode.append(penalty[differs].reset_index().assign(modes=mode))
        mode_count += usable
    table = pd.concat(tables_by_mode).groupby([*_PAIR, "penalty"], dropna=False, as_index=False).modes.sum()
    possible_modes = mode_count.reindex(pd.MultiIndex.from_frame(table[_PAIR])).to_numpy()
    for_all_modes = table.modes.astype(str).str.len() == possible_modes
    return table.assign(modes=table.modes.mask(for_all_modes, ""))
