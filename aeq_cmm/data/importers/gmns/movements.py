"""Converting GMNS's movements, which list the allowed turns, to a turn table, which lists bans and penalties."""

import numpy as np
import pandas as pd

from aeq_cmm.data.importers.gmns.source import Source, labels, logger, numbers, refuse_rows, text
from aeq_cmm.data.importers.gmns.topology import both_ways
from aeq_cmm.data.importers.gmns.uses import Uses
from aeq_cmm.errors import counted

_PAIR = ["from_link", "to_link"]


def possible_turns(links: pd.DataFrame) -> pd.DataFrame:
    """Return every pair of links that meet, by signed id. Each link's own columns end in _in or _out."""
    ways = both_ways(links[["link_id", "label", "a_node", "b_node", "direction", "modes"]])
    ways["link_id"] *= ways.way
    pairs = ways.merge(ways, left_on="b_node", right_on="a_node", suffixes=("_in", "_out"))
    pairs = pairs.rename(columns={"link_id_in": "from_link", "link_id_out": "to_link", "b_node_in": "via"})
    pairs["is_u_turn"] = pairs.a_node_in == pairs.b_node_out
    return pairs[[*_PAIR, "via", "is_u_turn", "label_in", "label_out", "modes_in", "modes_out"]]


def read_movements(source: Source, links: pd.DataFrame, uses: Uses) -> pd.DataFrame | None:
    """Return the turns that the movement table lists, with each one's `modes` and its `penalty` in minutes."""
    table = source.movement
    if table is None:
        return None
    listed = pd.DataFrame(
        {
            "via": pd.Index(labels(source.node, "node_id")).get_indexer(labels(table, "node_id")),
            "label_in": labels(table, "ib_link_id"),
            "label_out": labels(table, "ob_link_id"),
            "penalty": np.nan_to_num(numbers(table, "penalty")) / 60,
            "modes": uses.modes(text(table, "allowed_uses")),
            "row": table.frame.index,
        }
    )
    movements = listed.merge(possible_turns(links))
    loops = links.label[links.a_node == links.b_node]
    wrong = ~listed.row.isin(movements.row) & ~listed.label_in.isin(loops) & ~listed.label_out.isin(loops)
    refuse_rows(table, wrong, "the links do not enter and leave the node", "Mend or remove these movements.")
    return movements


def turn_table(listed: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Return the turns that differ from the default, in which turns are free and U-turns are banned.

    A penalty of NaN is a ban. Where a movement is listed in several rows, its least penalty counts.
    """
    pairs = possible_turns(links)
    pairs = pairs[pairs.from_link.isin(listed.from_link)].set_index(_PAIR)
    tables_by_mode: list[pd.DataFrame] = []
    mode_count = pd.Series(0, pairs.index)  # [turn] how many modes may use both of its links
    for mode in sorted(set("".join(links.modes.unique()))):
        usable = pairs.modes_in.str.contains(mode) & pairs.modes_out.str.contains(mode)
        penalty = listed[listed.modes.str.contains(mode)].groupby(_PAIR).penalty.min().reindex(pairs.index)
        differs = usable & np.where(pairs.is_u_turn, penalty.notna(), penalty != 0)
        tables_by_mode.append(penalty[differs].reset_index().assign(modes=mode))
        mode_count += usable
    table = pd.concat(tables_by_mode).groupby([*_PAIR, "penalty"], dropna=False, as_index=False).modes.sum()
    possible_modes = mode_count.reindex(pd.MultiIndex.from_frame(table[_PAIR])).to_numpy()
    for_all_modes = table.modes.astype(str).str.len() == possible_modes
    logger.info(
        "Where a link has movements, those not listed are banned; other U-turns are too. That gives %s, %s and %s.",
        counted(int(table.penalty.isna().sum()), "ban"),
        counted(int((table.penalty > 0).sum()), "delayed turn"),
        counted(int((table.penalty == 0).sum()), "free U-turn"),
    )
    return table.assign(modes=table.modes.mask(for_all_modes, ""))
