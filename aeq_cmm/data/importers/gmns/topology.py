"""Which nodes each link joins, in which directions, and the numbers that both get."""

import numpy as np
import pandas as pd

from aeq_cmm.data.importers.gmns.source import Source, flags, labels, logger, numbers, refuse_rows
from aeq_cmm.engine.kernels import Ints
from aeq_cmm.errors import InputError, counted

_HUGE_ID = 10**9  # new ids follow the highest existing id that is below this


def read_ends(source: Source) -> pd.DataFrame:
    """Return each link's a_node, b_node and direction.

    The nodes are row positions in the node table. The direction is 1 for one-way and 0 for two-way.
    """
    link = source.link
    ids = labels(source.node, "node_id")
    if not len(link.frame):
        raise InputError(f"{link.subject} has no links.")
    refuse_rows(source.node, (ids == "") | ids.duplicated(keep=False), "'node_id' is empty or repeated", "Mend it.")
    ends = {}
    for end, name in (("a_node", "from_node_id"), ("b_node", "to_node_id")):
        ends[end] = pd.Index(ids).get_indexer(labels(link, name))
        refuse_rows(link, ends[end] < 0, f"'{name}' is not in the node table", "Add the node, or remove the link.")

    directed = flags(link, "directed")
    tail, head = ends["a_node"], ends["b_node"]
    has_opposite = np.isin(head * len(ids) + tail, tail * len(ids) + head)
    implied_two_way = np.isnan(directed) & (numbers(link, "dir_flag", signed=True) == 0) & ~has_opposite
    if implied_two_way.any():
        count = counted(int(implied_two_way.sum()), "link")
        logger.info("Taken as two-way: %s with no 'directed', a 'dir_flag' of 0 and no opposite link.", count)
    assumed_one_way = int((np.isnan(directed) & ~implied_two_way).sum())
    if assumed_one_way:
        logger.info("Taken as one-way: %s with no 'directed'.", counted(assumed_one_way, "link"))
    return pd.DataFrame(ends | {"direction": np.where((directed == 0) | implied_two_way, 0, 1)})


def both_ways(links: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each direction of each link, with its `way` (1 or -1) and its nodes in the order of travel.

    Self-loops are left out, because they lead nowhere.
    """
    back = links.assign(a_node=links.b_node, b_node=links.a_node, way=-1)[links.direction == 0]
    return pd.concat([links.assign(way=1), back], ignore_index=True).query("a_node != b_node")


def integer_ids(ids: pd.Series) -> Ints:
    """Convert text ids to integers, with 0 for each that AequilibraE cannot hold."""
    return np.array(ids.where(ids.str.fullmatch(r"[0-9]{1,18}"), "0").tolist(), np.int64)


def unique_ids(wanted: Ints) -> Ints:
    """Return the wanted ids, with a new id in place of each that is repeated or not above 0."""
    kept = (wanted > 0) & ~pd.Index(wanted).duplicated(keep=False)
    start = wanted[wanted < _HUGE_ID].max(initial=0) + 1
    result = wanted.copy()
    free_ids = np.setdiff1d(np.arange(start, start + len(wanted)), wanted[kept])
    result[~kept] = free_ids[: (~kept).sum()]
    return result
