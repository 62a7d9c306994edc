"""A zone's own traffic on links and turns, from the routes that were saved with a result."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount
from aeq_cmm.config.assignment_file import FILE_NAME
from aeq_cmm.config.yaml_files import read_yaml
from aeq_cmm.project.names import TURNS
from aeq_cmm.project.network import read_imported_ids
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.movements import link_rows
from aeq_cmm.results.result import Result, inside, turn_lines, turns_with_controls
from aeq_cmm.results.route_sums import batches, total_on_turns, turns_out_of
from aeq_cmm.tables.ids import ImportedIds

_WAYS = ("leaving", "arriving")
_LINK_COLUMNS = ["link_id", "direction", "a_node", "b_node", "name", "link_type", "distance_m", "geometry"]
_ESTIMATE = (
    "This is an estimate from a sample of the travellers' routes. The vehicles that leave and arrive are exact, "
    "and so is their flow on a link that they all must use."
)


class ZoneTraffic(NamedTuple):
    """The vehicles of all classes that start or end in a zone.

    Both tables have the vehicles that are `leaving` and `arriving`, their sum `flow`, the `total_flow` of all
    traffic, and the zone's `share` of that.
    """

    name: str  # as the user gave it
    result: Result
    leaving: float
    arriving: float
    links: gpd.GeoDataFrame  # [row of the result's links]
    turns: gpd.GeoDataFrame  # those that it makes, with from_link, to_link and via_node

    @property
    def sentences(self) -> list[str]:
        """Say how many vehicles it has, and whether their flows are estimates."""
        count = f"{amount(self.leaving)} vehicles leave, and {amount(self.arriving)} arrive."
        return [count, _ESTIMATE] if inside(self.result).record.routes_are_sample else [count]

    def summary(self) -> str:
        """Return its sentences under a title, as readable text."""
        return f"Select zone {self.name} in {self.result.name}: " + "\n  ".join(self.sentences)


def select_zone_traffic(subject: Result | Comparison, zones: Sequence[str | int]) -> list[ZoneTraffic]:
    """Follow the traffic of some zones, in each result that has them. An id may be that of the imported files."""
    names = [str(zone).strip() for zone in ([zones] if isinstance(zones, str | int) else zones)]
    if not names:
        return []
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    ids = _imported_ids(inside(results[-1]).saved.home.root)
    name_of = {_zone_id(name, ids): name for name in names}
    found = [traffic for result in results for traffic in _traffic_in(result, name_of)]
    for name in name_of.values():
        if all(traffic.name != name for traffic in found):
            raise InputError(f"The network of '{subject.name}' has no zone {name} to select.")
    return found


def _imported_ids(root: Path) -> ImportedIds:
    """Read the imported ids. The assignment file's `ids` says which is meant by a zone's id that could be either."""
    ids = read_imported_ids(root)
    config = root / FILE_NAME
    return ids.meant_by(read_yaml(config)) if "zone" in ids.numberings and config.is_file() else ids


def _zone_id(name: str, ids: ImportedIds) -> int:
    if (zone_id := ids.find("zone", name)) is not None:
        return zone_id
    if not (name.isdecimal() and int(name) < 2**63):
        raise InputError(f"The select zone '{name}' cannot be read. Give the id of one zone, as in 12.")
    return int(name)


def _traffic_in(result: Result, name_of: dict[int, str]) -> list[ZoneTraffic]:
    """Follow all zones in one pass over the routes. A result that has none of them needs no routes."""
    count = len(result.links)
    nodes = {*result.links.a_node.tolist(), *result.links.b_node.tolist()}
    zones = [zone for zone in name_of if zone in nodes]
    if not zones:
        return []
    trips = np.zeros((len(zones), len(_WAYS)))
    on_links = np.zeros((*trips.shape, count))
    on_turns: list[list[list[pd.Series]]] = [[[] for _ in _WAYS] for _ in zones]  # [zone][way][batch]
    for batch in batches(result):
        for index, zone in enumerate(zones):
            for way, ends in enumerate((batch.origin, batch.destination)):
                chosen = (ends == zone) & (batch.flow > 0)
                trips[index, way] += batch.flow[chosen].sum()
                on_links[index, way] += batch.on_links(chosen, count)
                on_turns[index][way].append(batch.on_turns(chosen[batch.route]))

    centroids = inside(result).saved.zones().index  # a study's new zone is not among these, but it has trips
    all_turns = _all_turns(result, np.asarray(on_links.any(axis=(0, 1))))
    found = []
    for zone, (leaving, arriving), flows, parts in zip(zones, trips, on_links, on_turns, strict=True):
        if leaving or arriving or zone in centroids:
            links = result.links[_LINK_COLUMNS].assign(**dict(zip(_WAYS, flows, strict=True)))
            links = _with_share(links, result.links.flow)
            turns = _turn_table(result, [total_on_turns(way) for way in parts], all_turns)
            found.append(ZoneTraffic(name_of[zone], result, float(leaving), float(arriving), links, turns))
    return found


def _all_turns(result: Result, links: Bools) -> pd.Series:
    """Return the flow of all traffic, at least on the turns out of the marked links, by the rows of a turn's links."""
    if not inside(result).has_companion(TURNS):
        return turns_out_of(result, links)
    turns = turns_with_controls(result)
    return turns.flow.groupby([link_rows(result, turns.from_link), link_rows(result, turns.to_link)]).sum()


def _turn_table(result: Result, by_way: list[pd.Series], all_turns: pd.Series) -> gpd.GeoDataFrame:
    flows = pd.concat(by_way, axis=1, keys=_WAYS).fillna(0.0).sort_index()
    before, after = (result.links.iloc[flows.index.get_level_values(end)] for end in (0, 1))
    ends = {
        "from_link": (before.link_id * before.direction).to_numpy(),
        "to_link": (after.link_id * after.direction).to_numpy(),
        "via_node": before.b_node.to_numpy(),
    }
    table = pd.DataFrame(ends).join(flows.reset_index(drop=True))
    table = _with_share(table, all_turns.reindex(flows.index).set_axis(table.index))
    return gpd.GeoDataFrame(table, geometry=turn_lines(table, result.links), crs=4326)


def _with_share(table: pd.DataFrame, total: pd.Series) -> pd.DataFrame:
    """Add the zone's flow and its share. A sample may find more than the real flow, so no share is over 1."""
    flow = table.leaving + table.arriving
    return table.assign(flow=flow, total_flow=total, share=(flow / total).clip(upper=1.0).fillna(0.0))
