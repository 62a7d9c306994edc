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

from aeq_cmm.common.arrays import Floats, Ints, Words
from aeq_cmm.engine.kernels import inlined, inner, kernel
from aeq_cmm.engine.lanes import Vector, from_number, viewer

LANES = 32
by_draw = viewer(LANES)
Singles = NDArray[np.float32]
_ORDERS = 32  # how many orders of the strata there are, each with its own value in every stratum

# Gamma shapes are rounded to 2 ** (step / _STEPS_PER_DOUBLING), for a whole step within these limits.
_STEPS_PER_DOUBLING = 8
_LEAST_STEP = -104
_MOST_STEP = 104


class Pieces(NamedTuple):
    """How a scheme shares the variates of its base's arcs among its own. The module `lineage` explains them."""

    start: Ints  # [whole + 1] index of its first piece
    arc: Ints  # [piece] the arc that it lies on; one past the last arc if it is gone
    mean: Floats  # [piece] its free-flow cost


NO_PIECES = Pieces(np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0))


class PerceptionDraws(NamedTuple):
    """A class's perception errors. An arc's perceived cost is mean cost - drawn + drawn × a variate from the table.

    Whatever has a variate is a *source*. The sources are the arcs, and in a scheme then the wholes and their pieces.
    """

    table: Singles  # [shape, order, 2 × lane] variates of mean 1. Each order is stored twice, so any start will do.
    row: Ints  # [source] where its shape's part of the table starts
    drawn: Floats  # [source] the part of its cost that is drawn
    key: Words  # [source] its random key, which stays the same in any version of the network
    all_drawn: Floats  # [arc] `drawn`, with the mean of what its pieces get
    pieces: Pieces = NO_PIECES


NO_DRAWS = PerceptionDraws(
    np.empty(0, np.float32), np.empty(0, np.int32), np.empty(0), np.empty(0, np.uint64), np.empty(0)
)


def new_perception_draws(mean: Floats, variance: Floats, name: Ints, seed: int) -> PerceptionDraws:
    """Prepare the draws for arcs with these free-flow costs and variances.

    name[part, arc] holds whole numbers that tell arcs apart.

    Shapes are rounded. For a shape of 1 or more, a small constant part of the cost makes up for that. For a smaller
    shape, most variates are almost 0 and a constant would decide between them, so the variance is left up to 4% off.
    """
    shape = np.divide(mean**2, variance, out=np.full(len(mean), np.inf), where=variance > 0)
    exact_step = np.log2(np.maximum(shape, 1e-300)) * _STEPS_PER_DOUBLING + 1e-6
    step = np.clip(np.where(exact_step < 0, np.rint(exact_step), np.floor(exact_step)), _LEAST_STEP, _MOST_STEP)
    distinct_steps, row = np.unique(step.astype(int), return_inverse=True)
    table = np.array([_variates(shape_step) for shape_step in distinct_steps.tolist()], np.float32).ravel()
    drawn = np.where(exact_step < 0, mean, np.minimum(np.sqrt(variance * 2 ** (step / _STEPS_PER_DOUBLING)), mean))
    key = np.full(len(mean), seed % 2**64, np.uint64)
    for part in name.astype(np.uint64):
        _mix_in(key, part)
    return PerceptionDraws(table, (row * _ORDERS * 2 * LANES).astype(np.int32), drawn, key, drawn)


@cache
def _variates(step: int) -> Floats:
    """Return the table for one shape, as [order, 2 × lane].

    The variates are the means of equally likely slices of the distribution, so that their own mean is exact.
    """
    shape = 2 ** (step / _STEPS_PER_DOUBLING)
    slices = _ORDERS * LANES
    means = np.diff(gammainc(shape + 1, gammaincinv(shape, np.linspace(0, 1, slices + 1)))) * slices
    return np.asarray(np.maximum(means, 1e-30)[np.tile(_slices(), 2)])  # smaller values would slow the processor


@cache
def _slices() -> Ints:
    """Return slice numbers as [order, lane]. Every slice occurs once, and each stratum once in each order."""
    noise = np.zeros(2 * _ORDERS * LANES, np.uint64)
    _mix_in(noise, np.arange(len(noise), dtype=np.uint64))
    across, within = noise.reshape(2, _ORDERS, LANES)
    by_stratum = np.arange(LANES) * _ORDERS + within.argsort(axis=0)
    return np.take_along_axis(by_stratum, across.argsort(axis=1), axis=1)


@inner
def _mixed(key: np.uint64, part: np.uint64) -> np.uint64:
    """Mix `part` into `key`, by one step of Steele, Lea and Flood's SplitMix64."""
    word = key + (part + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _mix_in(key: Words, part: Words) -> None:
    for place in range(len(key)):
        key[place] = _mixed(key[place], part[place])


@inner
def draw(draws: PerceptionDraws, zone_id: int, batch: int, start: Words) -> None:
    """Fill start[source] with the place in the table where this batch of a zone's travellers finds its variates."""
    batch_key = _mixed(_mixed(np.uint64(0), np.uint64(zone_id)), np.uint64(batch))
    for source in range(len(start)):
        pick = np.int32(_mixed(draws.key[source], batch_key) >> np.uint64(40))
        order = pick // LANES % _ORDERS
        start[source] = draws.row[source] + order * 2 * LANES + pick % LANES


@inlined
def variates(draws: PerceptionDraws, start: int) -> Vector:
    """Return a batch's variates for one source, given the start that `draw` chose for it."""
    return from_number(by_draw(draws.table), start)[0]
