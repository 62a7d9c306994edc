"""The CMM term φ(p) = trace (Σ^½ (Diag p - ppᵀ) Σ^½)^½ with its derivatives, for many pairs at once.

Pairs with equally many routes sit side by side in *lanes*, the last axis of every array, so that each inner
loop becomes vector instructions. Rows bₖ factor the covariance of cost differences. Once they are centred on
their mean under p and rotated until Σₖ pₖ bₖ bₖᵀ = diag(s²):

    φ = Σᵢ sᵢ        gₖ = ∂φ/∂pₖ = ½ Σᵢ bₖᵢ² / sᵢ
    Hₖₗ = -∂²φ/∂pₖ∂pₗ = Σᵢ bₖᵢ bₗᵢ / sᵢ + Σᵢⱼ bₖᵢ bₖⱼ bₗᵢ bₗⱼ / (2 sᵢ sⱼ (sᵢ + sⱼ))

on the simplex's tangent space, where J is the inverse of H.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.kernels import Floats, kernel, scratch

_MAX_SWEEPS = 30


class Lanes(NamedTuple):
    """Route 0 must be the likeliest of its lane: it is the one eliminated, which keeps tiny slopes accurate."""

    probability: Floats  # [route, lane] in
    factor: Floats  # [route, axis, lane] in, and out rotated, which makes the next rotation short
    root: Floats  # [axis, lane] s
    gradient: Floats  # [route, lane] out
    hessian: Floats  # [route, route, lane]
    slope: Floats  # [route, other < route, lane] out
    weight: Floats  # [axis, axis, lane]
    row: Floats  # [axis, lane] scratch
    scalar: Floats  # [3, lane] scratch


def new_lanes(routes: int, lanes: int) -> Lanes:
    """Room for so many pairs of up to so many routes."""
    probability, root, gradient, row = np.empty((4, routes, lanes))
    factor, hessian, slope, weight = scratch("lanes", 4 * routes * routes * lanes).reshape(4, routes, routes, lanes)
    return Lanes(probability, factor, root, gradient, hessian, slope, weight, row, np.empty((3, lanes)))


@kernel
def differentiate(lanes: Lanes, size: int, count: int, tolerance: float) -> None:
    """Fill `root`, `gradient` and `slope` for the first `count` lanes, of `size` routes each."""
    _centre(lanes, size, count)
    for _ in range(_MAX_SWEEPS):
        if _sweep(lanes, size, count, tolerance):
            break
    _gradient(lanes, size, count)
    _hessian(lanes, size, count)
    _invert(lanes, size, count)


@kernel
def _centre(lanes: Lanes, size: int, count: int) -> None:
    p, b, mean = lanes.probability, lanes.factor, lanes.scalar[0]
    for i in range(size - 1):
        mean[:count] = 0.0
        for k in range(size):
            for lane in range(count):
                mean[lane] += p[k, lane] * b[k, i, lane]
        for k in range(size):
            for lane in range(count):
                b[k, i, lane] -= mean[lane]


@kernel
def _squared_roots(lanes: Lanes, size: int, count: int) -> None:
    p, b = lanes.probability, lanes.factor
    for i in range(size - 1):
        square = lanes.root[i]
        square[:count] = 0.0
        for k in range(size):
            for lane in range(count):
                square[lane] += p[k, lane] * b[k, i, lane] * b[k, i, lane]


@kernel
def _sweep(lanes: Lanes, size: int, count: int, tolerance: float) -> bool:
    """One-sided Jacobi: rotate each two axes until they are orthogonal under p. Returns whether that settled it.

    Convergence is quadratic, so a sweep that meets only cosines below √tolerance is the last.
    """
    p, b = lanes.probability, lanes.factor
    cross, cosine, sine = lanes.scalar[0], lanes.scalar[1], lanes.scalar[2]
    _squared_roots(lanes, size, count)
    skewed = 0
    for i in range(size - 1):
        for j in range(i):
            left, right = lanes.root[i], lanes.root[j]
            cross[:count] = 0.0
            for k in range(size):
                for lane in range(count):
                    cross[lane] += p[k, lane] * b[k, i, lane] * b[k, j, lane]
            for lane in range(count):
                skewed += cross[lane] * cross[lane] > tolerance * left[lane] * right[lane]
            for lane in range(count):
                half = 0.5 * (right[lane] - left[lane])
                reach = abs(half) + np.sqrt(half * half + cross[lane] * cross[lane]) + 1e-300
                sine[lane] = cross[lane] / np.copysign(reach, half)  # the tangent, for now
            for lane in range(count):
                left[lane] -= sine[lane] * cross[lane]
                right[lane] += sine[lane] * cross[lane]
            for lane in range(count):
                cosine[lane] = 1.0 / np.sqrt(1.0 + sine[lane] * sine[lane])
                sine[lane] *= cosine[lane]
            for k in range(size):
                x, y = b[k, i], b[k, j]
                for lane in range(count):
                    c, s = cosine[lane], sine[lane]
                    x[lane], y[lane] = c * x[lane] - s * y[lane], s * x[lane] + c * y[lane]
    return skewed == 0


@kernel
def _gradient(lanes: Lanes, size: int, count: int) -> None:
    """Fill `root` with s, `gradient` with g, and `weight` with 1 / sᵢ (diagonal) and the Hessian's weights."""
    b, s, weight = lanes.factor, lanes.root, lanes.weight
    _squared_roots(lanes, size, count)
    for i in range(size - 1):
        for lane in range(count):
            s[i, lane] = np.sqrt(s[i, lane])
            weight[i, i, lane] = 1.0 / s[i, lane]
        for j in range(i):
            for lane in range(count):
                weight[i, j, lane] = 1.0 / (s[i, lane] * s[j, lane] * (s[i, lane] + s[j, lane]))
    for k in range(size):
        gradient = lanes.gradient[k]
        gradient[:count] = 0.0
        for i in range(size - 1):
            for lane in range(count):
                gradient[lane] += 0.5 * b[k, i, lane] * b[k, i, lane] * weight[i, i, lane]


@kernel
def _hessian(lanes: Lanes, size: int, count: int) -> None:
    """With mᵢ = bₖᵢ bₗᵢ:  Hₖₗ = Σᵢ mᵢ (1/sᵢ + mᵢ / (4 sᵢ³) + Σⱼ<ᵢ mⱼ weightᵢⱼ)."""
    b, weight, m, inner = lanes.factor, lanes.weight, lanes.row, lanes.scalar[0]
    for k in range(size):
        for other in range(k + 1):
            entry = lanes.hessian[k, other]
            entry[:count] = 0.0
            for i in range(size - 1):
                for lane in range(count):
                    inverse, product = weight[i, i, lane], b[k, i, lane] * b[other, i, lane]
                    m[i, lane] = product
                    inner[lane] = inverse + 0.25 * product * inverse * inverse * inverse
                for j in range(i):
                    for lane in range(count):
                        inner[lane] += m[j, lane] * weight[i, j, lane]
                for lane in range(count):
                    entry[lane] += m[i, lane] * inner[lane]


@kernel
def _invert(lanes: Lanes, size: int, count: int) -> None:
    """Restrict H to the simplex by eliminating route 0, and sweep it in place into -J, whose entries are slopes."""
    h, w, column, scaled, pivot = lanes.hessian, lanes.slope, lanes.row, lanes.scalar[0], lanes.scalar[1]
    for k in range(1, size):
        for other in range(1, k + 1):
            for lane in range(count):
                w[k, other, lane] = h[k, other, lane] - h[k, 0, lane] - h[other, 0, lane] + h[0, 0, lane]

    for swept in range(1, size):
        for k in range(1, size):
            entry = w[max(k, swept), min(k, swept)]
            for lane in range(count):
                column[k, lane] = entry[lane]
        for lane in range(count):
            pivot[lane] = 1.0 / column[swept, lane]
        for k in range(1, size):
            for lane in range(count):
                scaled[lane] = column[k, lane] * pivot[lane]
            for other in range(1, k + 1):
                if swept not in (k, other):
                    for lane in range(count):
                        w[k, other, lane] -= scaled[lane] * column[other, lane]
            entry = w[max(k, swept), min(k, swept)]
            for lane in range(count):
                entry[lane] = -pivot[lane] if k == swept else scaled[lane]

    for k in range(1, size):
        to_first = w[k, 0]
        to_first[:count] = 0.0
        for other in range(1, size):
            entry = w[max(k, other), min(k, other)]
            for lane in range(count):
                to_first[lane] -= entry[lane]
