"""Flows on links and turns, summed from the routes that were saved with a result."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.inputs.route_files import stream_routes
from aeq_cmm.results.result import Result, inside


class Batch(NamedTuple):
    """Some of a result's routes. An *entry* is one link of one route."""

    origin: Ints  # [route] a zone's id
    destination: Ints  # [route]
    flow: Floats  # [route]
    route: Ints  # [entry]
    link: Ints  # [entry] a row of the result's links

    def on_links(self, chosen: Bools, links: int) -> Floats:
        """Return the flow of the chosen routes on each of the result's links."""
        entries = chosen[self.route]
        return np.asarray(np.bincount(self.link[entries], self.flow[self.route[entries]], links), np.float64)

    def on_turns(self, entries: Bools) -> pd.Series:
        """Return the flow that turns out of some entries, by the rows `before` and `after` of its links."""
        first = np.flatnonzero(entries[:-1] & (self.route[:-1] == self.route[1:]))
        turns = pd.DataFrame({"before": self.link[first], "after": self.link[first + 1]})
        return turns.assign(flow=self.flow[self.route[first]]).groupby(["before", "after"]).flow.sum()


def batches(result: Result) -> Iterator[Batch]:
    """Yield the routes of all classes, a batch at a time."""
    ids = pd.Index(result.links.link_id * result.links.direction)
    for routes in stream_routes(inside(result).saved.routes_file()):
        link = ids.get_indexer(routes.link)
        if (link < 0).any():
            raise InputError(f"The routes of '{result.name}' use links that the network no longer has. Run it again.")
        route = np.repeat(np.arange(len(routes.weight)), np.diff(routes.start))
        yield Batch(routes.origin, routes.destination, routes.weight, route, link)


def total_on_turns(parts: list[pd.Series]) -> pd.Series:
    """Add up some answers of `Batch.on_turns`."""
    no_turns = pd.MultiIndex.from_arrays(np.empty((2, 0), np.int64), names=["before", "after"])
    return pd.concat([pd.Series([], no_turns, float), *parts]).groupby(level=["before", "after"]).sum()


def turns_out_of(result: Result, links: Bools) -> pd.Series:
    """Return the flow of every turn out of the marked rows of a result's links."""
    return total_on_turns([batch.on_turns(links[batch.link]) for batch in batches(result)])
