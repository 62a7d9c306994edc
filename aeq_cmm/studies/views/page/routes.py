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

_MOST_ROUTES, _MOST_LINKS = 500_000, 40_000_000  # which a click can go through at once


def route_data(result: Result, row: Ints, pairs: Sequence[tuple[int, int]], room: float) -> dict[str, Any] | None:
    """The busiest routes and those of some pairs, on the page's row[row of its links]. None if none can be shown."""
    try:
        path = saved_result(result).routes_file()
    except InputError:
        return None
    flow, ids = pq.read_table(path, columns=["flow"])["flow"].to_numpy(), result.links.link_id * result.links.direction
    busiest, count = -np.sort(-flow[flow > 0]), min(int((flow > 0).sum()), _MOST_ROUTES)
    while count:
        table = _read(path, busiest[count - 1], pairs)
        links = pd.Index(ids).get_indexer(table["links"].chunk(0).flatten().to_numpy())
        if (links < 0).any():
            return None
        if (excess := len(links) / _MOST_LINKS) <= 1:
            data = _encoded(table, row[links].astype(np.int32), int(row.max()) + 1)
            if (excess := len(json.dumps(data)) / room) <= 1:
                return data | {"share": float(table["flow"].to_numpy().sum() / flow.sum()), "all": len(busiest)}
        count = int(0.98 * count / excess)
    return None


def _read(path: Path, least: float, pairs: Sequence[tuple[int, int]]) -> pa.Table:
    kept = []
    for batch in stream_tables(path):
        wanted = batch["flow"].to_numpy() >= least
        for origin, destination in pairs:
            wanted |= (batch["origin"].to_numpy() == origin) & (batch["destination"].to_numpy() == destination)
        kept.append(batch.filter(wanted))
    return pa.concat_tables(kept).combine_chunks()


def _encoded(table: pa.Table, link: Ints, links: int) -> dict[str, Any]:
    start = offsets(table["links"].chunk(0).value_lengths().to_numpy())
    zones, ends = np.unique([table["origin"].to_numpy(), table["destination"].to_numpy()], return_inverse=True)
    origin, destination = ends.reshape(2, -1)
    nodes = links + len(zones)  # a route comes to its first link from its origin

    def moves(steps: Ints, first: Ints) -> tuple[Ints, Ints]:
        before = np.roll(steps, 1).astype(np.int64)
        before[first[:-1]] = links + origin
        code, distinct = pd.factorize(before * nodes + steps, sort=True)
        return code, distinct

    before, after = np.divmod(moves(link, start)[1], nodes)
    ways_on = np.bincount(before, minlength=nodes) + np.bincount(link[start[1:] - 1], minlength=nodes)
    joined = (ways_on[before] == 1) & (np.bincount(after)[after] == 1) & (before < links)
    following, is_first = np.full(links, -1), np.ones(links, bool)
    following[before[joined]], is_first[after[joined]] = after[joined], False

    kept = is_first[link]
    sizes = np.add.reduceat(kept, start[:-1], dtype=np.int64)
    code, distinct = moves(link[kept], offsets(sizes))
    before, after = np.divmod(distinct, nodes)
    options = np.bincount(before, minlength=nodes)
    choice = (np.arange(len(distinct)) - offsets(options)[before])[code]
    group, classes = pd.factorize(table["class"].to_pandas())
    flow, probability = table["flow"].to_numpy(), table["probability"].to_numpy()
    whole = {"following": following, "options": options, "option": after, "sizes": sizes, "group": group}
    arrays = {
        name: packed(value, "Int32") for name, value in (whole | {"origin": origin, "destination": destination}).items()
    }
    arrays["choice"] = packed(choice, "Uint8" if choice.max() < 256 else "Int32")
    coarse = (flow.astype(np.float32).view(np.uint32) + 0x80 & 0xFFFFFF00).view(np.float32)  # five digits
    arrays["flow"] = packed(coarse if len(flow) > 100_000 else flow)
    arrays["trips"] = packed(np.divide(flow, probability, out=np.zeros(len(flow)), where=probability > 0))
    return {"later": arrays, "zones": list(map(str, zones.tolist())), "classes": list(classes), "count": len(flow)}
