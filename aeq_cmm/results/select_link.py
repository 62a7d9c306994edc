"""Select-link analysis, answered from the routes that were saved with a result."""

from collections.abc import Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount, counted, first_few
from aeq_cmm.project.network import read_imported_ids
from aeq_cmm.results.alignment import aligned
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.result import Result, inside
from aeq_cmm.results.route_sums import batches
from aeq_cmm.tables.ids import ImportedIds, read_link_name

_ENDINGS = {1: "AB", -1: "BA", 0: ""}  # by direction
_LISTED = 5  # the most OD pairs that a summary lists, and the most links that a name lists


class Selection(NamedTuple):
    """The vehicles of all classes that use any link of a query. One that uses several counts once."""

    name: str
    result: Result
    links: gpd.GeoDataFrame  # [row of the result's links] their `flow`, and whether the link is `selected`
    trips: pd.Series  # by origin and destination, the largest first

    def summary(self) -> str:
        """Return the number of vehicles and their main OD pairs as readable text."""
        title = f"Select link {self.name} in {self.result.name}"
        total = float(self.trips.sum())
        if not self.links.selected.any():
            return f"{title}: its network has no such link"
        is_sample = inside(self.result).record.routes_are_sample
        vehicles = f"about {amount(total)}" if is_sample else amount(total)
        lines = [f"{title}: {vehicles} vehicles of {counted(len(self.trips), 'OD pair')}"]
        for (origin, destination), trips in self.trips.head(_LISTED).items():
            lines.append(f"{origin} to {destination}: {amount(trips)} ({trips / total:.1%})")
        if is_sample:
            lines.append(self._about_sample())
        return "\n  ".join(lines)

    def _about_sample(self) -> str:
        """Say that the answer is an estimate, and set it against the real flow."""
        selected = self.links.selected
        found, real = (amount(float(links.flow[selected].sum())) for links in (self.links, self.result.links))
        against = (
            f"It finds {found} vehicles on this link, whose real flow is {real}."
            if selected.sum() == 1
            else f"Its flows on these links add up to {found}, and their real flows to {real}."
        )
        return (
            f"This is an estimate from a sample of the travellers' routes. {against} "
            "For an exact answer, name the road under select_links in the assignment file, and run it again."
        )


def select(subject: Result | Comparison, queries: Sequence[str | int]) -> list[Selection]:
    """Answer queries such as 29, '29AB' or '29,48BA', for each result."""
    if isinstance(queries, str | int):
        queries = [queries]
    if not len(queries):
        return []
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    ids = read_imported_ids(inside(results[0]).saved.home.root)
    parsed = dict.fromkeys(_parse_query(query, ids) for query in queries)
    roads = _matched_roads(results)
    chosen = {
        _query_name(terms, number): _roads_in_query(terms, roads, subject.name)
        for number, terms in enumerate(parsed, 1)
    }
    for result in results:
        inside(result).saved.routes_file()  # If either result has no routes, refuse before any are read.
    return [
        selection
        for side, result in enumerate(results)
        for selection in _answer_queries(result, {name: rows[side].to_numpy() for name, rows in chosen.items()})
    ]


def signed_ids(links: pd.DataFrame) -> pd.Series:
    """Return each row's link id, negative for BA."""
    return links.link_id * links.direction


def _parse_query(query: str | int, ids: ImportedIds) -> tuple[tuple[int, int], ...]:
    """Split a query into terms, each a link id with a direction that is 0 for both."""
    terms = [read_link_name(term, ids) for term in str(query).split(",")]
    if not all(terms):
        raise InputError(
            f"The select link '{query}' cannot be read. Give a link id for both directions, as in 29, or for one, "
            "as in 29AB or 29BA. Join several with commas."
        )
    return tuple(dict.fromkeys(filter(None, terms)))


def _query_name(terms: Sequence[tuple[int, int]], number: int) -> str:
    name = ", ".join(f"{link}{_ENDINGS[direction]}" for link, direction in terms[:_LISTED])
    return name if len(terms) <= _LISTED else f"{name} and {len(terms) - _LISTED:,} more (query {number})"


def _matched_roads(results: Sequence[Result]) -> pd.DataFrame:
    """Return each road's signed id in each result, or 0 where it is absent. Roads are matched as in a comparison."""
    tables = [
        pd.DataFrame(result.links).assign(signed_id=signed_ids(result.links), capacity=inside(result).inputs.capacity)
        for result in results
    ]
    matched = aligned(*tables) if len(tables) > 1 else tables
    ids = [table.signed_id.astype("Int64") for table in matched]
    return pd.concat(ids, axis=1, ignore_index=True).fillna(0).astype(np.int64)


def _roads_in_query(terms: Sequence[tuple[int, int]], roads: pd.DataFrame, subject: str) -> pd.DataFrame:
    """Return the rows of `roads` that a query names. An id is sought in the last result, and then in the first."""
    rows = np.zeros(len(roads), bool)
    unknown = []
    for link, direction in terms:
        named = np.isin(roads, [link * sign for sign in ([direction] if direction else [1, -1]) if link])
        rows |= named[:, -1] if named[:, -1].any() else named[:, 0]
        if not named.any():
            one_way = link and np.isin(roads, [link, -link]).any()
            name = f"{link}{_ENDINGS[direction]}"
            unknown.append(f"{name} (it runs {_ENDINGS[-direction]} only)" if one_way else name)
    if unknown:
        raise InputError(f"The network of '{subject}' has no link {first_few(unknown, len(unknown))} to select.")
    return roads[rows]


def _answer_queries(result: Result, queries: dict[str, Ints]) -> list[Selection]:
    """Answer all queries in one pass over the routes. Each query is an array of signed link ids."""
    ids = pd.Index(signed_ids(result.links))
    selected = np.array([ids.isin(chosen) for chosen in queries.values()])  # [query, link]
    flows = np.zeros(selected.shape)
    trips: list[list[pd.Series]] = [[] for _ in queries]  # [query][batch]
    for routes in batches(result):
        for query, chosen in enumerate(selected):
            uses = np.bincount(routes.route[chosen[routes.link]], minlength=len(routes.flow)) > 0
            uses &= routes.flow > 0
            flows[query] += routes.on_links(uses, len(ids))
            pairs = [routes.origin[uses], routes.destination[uses]]
            trips[query].append(pd.Series(routes.flow[uses]).groupby(pairs).sum())
    network = result.links[["link_id", "direction", "a_node", "b_node", "name", "link_type", "distance_m", "geometry"]]
    return [
        Selection(name, result, network.assign(flow=flow, selected=chosen), _by_pair(parts))
        for name, flow, chosen, parts in zip(queries, flows, selected, trips, strict=True)
    ]


def _by_pair(parts: list[pd.Series]) -> pd.Series:
    if not parts:
        return pd.Series(dtype=float)
    return pd.concat(parts).groupby(level=[0, 1]).sum().sort_values(ascending=False, kind="stable")
