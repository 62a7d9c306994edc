"""The CMM term φ(p) = trace (Σ^½ (Diag p - ppᵀ) Σ^½)^½ with its derivatives, for many pairs at once.

Pairs with equally many routes sit side by side, one in each lane. Rows bₖ factor the covariance of cost differences.
Once they are centred on their mean under p and rotated until Σₖ pₖ bₖ bₖᵀ = diag(s²):

    φ = Σᵢ sᵢ        gₖ = ∂φ/∂pₖ = ½ Σᵢ bₖᵢ² / sᵢ
    Hₖₗ = -∂²φ/∂pₖ∂pₗ = Σᵢ bₖᵢ bₗᵢ / sᵢ + Σᵢⱼ bₖᵢ bₖⱼ bₗᵢ bₗⱼ / (2 sᵢ sⱼ (sᵢ + sⱼ))

on the simplex's tangent space, where J is the inverse of H. Triangles are kept row by row.
"""

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.kernels import inlined, inner
from aeq_cmm.engine.lanes import Vector, Vectors, any_lane, filled, greater, sqrt, viewer, where

PAIRS = 8
by_pair = viewer(PAIRS)
_MAX_SWEEPS = 30


def scratch_needed(size: int) -> int:
    """Return how many vectors of workspace `differentiate` needs for pairs with `size` routes."""
    return size * (size + 4)


@inlined
def differentiate(
    p: Vectors,  # [route]
    b: Vectors,  # [route, axis] it is left in its rotated state, which shortens the next rotation
    size: int,
    tolerance: Vector,
    gradient: Vectors,  # [route] out
    slope: Vectors,  # [route, other < route] out
    workspace: Floats,
) -> Vector:
    """Fill `gradient` with g and `slope` with the entries of -J, and return φ."""
    triangle = size * (size + 1) // 2 * PAIRS
    hessian = by_pair(workspace)
    weight = by_pair(workspace[triangle:])
    rows = workspace[2 * triangle :]
    square = by_pair(rows)
    first_row = by_pair(rows[size * PAIRS :])
    second_row = by_pair(rows[2 * size * PAIRS :])
    _rotate(p, b, size, tolerance, square, first_row, second_row)
    phi = _gradient(b, size, square, weight, gradient)
    _hessian(b, size, weight, first_row, hessian)
    _invert(p, size, hessian, square, first_row, second_row, slope)
    return phi


@inner
def _rotate(
    p: Vectors, b: Vectors, size: int, tolerance: Vector, square: Vectors, cosine: Vectors, sine: Vectors
) -> None:
    """Centre b, then rotate each two axes until they are orthogonal under p, and leave square[i] = sᵢ².

    This is the one-sided Jacobi method. Its convergence is quadratic, so a sweep that meets only cosines below
    √tolerance is the last. Rotations with the same i + j share no axis, so the processor can overlap them.
    """
    rank = size - 1
    zero = filled(p, 0.0)
    skewed = True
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
        for index_sum in range(1, 2 * rank - 2):
            first, end = index_sum // 2 + 1, min(index_sum + 1, rank)
            for i in range(first, end):
                j = index_sum - i
                cross = zero
                for k in range(size):
                    cross += p[k] * b[k * rank + i] * b[k * rank + j]
                cosine[i] = cross
            for i in range(first, end):
                j = index_sum - i
                cross = cosine[i]
                skewed |= any_lane(cross * cross > tolerance * square[i] * square[j])
                half_difference = 0.5 * (square[j] - square[i])
                signed_cross = where(half_difference < 0.0, zero - cross, cross)
                half_gap = greater(half_difference, zero - half_difference) + 1e-140
                radius = sqrt(half_gap * half_gap + cross * cross)
                scale = 1.0 / sqrt(2.0 * radius * (half_gap + radius))
                cosine[i] = (half_gap + radius) * scale
                sine[i] = signed_cross * scale
                moved = sine[i] * (2.0 * radius * scale) * cross  # the tangent times `cross`
                square[i] -= moved
                square[j] += moved
            for i in range(first, end):
                j = index_sum - i
                cos, sin = cosine[i], sine[i]
                for k in range(size):
                    x = b[k * rank + i]
                    y = b[k * rank + j]
                    b[k * rank + i] = cos * x - sin * y
                    b[k * rank + j] = sin * x + cos * y


@inner
def _gradient(b: Vectors, size: int, s: Vectors, weight: Vectors, gradient: Vectors) -> Vector:
    """Fill `gradient` and `weight`, and return φ. The array `s` arrives holding sᵢ² and is left holding sᵢ.

    Row i of `weight` holds the Hessian's weights for j ≤ i, followed by 1 / sᵢ.
    """
    rank = size - 1
    phi = filled(b, 0.0)
    row = 0
    for i in range(rank):
        s[i] = sqrt(s[i])
        phi += s[i]
        for j in range(i):
            weight[row + j] = 1.0 / (s[i] * s[j] * (s[i] + s[j]))
        inverse = 1.0 / s[i]
        weight[row + i] = 0.25 * inverse * inverse * inverse
        weight[row + i + 1] = inverse
        row += i + 2
    for k in range(size):
        entry = filled(b, 0.0)
        for i in range(rank):
            entry += b[k * rank + i] * b[k * rank + i] * weight[(i + 1) * (i + 4) // 2 - 1]
        gradient[k] = 0.5 * entry
    return phi


@inner
def _hessian(b: Vectors, size: int, weight: Vectors, m: Vectors, hessian: Vectors) -> None:
    """Fill Hₖₗ = Σᵢ mᵢ (1/sᵢ + mᵢ / (4 sᵢ³) + Σⱼ<ᵢ mⱼ weightᵢⱼ), where mᵢ = bₖᵢ bₗᵢ."""
    rank = size - 1
    place = 0
    for k in range(size):
        for other_route in range(k + 1):
            entry = filled(b, 0.0)
            row = 0
            for i in range(rank):
                m[i] = b[k * rank + i] * b[other_route * rank + i]
                bracket = weight[row + i + 1]
                for j in range(i + 1):
                    bracket += m[j] * weight[row + j]
                entry += m[i] * bracket
                row += i + 2
            hessian[place] = entry
            place += 1


@inlined
def _triangle_index(row: int, column: int) -> int:
    """Return where an entry of a symmetric matrix lies in its lower triangle, stored row by row."""
    return max(row, column) * (max(row, column) + 1) // 2 + min(row, column)


@inner
def _invert(
    p: Vectors, size: int, h: Vectors, eliminated: Vectors, column: Vectors, sums: Vectors, slope: Vectors
) -> None:
    """Restrict H to the simplex, and sweep it in place into -J, whose entries are the slopes.

    One route is eliminated, and marked by eliminated[route] = 1. It is the likeliest route, which keeps tiny slopes
    accurate.
    """
    zero = largest = corner = filled(p, 0.0)
    for k in range(size):
        largest = greater(largest, p[k])
    for k in range(size):
        eliminated[k] = where(p[k] == largest, zero + 1.0, 0.0)
        largest += eliminated[k]  # so that a later route that ties is not marked too
    for k in range(size):
        entry = zero
        for j in range(size):
            entry += eliminated[j] * h[_triangle_index(k, j)]
        column[k] = entry
        sums[k] = 0.0
        corner += eliminated[k] * entry
    for k in range(size):
        for j in range(k + 1):
            h[_triangle_index(k, j)] = (h[_triangle_index(k, j)] - column[k]) + (corner - column[j])
        h[_triangle_index(k, k)] += eliminated[k]

    # Invert by sweeping on each pivot in turn.
    for swept in range(size):
        for k in range(size):
            column[k] = h[_triangle_index(k, swept)]
        pivot = 1.0 / column[swept]
        place = 0
        for k in range(size):
            scaled = column[k] * pivot
            for j in range(k + 1):
                h[place + j] -= scaled * column[j]
            place += k + 1
        for k in range(size):
            h[_triangle_index(k, swept)] = column[k] * pivot
        h[_triangle_index(swept, swept)] = 0.0 - pivot

    # Restore the eliminated route's slopes, from the fact that each row of J sums to zero.
    for k in range(size):
        for j in range(size):
            sums[k] += h[_triangle_index(k, j)]
    for k in range(size):
        for j in range(k):
            slope[_triangle_index(k, j) - k] = (
                h[_triangle_index(k, j)] - eliminated[k] * sums[j] - eliminated[j] * sums[k]
            )
