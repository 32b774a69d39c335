"""The recursion of `kernels.dcc` for errors with gaps, its composite likelihood and simulation.

`z` is (observations, series), `rho` is the upper triangle of R, and `weights` is (a, g, b). `shape`
holds nu for Student t errors of unit variance, and is empty for normal errors.

The density of a row with missing errors is that of the others. In the recursion, the product of two
missing errors is replaced by its expectation, and that of a missing and an observed one by zero,
as a closed market does not move with an open one. That keeps Q positive definite, and makes the
recursion of any subset of the series independent of the rest.
"""

import math

import numpy as np

from bayesvol.backend.jit import Floats, inlined, kernel
from bayesvol.kernels.dcc import advance, matrix_of, mean_falls, next_entry
from bayesvol.kernels.elementary import log
from bayesvol.kernels.student import error_constant, error_terms

OFFSET = 2.0


@inlined
def _has_gap(z: Floats, t: int) -> bool:
    total = 0.0
    for i in range(z.shape[1]):
        total += z[t, i]
    return total != total


@inlined
def products(x: float, y: float, r: float, falls: float) -> tuple[float, float]:
    """Return the elements of z z' and n n' for the errors x and y, which may be missing."""
    if x == x and y == y:
        return x * y, min(x, 0.0) * min(y, 0.0)
    return (0.0, 0.0) if x == x or y == y else (r, falls)


@inlined
def _advance(q: Floats, r: Floats, falls: Floats, z: Floats, t: int, weights: Floats) -> None:
    n = len(q)
    if weights[1] or _has_gap(z, t):
        for i in range(n):
            for j in range(n):
                product, fall = products(z[t, i], z[t, j], r[i, j], falls[i, j])
                q[i, j] = next_entry(q[i, j], r[i, j], product, weights[0], weights[2])
                q[i, j] += weights[1] * (fall - falls[i, j])
    else:
        advance(q, r, z, t, weights[0], weights[2], n)


@kernel
def advance_with(q: Floats, r: Floats, falls: Floats, z: Floats, t: int, weights: Floats) -> None:
    """Update Q in place with row t of `z`. `falls` is `mean_falls(r)`."""
    _advance(q, r, falls, z, t, weights)


@kernel
def composite(
    z: Floats, rho: Floats, weights: Floats, shape: Floats, pairs: np.ndarray
) -> tuple[Floats, Floats]:
    """Return the sum of `density.with_scores` over `pairs` of series, whose correlations are `rho`.

    The recursions of the diagonal of Q are shared, and follow those of the pairs in each array.
    """
    nobs, n = z.shape
    count = rho.size
    nu = shape[0] if shape.size else math.inf
    a, g, b = weights
    first = np.concatenate((pairs[:, 0].copy(), np.arange(n)))
    second = np.concatenate((pairs[:, 1].copy(), np.arange(n)))
    r = np.concatenate((rho, np.ones(n)))
    falls = mean_falls(r)
    q = r.copy()
    dq = np.zeros((3, r.size))  # the derivatives in a, g and b
    of_diagonal = np.empty((n, 4))  # 1 / sqrt(q), and the derivatives of ln sqrt(q)
    constants = np.empty((3, 2))
    for size in range(3):
        constants[size, 0], constants[size, 1] = error_constant(size, nu, OFFSET)
    logp = np.empty(nobs)
    scores = np.empty((4, nobs))
    for t in range(nobs):
        for i in range(n):
            of_diagonal[i, 0] = 1 / np.sqrt(q[count + i])
            for k in range(3):
                of_diagonal[i, k + 1] = 0.5 * dq[k, count + i] / q[count + i]
        total = score_a = score_g = score_b = score_nu = 0.0
        for p in range(count):
            i = first[p]
            j = second[p]
            size = (z[t, i] == z[t, i]) + (z[t, j] == z[t, j])
            x = z[t, i] if z[t, i] == z[t, i] else 0.0
            y = z[t, j] if z[t, j] == z[t, j] else 0.0
            scale = of_diagonal[i, 0] * of_diagonal[j, 0] if size == 2 else 0.0
            c = q[p] * scale
            inverse = 1 / (1 - c * c)
            distance = (x * x + y * y - 2 * c * x * y) * inverse
            value, weight, g_nu = error_terms(distance, size, nu, OFFSET, shape.size > 0)
            total += constants[size, 0] + value + 0.5 * log(inverse)
            g_c = inverse * (c + weight * (x * y - c * distance))
            score_a += g_c * (dq[0, p] * scale - c * (of_diagonal[i, 1] + of_diagonal[j, 1]))
            score_g += g_c * (dq[1, p] * scale - c * (of_diagonal[i, 2] + of_diagonal[j, 2]))
            score_b += g_c * (dq[2, p] * scale - c * (of_diagonal[i, 3] + of_diagonal[j, 3]))
            score_nu += constants[size, 1] + g_nu
        logp[t] = total
        scores[0, t] = score_a
        scores[1, t] = score_g
        scores[2, t] = score_b
        scores[3, t] = score_nu
        for p in range(r.size):
            product, fall = products(z[t, first[p]], z[t, second[p]], r[p], falls[p])
            dq[0, p] = product - r[p] + b * dq[0, p]
            dq[1, p] = fall - falls[p] + b * dq[1, p]
            dq[2, p] = q[p] - r[p] + b * dq[2, p]
            q[p] = next_entry(q[p], r[p], product, a, b) + g * (fall - falls[p])
    return logp, scores


@kernel
def matrices(z: Floats, rho: Floats, weights: Floats, first: int) -> Floats:
    """Return Q_t from position `first` on, including the period after the last observation."""
    nobs, n = z.shape
    r = matrix_of(rho, n)
    path = np.empty((nobs + 1 - first, n, n))
    q = r.copy()
    falls = mean_falls(r)
    for t in range(nobs):
        if t >= first:
            path[t - first] = q
        _advance(q, r, falls, z, t, weights)
    path[-1] = q
    return path


@kernel
def simulated(white: Floats, rho: Floats, weights: Floats) -> Floats:
    """Return DCC errors generated from the uncorrelated unit-variance errors `white`."""
    nobs, n = white.shape
    r = matrix_of(rho, n)
    z = np.empty(white.shape)
    q = r.copy()
    falls = mean_falls(r)
    for t in range(nobs):
        z[t] = np.linalg.cholesky(q) @ white[t] / np.sqrt(np.diag(q))
        _advance(q, r, falls, z, t, weights)
    return z


@kernel
def weight_of_falls(rho: Floats) -> tuple[float, Floats]:
    """Return the largest eigenvalue d of R^-1 N, and its gradient in `rho`.

    Q stays positive definite while a + b + d g < 1. d is NaN unless R is positive definite.
    """
    n = round((1 + math.sqrt(1 + 8 * rho.size)) / 2)
    r = matrix_of(rho, n)
    gradient = np.zeros(rho.size)
    at = 0
    if not (np.abs(rho) < 1).all():
        return math.nan, gradient
    values, axes = np.linalg.eigh(r)
    if not values[0] > 1e-12:
        return math.nan, gradient
    whitening = np.ascontiguousarray(axes / np.sqrt(values))
    eigenvalues, vectors = np.linalg.eigh(whitening.T @ mean_falls(r) @ whitening)
    v = whitening @ vectors[:, -1].copy()
    for i in range(n):
        for j in range(i + 1, n):
            derivative = (math.pi - math.acos(rho[at])) / (2 * math.pi)
            gradient[at] = 2 * v[i] * v[j] * (derivative - eigenvalues[-1])
            at += 1
    return eigenvalues[-1], gradient
