"""The capacities of junctions' queues, which follow the flows of their movements. All flows are for an hour.

Against the conflicting flow v, one lane of a movement passes

    most × exp(-decay v) × follow v / (1 - exp(-follow v)).

That is the Highway Capacity Manual's gap acceptance if most = 3600 / t_f, decay = t_c / 3600 and follow = t_f / 3600,
and its roundabout entry if follow = 0. At a signal it is the saturation flow. A movement is impeded by the queues of
those that it gives way to, and the movements of one queue share its lanes. Signals are timed by Webster's method.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import exprel

from aeq_cmm.common.arrays import Bools, Floats, Ints

LOST_SECONDS = 4.0  # for each stage of a signal
_CYCLES = 60.0, 120.0  # the shortest and the longest, in seconds
_LEAST_DEMAND = 0.1  # of a stage, as flow over saturation flow. It gives a quiet stage about 7 seconds or more.
_LEAST_CHANCE = 0.01  # that a queue is empty
_STOP_SECONDS = 5.0  # lost in slowing down and starting again
_TRICKLE = 0.01  # The movements of an empty queue count as having this flow each.


class Movements(NamedTuple):
    """How the controlled movements hinder each other. Each matrix is by [movement, the movement that hinders it]."""

    opposing: csr_array  # the weight of each flow in the conflicting flow
    most: Floats  # [movement]
    decay: Floats  # [movement]
    follow: Floats  # [movement]
    least: Floats  # [movement] what it passes however busy the junction is, as drivers push in
    impeding: csr_array  # 1 where it must wait for the other's queue to clear
    has_dependent_queues: Bools  # [movement] whether some of those queues also wait for each other
    also_impeding: csr_array  # as `impeding`, for queues that never do
    queue: Ints  # [movement] or -1


class Queues(NamedTuple):
    """The queues, each of one or more lanes of an approach."""

    lanes: Floats  # [queue]
    must_stop: Bools  # [queue]
    stage: Ints  # [queue] or -1 if it gives way
    signal: Ints  # [stage]
    cycle: Floats  # [signal] in seconds, or NaN if it follows the flows too


class QueueState(NamedTuple):
    """The queues at some flows."""

    capacity: Floats  # [queue] of all its lanes
    green: Floats  # [queue] in seconds, or NaN
    cycle: Floats  # [queue] likewise
    stopping_seconds: Floats  # [queue]


class Conflicts(NamedTuple):
    """All the junctions whose capacities follow the flows."""

    movements: Movements
    queues: Queues

    def queue_flows(self, flow: Floats) -> Floats:
        """Add up some values of the movements by queue."""
        return np.bincount(self.movements.queue + 1, flow, len(self.queues.lanes) + 1)[1:].astype(np.float64)

    def at(self, flow: Floats) -> QueueState:
        """Return the queues' capacities and timings, given the flow of each movement."""
        weight = flow + _TRICKLE
        in_queue = self.queue_flows(flow)
        capacity = self.queues.lanes * self.queue_flows(weight) / self.queue_flows(weight / self._capacities(flow))
        green, cycle = self._timings(in_queue / capacity)
        is_signal = self.queues.stage >= 0
        capacity = np.where(is_signal, capacity * green / cycle, capacity)
        share_that_stops = np.where(self.queues.must_stop, 1.0, np.minimum(in_queue / capacity, 1.0))
        return QueueState(capacity, green, cycle, np.where(is_signal, 0.0, _STOP_SECONDS * share_that_stops))

    def _capacities(self, flow: Floats) -> Floats:
        """Return what one lane of each movement would pass. Two rounds of impedance reach the lowest rank."""
        movements = self.movements
        conflicting = movements.opposing @ flow
        potential = movements.most * np.exp(-movements.decay * conflicting) / exprel(-movements.follow * conflicting)
        capacity = np.maximum(potential, movements.least)
        for _ in range(2 if movements.impeding.nnz or movements.also_impeding.nnz else 0):
            log_empty = np.log(np.maximum(1.0 - flow / capacity, _LEAST_CHANCE))
            clear = np.exp(movements.impeding @ log_empty)
            dependent = 0.65 * clear - clear / (clear + 3.0) + 0.6 * np.sqrt(clear)
            clear = np.where(movements.has_dependent_queues, dependent, clear)
            capacity = np.maximum(potential * clear * np.exp(movements.also_impeding @ log_empty), movements.least)
        return np.asarray(capacity)

    def _timings(self, demand: Floats) -> tuple[Floats, Floats]:
        """Return each queue's green and cycle, given its flow over its saturation flow."""
        queues = self.queues
        critical = np.full(len(queues.signal) + 1, _LEAST_DEMAND)  # the last is for queues that give way
        np.maximum.at(critical, queues.stage, np.minimum(demand, 1.0))
        total = np.bincount(queues.signal, critical[:-1], len(queues.cycle))
        lost = LOST_SECONDS * np.bincount(queues.signal, minlength=len(queues.cycle))
        optimal = np.clip((1.5 * lost + 5.0) / np.maximum(1.0 - total, 1e-3), *_CYCLES)
        cycle = np.where(np.isnan(queues.cycle), optimal, queues.cycle)
        green = (cycle - lost)[queues.signal] * critical[:-1] / total[queues.signal]
        return np.append(green, np.nan)[queues.stage], np.append(cycle[queues.signal], np.nan)[queues.stage]
