"""What roads are called. One that has no name is called by the named roads at its ends."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.arrays import Floats, Ints

_NO_STREET = r"(?i)\s*$|centroid.connector"
# An end that meets no named road is called by one that is this near, along the road.
_REACH = 0.004  # degrees, or about 400 m
_MOST_STEPS = 12


class RoadNames:
    """The names of a table of links, which has `name`, `a_node`, `b_node` and `geometry`.

    Attributes:
        names: Each name once.
        own: [link] The position of its name among those.
        is_street: [link] Whether that names a road, and not a connector or nothing.
        ends: [link, end] For a link with no name, the positions of the names at its start and its end, or else -1.
    """

    def __init__(self, links: pd.DataFrame) -> None:
        own, names = pd.factorize(links["name"])
        self.names: list[str] = list(names)
        self.own: Ints = own
        self.is_street = ~np.asarray(pd.Series(self.names, dtype=object).str.match(_NO_STREET), bool)[own]
        nodes, labels = pd.factorize(links[["a_node", "b_node"]].to_numpy().ravel())
        tail, head = nodes.reshape(-1, 2).T
        at_node = np.full(len(labels), -1)
        for end in (tail, head):
            at_node[end[self.is_street]] = own[self.is_street]
        length = shapely.length(links.geometry.to_numpy())
        ends = [_spread(at_node, tail, head, length)[tail], _spread(at_node, head, tail, length)[head]]
        self.ends: Ints = np.where((links["name"] == "").to_numpy(bool)[:, None], np.column_stack(ends), -1)

    def of(self, rows: Sequence[int]) -> str:
        """Name consecutive links, as in 'Main Street' or 'Road between A and B'. It is empty if none is near."""
        if name := self.names[int(self.own[rows[0]])]:
            return name
        ends = dict.fromkeys(self.names[end] for end in (self.ends[rows[0], 0], self.ends[rows[-1], 1]) if end >= 0)
        return f"Road {'between' if len(ends) > 1 else 'off'} {' and '.join(ends)}" if ends else ""


def _spread(at_node: Ints, source: Ints, target: Ints, length: Floats) -> Ints:
    """Carry the nodes' names along the links, to the nodes that have none."""
    at_node = at_node.copy()
    carried = np.zeros(len(at_node))  # how far each node's name has come
    for _ in range(_MOST_STEPS):
        distance = carried[source] + length
        carries = (at_node[source] >= 0) & (at_node[target] < 0) & (distance <= _REACH)
        at_node[target[carries]], carried[target[carries]] = at_node[source[carries]], distance[carries]
    return at_node
