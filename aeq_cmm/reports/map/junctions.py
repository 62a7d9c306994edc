"""The junctions that have a capacity, as circles on the map and rows of a table."""

from typing import Any

import pandas as pd

from aeq_cmm.common.units import HOURS
from aeq_cmm.reports.bands import LOAD
from aeq_cmm.reports.map.places import Places, Spot, Spots, link_name, spot
from aeq_cmm.reports.pages import brief

_LISTED = 15


def junction_views(
    junctions: pd.DataFrame, time_unit: str | None, places: Places, label: str
) -> tuple[Spots, dict[str, Any]]:
    """Return the circles of the measure `label`, and what `assets/junctions.html` lists, from `junctions_of`."""
    hours = HOURS[time_unit or "hours"]
    spots, rows = [], []
    for index, node in enumerate(junctions.itertuples()):
        title = f"Node {node.via_node} {node.name}".strip()
        figures = {
            "Vehicles": brief(node.flow),
            "Delay, vehicle-hours": brief(node.total_delay * hours),
            "Mean delay, seconds": brief(node.delay * hours * 3600),
            "Most loaded turn": " to ".join(link_name(link) for link in (node.from_link, node.to_link)),
            "Its volume / capacity": f"{node.voc:.2f}",
            "Its delay, seconds": brief(node.worst_delay * hours * 3600),
        }
        lines = [f"{name}: {figure}" for name, figure in figures.items()]
        turn = places.rows([node.from_link, node.to_link])
        spots.append(Spot(node.geometry, node.total_delay * hours, node.voc, title, lines, turn))
        rows.append({"title": title, "figures": figures, "place": spot(label, index)})
    table = {"listed": rows[:_LISTED], "count": len(rows), "overloaded": int((junctions.voc > 1).sum())}
    return Spots(label, "Size: delay, vehicle-hours", "Volume / capacity of its worst turn", LOAD, spots), table
