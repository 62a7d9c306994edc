"""A result's movements as a reader knows them: by their streets, the way they turn, and how well they serve."""

import geopandas as gpd
import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Ints
from aeq_cmm.inputs.bearings import end_bearings, turn_angles, turn_kinds
from aeq_cmm.results.result import Result, inside, turns_with_controls
from aeq_cmm.results.service import with_service

BEARINGS = ["from_bearing", "to_bearing"]
_COMPASS = np.array(["east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east"])


def described(links: pd.DataFrame, before: Ints, after: Ints) -> pd.DataFrame:
    """Describe the movements from some rows of a table of links into others.

    The `approach` is the side from which a movement comes. Its two bearings are those of its arms from the node.
    """
    used, place = np.unique(np.concatenate([before, after]), return_inverse=True)
    at_start, at_end = (np.nan_to_num(bearings) for bearings in end_bearings(links.geometry.to_numpy()[used]))
    from_arm, to_arm = at_end[place[: len(before)]], at_start[place[len(before) :]]
    turning_back = links.a_node.to_numpy()[before] == links.b_node.to_numpy()[after]
    columns = {
        "from_street": links.name.to_numpy()[before],
        "to_street": links.name.to_numpy()[after],
        "approach": _COMPASS[np.rint(from_arm / 45).astype(int) % len(_COMPASS)],
        "kind": turn_kinds(turn_angles(from_arm, to_arm), turning_back),
        "from_bearing": from_arm,
        "to_bearing": to_arm,
    }
    return pd.DataFrame(columns)


def link_rows(result: Result, signed_ids: pd.Series) -> Ints:
    """Return the row of each link in `Result.links`, or -1."""
    return np.asarray(pd.Index(result.links.link_id * result.links.direction).get_indexer(signed_ids), np.int64)


def with_streets(result: Result, turns: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Keep those of some turns that are drawn, and add their from_street, to_street, approach and kind."""
    turns = turns.dropna(subset="geometry").reset_index(drop=True)
    words = described(result.links, link_rows(result, turns.from_link), link_rows(result, turns.to_link))
    return turns.join(words.drop(columns=BEARINGS))


def movements_of(result: Result) -> gpd.GeoDataFrame:
    """Return the saved turns that are drawn, with their streets and their service."""
    turns = with_streets(result, turns_with_controls(result))
    return with_service(turns, result.time_unit, inside(result).record.period_hours)


def street_names(links: pd.DataFrame, flow: pd.Series) -> pd.Series:
    """Return, by node, the names of the two busiest streets that lead into it."""
    busiest_first = links.loc[flow[links.name != ""].sort_values(ascending=False, kind="stable").index]
    named = busiest_first.drop_duplicates(["b_node", "name"])
    return named.groupby("b_node").head(2).groupby("b_node").name.agg(" / ".join)
