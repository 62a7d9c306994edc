"""The CMM term φ(p) = trace (Σ^½ (Diag p - ppᵀ) Σ^½)^½ with its derivatives, for many pairs at once.

Pairs with equally many routes sit side by side, one in each lane. Rows bₖ factor the covariance of cost differences.
Once they are centred on their mean under p and rotated until Σₖ pₖ bₖ bₖᵀ = diag(s²):

    φ = Σᵢ sᵢ        gₖ = ∂φ/∂pₖ = ½ Σᵢ bₖᵢ² / sᵢ
    Hₖₗ = -∂²φ/∂pₖ∂pₗ = Σᵢ bₖᵢ bₗᵢ / sᵢ + Σᵢⱼ bₖᵢ bₖⱼ bₗᵢ bₗⱼ / (2 sᵢ sⱼ (sᵢ + sⱼ))

on the simplex's tangent space, where J is the inverse of H. Triangles are kept row by row.
"""

from aeq_cmm.engine.kernels import Floats, inlined, inner
from aeq_cmm.engine.lanes import Vector, Vectors, filled, greater, some, sqrt, viewer, where

PAIRS = 16
by_pair = viewer(PAIRS)
_MAX_SWEEPS = 30


def room_needed(size: int) -> int:
    """The vectors of scratch that `differentiate` needs."""
    return size * (size + 4)


@inlined
def differentiate(
    p: Vectors,  # [route]
    b: Vectors,  # [route, axis] left rotated, which makes the next rotation short
    size: int,
    tolerance: Vector,
    gradient: Vectors,  # [route] out
    slope: Vectors,  # [route, other < route] out
    room: Floats,
) -> Vector:
    """Returns φ."""
    triangle = size * (size + 1) // 2 * PAIRS
    hessian, weight, rows = by_pair(room), by_pair(room[triangle:]), room[2 * triangle :]
    square, one, other = by_pair(rows), by_pair(rows[size * PAIRS :]), by_pair(rows[2 * size * PAIRS :])
    _rotate(p, b, size, tolerance, square)
    spread = _gradient(b, size, square, weight, gradient)
    _hessian(b, size, weight, one, hessian)
    _invert(p, size, hessian, square, one, other, slope)
    return spread


@inner
def _rotate(p: Vectors, b: Vectors, size: int, tolerance: Vector, square: Vectors) -> None:
    """Centre, then by one-sided Jacobi rotate each two axes until they are orthogonal under p. Leaves square[i] = sᵢ².

    Convergence is quadratic, so a sweep that meets only cosines below √tolerance is the last.
    """
    rank, zero, skewed = size - 1, filled(p, 0.0), True
    for i in range(rank):
        mean = zero
        for k in range(size):
            mean += p[k] * b[k * rank + i]
        for k in range(size):
            b[k * rank + i] -= mean
    for _ in range(_MAX_SWEEPS):
        for i in range(rank):
            length = zero
            for k in range(size):
                length += p[k] * b[k * rank + i] * b[k * rank + i]
            square[i] = length
        if not skewed:
            return
        skewed = False
        for i in range(rank):
            for j in range(i):
                cross = zero
                for k in range(size):
                    cross += p[k] * b[k * rank + i] * b[k * rank + j]
                bound, half = tolerance * square[i] * square[j], 0.5 * (square[j] - square[i])
                skewed |= some(cross * cross > bound)
                reach = sqrt(half * half + cross * cross) + 1e-300
                tangent = cross / where(half < 0.0, half - reach, half + reach)
                square[i] -= tangent * cross
                square[j] += tangent * cross
                cosine = 1.0 / sqrt(1.0 + tangent * tangent)
                sine = tangent * cosine
                for k in range(size):
                    x, y = b[k * rank + i], b[k * rank + j]
                    b[k * rank + i], b[k * rank + j] = cosine * x - sine * y, sine * x + cosine * y


@inner
def _gradient(b: Vectors, size: int, s: Vectors, weight: Vectors, gradient: Vectors) -> Vector:
    """Turn s² into 1 / s, and fill weight[i, j ≤ i] with the Hessian's weights and, last in each row, 1 / sᵢ."""
    rank, spread, row = size - 1, filled(b, 0.0), 0
    for i in range(rank):
        s[i] = sqrt(s[i])
        spread += s[i]
        for j in range(i):
            weight[row + j] = 1.0 / (s[i] * s[j] * (s[i] + s[j]))
        inverse = 1.0 / s[i]
        weight[row + i], weight[row + i + 1] = 0.25 * inverse * inverse * inverse, inverse
        row += i + 2
    for k in range(size):
        entry = filled(b, 0.0)
        for i in range(rank):
            entry += b[k * rank + i] * b[k * rank + i] * weight[(i + 1) * (i + 4) // 2 - 1]
        gradient[k] = 0.5 * entry
    return spread


@inner
def _hessian(b: Vectors, size: int, weight: Vectors, m: Vectors, hessian: Vectors) -> None:
    """With mᵢ = bₖᵢ bₗᵢ:  Hₖₗ = Σᵢ mᵢ (1/sᵢ + mᵢ / (4 sᵢ³) + Σⱼ<ᵢ mⱼ weightᵢⱼ)."""
    rank, place = size - 1, 0
    for k in range(size):
        for other in range(k + 1):
            entry, row = filled(b, 0.0), 0
            for i in range(rank):
                m[i], inner = b[k * rank + i] * b[other * rank + i], weight[row + i + 1]
                for j in range(i + 1):
                    inner += m[j] * weight[row + j]
                entry += m[i] * inner
                row += i + 2
            hessian[place] = entry
            place += 1


@inlined
def _at(one: int, other: int) -> int:
    return max(one, other) * (max(one, other) + 1) // 2 + min(one, other)


@inner
def _invert(p: Vectors, size: int, h: Vectors, first: Vectors, column: Vectors, sums: Vectors, slope: Vectors) -> None:
    """Restrict H to the simplex, and sweep it in place into -J, whose entries are slopes.

    The route that is eliminated, with first[route] = 1, is the likeliest, which keeps tiny slopes accurate.
    """
    zero = most = corner = filled(p, 0.0)
    for k in range(size):
        most = greater(most, p[k])
    for k in range(size):
        first[k] = where(p[k] == most, zero + 1.0, 0.0)
        most += first[k]
    for k in range(size):
        entry = zero
        for other in range(size):
            entry += first[other] * h[_at(k, other)]
        column[k], sums[k] = entry, 0.0
        corner += first[k] * entry
    for k in range(size):
        for other in range(k + 1):
            h[_at(k, other)] = (h[_at(k, other)] - column[k]) + (corner - column[other])
        h[_at(k, k)] += first[k]

    for swept in range(size):
        for k in range(size):
            column[k] = h[_at(k, swept)]
        pivot, place = 1.0 / column[swept], 0
        for k in range(size):
            scaled = column[k] * pivot
            for other in range(k + 1):
                h[place + other] -= scaled * column[other]
            place += k + 1
        for k in range(size):
            h[_at(k, swept)] = column[k] * pivot
        h[_at(swept, swept)] = 0.0 - pivot

    for k in range(size):
        for other in range(size):
            sums[k] += h[_at(k, other)]
    for k in range(size):
        for other in range(k):
            slope[_at(k, other) - k] = h[_at(k, other)] - first[k] * sums[other] - first[other] * sums[k]
