"""Mending what AequilibraE's own algorithms get wrong in silence, when they run through our class."""

import warnings

import numpy as np
import pandas as pd
from aequilibrae import TrafficAssignment, TrafficClass

from aeq_cmm.errors import ConvergenceWarning, amount, some
from aeq_cmm.host.links import Links

_CALLER = 4  # the frame that called `execute`


def warn_short(algorithm: str, rgap: float, target: float) -> None:
    """Warn that a run fell short, which AequilibraE only logs."""
    message = (
        f"{algorithm} did not converge: it stopped at rgap {rgap:.1e}, for a target of {target:g}. Raise max_iter."
    )
    warnings.warn(message, ConvergenceWarning, stacklevel=_CALLER)


def warn_lost(algorithm: str, source: TrafficClass, unassigned: pd.DataFrame | None) -> None:
    """Warn if a class's flows do not balance at some nodes, beyond the trips that are known to have no route."""
    links, flow = Links(source.graph), source.results.link_loads.sum(axis=1)
    trips, nodes = np.nansum(np.atleast_3d(source.matrix.matrix_view), axis=2), len(links.node_id)
    if unassigned is not None:
        lost, zones = unassigned[unassigned["class"] == source._id], pd.Index(source.graph.centroids)
        trips[zones.get_indexer(lost.origin), zones.get_indexer(lost.destination)] = 0.0
    surplus = np.bincount(links.head, flow, nodes) - np.bincount(links.tail, flow, nodes)
    surplus[: len(trips)] += trips.sum(axis=1) - trips.sum(axis=0)
    if len(wrong := links.node_id[np.abs(surplus) > 1e-7 * trips.sum()]):
        warnings.warn(
            f"{algorithm} lost trips of class '{source._id}': its flows are out of balance by "
            f"{amount(np.abs(surplus).max())} at most (node_id {some(wrong, len(wrong))}). It drops trips that have no "
            "route, or that it sends over one-way links that meet head-on. Our own algorithms do neither.",
            stacklevel=_CALLER,
        )


def with_preloads_in_place(table: pd.DataFrame, assignment: TrafficAssignment) -> pd.DataFrame:
    """The stock results, whose preload columns follow the wrong order of links."""
    if assignment.assignment.preload is None:
        return table
    links = Links(assignment.classes[0].graph)
    ab, ba = (pd.Series(side, links.road_ids) for side in links.by_road(assignment.assignment.preload))
    return table.assign(Preload_AB=ab, Preload_BA=ba, Preload_tot=ab + ba)
