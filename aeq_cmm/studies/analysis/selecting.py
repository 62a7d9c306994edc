"""Who uses some links, answered from the routes that were saved with a result."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from aeq_cmm.data.inputs.route_files import stream_routes
from aeq_cmm.engine.kernels import Ints
from aeq_cmm.errors import InputError, amount, counted, some
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.matching import aligned
from aeq_cmm.studies.analysis.result import Result, inputs_of, saved_result

_TERM = re.compile(r"\s*0*([0-9]{1,18})\s*(AB|BA|)\s*")
_WAYS = {"AB": [1], "BA": [-1], "": [1, -1]}
_LISTED = 5  # OD pairs in a summary, and links in a name


class Selection(NamedTuple):
    """The vehicles of all classes that use any link of a query. One that uses several counts once."""

    name: str
    result: Result
    links: gpd.GeoDataFrame  # [row of the result's links] their `flow`, and whether the link is `selected`
    trips: pd.Series  # by origin and destination, the most first

    def summary(self) -> str:
        """The vehicles and their main OD pairs, for people."""
        title, total = f"Select link {self.name} in {self.result.name}", float(self.trips.sum())
        if not self.links.selected.any():
            return f"{title}: its network has no such link"
        lines = [f"{title}: {amount(total)} vehicles of {counted(len(self.trips), 'OD pair')}"]
        for (origin, destination), trips in self.trips.head(_LISTED).items():
            lines.append(f"{origin} to {destination}: {amount(trips)} ({trips / total:.1%})")
        return "\n  ".join(lines)


def select(subject: Result | Comparison, queries: Sequence[str | int]) -> list[Selection]:
    """Answer queries such as 29, '29AB' or '29,48BA', for each result."""
    terms = dict.fromkeys(_terms(query) for query in ([queries] if isinstance(queries, str | int) else queries))
    if not terms:
        return []
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    roads = _roads(results)
    chosen = {_name(query, place): _chosen(query, roads, subject.name) for place, query in enumerate(terms, 1)}
    for result in results:
        saved_result(result).routes_file()  # refuse the second before the first is read
    return [
        selection
        for side, result in enumerate(results)
        for selection in _answers(result, {name: rows[side].to_numpy() for name, rows in chosen.items()})
    ]


def signed_ids(links: pd.DataFrame) -> pd.Series:
    """[row] its link id, negative for BA."""
    return links.link_id * links.direction


def _terms(query: str | int) -> tuple[tuple[int, str], ...]:
    """Each link id, with 'AB', 'BA' or ''."""
    found = [_TERM.fullmatch(term) for term in str(query).upper().split(",")]
    if not all(found):
        raise InputError(
            f"The select link '{query}' cannot be read. Give a link id for both directions, as in 29, or for one, "
            "as in 29AB or 29BA. Join several with commas."
        )
    return tuple(dict.fromkeys((int(term[1]), term[2]) for term in found if term))


def _name(terms: Sequence[tuple[int, str]], place: int) -> str:
    name = ", ".join(f"{link}{way}" for link, way in terms[:_LISTED])
    return name if len(terms) <= _LISTED else f"{name} and {len(terms) - _LISTED:,} more (query {place})"


def _roads(results: Sequence[Result]) -> pd.DataFrame:
    """[road, result] the signed id that it has there, or 0. Roads are matched as in a comparison."""
    tables = [
        pd.DataFrame(one.links).assign(own=signed_ids(one.links), capacity=inputs_of(one).capacity) for one in results
    ]
    matched = aligned(*tables) if len(tables) > 1 else tables
    ids = [table.own.astype("Int64") for table in matched]
    return pd.concat(ids, axis=1, ignore_index=True).fillna(0).astype(np.int64)


def _chosen(terms: Sequence[tuple[int, str]], roads: pd.DataFrame, subject: str) -> pd.DataFrame:
    """The rows of `roads` that a query names. An id is the last result's, or else the first's."""
    rows, unknown = np.zeros(len(roads), bool), []
    for link, way in terms:
        named = np.isin(roads, [link * sign for sign in _WAYS[way] if link])
        rows |= named[:, -1] if named[:, -1].any() else named[:, 0]
        if not named.any():
            one_way = link and np.isin(roads, [link, -link]).any()
            unknown.append(f"{link}{way} (it runs {way[::-1]} only)" if one_way else f"{link}{way}")
    if unknown:
        raise InputError(f"The network of '{subject}' has no link {some(unknown, len(unknown))} to select.")
    return roads[rows]


def _answers(result: Result, queries: dict[str, Ints]) -> list[Selection]:
    """One pass over the routes serves all queries, each of which is its signed link ids."""
    ids = pd.Index(signed_ids(result.links))
    selected = np.array([ids.isin(chosen) for chosen in queries.values()])  # [query, link]
    flows = np.zeros(selected.shape)
    trips: list[list[pd.Series]] = [[] for _ in queries]  # [query][batch]
    for routes in stream_routes(saved_result(result).routes_file()):
        route = np.repeat(np.arange(len(routes.weight)), np.diff(routes.start))  # [entry]
        link = ids.get_indexer(routes.link)  # [entry]
        if (link < 0).any():
            raise InputError(f"The routes of '{result.name}' use links that the network no longer has. Run it again.")
        for query, chosen in enumerate(selected):
            uses = np.bincount(route[chosen[link]], minlength=len(routes.weight)) > 0
            uses &= routes.weight > 0
            entries = uses[route]
            flows[query] += np.bincount(link[entries], routes.weight[route[entries]], len(ids))
            pairs = [routes.origin[uses], routes.destination[uses]]
            trips[query].append(pd.Series(routes.weight[uses]).groupby(pairs).sum())
    network = result.links[["link_id", "direction", "a_node", "b_node", "name", "link_type", "distance_m", "geometry"]]
    return [
        Selection(name, result, network.assign(flow=flow, selected=chosen), _by_pair(parts))
        for name, flow, chosen, parts in zip(queries, flows, selected, trips, strict=True)
    ]


def _by_pair(parts: list[pd.Series]) -> pd.Series:
    if not parts:
        return pd.Series(dtype=float)
    return pd.concat(parts).groupby(level=[0, 1]).sum().sort_values(ascending=False, kind="stable")
