"""The joint density of DCC's standardised errors, with its scores and its gradient.

The arguments and the treatment of missing errors are those of the module `kernels`.

The matrices are too small to vectorise, so the observations are taken in blocks and every inner
loop runs over a block. A symmetric matrix is stored as the rows of its lower triangle, and a
derivative in an off-diagonal element refers to both of its copies.
"""

import math

import numpy as np

from bayesvol.backend.jit import Floats, in_order, inlined, kernel
from bayesvol.families.dcc.kernels import OFFSET, products
from bayesvol.kernels.dcc import matrix_of, mean_falls, next_entry
from bayesvol.kernels.elementary import dot, log, total
from bayesvol.kernels.student import error_constant, error_terms

_BLOCK = 128


@inlined
def _packed(i: int, j: int) -> int:
    """Return the position of element (i, j) of a symmetric matrix in its stored triangle."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@in_order
def _continue(z: Floats, r: Floats, falls: Floats, weights: Floats, paths: Floats) -> None:
    """Overwrite `paths` with Q and its derivatives in a, g and b, for the next block `z`.

    `z` is (series, observations), and `paths` is (4, elements, observations + 1). Its last column
    holds the values after the block.
    """
    a = weights[0]
    g = weights[1]
    b = weights[2]
    for i in range(len(z)):
        for j in range(i + 1):
            p = _packed(i, j)
            target = r[i, j]
            mean_fall = falls[i, j]
            q = paths[0, p, _BLOCK]
            by_a = paths[1, p, _BLOCK]
            by_g = paths[2, p, _BLOCK]
            by_b = paths[3, p, _BLOCK]
            for t in range(_BLOCK + 1):
                paths[0, p, t] = q
                paths[1, p, t] = by_a
                paths[2, p, t] = by_g
                paths[3, p, t] = by_b
                product, fall = products(z[i, t], z[j, t], target, mean_fall)
                by_a = (product - target) + b * by_a
                by_g = (fall - mean_fall) + b * by_g
                by_b = (q - target) + b * by_b
                q = (next_entry(0.0, target, product, a, b) + g * (fall - mean_fall)) + b * q


@kernel
def _sweep(matrices: Floats, n: int) -> Floats:
    """Replace each column's matrix by minus its inverse, and return the log-determinants.

    A log-determinant is NaN if its matrix is not positive definite.
    """
    size = matrices.shape[1]
    log_determinant = np.zeros(size)
    column = np.empty((n, size))
    for k in range(n):
        pivot = matrices[_packed(k, k)]
        for t in range(size):
            log_determinant[t] += log(pivot[t])
            pivot[t] = -1 / pivot[t]
        for i in range(n):
            if i == k:
                continue
            ratio = matrices[_packed(i, k)]
            for t in range(size):
                column[i, t] = ratio[t]
                ratio[t] *= -pivot[t]
            for j in range(i + 1):
                entry = matrices[_packed(i, j)]
                for t in range(size if j != k else 0):
                    entry[t] -= ratio[t] * column[j, t]
    return log_determinant


@kernel
def _block_terms(
    z: Floats, q: Floats, nu: float, constants: Floats, logp: Floats, g_nu: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Fill in `logp` and `g_nu` for one block, and return what the other derivatives need.

    That is minus the inverse correlation matrices, their inverses times the errors, the scales of Q
    (zero for a missing error), and the weights that `error_terms` gives.
    """
    n = len(z)
    size = logp.size
    errors = np.empty((n, size))
    scale = np.empty((n, size))
    matrices = np.empty((len(q), size))
    counts = np.zeros(size)
    for i in range(n):
        diagonal = q[_packed(i, i)]
        for t in range(size):
            is_observed = z[i, t] == z[i, t]
            errors[i, t] = z[i, t] if is_observed else 0.0
            scale[i, t] = (1.0 if is_observed else 0.0) / np.sqrt(diagonal[t])
            counts[t] += 1.0 if is_observed else 0.0
        for j in range(i + 1):
            p = _packed(i, j)
            for t in range(size):
                matrices[p, t] = q[p, t] * scale[i, t] * scale[j, t] if j < i else 1.0
    log_determinant = _sweep(matrices, n)
    solved = np.zeros((n, size))
    distance = np.zeros(size)
    for i in range(n):
        for j in range(n):
            entry = matrices[_packed(i, j)]
            for t in range(size):
                solved[i, t] -= entry[t] * errors[j, t]
        for t in range(size):
            distance[t] += solved[i, t] * errors[i, t]
    weight = np.empty(size)
    is_student = nu < math.inf
    for t in range(size):
        logp[t], weight[t], g_nu[t] = error_terms(distance[t], counts[t], nu, OFFSET, is_student)
    for t in range(size):
        logp[t] += constants[int(counts[t]), 0] - 0.5 * log_determinant[t]
        g_nu[t] += constants[int(counts[t]), 1]
    return matrices, solved, scale, weight


@kernel
def _forwards(
    z: Floats, rho: Floats, weights: Floats, shape: Floats, slopes: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return ln p(z_t | past) and, if `slopes`, its derivatives in z_t, Q_t and (a, g, b, nu).

    The observations are the last axis of each result.
    """
    nobs, n = z.shape
    nu = shape[0] if shape.size else math.inf
    r = matrix_of(rho, n)
    falls = mean_falls(r)
    paths = np.zeros((4, n * (n + 1) // 2, _BLOCK + 1))
    constants = np.empty((n + 1, 2))
    for i in range(n + 1):
        constants[i, 0], constants[i, 1] = error_constant(i, nu, OFFSET)
        for j in range(i + 1 if i < n else 0):
            paths[0, _packed(i, j), _BLOCK] = r[i, j]
    logp = np.empty(nobs)
    g_z = np.empty((n, nobs if slopes else 0))
    g_q = np.empty((paths.shape[1], g_z.shape[1]))
    scores = np.zeros((4, nobs))
    block = np.zeros((n, _BLOCK + 1))
    for first in range(0, nobs, _BLOCK):
        size = min(_BLOCK, nobs - first)
        span = slice(first, first + size)
        for i in range(n):
            for t in range(size):
                block[i, t] = z[first + t, i]
        _continue(block, r, falls, weights, paths)
        negated, solved, scale, weight = _block_terms(
            block, paths[0], nu, constants, logp[span], scores[3][span]
        )
        for i in range(n if slopes else 0):
            g_error = g_z[i][span]
            for t in range(size):
                g_error[t] = -weight[t] * solved[i, t]
            for j in range(i + 1):
                p = _packed(i, j)
                g_entry = g_q[p][span]
                for t in range(size):
                    g_r = negated[p, t] - g_error[t] * solved[j, t]
                    if j == i:  # rescaling Q to a correlation matrix adds a term
                        error = block[i, t] if scale[i, t] > 0 else 0.0
                        g_r = 0.5 * (g_r + g_error[t] * error + 1)
                    g_entry[t] = g_r * scale[i, t] * scale[j, t]
                for k in range(3):
                    score = scores[k][span]
                    for t in range(size):
                        score[t] += g_entry[t] * paths[k + 1, p, t]
    return logp, g_z, g_q, scores


@kernel
def pointwise(z: Floats, rho: Floats, weights: Floats, shape: Floats) -> Floats:
    """Return the terms ln p(z_t | past), which are NaN where Q_t is not positive definite."""
    return _forwards(z, rho, weights, shape, bool(0))[0]  # a literal would compile it twice


@kernel
def with_scores(z: Floats, rho: Floats, weights: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Return the terms of `pointwise`, and their scores in (a, g, b, nu) as (4, observations)."""
    logp, _, _, scores = _forwards(z, rho, weights, shape, bool(1))
    return logp, scores


@kernel
def weighted_gradient(
    z: Floats, rho: Floats, weights: Floats, shape: Floats, by_date: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the gradient of sum(by_date * pointwise) in `z`, `rho`, `weights` and `shape`."""
    _, g_z, g_q, scores = _forwards(z, rho, weights, shape, bool(1))
    nobs, n = z.shape
    a = weights[0]
    g = weights[1]
    b = weights[2]
    errors = np.empty((n, nobs))
    missing = np.empty((n, nobs))
    for i in range(n):
        for t in range(nobs):
            errors[i, t] = z[t, i] if z[t, i] == z[t, i] else 0.0
            missing[i, t] = 0.0 if z[t, i] == z[t, i] else 1.0
            g_z[i, t] *= by_date[t]
    g_next = np.empty(nobs)  # the gradient in one element of Q_t+1
    g_rho = np.empty(rho.size)
    at = 0
    for i in range(n):
        for j in range(i, n):
            g_entry = g_q[_packed(i, j)]
            g_first = 0.0
            for back in range(nobs):
                now = np.uint64(nobs - 1 - back)
                g_next[now] = g_first
                g_first = by_date[now] * g_entry[now] + b * g_first
            _add_through_news(g_z[i], g_next, errors[i], errors[j], a, g)
            _add_through_news(g_z[j], g_next, errors[j], errors[i], a, g)
            if j > i:
                of_missing = 0.0
                for s in range(nobs):
                    of_missing += g_next[s] * missing[i, s] * missing[j, s]
                news = a + g * (math.pi - math.acos(rho[at])) / (2 * math.pi)
                g_rho[at] = g_first + (1 - b - news) * total(g_next) + news * of_missing
                at += 1
    g_errors = np.empty((nobs, n))
    for i in range(n):
        for s in range(nobs):
            g_errors[s, i] = 0.0 if missing[i, s] else g_z[i, s]
    sums = np.empty(4)
    for k in range(4):
        sums[k] = dot(scores[k], by_date)
    return g_errors, g_rho, sums[:3].copy(), sums[3 : 3 + shape.size].copy()


@kernel
def _add_through_news(
    g_own: Floats, g_next: Floats, own: Floats, other: Floats, a: float, g: float
) -> None:
    """Add the gradient that reaches the errors `own` through their products with `other`."""
    for t in range(own.size):
        g_own[t] += g_next[t] * (a * other[t] + (g * min(other[t], 0.0) if own[t] < 0 else 0.0))
