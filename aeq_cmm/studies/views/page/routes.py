"""A result's saved routes, small enough for a page. `assets/js/routes.js` reads them.

Links that every route takes one after another form a *chain*, known by its first link. A route is then a series of
choices among the chains that ever follow the last one, and these compress to about a bit each.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from aeq_cmm.data.inputs.route_files import stream_tables
from aeq_cmm.engine.kernels import Ints, offsets
from aeq_cmm.errors import InputError
from aeq_cmm.studies.analysis.result import Result, saved_result
from aeq_cmm.studies.views.page.packing import packed

# The page can search this many routes, with this many links in all, as soon as the user clicks.
_MOST_ROUTES = 500_000
_MOST_LINKS = 40_000_000
_MOST_PAIRS = 300_000  # up to this, a page that lacks some routes still has every pair's trips
_PAIR = ["class", "origin", "destination"]


def route_data(
    result: Result, map_row: Ints, pairs: Sequence[tuple[int, int]], max_bytes: float
) -> dict[str, Any] | None:
    """Return as many of the busiest routes as fit, with all the routes of `pairs`, or None if none can be shown.

    `map_row` gives the map's row for each of the result's links.
    """
    try:
        path = saved_result(result).routes_file()
    except InputError:
        return None
    all_routes = pq.read_table(path, columns=[*_PAIR, "flow"])
    flow = all_routes["flow"].to_numpy()
    totals = all_routes.group_by(_PAIR).aggregate([("flow", "sum")])
    signed_ids = result.links.link_id * result.links.direction
    descending_flow = -np.sort(-flow[flow > 0])
    count = min(len(descending_flow), _MOST_ROUTES)
    while count:
        table = _read_routes(path, descending_flow[count - 1], pairs)
        links = pd.Index(signed_ids).get_indexer(table["links"].chunk(0).flatten().to_numpy())
        if (links < 0).any():
            return None
        share_of_limit = len(links) / _MOST_LINKS
        if share_of_limit <= 1:
            data = _encoded(table, totals, map_row[links].astype(np.int32), int(map_row.max()) + 1)
            if len(table) >= len(descending_flow) or len(totals) > _MOST_PAIRS:
                del data["later"]["totals"]
            share_of_limit = len(json.dumps(data)) / max_bytes
            if share_of_limit <= 1:
                share_of_trips = float(table["flow"].to_numpy().sum() / flow.sum())
                return data | {"share": share_of_trips, "all": len(descending_flow)}
        count = int(0.98 * count / share_of_limit)
    return None


def _read_routes(path: Path, min_flow: float, pairs: Sequence[tuple[int, int]]) -> pa.Table:
    """Read the routes that carry at least `min_flow` or belong to one of `pairs`."""
    kept = []
    for batch in stream_tables(path):
        wanted = batch["flow"].to_numpy() >= min_flow
        for origin, destination in pairs:
            wanted |= (batch["origin"].to_numpy() == origin) & (batch["destination"].to_numpy() == destination)
        kept.append(batch.filter(wanted))
    return pa.concat_tables(kept).combine_chunks()


def _encoded(table: pa.Table, totals: pa.Table, route_links: Ints, link_count: int) -> dict[str, Any]:
    """Encode routes as choices among chains. `route_links` holds the map rows of their links, route after route.

    `totals` has the trips of every class and pair.
    """
    route_start = offsets(table["links"].chunk(0).value_lengths().to_numpy())
    zones = np.union1d(totals["origin"], totals["destination"])
    classes = pd.Index(totals["class"].to_pandas().unique())

    def indices(rows: pa.Table) -> dict[str, Ints]:
        ends = {end: np.searchsorted(zones, rows[end]) for end in ("origin", "destination")}
        return ends | {"group": classes.get_indexer(rows["class"].to_pandas())}

    route_pairs = indices(table)
    origin = route_pairs["origin"]
    # A *state* is a link or an origin, from which a route moves to its next link. Origins are numbered after links.
    state_count = link_count + len(zones)

    def moves(steps: Ints, first_step: Ints) -> tuple[Ints, Ints]:
        """Return the index of each step's move, and the distinct moves as (state before) × state_count + (link)."""
        previous = np.roll(steps, 1).astype(np.int64)
        previous[first_step[:-1]] = link_count + origin
        index, distinct = pd.factorize(previous * state_count + steps, sort=True)
        return index, distinct

    # Two links are in one chain if the move between them is the only way out of the first and into the second.
    before, after = np.divmod(moves(route_links, route_start)[1], state_count)
    ways_out = np.bincount(before, minlength=state_count)
    ways_out += np.bincount(route_links[route_start[1:] - 1], minlength=state_count)  # to end is a way out too
    joined = (ways_out[before] == 1) & (np.bincount(after)[after] == 1) & (before < link_count)
    next_in_chain = np.full(link_count, -1)
    next_in_chain[before[joined]] = after[joined]
    starts_chain = np.ones(link_count, bool)
    starts_chain[after[joined]] = False

    # Keep the first link of each chain, and number each move among the options that leave the same state.
    kept = starts_chain[route_links]
    chains_per_route = np.add.reduceat(kept, route_start[:-1], dtype=np.int64)
    move_index, distinct_moves = moves(route_links[kept], offsets(chains_per_route))
    before, after = np.divmod(distinct_moves, state_count)
    option_count = np.bincount(before, minlength=state_count)
    choice = (np.arange(len(distinct_moves)) - offsets(option_count)[before])[move_index]

    integer_arrays = {
        "following": next_in_chain,
        "options": option_count,
        "option": after,
        "sizes": chains_per_route,
        **route_pairs,
    }
    arrays: dict[str, Any] = {name: packed(values, "Int32") for name, values in integer_arrays.items()}
    arrays["choice"] = packed(choice, "Uint8" if choice.max() < 256 else "Int32")
    flow = table["flow"].to_numpy()
    probability = table["probability"].to_numpy()
    # Rounding away a float's last byte leaves five digits, and compresses better.
    rounded_flow = ((flow.astype(np.float32).view(np.uint32) + 0x80) & 0xFFFFFF00).view(np.float32)
    arrays["flow"] = packed(rounded_flow if len(flow) > 100_000 else flow)
    arrays["trips"] = packed(np.divide(flow, probability, out=np.zeros(len(flow)), where=probability > 0))
    arrays["totals"] = {name: packed(values, "Int32") for name, values in indices(totals).items()}
    arrays["totals"]["trips"] = packed(totals["flow_sum"])
    return {"later": arrays, "zones": list(map(str, zones.tolist())), "classes": list(classes), "count": len(flow)}
