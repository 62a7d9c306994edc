"""AequilibraE 1.7's private names. No other module touches them."""

import ast
import logging
import re
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import Graph, TrafficAssignment, TrafficClass

from aeq_cmm.data.inputs.links import Links
from aeq_cmm.engine.kernels import Bools, Ints


def class_name(source: TrafficClass) -> str:
    """The name that it was made with."""
    return str(source._id)


def last_iteration(source: TrafficClass) -> Any:
    """The results that hold a class's final skims, and its wish for path files."""
    return source._aon_results


def specification(assignment: TrafficAssignment) -> dict[str, Any]:
    """What `log_specification` writes, and the only place that keeps the delay parameters as they were given."""
    return assignment._config  # type: ignore[no-any-return]


def project_logger(assignment: TrafficAssignment) -> logging.Logger:
    """The log of its project, or AequilibraE's own."""
    return assignment.logger  # type: ignore[no-any-return]


def set_delay_function(assignment: TrafficAssignment, name: str) -> None:
    """The stock `set_vdf`."""
    TrafficAssignment.set_vdf(assignment, name)


def link_of_row(graph: Graph) -> Ints:
    """[row of graph.graph] its place in the arrays of capacities, times and loads."""
    return np.asarray(graph.graph["__supernet_id__"])


def links_of(graph: Graph) -> Links:
    """Of `graph.graph`, and never of the compressed graph, which joins one-way links that meet head-on."""
    table, twice = graph.graph.take(np.argsort(link_of_row(graph))), graph.graph.columns.duplicated()
    table = table.loc[:, ~twice] if twice.any() else table
    links = Links(table, np.array(graph.all_nodes, np.int64), len(graph.centroids))
    for name in graph.graph.columns[twice]:
        links.notes[f"AequilibraE's graph took the field '{name}', and hid '{name}_ab' and '{name}_ba'."] = None
    return links


def uncompressed(table: pd.DataFrame) -> pd.DataFrame:
    """Sorted links as a `graph.graph` in which each is its own compressed link."""
    return table.assign(__supernet_id__=np.arange(len(table)), __compressed_id__=np.arange(len(table)))


def is_compressed(graph: Graph) -> bool:
    """Whether `prepare_graph` has made it, or else `uncompressed`."""
    return "id" in graph.graph and not graph.compact_graph.empty


def query_names(source: TrafficClass) -> list[str]:
    """A class's select-link queries."""
    return list(source._selected_links)


def note_queries(results: Any, names: list[str]) -> None:
    """Tell a class's results which select-link queries they hold."""
    results._selected_links = {name: place for place, name in enumerate(names)}


def selections(source: TrafficClass, links: Links) -> dict[str, Bools]:
    """The links of each query.

    The class keeps them as compressed links, which can lump unrelated links together. The query as it was typed
    survives only as text in the class's configuration, so that is read where it can be.
    """
    try:
        typed = ast.literal_eval(re.sub(r"np\.\w+\((-?[\d.]+)\)", r"\1", source._config["select_links"]))
        queries = {name.replace(" ", "_"): query for name, query in typed.items()}
    except (KeyError, ValueError, SyntaxError):
        queries = {}
    return {
        name: links.among(queries[name]) if name in queries else np.isin(links.table["__compressed_id__"], compressed)
        for name, compressed in source._selected_links.items()
    }
