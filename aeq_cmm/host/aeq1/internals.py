"""AequilibraE 1.7's private names. No other module touches them."""

import ast
import logging
import re
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import Graph, TrafficAssignment, TrafficClass

from aeq_cmm.common.arrays import Bools, Ints
from aeq_cmm.inputs.links import Links


def class_name(traffic_class: TrafficClass) -> str:
    """Return the name that a class was made with."""
    return str(traffic_class._id)


def last_iteration(traffic_class: TrafficClass) -> Any:
    """Return the results that hold a class's final skims, and say whether it wants path files."""
    return traffic_class._aon_results


def specification(assignment: TrafficAssignment) -> dict[str, Any]:
    """Return what `log_specification` writes. Only this keeps the delay parameters as they were given."""
    return assignment._config  # type: ignore[no-any-return]


def project_logger(assignment: TrafficAssignment) -> logging.Logger:
    """Return the logger of an assignment's project, or else AequilibraE's own."""
    return assignment.logger  # type: ignore[no-any-return]


def set_delay_function(assignment: TrafficAssignment, name: str) -> None:
    """Call the stock `set_vdf`."""
    TrafficAssignment.set_vdf(assignment, name)


def link_of_row(graph: Graph) -> Ints:
    """Return, for each row of `graph.graph`, its place in the arrays of capacities, times and loads."""
    return np.asarray(graph.graph["__supernet_id__"])


def links_of(graph: Graph) -> Links:
    """Read the links of `graph.graph`. The compressed graph will not do: it joins one-way links that meet head-on."""
    table = graph.graph.take(np.argsort(link_of_row(graph)))
    is_repeated = graph.graph.columns.duplicated()
    if is_repeated.any():
        table = table.loc[:, ~is_repeated]
    links = Links(table, np.array(graph.all_nodes, np.int64), len(graph.centroids))
    for name in graph.graph.columns[is_repeated]:
        links.notes[f"AequilibraE's graph took the field '{name}', and hid '{name}_ab' and '{name}_ba'."] = None
    return links


def uncompressed(table: pd.DataFrame) -> pd.DataFrame:
    """Turn sorted links into a `graph.graph` in which each link is its own compressed link."""
    return table.assign(__supernet_id__=np.arange(len(table)), __compressed_id__=np.arange(len(table)))


def is_compressed(graph: Graph) -> bool:
    """Say whether a graph was made by `prepare_graph`, and not by `uncompressed`."""
    return "id" in graph.graph and not graph.compact_graph.empty


def query_names(traffic_class: TrafficClass) -> list[str]:
    """Return the names of a class's select-link queries."""
    return list(traffic_class._selected_links)


def note_queries(results: Any, names: list[str]) -> None:
    """Tell a class's results which select-link queries they hold."""
    results._selected_links = {name: place for place, name in enumerate(names)}


def selections(traffic_class: TrafficClass, links: Links) -> dict[str, Bools]:
    """Mark the links of each select-link query.

    The class keeps them as compressed links, which can lump unrelated links together. The query as it was typed
    survives only as text in the class's configuration, so that is read where it can be.
    """
    try:
        typed = ast.literal_eval(re.sub(r"np\.\w+\((-?[\d.]+)\)", r"\1", traffic_class._config["select_links"]))
        queries = {name.replace(" ", "_"): query for name, query in typed.items()}
    except (KeyError, ValueError, SyntaxError):
        queries = {}
    return {
        name: links.among(queries[name]) if name in queries else np.isin(links.table["__compressed_id__"], compressed)
        for name, compressed in traffic_class._selected_links.items()
    }
