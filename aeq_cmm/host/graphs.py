"""Graphs from a table of links, for runs that start from a file."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from aequilibrae import Graph, Project

from aeq_cmm.errors import InputError
from aeq_cmm.formats.sql import quoted
from aeq_cmm.kernels import Bools, Ints


def read_network(project: Project) -> tuple[pd.DataFrame, Ints, dict[str, str]]:
    """The links without geometry, the centroids, and each mode's name by its letter."""
    with project.db_connection as connection:
        names = [row[1] for row in connection.execute("PRAGMA table_info(links)")]
        names = [name for name in names if name not in {"ogc_fid", "geometry"}]
        rows = connection.execute(f"SELECT {', '.join(map(quoted, names))} FROM links").fetchall()  # noqa: S608
        zones = connection.execute("SELECT node_id FROM nodes WHERE is_centroid = 1 ORDER BY node_id").fetchall()
        modes = dict(connection.execute("SELECT mode_id, mode_name FROM modes").fetchall())
    links = pd.DataFrame(rows, columns=[name.lower() for name in names])
    links = links.astype(dict.fromkeys(links.columns[links.isna().all()] if rows else [], float))
    return links, np.array(zones, np.int64).ravel(), modes


def by_direction(links: pd.DataFrame) -> pd.DataFrame:
    """A row for each direction of each link, sorted, with `x_ab` and `x_ba` as `x` and the nodes in travel order."""
    stems = [name[:-3] for name in links.columns if name.endswith("_ab") and f"{name[:-3]}_ba" in links.columns]
    shared = links.drop(columns=[f"{stem}_{way}" for stem in stems for way in ("ab", "ba")])
    sides = []
    for way, sign, tail, head in (("ab", 1, "a_node", "b_node"), ("ba", -1, "b_node", "a_node")):
        fields = {stem: links[f"{stem}_{way}"] for stem in stems}
        fields |= {"direction": sign, "a_node": links[tail], "b_node": links[head]}
        sides.append(shared.assign(**fields)[links.direction != -sign])
    return pd.concat([side for side in sides if len(side)] or sides).sort_values(
        ["link_id", "direction"], ignore_index=True
    )


def plain_graph(links: pd.DataFrame, centroids: Ints, closed: Bools) -> Graph:
    """A graph that serves our algorithms only.

    It skips `prepare_graph`, which sizes arrays by the largest id and spends its time on a compressed graph that we
    never search.
    """
    table = by_direction(_with_closures(links, closed))
    nodes = pd.Index([*centroids, *np.setdiff1d(table[["a_node", "b_node"]].to_numpy(np.int64), centroids)])
    rows = np.arange(len(table))
    ends = {end: nodes.get_indexer(table[end]) for end in ("a_node", "b_node")}
    graph = Graph()
    graph.graph = table.assign(**ends, __supernet_id__=rows, __compressed_id__=rows)
    graph.all_nodes, graph.centroids, graph.num_zones = nodes.to_numpy(np.int64), centroids, len(centroids)
    graph.num_links = graph.compact_num_links = len(table)
    graph.num_nodes = graph.compact_num_nodes = len(nodes)
    return graph


def stock_graph(links: pd.DataFrame, centroids: Ints, closed: Bools, fields: Iterable[str]) -> Graph:
    """A graph for AequilibraE's algorithms. They refuse NULL in `fields` even on closed links, so it is filled."""
    names = [name for field in fields for name in (field, f"{field}_ab", f"{field}_ba") if name in links.columns]
    graph = Graph()
    graph.network = _with_closures(links, closed).assign(
        **{n: pd.to_numeric(links[n], errors="coerce").fillna(1.0) for n in names}
    )
    try:
        graph.prepare_graph(centroids)
    except (ValueError, MemoryError) as error:
        raise InputError(f"AequilibraE cannot build a graph of this network: {error}") from error
    return graph


def _with_closures(links: pd.DataFrame, closed: Bools) -> pd.DataFrame:
    return links.assign(b_node=links.b_node.mask(closed, links.a_node))
