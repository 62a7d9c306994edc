"""Seeded perception errors on arcs, which cost one look-up for a whole batch of travellers.

An arc's perceived cost is its delay plus a gamma variate whose mean is its free-flow cost. So costs stay positive,
and splitting a link changes nothing. A *batch* is LANES travellers. On each arc they fall one into each of LANES
equally likely strata, in an order that is random, and independent from arc to arc.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, gammaincinv

from aeq_cmm.engine.kernels import Floats, Ints, Words, inlined, inner, kernel
from aeq_cmm.engine.lanes import Vector, from_number, viewer

LANES = 32
by_draw = viewer(LANES)
Singles = NDArray[np.float32]
_ORDERS = 32  # orders of the strata, each with its own value in every stratum
_STEPS, _LEAST, _MOST = 8, -104, 104  # gamma shapes are rounded to 2 ** (n / _STEPS), for n in this range


class PerceptionDraws(NamedTuple):
    """A class perceives an arc's cost as its mean cost - drawn + drawn × a variate from the table."""

    table: Singles  # [shape, order, 2 × lane] of mean 1. Each order stands twice, so that any start will do.
    row: Ints  # [arc] where its shape's part of the table starts
    drawn: Floats  # [arc] the part of its cost that is drawn
    key: Words  # [arc] stays with the arc in any version of the network


NO_DRAWS = PerceptionDraws(np.empty(0, np.float32), np.empty(0, np.int32), np.empty(0), np.empty(0, np.uint64))


def new_perception_draws(mean: Floats, variance: Floats, name: Ints, seed: int) -> PerceptionDraws:
    """For arcs with these free-flow costs and variances. name[part, arc] are whole numbers that tell arcs apart.

    From a shape of 1 up, a small constant part of the cost makes up for the rounding. Below that, most variates are
    next to 0 and a constant would decide between them, so there the variance is left up to 4% off.
    """
    shape = np.divide(mean**2, variance, out=np.full(len(mean), np.inf), where=variance > 0)
    exact = np.log2(np.maximum(shape, 1e-300)) * _STEPS + 1e-6
    step = np.clip(np.where(exact < 0, np.rint(exact), np.floor(exact)), _LEAST, _MOST)
    steps, row = np.unique(step.astype(int), return_inverse=True)
    table = np.array([_variates(one) for one in steps.tolist()], np.float32).ravel()
    drawn = np.where(exact < 0, mean, np.minimum(np.sqrt(variance * 2 ** (step / _STEPS)), mean))
    key = np.full(len(mean), seed % 2**64, np.uint64)
    for part in name.astype(np.uint64):
        _mix_in(key, part)
    return PerceptionDraws(table, (row * _ORDERS * 2 * LANES).astype(np.int32), drawn, key)


@cache
def _variates(step: int) -> Floats:
    """[order, 2 × lane] the means of equally likely slices of the distribution, so that their own mean is exact."""
    shape, slices = 2 ** (step / _STEPS), _ORDERS * LANES
    means = np.diff(gammainc(shape + 1, gammaincinv(shape, np.linspace(0, 1, slices + 1)))) * slices
    return np.asarray(np.maximum(means, 1e-30)[np.tile(_slices(), 2)])  # smaller ones would slow the processor


@cache
def _slices() -> Ints:
    """[order, lane] every slice once, and each stratum once in each order."""
    noise = np.zeros(2 * _ORDERS * LANES, np.uint64)
    _mix_in(noise, np.arange(len(noise), dtype=np.uint64))
    across, within = noise.reshape(2, _ORDERS, LANES)
    return np.take_along_axis(np.arange(LANES) * _ORDERS + within.argsort(axis=0), across.argsort(axis=1), axis=1)


@inner
def _mixed(key: np.uint64, part: np.uint64) -> np.uint64:
    """One step of Steele, Lea and Flood's SplitMix64."""
    word = key + (part + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _mix_in(key: Words, part: Words) -> None:
    for place in range(len(key)):
        key[place] = _mixed(key[place], part[place])


@kernel
def draw(errors: PerceptionDraws, zone_id: int, batch: int, start: Words) -> None:
    """Fill start[arc] with where in the table a zone's batch finds its errors."""
    travellers = _mixed(_mixed(np.uint64(0), np.uint64(zone_id)), np.uint64(batch))
    for arc in range(len(start)):
        pick = np.int32(_mixed(errors.key[arc], travellers) >> np.uint64(40))
        start[arc] = errors.row[arc] + pick // LANES % _ORDERS * 2 * LANES + pick % LANES


@inlined
def variates(errors: PerceptionDraws, start: int) -> Vector:
    """A batch's on one arc."""
    return from_number(by_draw(errors.table), start)[0]
