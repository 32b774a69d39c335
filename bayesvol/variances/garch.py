"""The GARCH recursion, its derivatives and its simulation.

    h_t = omega + sum (alpha_i + gamma_i [e_{t-i} < 0]) e_{t-i}^2 + sum beta_j h_{t-j}

`gamma` is empty without leverage. The first `skip` dates have no residual. With m the mean
squared residual, `start` is FIRST (h_1 and all that precedes it equal m), PRESAMPLE (only what
precedes it does) or OMEGA (what precedes it is zero).
"""

import math

import numpy as np

from bayesvol.kernels.bivariate import error_constant
from bayesvol.kernels.elementary import add_multiple, dot, log, total
from bayesvol.kernels.jit import Floats, inlined, kernel
from bayesvol.kernels.univariate import error_terms

FIRST, PRESAMPLE, OMEGA = 0, 1, 2
STARTS = {"first": FIRST, "presample": PRESAMPLE, "omega": OMEGA}


@kernel
def recur(values: Floats, beta: Floats, backwards: bool) -> None:
    """Add sum beta_j values_{t-j} to each value in turn, in place."""
    ordered = values[::-1] if backwards else values[::1]
    first, last = beta[0] if beta.size else 0.0, 0.0
    for t in range(ordered.size):
        value = ordered[t]
        for j in range(1, min(t, beta.size)):
            value += beta[j] * ordered[t - 1 - j]
        last = value + first * last
        ordered[t] = last


@kernel
def _squares(e: Floats, start: int, lags: int) -> tuple[Floats, Floats, float]:
    """e^2 and its part from negative e, after `lags` presample values; and the presample value."""
    before = 0.0 if start == OMEGA else dot(e, e) / e.size
    both, negative = np.full(lags + e.size, before), np.full(lags + e.size, before / 2)
    for t in range(e.size):
        both[lags + t], negative[lags + t] = e[t] * e[t], min(e[t], 0.0) * e[t]
    return both, negative, before


@kernel
def variances(
    e: Floats, omega: float, alpha: Floats, gamma: Floats, beta: Floats, start: int, skip: int
) -> Floats:
    """h_t, which is NaN on the skipped dates."""
    p, out = alpha.size, np.full(e.size, omega)
    (both, negative, before), h = _squares(e[skip:], start, p), out[skip:]
    for i in range(p):
        add_multiple(h, alpha[i], both[p - 1 - i :])
    for i in range(gamma.size):
        add_multiple(h, gamma[i], negative[p - 1 - i :])
    for t in range(min(beta.size, h.size)):
        h[t] += before * total(beta[t:])
    if start == FIRST and p:
        h[0] = before
    recur(h, beta, False)
    for t in range(skip):
        out[t] = np.nan
    return out


@kernel
def variances_adjoint(
    e: Floats,
    alpha: Floats,
    gamma: Floats,
    beta: Floats,
    h: Floats,
    g_h: Floats,
    start: int,
    skip: int,
) -> tuple[Floats, float, Floats, Floats, Floats]:
    """Gradients with respect to e, omega, alpha, gamma and beta."""
    p, n, g, g_before = alpha.size, e.size - skip, g_h[skip:].copy(), 0.0
    both, negative, before = _squares(e[skip:], start, p)
    recur(g, beta, True)
    if start == FIRST and p:
        g_before, g[0] = g[0], 0.0
    g_alpha, g_gamma, g_beta = np.empty(p), np.empty(gamma.size), np.empty(beta.size)
    g_both, g_negative = np.zeros(p + n), np.zeros(p + n)
    for i in range(p):
        g_alpha[i] = dot(g, both[p - 1 - i :])
        add_multiple(g_both[p - 1 - i : p - 1 - i + n], alpha[i], g)
    for i in range(gamma.size):
        g_gamma[i] = dot(g, negative[p - 1 - i :])
        add_multiple(g_negative[p - 1 - i : p - 1 - i + n], gamma[i], g)
    for j in range(beta.size):
        g_beta[j] = dot(g[j + 1 :], h[skip:]) + before * total(g[: j + 1])
        g_before += beta[j] * total(g[: j + 1])
    g_before += total(g_both[:p]) + total(g_negative[:p]) / 2
    g_e, shared = np.zeros(e.size), 0.0 if start == OMEGA else g_before / n
    shocks, out = e[skip:], g_e[skip:]
    for t in range(n):
        out[t] = 2 * (
            shocks[t] * (g_both[p + t] + shared) + min(shocks[t], 0.0) * g_negative[p + t]
        )
    return g_e, total(g), g_alpha, g_gamma, g_beta


def variance_slopes(
    e: Floats, de: Floats, alpha: Floats, gamma: Floats, beta: Floats, h: Floats, start: int
) -> Floats:
    """Derivatives of h, a row each: along each row of `de`, then in omega, alpha, gamma, beta."""
    p, n = alpha.size, e.size
    both, negative, before = _squares(e, start, p)
    d_before = (start != OMEGA) * 2 * (de @ e)[:, None] / n
    drive = np.zeros(de.shape)
    for weights, part, share in ((alpha, e, 1.0), (gamma, np.minimum(e, 0), 0.5)):
        changes = np.hstack([np.repeat(share * d_before, p, axis=1), 2 * part * de])
        for i, weight in enumerate(weights):
            drive += weight * changes[:, p - 1 - i :][:, :n]
    drive[:, : beta.size] += d_before * np.cumsum(beta[::-1])[::-1][:n]
    past = np.concatenate([np.full(beta.size, before), h])
    lagged = [(both, p), (negative, gamma.size), (past, beta.size)]
    rows = np.vstack(
        [drive, np.ones(n), *(x[k - 1 - i :][:n] for x, k in lagged for i in range(k))]
    )
    if start == FIRST and p:
        rows[:, 0] = np.concatenate([d_before[:, 0], np.zeros(len(rows) - len(de))])
    for row in rows:
        recur(row, beta, False)
    return rows


@inlined
def _fill(
    e: Floats, h: Floats, nu: float, offset: float, student: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    logp, g_e, g_h, g_nu = np.empty(e.size), np.empty(e.size), np.empty(e.size), np.empty(e.size)
    constant, g_constant = error_constant(1, nu, offset)
    for t in range(e.size):
        seen, inverse = e[t] == e[t], 1.0 / h[t]
        square = e[t] * e[t] * inverse
        value, weight, slope = error_terms(square, nu, offset, student)
        logp[t] = constant + value - 0.5 * log(h[t]) if seen else 0.0
        g_e[t] = -weight * e[t] * inverse if seen else 0.0
        g_h[t] = 0.5 * (weight * square - 1.0) * inverse if seen else 0.0
        g_nu[t] = g_constant + slope if seen else 0.0
    return logp, g_e, g_h, g_nu


@kernel
def variance_logp(
    e: Floats, h: Floats, nu: float, offset: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """ln p(e_t | h_t) for a variance h_t, and its derivatives in e_t, h_t and nu."""
    if nu == math.inf:
        return _fill(e, h, nu, offset, False)
    return _fill(e, h, nu, offset, True)


@kernel
def continued(
    z: Floats,
    omega: float,
    alpha: Floats,
    gamma: Floats,
    beta: Floats,
    e_past: Floats,
    h_past: Floats,
) -> Floats:
    """The variances that errors `z` drive after a past at least as long as the longest lag."""
    lags = e_past.size
    e, h = np.concatenate((e_past, z)), np.concatenate((h_past, z))
    for t in range(lags, e.size):
        h[t] = omega
        for i in range(alpha.size):
            shock = e[t - 1 - i]
            h[t] += (alpha[i] + (gamma[i] if gamma.size and shock < 0 else 0.0)) * shock * shock
        for j in range(beta.size):
            h[t] += beta[j] * h[t - 1 - j]
        h[t] = min(h[t], 1e300)
        e[t] *= np.sqrt(h[t])
    return h[lags:].copy()


@kernel
def growth_rate(z: Floats, alpha: Floats, gamma: Floats, beta: Floats) -> float:
    """The mean growth of ln h_t along errors `z` when omega is zero."""
    lags = max(alpha.size, beta.size)
    e, h, growth = np.ones(lags), np.ones(lags), 0.0
    for first in range(0, z.size, 16):  # rescale before anything overflows
        block = z[first : first + 16]
        later = continued(block, 0.0, alpha, gamma, beta, e, h)
        e = np.concatenate((e, block * np.sqrt(later)))[-lags:].copy()
        h = np.concatenate((h, later))[-lags:].copy()
        size = total(h)
        growth += np.log(size)
        for i in range(lags):
            e[i], h[i] = e[i] / np.sqrt(size), h[i] / size
    return growth / z.size
