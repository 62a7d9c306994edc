"""Which nodes each link joins, in which directions, and the numbers that both get."""

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Ints
from aeq_cmm.common.wording import counted
from aeq_cmm.importers.roads.source import Source

_HUGE_ID = 10**9  # new ids follow the highest existing id that is below this


def read_ends(source: Source) -> pd.DataFrame:
    """Return each link's a_node and b_node, as row positions in the node table, or -1 for a node that it lacks."""
    link, node = source.link, source.node
    ids = node.labels("node_id")
    node.refuse((ids == "") | ids.duplicated(keep=False), f"{node.named('node_id')} is empty or repeated", "Mend it.")
    ends = {}
    for end, key in (("a_node", "from_node"), ("b_node", "to_node")):
        ends[end] = pd.Index(ids).get_indexer(link.labels(key))
        fault = f"{link.named(key)} is not in the node table"
        link.refuse(ends[end] < 0, fault, "Add the node, or remove the link.")
        link.warn(ends[end] < 0, fault, "No car may drive there, so they are left out.")
    return pd.DataFrame(ends)


def read_directions(source: Source, ends: pd.DataFrame) -> Ints:
    """Return 0 for each link that is two-way, 1 for one that runs as it is listed, and -1 for the other way."""
    link, rule = source.link, source.mapping.two_way
    if rule == "all":
        return np.zeros(len(link), np.int64)
    codes = link.numbers("direction", signed=True)
    is_odd = ~np.isnan(codes) & ~np.isin(codes, [-1, 0, 1])
    link.refuse(is_odd, f"{link.named('direction')} is not 0, 1 or -1", "Mend it, or name another in the mapping.")
    one_way = link.flags("one_way", also={"-1": -1.0})
    if link.columns.get("one_way", "").replace("_", "") == "oneway":  # which is left empty on a two-way road
        one_way = np.where(np.isnan(one_way) & np.isnan(codes), 0.0, one_way)
    direction = np.where(np.isnan(one_way), np.where(is_odd, np.nan, codes), one_way)
    if rule == "no":
        return np.where(direction == -1, -1, 1)

    has_opposite = _has_opposite(ends)
    if rule is None and np.isnan(direction).all():
        return _guessed_directions(source, has_opposite)
    column = link.named("direction" if "direction" in link else "one_way")
    is_two_way = direction == 0
    twins = is_two_way & has_opposite
    if rule is None and 2 * twins.sum() > is_two_way.sum():
        evidence = f"{twins.sum():,} of the {is_two_way.sum():,} that {column} calls two-way have a row for the reverse"
        source.guess("two_way", "no", f"Every link is taken as one-way, as {evidence}, which would double them.")
        return np.where(direction == -1, -1, 1)
    source.mapping = source.mapping.changed(two_way="by_column")
    link.warn(np.isnan(direction), "there is no direction", "They are taken as one-way.")
    link.warn(direction == -1, f"{column} is -1", "They run from their to-node to their from-node.")
    return np.nan_to_num(direction, nan=1).astype(np.int64)


def _guessed_directions(source: Source, has_opposite: Bools) -> Ints:
    """Take all links as one-way, unless none has an opposite and the directions have columns of their own."""
    opposites = f"{counted(int(has_opposite.sum()), 'link')} of {len(has_opposite):,} have a row for the other way"
    has_two_sides = any(len(headings or ()) == 2 for headings in source.mapping.links.values())
    if has_two_sides and 2 * has_opposite.sum() < len(has_opposite):
        source.guess("two_way", "all", f"Links are taken as two-way: each direction has columns, and {opposites}.")
        return np.zeros(len(has_opposite), np.int64)
    is_plain = 2 * has_opposite.sum() > len(has_opposite)
    sentence = f"Links are taken as one-way: no column says otherwise, and {opposites}."
    source.guess("two_way", "no", sentence, changes_flows=not is_plain)
    return np.ones(len(has_opposite), np.int64)


def _has_opposite(ends: pd.DataFrame) -> Bools:
    tail, head = ends.a_node.to_numpy(), ends.b_node.to_numpy()
    nodes = int(max(tail.max(), head.max())) + 1
    return np.asarray(np.isin(head * nodes + tail, tail * nodes + head) & (tail != head))


def both_ways(links: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each direction of each link, with its `way` (1 or -1) and its nodes in the order of travel.

    Self-loops are left out, because they lead nowhere.
    """
    forward = links.assign(way=1)[links.direction != -1]
    back = links.assign(a_node=links.b_node, b_node=links.a_node, way=-1)[links.direction != 1]
    return pd.concat([forward, back], ignore_index=True).query("a_node != b_node")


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
