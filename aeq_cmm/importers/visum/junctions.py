"""Nodes, main nodes and their turns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools
from aeq_cmm.common.wording import counted, joined
from aeq_cmm.importers.roads.source import Mapped, Source, logger
from aeq_cmm.importers.visum.files import Files
from aeq_cmm.importers.visum.links import ENDS, link_rows
from aeq_cmm.importers.visum.values import Units, labels
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.visum_text import visum_numbers

_UNLIMITED = 99_999  # the capacity that Visum gives a turn or a node that has none
_NO_CONTROL = r"(?i)|0|1|unknown|uncontrolled|unbekannt|ungeregelt"
_NODE_METHOD = r"(?i)0|.*(node|knoten).*"  # in which a node has a delay of its own
_TURN_NODES = ["from_node", "via_node", "to_node"]


def _main_label(number: pd.Series) -> pd.Series:
    return "main node " + number


def main_nodes(files: Files) -> pd.Series:
    """Return the label of its main node, for each node that is in one."""
    node = files.tables.get("node")
    if node is None:
        return pd.Series(dtype=object)
    number = labels(node, "mainnodeno").set_axis(labels(node, "no"))
    number = number[~number.isin(["", "0"]) & ~number.index.duplicated()]
    if len(number) and "mainturn" not in files.tables:
        logger.warning(
            "The files have %s but no main turns, so traffic uses the links and turns within. Export those too.",
            counted(number.nunique(), "main node"),
        )
        return number[:0]
    return _main_label(number)


def merged(nodes: pd.Series, main: pd.Series) -> pd.Series:
    """Put its main node in place of each node that is in one."""
    return nodes.mask(nodes.isin(main.index), nodes.map(main)).astype(object)


def with_main_nodes(source: Source, main: pd.Series, table: Table | None) -> Source:
    """Make one node of each main node, and leave out the links within it."""
    if main.empty:
        return source
    link, node = source.link, source.node
    tail, head = (merged(link.labels(key), main) for key in ("from_node", "to_node"))
    link.table.frame[link.columns["from_node"]] = tail.to_numpy()
    link.table.frame[link.columns["to_node"]] = head.to_numpy()
    is_kept: Bools = ((tail != head) | ~tail.isin(main)).to_numpy()
    inner = counted(int((~is_kept).sum()), "link")
    logger.info("Each of %s becomes one node. Left out: %s within them.", counted(main.nunique(), "main node"), inner)

    label = merged(node.labels("node_id"), main)
    places = pd.DataFrame({axis: node.numbers(axis, signed=True) for axis in "xy"}).groupby(label).transform("mean")
    frame = node.table.frame.assign(**{node.columns["node_id"]: label.to_numpy()})
    for axis in "xy":
        stated = {}
        if table is not None:
            stated = dict(zip(_main_label(labels(table, "no")), visum_numbers(table, f"{axis}coord"), strict=True))
        frame[node.columns[axis]] = label.map(stated).astype(float).fillna(places[axis]).to_numpy()
    node = replace(node, table=replace(node.table, frame=frame)).only(
        ~(label.duplicated() & label.isin(main)).to_numpy()
    )
    return replace(source, link=link.only(is_kept), node=node, lines=source.lines[is_kept])


def read_turns(files: Files, link: Table, main: pd.Series, units: Units) -> pd.DataFrame | None:
    """Return the turns as `Source.turns` has them. `link` has the links before any main node is merged."""
    parts = []
    if (table := files.tables.get("turn")) is not None:
        turns = _turns(table, link, ("fromnodeno", "vianodeno", "vianodeno", "tonodeno"), units)
        parts.append(turns[~turns.via_node.isin(main.index)])
    if len(main):
        nodes = ("fromnodeno", "fromcordonnodeno", "tocordonnodeno", "tonodeno")
        parts.append(_turns(files.tables["mainturn"], link, nodes, units))
    delay = _node_minutes(files, main, units)
    if len(delay):
        parts.append(_all_turns(link, main, delay.index))
    if not parts:
        return None
    turns = pd.concat(parts, ignore_index=True)
    turns = turns[~(turns.is_filler & turns.duplicated(["way_in", "way_out"]))]
    turns = turns.assign(**{name: merged(turns[name], main) for name in _TURN_NODES})
    turns["minutes"] += delay.reindex(turns.via_node, fill_value=0.0).to_numpy()
    if "no" in link and len(main):
        number = labels(link, "no").to_numpy()
        turns = turns.assign(from_link=number[turns.way_in // 2], to_link=number[turns.way_out // 2])
    return turns.drop(columns=["way_in", "way_out", "is_filler"]).reset_index(drop=True)


def _turns(table: Table, link: Table, nodes: tuple[str, str, str, str], units: Units) -> pd.DataFrame:
    """Read turns from the link between the first two `nodes` into that between the last two.

    A way is twice its link's row, and one more for the direction BA.
    """
    table.require(*nodes)
    start, entry, way_out, end = (labels(table, name) for name in nodes)
    (row_in, sign_in), (row_out, sign_out) = link_rows(link, start, entry), link_rows(link, way_out, end)
    is_lost = (row_in < 0) | (row_out < 0)
    Mapped(table, {}).warn(is_lost, "no links join a turn's nodes", "They are left out.")
    modes = labels(table, "tsysset").to_numpy() if "tsysset" in table else np.full(len(start), None)
    has_no_room = (visum_numbers(table, "capprt") == 0) & (modes != "")
    Mapped(table, {}).warn(has_no_room, "a turn has a capacity of 0", "They are banned.")
    turns = pd.DataFrame({"from_node": start, "via_node": entry, "to_node": end, "is_filler": False})
    turns = turns.assign(way_in=2 * row_in + (sign_in < 0), way_out=2 * row_out + (sign_out < 0))
    turns["modes"] = pd.Series(np.where(has_no_room, "", modes), dtype=object)
    return turns.assign(minutes=units.minutes(table, "t0prt"))[~is_lost]


def _node_minutes(files: Files, main: pd.Series, units: Units) -> pd.Series:
    """Return the time that each node adds to its turns, if it has one and is not set to a method that ignores it."""
    times: dict[str, float] = {}
    for name in ("node", "mainnode"):
        if (table := files.tables.get(name)) is None:
            continue
        has_method = labels(table, "usemethodimpatnode") == "1"
        is_ignored = has_method & ~labels(table, "methodimpatnode").str.fullmatch(_NODE_METHOD)
        label = labels(table, "no") if name == "node" else _main_label(labels(table, "no"))
        is_junction = ~label.isin(main.index) if name == "node" else label.isin(main)
        minutes = units.minutes(table, "t0prt")
        counts = (is_junction & ~is_ignored & (minutes > 0)).to_numpy(bool)
        times |= dict(zip(label[counts], minutes[counts], strict=True))
    if times:
        logger.warning(
            "The time (T0PRT) of %s is added to their turns, as by Visum's node delay functions. If the model uses "
            "turn delay functions alone, clear those times.",
            counted(len(times), "node"),
        )
    return pd.Series(times, dtype=float)


def _all_turns(link: Table, main: pd.Series, at: pd.Index) -> pd.DataFrame:
    """Return every turn at some nodes, to stand in for any that the files do not list."""
    ends = np.column_stack([merged(labels(link, name), main) for name in ENDS])
    ways = pd.DataFrame({"tail": ends.ravel(), "head": ends[:, ::-1].ravel()}).reset_index().query("tail != head")
    entering = ways[ways["head"].isin(at)].set_axis(["way_in", "from_node", "via_node"], axis=1)
    turns = entering.merge(ways.set_axis(["way_out", "via_node", "to_node"], axis=1))
    return turns.assign(modes=None, minutes=0.0, is_filler=True)


def warn_of_controls(files: Files) -> None:
    """Say once what the model has at its junctions that is not imported."""
    findings = []
    for name, noun in (("turn", "turn"), ("mainturn", "main turn"), ("node", "node"), ("mainnode", "main node")):
        if (table := files.tables.get(name)) is None:
            continue
        capacity = visum_numbers(table, "capprt")
        if limited := int(((capacity > 0) & (capacity < _UNLIMITED)).sum()):
            findings.append(f"the capacity of {counted(limited, noun)}")
        if "controltype" in table and (count := int((~labels(table, "controltype").str.fullmatch(_NO_CONTROL)).sum())):
            findings.append(f"the signals or priorities of {counted(count, noun)}")
    if findings:
        logger.warning(
            "Junctions get only their bans and free-flow times. Not imported: %s. To model those, add 'junctions' to "
            "aeq_cmm.yml.",
            joined(findings),
        )
