"""Telling, before a solve, that some flows must end far beyond their capacities, whatever routes are taken.

Give each link a limit L and a weight w ≥ 0. Flows f that are within the limits have Σ w f ≤ Σ w L. No flows have a
smaller Σ w f than those on the routes of least weight. So if even these exceed Σ w L, some link must pass its limit.
A model that is only congested or stiff never meets that proof. With w = 1 / L it finds capacities that are all too
small, and with w = 1 / L² a few tiny ones that trips cannot avoid.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount, counted, first_few
from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.search.all_or_nothing import all_or_nothing
from aeq_cmm.inputs.inputs import Inputs

FAR_BEYOND = 10  # A link is jammed with this many times its capacity, and this many times its free-flow time.
_MULTIPLES = (FAR_BEYOND, 100, 1000)  # of the capacity. A gentle delay function needs one of the larger.
OVERLOAD_ADVICE = (
    "The capacities are probably in another unit than the trips, such as thousands, or for a shorter period. "
    "Check both."
)
_SAMPLE = 16  # destinations. All are loaded only if these few point to an overload.


def hopeless_links(inputs: Inputs) -> pd.Series:
    """If no routes keep within the limits, return flow / capacity by link_id where the roomiest ones pass them."""
    limit = _limits(inputs)
    has_limit = np.isfinite(limit)
    for power in (1, 2) if has_limit.any() else ():
        weight = (limit.min() / limit) ** power
        allowed = weight[has_limit] @ limit[has_limit]
        if weight @ _flows(inputs, weight, _SAMPLE) <= allowed:
            continue
        flow = _flows(inputs, weight, len(inputs.zone_id))
        if weight @ flow > allowed:
            is_over = flow > limit
            ratio = pd.Series(flow[is_over] / inputs.delay.capacity[is_over], inputs.links.link_id[is_over])
            return ratio.groupby(level=0).max().sort_values(ascending=False, kind="stable")
    return pd.Series(dtype=float)


def overload_warning(ratios: pd.Series) -> str:
    """Put the answer of `hopeless_links` into words."""
    worst = first_few((f"{link} ({amount(ratio)} times)" for link, ratio in ratios.items()), len(ratios))
    return (
        "Flows will be far beyond the capacities, so this run may be slow and may not converge. Even the roomiest "
        f"routes put over {FAR_BEYOND} times the capacity on {counted(len(ratios), 'link')}: link_id {worst}. "
        f"{OVERLOAD_ADVICE}"
    )


def _limits(inputs: Inputs) -> Floats:
    """Return the least of a few multiples of each link's capacity that jams it. A link that none jams has no limit."""
    delay = inputs.delay
    capacity = np.where(inputs.used & np.isfinite(delay.capacity), delay.capacity, 0.0)
    limit = np.full(len(capacity), np.inf)
    with suppress(InputError):  # A user's function need not work at flows that the run may never reach.
        for multiple in _MULTIPLES:
            flow = multiple * capacity
            is_jammed = (flow > 0) & (times_and_slopes(delay, flow)[0] > FAR_BEYOND * delay.free_time)
            limit = np.where(is_jammed, np.minimum(limit, flow), limit)
    return limit


def _flows(inputs: Inputs, weight: Floats, destinations: int) -> Floats:
    """Return the PCE on each link by the routes of least weight, as estimated from so many destinations."""
    flow = np.zeros(len(weight))
    for class_inputs in inputs.classes:
        graph, user_class = class_inputs.graph, class_inputs.user_class
        arc_flow = all_or_nothing(graph.network, graph.along_arcs(weight), _sampled(user_class.demand, destinations))
        flow += user_class.pce * graph.onto_links(arc_flow)[: len(flow)]
    return flow


def _sampled(demand: Floats, destinations: int) -> Iterator[tuple[int, Floats]]:
    """Yield at most so many destinations, each with its trips by origin, scaled up to stand for the others."""
    arrivals = demand.sum(axis=(0, 2))
    chosen = np.flatnonzero(arrivals)
    scale = np.ones(len(chosen))
    if len(chosen) > destinations:  # Each is then chosen in proportion to its trips.
        step = arrivals.sum() / destinations
        chosen = np.searchsorted(arrivals.cumsum(), step * (np.arange(destinations) + 0.5))
        scale = step / arrivals[chosen]
    for zone, factor in zip(chosen, scale, strict=True):
        yield int(zone), factor * demand[:, zone].sum(axis=1)
