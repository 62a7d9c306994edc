"""A result's saved routes, small enough for a page. `assets/js/routes.js` reads them."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from aeq_cmm.common.arrays import Bools, Floats, Ints, Words
from aeq_cmm.common.errors import InputError
from aeq_cmm.inputs.route_files import stream_tables
from aeq_cmm.reports.map.chains import ChainEncoder, Chains
from aeq_cmm.reports.map.payload import packed
from aeq_cmm.reports.map.rows import MapRows
from aeq_cmm.results.result import Result, inside

Pairs = Sequence[tuple[int, int]]
# The page can search this many routes, with this many links in all, as soon as the user clicks.
_MOST_ROUTES = 500_000
_MOST_LINKS = 40_000_000
_MOST_PAIRS = 300_000  # up to this, a page that lacks some routes still has every pair's trips
_LINK_COLUMNS = ["link_id", "direction", "a_node", "b_node"]
_PAIR = ["class", "origin", "destination"]


class _Routes(NamedTuple):
    """The routes that a page may keep."""

    table: pa.Table  # a row for each, without its links
    link_counts: Ints  # [route]
    chains: Chains
    totals: pa.Table  # the trips of every class and pair
    zones: Ints  # their ids, in order
    count_in_file: int


# A base is compared with one scheme after another, and its routes are read once.
_readings: WeakKeyDictionary[Result, tuple[Pairs, Future[_Routes | None]]] = WeakKeyDictionary()


def start_reading(result: Result, pairs: Pairs) -> Future[_Routes | None] | None:
    """Read a result's routes on another thread, while the rest of the report is made. It is None if there are none."""
    try:
        path = inside(result).saved.routes_file()
    except InputError:
        return None
    if result not in _readings or _readings[result][0] != pairs:
        reader = ThreadPoolExecutor(1, "aeq-cmm")
        _readings[result] = pairs, reader.submit(_read, path, result.links[_LINK_COLUMNS], pairs)
        reader.shutdown(wait=False)
    return _readings[result][1]


def route_data(result: Result, rows: MapRows, pairs: Pairs, max_bytes: float) -> dict[str, Any] | None:
    """Return as many of the busiest routes as fit, with all the routes of `pairs`, or None if none can be shown."""
    reading = start_reading(result, pairs)
    routes = reading.result() if reading else None
    if routes is None:
        return None
    flow = routes.table["flow"].to_numpy()
    count = len(flow)
    while count:
        kept = _is_wanted(routes.table, _least_flow(flow, count), pairs)
        share_of_limit = routes.link_counts[kept].sum() / _MOST_LINKS
        if share_of_limit <= 1:
            data = _encoded(routes, kept, rows)
            share_of_limit = _size(data) / max_bytes
            if share_of_limit <= 1:
                return data
        count = int(0.95 * count / share_of_limit)
    return None


def _read(path: Path, links: pd.DataFrame, pairs: Pairs) -> _Routes | None:
    """Read the busiest routes and those of `pairs`. Return None if they do not fit the links."""
    in_file = pq.read_table(path, columns=[*_PAIR, "probability", "flow"], read_dictionary=["class"])
    in_file = in_file.unify_dictionaries().combine_chunks()
    flow = in_file["flow"].to_numpy()
    if not flow.any():
        return None
    totals = in_file.group_by(_PAIR, use_threads=False).aggregate([("flow", "sum")])
    zones = np.union1d(totals["origin"], totals["destination"])
    origin = np.searchsorted(zones, in_file["origin"])
    wanted = _is_wanted(in_file, _least_flow(flow[flow > 0], _MOST_ROUTES), pairs)

    # This loop makes few calls, as each must wait for the main thread to let go of Python.
    encoder = ChainEncoder(links, len(zones))
    link_counts = []
    end = 0
    for batch in stream_tables(path, ["links"]):
        rows = slice(end, end + len(batch))
        end = rows.stop
        lists = batch["links"].chunk(0)
        lists = lists if wanted[rows].all() else lists.filter(wanted[rows])
        start = lists.offsets.to_numpy()
        if not encoder.add(origin[rows][wanted[rows]], start, lists.values.to_numpy()):
            return None
        link_counts.append(np.diff(start))
    count_in_file = int(np.count_nonzero(flow))
    return _Routes(in_file.filter(wanted), np.concatenate(link_counts), encoder.chains(), totals, zones, count_in_file)


def _least_flow(flow: Floats, count: int) -> float:
    """Return the flow of the last of the `count` busiest routes."""
    place = max(len(flow) - count, 0)
    return float(np.partition(flow, place)[place])


def _is_wanted(table: pa.Table, least_flow: float, pairs: Pairs) -> Bools:
    wanted: Bools = table["flow"].to_numpy() >= least_flow
    for origin, destination in pairs:
        wanted |= (table["origin"].to_numpy() == origin) & (table["destination"].to_numpy() == destination)
    return wanted


def _encoded(routes: _Routes, kept: Bools, rows: MapRows) -> dict[str, Any]:
    """Pack some of the routes, with their links as rows of the map."""
    chains, table = routes.chains, routes.table.filter(kept)
    classes = pc.unique(routes.totals["class"].cast(pa.string()))

    def pair_arrays(pairs: pa.Table) -> dict[str, Any]:
        ends = {end: np.searchsorted(routes.zones, pairs[end]) for end in ("origin", "destination")}
        indices = ends | {"group": pc.index_in(pairs["class"].cast(pa.string()), classes).to_numpy()}
        return {name: _packed_small(values) for name, values in indices.items()}

    flow, probability = (table[column].to_numpy() for column in ("flow", "probability"))
    # Rounding away a float's last byte leaves five digits, and compresses better.
    rounded_flow = ((flow.astype(np.float32).view(np.uint32) + 0x80) & 0xFFFFFF00).view(np.float32)
    arrays = pair_arrays(table) | {
        "rows": packed(rows.first, "Int32"),
        "following": packed(chains.following, "Int32"),
        "options": _packed_small(chains.options),
        "option": packed(chains.option, "Int32"),
        "sizes": _packed_small(chains.sizes[kept]),
        **_packed_choices(chains.choice if kept.all() else chains.choice[np.repeat(kept, chains.forks)]),
        "flow": packed(rounded_flow if len(flow) > 100_000 else flow),
        "trips": packed(np.divide(flow, probability, out=np.zeros(len(flow)), where=probability > 0)),
    }
    trips = routes.totals["flow_sum"].to_numpy()
    if len(flow) < routes.count_in_file and len(trips) <= _MOST_PAIRS:
        arrays["totals"] = pair_arrays(routes.totals) | {"trips": packed(trips)}
    return {
        "later": arrays,
        "pieces": rows.pieces,
        "zones": list(map(str, routes.zones.tolist())),
        "classes": classes.to_pylist(),
        "count": len(flow),
        "all": routes.count_in_file,
        "share": float(flow.sum() / trips.sum()),
    }


def _packed_choices(choice: Words) -> dict[str, Any]:
    """Pack four choices in a byte, the first in its lowest bits. A 3 stands for the next of the rare choices."""
    quarters = np.zeros((len(choice) // 4 + 1, 4), np.uint8)
    np.minimum(choice, 3, out=quarters.ravel()[: len(choice)], casting="unsafe")
    together = quarters[:, 0] | quarters[:, 1] << 2 | quarters[:, 2] << 4 | quarters[:, 3] << 6
    return {"choice": packed(together, "Uint8"), "rare": _packed_small(choice[choice >= 3])}


def _packed_small(values: Any) -> dict[str, str]:
    """Pack whole numbers from 0 up in as few bytes as hold them."""
    return packed(values, np.min_scalar_type(values.max(initial=0)).name.capitalize())


def _size(data: Any) -> int:
    """Return about how many bytes some data takes in the page."""
    return sum(map(_size, data.values())) if isinstance(data, dict) else len(str(data))
