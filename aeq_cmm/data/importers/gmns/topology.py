"""Which nodes each link joins, in which directions, and the numbers that both get."""

import numpy as np
import pandas as pd

from aeq_cmm.data.importers.gmns.source import Source, flags, labels, logger, numbers, refuse_rows
from aeq_cmm.engine.kernels import Ints
from aeq_cmm.errors import InputError, counted

_ROOM = 10**9  # new numbers follow the highest that is below this


def read_ends(source: Source) -> pd.DataFrame:
    """The links' a_node and b_node, as places in the node table, and their direction: 1 for one-way, 0 for two-way."""
    link, ids = source.link, labels(source.node, "node_id")
    if not len(link.frame):
        raise InputError(f"{link.subject} has no links.")
    refuse_rows(source.node, (ids == "") | ids.duplicated(keep=False), "'node_id' is empty or repeated", "Mend it.")
    ends = {}
    for end, name in (("a_node", "from_node_id"), ("b_node", "to_node_id")):
        ends[end] = pd.Index(ids).get_indexer(labels(link, name))
        refuse_rows(link, ends[end] < 0, f"'{name}' is not in the node table", "Add the node, or remove the link.")

    directed, (tail, head) = flags(link, "directed"), ends.values()
    has_opposite = np.isin(head * len(ids) + tail, tail * len(ids) + head)
    implied = np.isnan(directed) & (numbers(link, "dir_flag", signed=True) == 0) & ~has_opposite
    if implied.any():
        count = counted(int(implied.sum()), "link")
        logger.info("Taken as two-way: %s with no 'directed', a 'dir_flag' of 0 and no opposite link.", count)
    if unstated := int((np.isnan(directed) & ~implied).sum()):
        logger.info("Taken as one-way: %s with no 'directed'.", counted(unstated, "link"))
    return pd.DataFrame(ends | {"direction": np.where((directed == 0) | implied, 0, 1)})


def both_ways(links: pd.DataFrame) -> pd.DataFrame:
    """A row for each direction, with its `way` (1 or -1) and its nodes in travel order. Loops lead nowhere."""
    back = links.assign(a_node=links.b_node, b_node=links.a_node, way=-1)[links.direction == 0]
    return pd.concat([links.assign(way=1), back], ignore_index=True).query("a_node != b_node")


def whole(ids: pd.Series) -> Ints:
    """The ids that AequilibraE can hold, and 0 for the others."""
    return np.array(ids.where(ids.str.fullmatch(r"[0-9]{1,18}"), "0").tolist(), np.int64)


def numbered(wanted: Ints) -> Ints:
    """Keep the numbers that are above 0 and unique, and give new ones to the rest."""
    kept = (wanted > 0) & ~pd.Index(wanted).duplicated(keep=False)
    start = wanted[wanted < _ROOM].max(initial=0) + 1
    result = wanted.copy()
    result[~kept] = np.setdiff1d(np.arange(start, start + len(wanted)), wanted[kept])[: (~kept).sum()]
    return result
