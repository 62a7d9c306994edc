"""A rough equilibrium over all routes, at whose times routes are sampled.

Each sweep loads drawn travellers at the current times t, and gives flows y. Every link then moves to its own
equilibrium, as if it lost the share θ of its flow for each further unit of time. So a link with room takes y at once,
and a congested one moves a little. θ is the secant between the last two sweeps: -Δt · Δy / (Δt · flow Δt).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.delay.functions import balance, times_and_slopes
from aeq_cmm.engine.kernels import dot
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.simulation.rough_sweeps import single_draw_flows
from aeq_cmm.engine.simulation.sweep import one_batch_flows

_FIRST_SENSITIVITY = 30.0  # θ × the cost of the mean trip, until there is a secant
_SINGLE_SWEEPS = 5  # of one draw for each zone
_BATCH_SWEEPS = 2  # of a batch for each zone. They cost six times as much, and remove the noise of the single draws.
_MANY_ZONES = 1000  # with this many, the single draws are enough
_LITTLE_CONGESTION = 0.004  # They are enough too, if the last of them changed the times by less than this share.
_SETTLED = 1e-4  # a stage ends early once a sweep changes the times by less than this share


class _Estimate(NamedTuple):
    flow: Floats  # [link]
    sensitivity: float  # θ
    time_change: float  # the share by which the last sweep changed the times


class _Sweep(NamedTuple):
    time: Floats  # [link] t
    loaded: Floats  # [link] y
    weight: Floats  # [link] the larger of y and the flow that caused t


def rough_flows(loading: Loading, *, noisy: bool = False) -> Floats:
    """Return rough link flows of the equilibrium over all routes. If they may be `noisy`, single draws are enough."""
    trip_cost = max(reachability.mean_cost for reachability in loading.reachability) or 1.0
    empty = _Estimate(np.zeros(len(loading.free_time)), _FIRST_SENSITIVITY / trip_cost, np.inf)
    estimate = _refine(loading, empty, _single_sweep, _SINGLE_SWEEPS)
    has_many_zones = min(np.count_nonzero(trips) for trips in loading.arrivals) >= _MANY_ZONES
    if noisy or has_many_zones or estimate.time_change <= _LITTLE_CONGESTION:
        return estimate.flow
    return _refine(loading, estimate, _batch_sweep, _BATCH_SWEEPS).flow


def _refine(loading: Loading, start: _Estimate, load: Callable[[Loading, Floats], Floats], sweeps: int) -> _Estimate:
    """Take some sweeps of one kind. After each, move every link to its own equilibrium."""
    delay = loading.problem.delay
    flow, sensitivity, time_change = start
    time = times_and_slopes(delay, flow)[0]
    previous = None
    for _ in range(sweeps):
        loaded = load(loading, time)
        sweep = _Sweep(time, loaded, np.maximum(flow, loaded))
        if previous:
            sensitivity = _secant(previous, sweep) or sensitivity
        previous = sweep
        flow = balance(delay, loaded, time, sensitivity * sweep.weight)
        time = times_and_slopes(delay, flow)[0]
        time_change = dot(flow, np.abs(time - sweep.time)) / (dot(flow, time) or 1.0)
        if time_change <= _SETTLED:
            break
    return _Estimate(flow, sensitivity, time_change)


def _single_sweep(loading: Loading, time: Floats) -> Floats:
    """Return the link flows of one traveller for each zone."""
    arguments = [(cost,) for cost in loading.costs(time)]
    return loading.link_flow(loading.pool.total(single_draw_flows, arguments, alters=True))


def _batch_sweep(loading: Loading, time: Floats) -> Floats:
    """Return the link flows of one batch of travellers for each zone."""
    return loading.link_flow(loading.pool.total(one_batch_flows, [(cost,) for cost in loading.costs(time)]))


def _secant(before: _Sweep, after: _Sweep) -> float:
    """Return θ between two sweeps of the same travellers, or 0 if their flows did not respond."""
    time_change = after.time - before.time
    response = -dot(time_change, after.loaded - before.loaded)
    return response / dot(time_change, np.maximum(before.weight, after.weight) * time_change) if response > 0 else 0.0
