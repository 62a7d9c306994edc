"""Links whose values are unlikely."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.overload import FAR_BEYOND, OVERLOAD_ADVICE, hopeless_links
from aeq_cmm.common.schematic import is_schematic
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import amount
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.project.network import geodesic_metres

_SLOWEST, _FASTEST = 2, 170  # km/h
_SHORTEST = 50  # metres. Rounding spoils the speed of a shorter link.
_NO_TIME = 1e-5  # hours. A quicker link is a dummy.
_UNLIMITED = 99_999  # the least capacity that stands for no limit
_ODD_CAPACITY = 4  # times more or less for a lane than on the median link of its type
_STEEP = 1.8  # times the capacity for each lane, on links with twice the lanes
_FAR_RATIO, _FAR_METRES = 2, 100  # A length is far from its line's if it differs by more than both.
_SAME = {"distance": 1e-5, "time": 0.01, "capacity": 0.01}  # the shares within which twin links agree


class Finding(NamedTuple):
    """Some links or zones that look wrong in one way."""

    kind: str
    what: str  # it follows their number, as in '3 links' + ' with no capacity'
    advice: str
    details: pd.Series  # a few words on each, by its link_id or zone id
    of_zones: bool = False


def check_roads(links: pd.DataFrame, time_unit: str | None) -> Iterator[Finding]:
    """Check the open links, by direction. `check._links` gives their columns."""
    for name, is_fit in (("time", links.time >= 0), ("capacity", links.capacity > 0)):
        unfit = links[~is_fit]
        yield _finding(name, f"with no usable {name}", "A run will refuse them.", unfit, unfit[name], f"{name} {{}}")
    yield _twins(links)
    roads = links[~links.is_connector]
    yield from _capacities(roads[(roads.lanes > 0) & roads.capacity.between(0, _UNLIMITED, "neither")])
    if len(links) and not is_schematic(links.geometry.to_numpy()):
        yield _lengths(roads)
    if time_unit:
        yield _speeds(roads, roads.time * HOURS[time_unit])


def check_overload(inputs: Inputs) -> Finding:
    """Find the links of which a run would warn that they are hopelessly overloaded."""
    what = f"with over {FAR_BEYOND} times their capacity on the roomiest routes"
    details = hopeless_links(inputs).map(lambda ratio: f"{amount(ratio)} times")
    return Finding("overload", what, OVERLOAD_ADVICE, details)


def _speeds(roads: pd.DataFrame, hours: pd.Series) -> Finding:
    """Find odd speeds. A field `length`, in any unit, must agree, since `distance` may come from a rough drawing."""
    stated = roads.length_field.where(roads.length_field > 0)
    second_distance = (stated * (roads.distance / stated).median()).fillna(roads.distance)
    speed, second_speed = (metres / 1000 / hours for metres in (roads.distance, second_distance))
    is_odd = ~speed.between(_SLOWEST, _FASTEST) & ~second_speed.between(_SLOWEST, _FASTEST)
    is_odd &= (roads.distance > _SHORTEST) & (hours > _NO_TIME)
    what = f"with a free-flow speed under {_SLOWEST} or over {_FASTEST} km/h"
    return _finding("speed", what, "Check the units of time and length.", roads[is_odd], speed[is_odd], "{} km/h")


def _finding(kind: str, what: str, advice: str, links: pd.DataFrame, values: pd.Series, form: str) -> Finding:
    details = pd.Series([form.format(amount(value)) for value in values], links.link_id, object)
    return Finding(kind, what, advice, details[~details.index.duplicated()])


def _twins(links: pd.DataFrame) -> Finding:
    parallel = links[links.duplicated(["a_node", "b_node"], keep=False)]
    pairs = parallel.merge(parallel, on=["a_node", "b_node", "modes"], suffixes=("", "_other"))
    is_alike = pairs.link_id > pairs.link_id_other
    for name, share in _SAME.items():
        is_alike &= np.isclose(pairs[name], pairs[f"{name}_other"], rtol=share, atol=0)
    twins = pairs[is_alike].drop_duplicates("link_id")
    details = pd.Series([f"repeats link {other}" for other in twins.link_id_other], twins.link_id, object)
    return Finding("twin", "with a twin between the same nodes", "Each such road has twice its capacity.", details)


def _capacities(roads: pd.DataFrame) -> Iterator[Finding]:
    """Compare capacities for each lane with one another, as the period that they are for is not known."""
    by_lane = roads.capacity / roads.lanes
    ratio = by_lane / by_lane.groupby([roads.link_type, roads.lanes]).transform("median")
    odd = ratio[~ratio.between(1 / _ODD_CAPACITY, _ODD_CAPACITY)].index
    what = "with a capacity for each lane that is far from that of their type"
    yield _finding("lane capacity", what, "Check their lanes.", roads.loc[odd], by_lane[odd], "{} a lane")

    medians = by_lane.groupby([roads.link_type, roads.lanes]).median()
    of_half = medians.reindex(pd.MultiIndex.from_arrays([roads.link_type, roads.lanes / 2])).to_numpy()
    is_steep = by_lane >= _STEEP * of_half
    if 2 * is_steep.sum() > np.isfinite(of_half).sum():
        what = "with about twice the capacity for each lane of those with half their lanes"
        advice = "The capacities may have been multiplied by the lanes twice."
        yield _finding("lane capacity", what, advice, roads[is_steep], by_lane[is_steep], "{} a lane")


def _lengths(roads: pd.DataFrame) -> Finding:
    drawn = geodesic_metres(roads.geometry.to_numpy())
    longer, shorter = np.maximum(roads.distance, drawn), np.minimum(roads.distance, drawn)
    is_far = (longer > _FAR_RATIO * shorter) & (longer - shorter > _FAR_METRES)
    what = "with a length under half or over twice that of the line"
    ratio = (roads.distance / np.maximum(drawn, 1.0))[is_far]
    return _finding("length", what, "Check the lengths and the drawing.", roads[is_far], ratio, "{} times its line")
