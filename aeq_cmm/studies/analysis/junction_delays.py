"""The delay at each junction, from a result's saved turns."""

import geopandas as gpd
import pandas as pd
import shapely

from aeq_cmm.data.project.names import TURNS
from aeq_cmm.studies.analysis.result import Result, has_companion


def junctions_of(result: Result) -> gpd.GeoDataFrame | None:
    """Return the nodes at which a movement has a capacity, the one that costs most time first. None if there are none.

    A node has its `flow` in vehicles, their `total_delay` and mean `delay`, and the `name` of its streets. The
    movement that is most loaded gives `from_link`, `to_link`, `voc` and `worst_delay`.
    """
    if not has_companion(result, TURNS):
        return None
    turns = result.turn_flows().dropna(subset="geometry")
    turns = turns[turns.via_node.isin(turns.via_node[turns.voc.notna()])]
    if turns.empty:
        return None
    totals = turns.assign(total_delay=turns.flow * turns.delay).groupby("via_node")[["flow", "total_delay"]].sum()
    worst = turns.loc[turns.groupby("via_node").voc.idxmax()].set_index("via_node")
    table = totals.assign(
        name=_street_names(result.links).reindex(totals.index, fill_value=""),
        delay=(totals.total_delay / totals.flow).fillna(0.0),
        from_link=worst.from_link,
        to_link=worst.to_link,
        voc=worst.voc,
        worst_delay=worst.delay,
    )
    points = gpd.GeoDataFrame(table, geometry=shapely.get_point(worst.geometry.to_numpy(), 1), crs=4326)
    return points.sort_values("total_delay", ascending=False, kind="stable").reset_index()


def _street_names(links: pd.DataFrame) -> pd.Series:
    """Return, by node, the names of the two busiest streets that lead into it."""
    named = links[links.name != ""].sort_values("flow", ascending=False).drop_duplicates(["b_node", "name"])
    return named.groupby("b_node").head(2).groupby("b_node").name.agg(" / ".join)
